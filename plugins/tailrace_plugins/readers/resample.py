"""Aggregating a series to a longer time step."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from tailrace import Context, Interval, Reader, Series, SeriesName, StudyError, convert, setting


class Resample(Reader):
    """A series aggregated to a longer time step, or instantaneous readings aggregated to a regular step.

    Nothing is interpolated. A reading belongs to the step that ends at or after it: readings at 00:50 and 01:00 are
    both in the hour ending 01:00. Summing a rate integrates it over time: MW give MWh, and m3/s give m3.
    """

    name = "resample"

    of: SeriesName = setting(description="The series to resample")
    step: Interval = setting(description='The new step, such as "15min", "hour", "day", "week" or "month"')
    how: Literal["mean", "sum", "min", "max"] = setting("mean", description="How the values in a step are combined")
    coverage: float = setting(
        1.0,
        description="The fraction of a new step that must have data. For instantaneous readings, one is enough",
        gt=0,
        le=1,
    )

    def read(self, context: Context) -> Series:
        series = context.series[self.of]
        old = series.step
        if self.how == "sum":
            series = _as_amounts(series, context)
        if old == self.step:
            return series
        if old and (not old.per_day or (self.step.per_day and self.step.minutes % old.minutes)):
            raise StudyError(
                f"a step of one {self.step} is not a whole number of the series' steps of one {old}.", setting="step"
            )

        times = series.times if old else series.times - pd.Timedelta(microseconds=1)
        groups = pd.Series(series.values).groupby(self.step.floor(times))
        values, counts = groups.agg(self.how), groups.count().to_numpy()
        if old:
            starts = pd.DatetimeIndex(values.index)
            covered = counts / np.asarray((self.step.end(starts) - starts) / pd.Timedelta(minutes=old.minutes))
            enough = covered >= self.coverage
            context.note("values in steps with too little coverage, dropped", int(counts[~enough].sum()))
            context.note("steps made from incomplete values", int((enough & (covered < 1)).sum()))
        else:
            enough = counts > 0
            context.note(f"steps that take the {self.how} of several readings", int((counts > 1).sum()))
        return Series.on_grid(values[enough], series.unit, self.step)


def _as_amounts(series: Series, context: Context) -> Series:
    """Integrate a rate over each of its steps. Any other series is returned unchanged."""
    if (rate := _rate(series.unit)) is None:
        return series
    if series.step is None:
        raise StudyError(
            f'readings in {series.unit} are instantaneous, so cannot be summed. Resample them with how = "mean" first.',
            setting="how",
        )
    unit, each_hour = rate
    hours = np.asarray((series.step.end(series.times) - series.times) / pd.Timedelta(hours=1))
    # A rate per step, such as GWh/month in monthly steps, is already the step's amount, whatever its length.
    factor = 1.0 if series.unit.endswith(f"/{series.step}") else each_hour * hours
    context.note(f"{series.unit} are summed over time, to {unit}")
    return replace(series, values=series.values * factor, unit=unit)


def _rate(unit: str) -> tuple[str, float] | None:
    """For a rate, the unit of its integral and the integral of one unit over an hour. Otherwise None."""
    if power := re.fullmatch(r"([kMGT]?W)(?:e|a|med|avg|ac|dc)?(/m\^?[2²]|/[kM]Wp)?", unit):
        return f"{power[1]}h{power[2] or ''}", 1.0
    if flow := {"cumecs": "m3", "cumec": "m3", "cms": "m3", "cfs": "ft^3"}.get(unit):
        return flow, 3600.0
    amount, _, per = unit.rpartition("/")
    with suppress(StudyError):
        return (amount, float(convert(1, "hour", per.strip()))) if amount else ("MWh", float(convert(1, unit, "MW")))
    return None
