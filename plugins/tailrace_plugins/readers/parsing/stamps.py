"""Cells as times, and clock times as standard time."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from tailrace import Booleans, Context, Interval, StudyError, Zone
from tailrace_plugins.tables.cells import Column
from tailrace_plugins.tables.numbers import parse_numbers
from tailrace_plugins.tables.spellings import spelt_times

Stamp = Literal["start", "end", "within", "instant"]

_HAS_OFFSET = r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$"
_UTC_SUFFIX = r" ?\(?(?:UTC|GMT)\)?$"
_SAYS_UTC = re.compile(r"(?:(?<![A-Z])UTC|(?<![a-zA-Z])utc)(?! ?[+-]|[a-z])")
_INTERVAL = r"^(.*\d.*:\d\d.*?) [-\N{EN DASH}] (.*\d.*:\d\d.*)$"
_DAY = pd.Timedelta(days=1)


def parse_times(column: Column, time_format: str | None, context: Context) -> pd.DatetimeIndex:
    """Times as the clock showed them, or in UTC if the cells give offsets or the heading says UTC."""
    times = _parse(column, _trimmed(column.cells), time_format, context)
    if times.tz is None and _SAYS_UTC.search(column.name) and "local" not in column.name.lower():
        context.note(f"{column.file}: the times are read as UTC, as their heading says")
        return times.tz_localize("UTC")
    return times


def split_intervals(column: Column) -> tuple[Column, Column | None]:
    """The starts and ends of cells such as "01.01.2030 00:00 - 01.01.2030 01:00 (UTC)". Other cells have no ends."""
    if not re.search(_INTERVAL, column.cells.iloc[0]):
        return column, None
    parts = column.cells.str.extract(_INTERVAL)
    column.refuse(parts[0].isna(), "is not an interval, as the first row's is. If the row holds no data, remove it.")
    zone = parts[1].str.extract(rf"({_UTC_SUFFIX})")[0].fillna("")
    return replace(column, cells=parts[0].str.replace(_UTC_SUFFIX, "", regex=True) + zone), replace(
        column, cells=parts[1]
    )


def check_lengths(column: Column, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> None:
    """A file whose intervals change their length part of the way has no one step."""
    lengths = pd.Series(ends - starts)
    usual = lengths.mode()[0]
    across_a_change = [usual + pd.Timedelta(hours=hours) for hours in (-1, 0, 1)]
    if usual < _DAY:
        column.refuse(
            ~lengths.isin(across_a_change),
            f"begins an interval that is not {usual.to_pytimedelta()} long, as most are. Split the file where "
            "that changes.",
        )


def _trimmed(cells: "pd.Series[str]") -> "pd.Series[str]":
    """With UTC as an offset. Other names of zones go, since the setting and the order of rows say as much."""
    if not re.search(r"[A-Z]{3}$", cells.iloc[0]) and not cells.str.endswith(")").any():
        return cells
    return cells.str.replace(_UTC_SUFFIX, "Z", regex=True).str.replace(
        r" ?\([A-Z/]{3,9}\)$|(?<=:\d\d) [A-Z]{3,5}$", "", regex=True
    )


def _parse(column: Column, cells: "pd.Series[str]", time_format: str | None, context: Context) -> pd.DatetimeIndex:
    if time_format == "%s":
        seconds = parse_numbers(column, decimal=".")
        column.refuse(~(abs(seconds) < 1e10), "is not a time in seconds since 1970.")
        return pd.DatetimeIndex(pd.to_datetime(seconds, unit="s", utc=True))
    has_offset = cells.str.contains(_HAS_OFFSET)
    column.refuse(has_offset != has_offset.iloc[0], "differs from the first row in giving a UTC offset or not.")
    # The midnight that ends a day is often written 24:00.
    day_end = cells.str.contains(r"[ T]24:00(?::00)?(?![:\d])")
    if day_end.any():
        cells = cells.str.replace(r"(?<=[ T])24:00", "00:00", regex=True)
    if time_format and "%z" not in time_format and not time_format.endswith("Z") and cells.iloc[0].endswith("Z"):
        time_format += "%z"
    try:
        parsed = pd.to_datetime(cells, format=time_format or "ISO8601", errors="coerce", utc=bool(has_offset.iloc[0]))
    except ValueError as error:
        raise StudyError(f"{column.file}: {error}", setting="time_format") from None
    if time_format is None and parsed.isna().any():
        spelt = spelt_times(column, cells, context)
        parsed = spelt if spelt.count() > parsed.count() else parsed
    # pandas reads "now" and "today" in any format.
    wrong = parsed.isna() | ~cells.str.contains(r"\d")
    if time_format is None and not wrong.all():
        column.refuse(
            wrong,
            "is not a time in the other rows' spelling. If it holds no data, remove it. If it is a time, a "
            "spreadsheet may have swapped day and month in the others, so check them.",
        )
    if time_format:
        column.refuse(wrong, f"does not match the time_format {time_format!r}.")
    column.refuse(wrong, 'is not a time in a known spelling. Say how to read it, as in time_format = "%d/%m/%Y %H:%M".')
    return pd.DatetimeIndex(parsed + day_end.astype(int) * _DAY)


def add_hours(dates: pd.DatetimeIndex, column: Column, stamp: Stamp) -> pd.DatetimeIndex:
    """The cells are whole hours, or times of day such as 13:30."""
    if ":" in column.cells.iloc[0]:
        parts = column.cells.str.extract(r"^(\d\d?):([0-5]\d)(?::00)?$").astype(np.float64)
        minutes = (60 * parts[0] + parts[1]).to_numpy()
        column.refuse(~(minutes <= 24 * 60), "is not a time of day.")
    else:
        minutes = 60 * parse_numbers(column, decimal=".")
        column.refuse(~np.isin(minutes, 60 * np.arange(25)), "is not an hour of the day.")
    if stamp == "start":
        column.refuse(
            minutes == 24 * 60, 'suggests that hours are numbered by their end, 1 to 24. If so, set stamp = "end".'
        )
    column.refuse(dates != dates.normalize(), "is added to a date that already has a time of day.")
    return dates + pd.to_timedelta(minutes.astype(int), unit="min")


def new_years(years: Column) -> pd.DatetimeIndex:
    year = parse_numbers(years, decimal=".")
    years.refuse(~np.isin(year, np.arange(1000, 10_000)), "is not a year of four digits.")
    return pd.DatetimeIndex(pd.to_datetime(year.astype(int).astype(str), format="%Y"))


def add_weeks(years: Column, weeks: Column) -> pd.DatetimeIndex:
    week = parse_numbers(weeks, decimal=".")
    weeks.refuse(~np.isin(week, np.arange(1, 53)), "is not a week from 1 to 52. Weeks count from 1 January.")
    return pd.DatetimeIndex(new_years(years) + pd.to_timedelta(7 * (week.astype(int) - 1), unit="D"))


def infer_step(times: pd.DatetimeIndex) -> Interval:
    """The commonest distance between times."""
    ordered = times.unique().sort_values()
    if len(ordered) < 2:
        raise StudyError('one row cannot show how long a step is. Give it, as in step = "hour".')
    distance = pd.Series(ordered[1:] - ordered[:-1]).mode()[0]
    if 28 * _DAY <= distance <= 31 * _DAY + pd.Timedelta(hours=1):
        return Interval.parse("month")
    try:
        return Interval.parse(f"{distance.total_seconds() / 60:g}min")
    except ValueError:
        raise StudyError(
            f'rows are mostly {distance} apart, which is not a step. For readings, set stamp = "instant" and resample.'
        ) from None


def locate(
    clock: pd.DatetimeIndex, present: Booleans, zone: Zone, length: pd.Timedelta, stamp: Stamp
) -> tuple[pd.DatetimeIndex, Booleans, Booleans]:
    """Each row's start, from clock times in file order. Then the rows in a skipped hour, and in a doubled one.

    Rows that cannot be placed get NaT. `present` says which rows have a value.
    """
    times, skipped, doubled = _moments(clock, zone)
    if stamp != "end":
        return times, skipped, doubled
    by_end = times - length
    if not (skipped.any() or doubled.any()):
        return by_end, skipped, doubled
    # A step that ends as the clocks change may instead be stamped by the clock that it began on. Where a file
    # has both stamps for spring's, the one that the clock never showed is a filler.
    times, skipped, doubled = _moments(clock - length, zone)
    rescued = skipped & present & by_end.notna()
    filler = ~skipped & times.isin(by_end[rescued])
    return pd.DatetimeIndex(times.where(~rescued, by_end).where(~filler)), (skipped & ~rescued) | filler, doubled


def _moments(clock: pd.DatetimeIndex, zone: Zone) -> tuple[pd.DatetimeIndex, Booleans, Booleans]:
    """A time that the clock shows twice can be placed only if it has two rows."""
    summer, winter = (
        clock.tz_localize(zone.clock, ambiguous=np.full(len(clock), first), nonexistent="NaT")
        for first in (True, False)
    )
    skipped = np.asarray(summer.isna())
    doubled = np.asarray(summer != winter) & ~skipped & ~clock.duplicated(keep=False)
    earlier = ~clock.duplicated(keep="first" if clock[0] <= clock[-1] else "last")
    return pd.DatetimeIndex(summer.where(earlier, winter).where(~doubled)), skipped, doubled
