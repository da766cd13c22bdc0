"""Synthetic time series, for studies that must run without downloading data."""

from datetime import UTC

import numpy as np
import pandas as pd

from tailrace import Context, Floats, Interval, Reader, Series, SeriesName, StudyError, setting

_HOUR, _WEEK = Interval.parse("hour"), Interval.parse("week")


class _Synthetic(Reader):
    first_year: int = setting(2001, description="The calendar year that the series starts in", ge=1700, le=2100)
    years: int = setting(12, description="The length of the series in years", ge=1, le=150)

    def _times(self, step: Interval, context: Context) -> pd.DatetimeIndex:
        context.note("this series is synthetic, not measured")
        start, end = (pd.Timestamp(year, 1, 1, tzinfo=UTC) for year in (self.first_year, self.first_year + self.years))
        return step.grid(start, end)[:-1]


class SyntheticDemand(_Synthetic):
    """Synthetic hourly electricity demand, shaped like that of a temperate region with a summer peak.

    It has morning and evening peaks and quieter weekends, and rises with spells of heat and cold.
    """

    name = "synthetic-demand"

    mean_gw: float = setting(14.5, description="The mean demand", unit="GW", gt=0)

    def read(self, context: Context) -> Series:
        times = self._times(_HOUR, context)
        hour = np.asarray(times.hour, dtype=np.float64)
        weather = _persistent_noise(context.rng, len(times), memory_steps=60)
        celsius = 10.5 - 12 * _season(times, peak_day=20) + 3.5 * np.cos(2 * np.pi * (hour - 15) / 24) + 3.6 * weather
        waking = _bump(hour, 9, 3.0) * 0.24 + _bump(hour, 14, 3.0) * 0.16 + _bump(hour, 19, 2.6) * 0.30
        shape = (
            0.74
            + waking * np.where(times.day_of_week < 5, 1.0, 0.72)
            + 0.0085 * np.maximum(12 - celsius, 0)
            + 0.52 * np.tanh(np.maximum(celsius - 17, 0) / 15)
            + 0.015 * _persistent_noise(context.rng, len(times), memory_steps=6)
        )
        return Series(times, self.mean_gw * shape / shape.mean(), "GW", _HOUR)


class SyntheticWindSpeed(_Synthetic):
    """Synthetic hourly wind speed: Rayleigh distributed, autocorrelated over hours, and highest in January."""

    name = "synthetic-wind-speed"

    mean_m_per_s: float = setting(9.0, description="The mean speed", unit="m/s", gt=0)

    def read(self, context: Context) -> Series:
        times = self._times(_HOUR, context)
        east, north = (_persistent_noise(context.rng, len(times), memory_steps=30) for _ in range(2))
        shape = np.hypot(east, north) * (1 + 0.27 * _season(times, peak_day=15))
        return Series(times, self.mean_m_per_s * shape / shape.mean(), "m/s", _HOUR)


class SyntheticInflow(_Synthetic):
    """Synthetic inflow to a snow-fed river, as power or flow: lognormal, seasonal and autocorrelated."""

    name = "synthetic-inflow"
    alternatives = ("mean_mw", "mean_flow")

    mean_mw: float = setting(960.0, description="The mean inflow", unit="MW", gt=0)
    mean_flow: float | None = setting(
        None, description="The mean inflow as a flow of water, in place of mean_mw", unit="m3/s", gt=0
    )
    step: Interval = setting("week", description="The time step")
    peak_day: int = setting(10, description="The day of the year on which the expected inflow peaks", ge=1, le=365)

    def read(self, context: Context) -> Series:
        if self.mean_flow and self.mean_mw != type(self).model_fields["mean_mw"].default:
            raise StudyError("give this or mean_mw, not both.", setting="mean_flow")
        times, weeks = self._times(self.step, context), self.step.hours / 168
        spells, storms = (_persistent_noise(context.rng, len(times), memory / weeks) for memory in (9, 0.7))
        storms = storms / max(weeks, 1) ** 0.5
        shape = np.exp(0.52 * _season(times, self.peak_day) + 0.27 * spells + 0.33 * storms)
        mean, unit = (self.mean_flow, "m3/s") if self.mean_flow else (self.mean_mw, "MW")
        return Series(times, mean * shape / shape.mean(), unit, self.step)


class SyntheticPrice(_Synthetic):
    """A synthetic weekly commodity price, whose logarithm is a mean-reverting AR(1) process."""

    name = "synthetic-price"

    median: float = setting(2.0, description="The median price", gt=0)
    unit: str = setting("USD/gal", description="The price's unit")

    def read(self, context: Context) -> Series:
        times = self._times(_WEEK, context)
        logs = 0.2 * _persistent_noise(context.rng, len(times), memory_steps=10)
        return Series(times, self.median * np.exp(logs), self.unit, _WEEK)


class SyntheticStorageUser(Reader):
    """The synthetic inventory of a storage customer who follows a two-threshold policy.

    The customer injects up to the lower threshold, and withdraws down to the upper one. Both thresholds are decreasing
    logistic functions of the previous step's price.
    """

    name = "synthetic-storage-user"

    price: SeriesName = setting(description="The price series that the customer responds to")
    contract: float = setting(description="The contracted storage capacity", gt=0)
    unit: str = setting("kbbl", description="The inventory's unit")
    middle: float = setting(2.0, description="The price at the midpoint of the logistic curve")
    width: float = setting(0.25, description="The logistic curve's scale, in units of price. Smaller is steeper", gt=0)
    band: float = setting(
        0.2, description="The gap between the thresholds, as a fraction of the contract", ge=0, le=0.9
    )
    noise: float = setting(
        0.02,
        description="The standard deviation of a random shift in both thresholds, as a fraction of the contract",
        ge=0,
    )

    def thresholds(self, prices: Floats) -> tuple[Floats, Floats]:
        """The lower and upper thresholds at each price, as fractions of the contracted capacity."""
        lower = 0.05 + (0.9 - self.band) * (1 - np.tanh((prices - self.middle) / self.width / 2)) / 2
        return lower, lower + self.band

    def read(self, context: Context) -> Series:
        context.note("this series is synthetic, not measured")
        price = context.series[self.price]
        lower, upper = self.thresholds(price.values[:-1])
        fills = [0.5]
        for low, high, shock in zip(lower, upper, self.noise * context.rng.standard_normal(len(lower)), strict=True):
            fills.append(float(np.clip(np.clip(fills[-1], low + shock, high + shock), 0, 1)))
        return Series(price.times, self.contract * np.array(fills), self.unit, price.step)


def _season(times: pd.DatetimeIndex, peak_day: int) -> Floats:
    return np.cos(2 * np.pi * (np.asarray(times.day_of_year, dtype=np.float64) - peak_day) / 365)


def _bump(hour: Floats, centre: float, width: float) -> Floats:
    return np.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)


def _persistent_noise(rng: np.random.Generator, count: int, memory_steps: float) -> Floats:
    """A stationary Gaussian AR(1) process with unit variance, and a correlation time of `memory_steps`."""
    correlation = np.exp(-1 / memory_steps)
    shocks = rng.standard_normal(count)
    shocks[1:] *= np.sqrt((1 + correlation) / (1 - correlation))
    return pd.Series(shocks).ewm(alpha=1 - correlation, adjust=False).mean().to_numpy()
