"""The length of a time step, and the place of each step in the year."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

_DAY_MINUTES = 24 * 60
_WEEK_MINUTES = 7 * _DAY_MINUTES
_MONTH_MINUTES = 365 * _DAY_MINUTES // 12
_NAMED = {"hour": 60, "day": _DAY_MINUTES, "week": _WEEK_MINUTES, "month": _MONTH_MINUTES, "year": 365 * _DAY_MINUTES}
_FIRST_LEAP_DAY = 59


@dataclass(frozen=True, order=True)
class Interval:
    """A time step: `10min`, `3h` or another length that divides a day, or `hour`, `day`, `week`, `month` or `year`.

    It may be the type of a setting. Every year has the same periods: 29 February repeats those of the 28th, and there
    are 52 weeks from 1 January, of which the last takes the days left over. Times that are passed to its methods must
    have a fixed offset from UTC.

    Example:
        >>> week = tailrace.Interval.parse("week")
        >>> week.hours, week.per_year
        (168.0, 52)
    """

    minutes: int
    """The nominal length."""

    def __post_init__(self) -> None:
        if self.minutes not in _NAMED.values() and (self.minutes <= 0 or _DAY_MINUTES % self.minutes):
            raise ValueError(f"a step of {self.minutes} minutes does not divide a day")

    @classmethod
    def parse(cls, text: str) -> "Interval":
        """Read a step such as "15min" or "week"."""
        if text in _NAMED:
            return cls(_NAMED[text])
        if match := re.fullmatch(r"(\d+) ?(min|h)", text):
            return cls(int(match[1]) * (60 if match[2] == "h" else 1))
        raise ValueError(
            f'{text!r} is not a step. Write it like "15min", "3h", "hour", "day", "week", "month" or "year"'
        )

    def __str__(self) -> str:
        names = {minutes: name for name, minutes in _NAMED.items()}
        return names.get(self.minutes) or (f"{self.minutes}min" if self.minutes % 60 else f"{self.minutes // 60}h")

    @property
    def hours(self) -> float:
        """The usual length: 168 for a week, and 730 for a month."""
        return self.minutes / 60

    @property
    def per_day(self) -> int:
        """How many steps a day has, or 0 if a step is longer."""
        return _DAY_MINUTES // self.minutes

    @property
    def per_year(self) -> int:
        """The number of periods in a year."""
        return 365 * _DAY_MINUTES // self.minutes

    def period(self, times: pd.DatetimeIndex) -> NDArray[np.int64]:
        """The period of the year, from 0, that each time is in."""
        day = np.asarray(times.day_of_year, dtype=np.int64) - 1
        if self.minutes == _MONTH_MINUTES:
            return np.asarray(times.month, dtype=np.int64) - 1
        if not self.per_day:
            return np.minimum(day // 7, self.per_year - 1)
        day -= np.asarray(times.is_leap_year) & (day >= _FIRST_LEAP_DAY)
        return day * self.per_day + np.asarray(times.hour * 60 + times.minute, dtype=np.int64) // self.minutes

    def floor(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The start of the step that each time is in."""
        if self.per_day:
            return times.floor(f"{self.minutes}min")
        days_in = times.day - 1 if self.minutes == _MONTH_MINUTES else times.day_of_year - 1 - 7 * self.period(times)
        return times.normalize() - pd.to_timedelta(np.asarray(days_in), unit="D")

    def end(self, starts: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Where the steps that begin at `starts` end."""
        return self.floor(starts + pd.Timedelta(minutes=1.5 * self.minutes))

    def grid(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
        """The start of every step from `first` to `last`, which are starts themselves."""
        return self.floor(pd.date_range(first, last, freq=f"{min(self.minutes, _DAY_MINUTES)}min")).unique()

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_after_validator_function(
            cls.parse, core_schema.str_schema(), serialization=core_schema.to_string_ser_schema()
        )
