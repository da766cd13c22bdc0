"""A time series, and the kind of setting that refers to one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timezone
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from tailrace._data.calendar import Interval
from tailrace._data.units import convert
from tailrace._errors import StudyError

_MOST_STEPS = 20_000_000


class SeriesName(str):
    """A setting of this type names one of the study's series, which `Context.series` then gives."""

    __slots__ = ()

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_after_validator_function(cls, core_schema.str_schema())


@dataclass(frozen=True, eq=False)
class Series:
    """Values in time order, in standard time: at one offset from UTC, with no clock changes.

    With a `step`, each time is the start of its step, no step is left out, and a gap is NaN. Without one,
    the values are readings taken at those times.
    """

    times: pd.DatetimeIndex
    values: NDArray[np.float64]
    unit: str
    step: Interval | None

    def __post_init__(self) -> None:
        if len(self.times) != len(self.values):
            raise ValueError(f"a series has {len(self.times)} times and {len(self.values)} values")
        if not isinstance(self.times.tz, timezone):
            raise ValueError("a series' times need a fixed offset from UTC, such as Zone.standard gives")
        if not (self.times.is_monotonic_increasing and self.times.is_unique):
            raise ValueError("a series' times must rise")
        if np.isnan(self.values).all():
            raise StudyError("this series has no values")
        if self.step and not self.step.grid(self.times[0], self.times[-1]).equals(self.times):
            raise ValueError("a series with a step needs a time for every step. Series.on_grid adds them")

    @classmethod
    def on_grid(cls, values: "pd.Series[float]", unit: str, step: Interval) -> Self:
        """From values that are indexed by the starts of their steps, in any order, with any left out."""
        if values.empty:
            raise StudyError("this series has no values")
        times = pd.DatetimeIndex(values.index)
        if len(astray := times[step.floor(times) != times]):
            raise StudyError(f"{astray[0]:%Y-%m-%d %H:%M:%S} ({times.tz}) is not the start of a step of one {step}")
        first, last = times.min(), times.max()
        if (last - first) / pd.Timedelta(minutes=step.minutes) > _MOST_STEPS:
            raise StudyError(
                f"from {first:%Y-%m-%d} to {last:%Y-%m-%d} there are over {_MOST_STEPS:,} steps of one {step}. "
                "Is one of these dates wrong?"
            )
        grid = step.grid(first, last)
        return cls(grid, np.asarray(values.reindex(grid), dtype=np.float64), unit, step)

    def to(self, unit: str) -> Self:
        """The same series in another unit."""
        return replace(self, values=convert(self.values, self.unit, unit), unit=unit)

    def to_pandas(self) -> "pd.Series[float]":
        return pd.Series(self.values, index=self.times)

    def gaps(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Where each run of missing values starts, and how long it is."""
        edges = np.flatnonzero(np.diff(np.isnan(self.values), prepend=False, append=False))
        return edges[::2], edges[1::2] - edges[::2]


@dataclass(frozen=True, eq=False)
class Survey:
    """How a reader would read a file: its `settings` but for the path, and the other `columns` that it could read.

    `rows` has every row's value, or NaN, by its time as the file gives it. If it is not by time, the file is no series.
    """

    settings: Mapping[str, Any]
    rows: "pd.Series[float]"
    columns: Sequence[str] = ()
