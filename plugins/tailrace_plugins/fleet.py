"""The problem form of resource adequacy: resources that fail at random, under some weather years.

It is here because the system that states it and the solver that operates it may not import each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tailrace import Floats, Integers, PathInputs, Paths, Problem, Process, Quantity, Timescale

UNSERVED = "curtailed_energy"
LEAST_LOSS_MW = 1e-7
"""A smaller shortfall is rounding."""

_LEAST_YEAR_HOURS = 364 * 24


@dataclass(frozen=True, eq=False)
class YearDraws(PathInputs):
    """Each path's weather year, by position, and the seed of its forced outages. Both are [path, 1]."""

    weather_year: Integers
    outage_seed: Integers


@dataclass(frozen=True, eq=False)
class WeatherYears(Process):
    """Hourly `net_load_mw` [area, hour], of years that lie end to end. `starts` has each one's first hour, and the end.

    A path is one year, drawn at random, and a seed for its outages.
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
        """One step is the whole year, since its hours are tallied and not kept."""
        hours = float(np.diff(self.starts).mean())
        return Timescale(hours, "year" if hours >= _LEAST_YEAR_HOURS else "horizon", 1)

    def sample(self, rng: np.random.Generator, count: int) -> Paths:
        draws = rng.integers(2**63, size=(count, 2))
        return YearDraws(draws[:, :1] % self.count, draws[:, 1:]).paths()

    @cached_property
    def day(self) -> Integers:
        """Of each hour, from 0."""
        return np.asarray(pd.factorize(self.times.normalize())[0], np.int64)

    def daily_peaks(self, load_mw: Floats) -> Integers:
        """The hour of each day's greatest load."""
        return np.asarray(pd.Series(load_mw).groupby(self.day).idxmax(), np.int64)


@dataclass(frozen=True)
class Resource:
    """A unit, a line or a store: a two-state Markov chain with hourly chances, and one planned outage a year.

    Its `name` alone decides its random numbers. A line runs from `area` to `to_area`. The planned outage is from one
    hour of the weather year up to another, and wraps round the year's end.
    """

    name: str
    area: int
    capacity_mw: float
    failure_chance: float
    repair_chance: float
    planned_hours: tuple[int, int] = (0, 0)
    to_area: int = 0
    energy_mwh: float = 0.0
    efficiency: float = 1.0
    initial_mwh: float = 0.0

    @property
    def forced_outage_rate(self) -> float:
        return self.failure_chance / (self.failure_chance + self.repair_chance)

    def is_planned_out(self, year_hours: int) -> np.ndarray:
        """At each hour of a year."""
        start, end = self.planned_hours
        return (np.arange(year_hours) - start) % year_hours < end - start


@dataclass(frozen=True, eq=False)
class Fleet(Problem):
    """`cost` is that of the resources, over a weather year. Nothing is left to optimise."""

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
