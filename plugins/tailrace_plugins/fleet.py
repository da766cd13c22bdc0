"""The problem form for resource adequacy: resources with random outages, under a set of weather years.

It is outside `systems` and `solvers` because both use it, and neither may import the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tailrace import Floats, Integers, PathInputs, Paths, Problem, Process, Quantity, Timescale

UNSERVED = "curtailed_energy"
LOSS_TOLERANCE_MW = 1e-7
"""A smaller shortfall is rounding error, and does not count as loss of load."""

_MIN_YEAR_HOURS = 364 * 24


@dataclass(frozen=True, eq=False)
class YearDraws(PathInputs):
    """The index of each path's weather year, and the seed of its forced outages. Both are [path, 1]."""

    weather_year: Integers
    outage_seed: Integers


@dataclass(frozen=True, eq=False)
class WeatherYears(Process):
    """Hourly `net_load_mw` [area, hour] of concatenated weather years.

    `starts` has the first hour of each year, and then the total number of hours. A path is one weather year, drawn
    uniformly, and a seed for its outages.
    """

    label = "set of weather years"

    times: pd.DatetimeIndex
    net_load_mw: Floats
    starts: Integers

    @property
    def count(self) -> int:
        return len(self.starts) - 1

    @property
    def timescale(self) -> Timescale:
        """One step is a whole weather year, since the simulation keeps annual totals rather than hourly values."""
        hours = float(np.diff(self.starts).mean())
        return Timescale(hours, "year" if hours >= _MIN_YEAR_HOURS else "horizon", 1)

    def sample(self, rng: np.random.Generator, count: int) -> Paths:
        draws = rng.integers(2**63, size=(count, 2))
        return YearDraws(draws[:, :1] % self.count, draws[:, 1:]).paths()

    @cached_property
    def day(self) -> Integers:
        """The index of each hour's day, from 0."""
        return np.asarray(pd.factorize(self.times.normalize())[0], np.int64)

    def daily_peaks(self, load_mw: Floats) -> Integers:
        """The index of each day's peak hour."""
        return np.asarray(pd.Series(load_mw).groupby(self.day).idxmax(), np.int64)


@dataclass(frozen=True)
class Resource:
    """A generating unit, line or store, with forced outages and one planned outage a year.

    Forced outages follow a two-state Markov chain with hourly transition probabilities. `name` selects the random
    stream, so that cases have common random numbers. A line runs from `area` to `to_area`. `planned_hours` is the
    half-open range of hours of the planned outage, which wraps round the year's end.
    """

    name: str
    area: int
    capacity_mw: float
    failure_probability: float
    repair_probability: float
    planned_hours: tuple[int, int] = (0, 0)
    to_area: int = 0
    energy_mwh: float = 0.0
    efficiency: float = 1.0
    initial_mwh: float = 0.0

    @property
    def forced_outage_rate(self) -> float:
        return self.failure_probability / (self.failure_probability + self.repair_probability)

    def is_planned_out(self, year_hours: int) -> np.ndarray:
        """Whether the resource is on planned outage in each hour of a year."""
        start, end = self.planned_hours
        return (np.arange(year_hours) - start) % year_hours < end - start


@dataclass(frozen=True, eq=False)
class Fleet(Problem):
    """A fixed set of resources, with no decisions to optimise. `cost` is their capacity cost for one weather year."""

    label = "fleet with outages"

    process: WeatherYears
    areas: Sequence[str]
    units: Sequence[Resource]
    lines: Sequence[Resource]
    storage: Sequence[Resource]
    cost: float
    cost_unit: str

    @property
    def reported(self) -> dict[str, Quantity]:
        return {
            "cost": Quantity(self.cost_unit, "The cost of capacity"),
            UNSERVED: Quantity("MWh", "Expected unserved energy (EUE)", "shortfall", verb="curtails"),
        }
