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
    """A setting of this type names one of the study's series. `Context.series` then has it under that name."""

    __slots__ = ()

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_after_validator_function(cls, core_schema.str_schema())


@dataclass(frozen=True, eq=False)
class Series:
    """A time series in standard time: at a fixed offset from UTC, with no daylight saving.

    Attributes:
        times: Strictly increasing. With a `step`, they are the start of every step, and none is left out.
        values: [time]. A gap is NaN.
        unit: The unit of the values.
        step: The length of a step, or None for instantaneous readings.

    Example:
        >>> import pandas as pd
        >>> load = pd.Series([1.0, 3.0], pd.DatetimeIndex(["2030-01-01", "2030-01-03"], tz="UTC"))
        >>> tailrace.Series.on_grid(load, "GW", tailrace.Interval.parse("day")).to("MW").values.tolist()
        [1000.0, nan, 3000.0]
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
        """Make a series from `values` indexed by the starts of their steps, in any order. Missing steps become NaN."""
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
        """The values, indexed by time."""
        return pd.Series(self.values, index=self.times)

    def gaps(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Where each run of missing values starts, and how long it is."""
        edges = np.flatnonzero(np.diff(np.isnan(self.values), prepend=False, append=False))
        return edges[::2], edges[1::2] - edges[::2]


@dataclass(frozen=True, eq=False)
class Survey:
    """How a reader would read a file, for `tailrace data inspect`.

    Attributes:
        settings: The reader's settings, apart from the path.
        rows: Every row's value or NaN, indexed by its time as the file gives it. With any other index, the file is a
            table of amounts and not a time series.
        columns: The other columns that it could read.
    """

    settings: Mapping[str, Any]
    rows: "pd.Series[float]"
    columns: Sequence[str] = ()
