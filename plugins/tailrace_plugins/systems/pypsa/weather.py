"""Divides a network's horizon into stages, with outcomes from weather years or from neighbouring weeks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailrace import (
    Booleans,
    Context,
    Floats,
    Integers,
    Interval,
    Noise,
    Record,
    StagedInputs,
    StagedProcess,
    StudyError,
)
from tailrace_plugins.systems.pypsa.network import Kind, Network

Key = tuple[str, str]
"""A kind of component, and an attribute."""

_WEATHER = {
    "generators": ["p_max_pu", "p_min_pu", "marginal_cost"],
    "loads": ["p_set"],
    "storage_units": ["inflow"],
    "links": ["p_max_pu", "p_min_pu"],
}
_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)


def efficiency_of(port: str) -> str:
    return "efficiency" + port * (port != "1")


class Year(NamedTuple):
    """One weather year. Each series is [component, snapshot], and `snapshots` are indices into its source network."""

    label: str
    snapshots: Integers
    times: pd.DatetimeIndex
    series: dict[Key, Floats]


def years_of(network: Network, others: Sequence[tuple[str, Any]], context: Context, *, split: bool) -> list[Year]:
    """The weather years of `network`, then those of `others`, which are pairs (file name, PyPSA network)."""
    keys = [(kind, attribute) for kind, attributes in _WEATHER.items() for attribute in attributes]
    keys += [("links", efficiency_of(port)) for port in network.ports()]
    years = []
    for file, other in [(network.file, network.pypsa), *others]:
        kinds = {name: Kind.of(other, name, file) for name in _WEATHER}
        for name, kind in kinds.items():
            if unmatched := set(kind.names) ^ set(network.kinds[name].names):
                raise StudyError(
                    f"only one of {file} and {network.file} has {min(unmatched)!r} among its active {name}."
                )
        times, series = _times(other, file), {key: kinds[key[0]].over_time(key[1]) for key in keys}
        for label, snapshots in _split(file, times) if split else [(file, np.arange(len(times)))]:
            years.append(
                Year(
                    label, snapshots, times[snapshots], {key: _at(values, snapshots) for key, values in series.items()}
                )
            )
    if others:
        context.note(
            "networks used only for their time series: loads, availability, inflows, prices and links' efficiencies",
            len(others),
        )
    if len({len(year.times) for year in years}) > 1:
        years = [_without_leap_day(year, context) for year in years]
    for year in years:
        if len(year.times) != len(years[0].times):
            raise StudyError(
                f"{year.label} has {len(year.times):,} snapshots, but {years[0].label} has {len(years[0].times):,}."
            )
        if (
            abs(year.times[0].day_of_year - years[0].times[0].day_of_year) > 1
            or year.times[0].time() != years[0].times[0].time()
        ):
            raise StudyError(f"{year.label} starts at a different time of year or day from {years[0].label}.")
    return years


def _at(values: Floats, snapshots: Integers) -> Floats:
    return values if len(snapshots) == values.shape[1] else values[:, snapshots]


def _times(network: Any, file: str) -> pd.DatetimeIndex:
    """The snapshots as UTC times. Snapshots that are not timestamps are spaced by their storage weightings."""
    if isinstance(snapshots := network.snapshots, pd.DatetimeIndex):
        return snapshots.tz_localize("UTC") if snapshots.tz is None else snapshots.tz_convert("UTC")
    hours = network.snapshot_weightings["stores"].to_numpy(np.float64)
    return pd.DatetimeIndex(pd.Timestamp("2001-01-01", tz="UTC") + pd.to_timedelta(hours.cumsum() - hours, unit="h"))


def _split(file: str, times: pd.DatetimeIndex) -> Iterator[tuple[str, Integers]]:
    return ((f"{year} of {file}", np.flatnonzero(times.year == year)) for year in times.year.unique())


def _without_leap_day(year: Year, context: Context) -> Year:
    kept = np.flatnonzero((year.times.month != 2) | (year.times.day != 29))
    context.note(f"snapshots of 29 February, left out of {year.label}", len(year.times) - len(kept))
    return Year(
        year.label,
        year.snapshots[kept],
        year.times[kept],
        {key: _at(values, kept) for key, values in year.series.items()},
    )


@dataclass(frozen=True, eq=False)
class Weather:
    """The weather years, and how each stage's outcomes are drawn from them.

    `stages` are slices of a year's snapshots. `is_random` marks the components whose series are random inputs. The
    first `fitted` years give the outcomes, at each of the `shifts`, in snapshots. If `wraps`, a shift past one end of
    the year continues from the other.
    """

    years: Sequence[Year]
    stages: Sequence[slice]
    step: Interval | None
    is_random: dict[Key, Booleans]
    fitted: int
    shifts: Sequence[int]
    wraps: bool

    @classmethod
    def of(cls, years: Sequence[Year], stage_snapshots: int | None, held_out: int, nearby_weeks: int) -> "Weather":
        times, count = years[0].times, len(years[0].times)
        # Dropping a leap day leaves one longer gap.
        gaps = np.unique(np.diff(times.tz_convert(None).to_numpy()))
        is_even = len(gaps) == 1 or (len(gaps) == 2 and np.ptp(gaps) == _DAY and times.is_leap_year.any())
        gap = pd.Timedelta(gaps[0]) if is_even and gaps[0] > np.timedelta64(0, "s") else None
        size = min(stage_snapshots or (max(_DAY // gap, 1) if gap else 24), count)
        # A short remainder joins the last stage, as a year's odd day joins its last week.
        ends = [*range(0, count - (size - 1) // 2, size), count]
        if held_out >= len(years):
            raise StudyError(f"this must be less than the number of weather years, {len(years)}.", setting="held_out")
        if nearby_weeks and (gap is None or _WEEK % gap or count < 2 * (_WEEK // gap)):
            raise StudyError("this needs evenly spaced snapshots, over at least two weeks.", setting="nearby_weeks")
        shifts = [week * (_WEEK // gap) if gap else 0 for week in range(-nearby_weeks, nearby_weeks + 1)]
        is_random = {
            key: np.any([(year.series[key] != first).any(axis=1) for year in years], axis=0)
            | ((first != first[:, :1]).any(axis=1) & bool(nearby_weeks))
            for key, first in years[0].series.items()
        }
        wraps = gap is not None and count * gap >= 52 * _WEEK
        return cls(
            years,
            [slice(*bounds) for bounds in pairwise(ends)],
            _interval(gap, size),
            is_random,
            len(years) - held_out,
            shifts,
            wraps,
        )

    def input_names(self, network: Network, key: Key, stage: slice) -> list[str]:
        """The input names of a stage's random series, by component and then snapshot."""
        names = np.array(network.kinds[key[0]].names, np.str_)[self.is_random[key]]
        return [f"{key[0]}.{key[1]}[{name}, {at}]" for name in names for at in range(stage.stop - stage.start)]

    def process(self, network: Network) -> StagedProcess:
        noises, observed = [], []
        for stage in self.stages:
            names = [name for key in self.is_random for name in self.input_names(network, key, stage)]
            draws = [
                self._inputs(year, snapshots) for year in self.years[: self.fitted] for snapshots in self._nearby(stage)
            ]
            noises.append(Noise(dict(zip(names, np.array(draws).T, strict=True))))
            observed.append([self._inputs(year, np.arange(stage.start, stage.stop)) for year in self.years])
        count, starts = len(self.years), [stage.start for stage in self.stages]
        noise = np.zeros((count, len(starts), max(len(stage_noise.names) for stage_noise in noises)))
        for at, by_year in enumerate(observed):
            noise[:, at, : len(by_year[0])] = by_year
        episode = np.repeat(np.arange(count), len(starts))
        times = pd.DatetimeIndex(np.concatenate([year.times[starts] for year in self.years]))
        node = np.tile(np.arange(len(starts)), count)[None]
        record = Record(times, np.ones(len(episode), np.bool_), episode < self.fitted, episode)
        history = StagedInputs(node, noise.reshape(1, len(episode), noise.shape[2]), np.ones(node.shape)).paths(record)
        periods = self.step.period(self.years[0].times[starts]).tolist() if self.step else None
        return StagedProcess.chain(noises, periods=periods, step=self.step, steps=len(starts), observed=history)

    def _nearby(self, stage: slice) -> Iterator[Integers]:
        """The snapshots of each of a stage's outcomes. Shifts are whole weeks, to preserve the day of the week."""
        count = len(self.years[0].times)
        for shift in self.shifts:
            shifted = np.arange(stage.start, stage.stop) + shift
            if shifted[0] >= 0 and shifted[-1] < count:
                yield shifted
            elif self.wraps:
                cycle = 52 * (self.shifts[1] - self.shifts[0])
                yield np.where((shifted < 0) | (shifted >= count), shifted % cycle, shifted)

    def _inputs(self, year: Year, snapshots: Integers) -> Floats:
        parts = (
            year.series[key][np.ix_(mask, snapshots)].ravel() for key, mask in self.is_random.items() if mask.any()
        )
        return np.concatenate([np.zeros(0), *parts])


def _interval(gap: pd.Timedelta | None, snapshots: int) -> Interval | None:
    minutes = (gap * snapshots) / pd.Timedelta(minutes=1) if gap else 0.5
    try:
        return Interval(int(minutes)) if float(minutes).is_integer() else None
    except ValueError:
        return None
