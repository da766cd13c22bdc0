"""Parsing a column of timestamps, and deciding whether they are period-beginning or period-ending."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from tailrace import Context, Floats, StudyError
from tailrace_plugins.readers.parsing.clocks import MARK
from tailrace_plugins.tables.cells import Column
from tailrace_plugins.tables.numbers import parse_numbers
from tailrace_plugins.tables.spellings import spelt_times

Stamp = Literal["start", "end", "within", "instant"]

_HAS_OFFSET = r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$"
_UTC_SUFFIX = r" ?\(?(?:UTC|GMT)\)?$"
_NAMED_OFFSET = r" ?\(?(?:UTC|GMT) ?([+-])(\d\d?)(?::?(\d\d))?\)?$"
_SAYS_UTC = re.compile(r"(?:(?<![A-Z])UTC|(?<![a-zA-Z])utc)(?! ?[+-]|[a-z])")
_INTERVAL = r"^(.*\d.*:\d\d.*?) [-\N{EN DASH}] (.*\d.*:\d\d.*)$"
_COMPACT = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[: _]?([0-2]\d)([0-5]\d)$"
_DAY_END = r"[ T]24:00(?::00)?(?![:\d])"
_END = (
    r"end(?:e|ing|time|zeit\w*|date)?|(?:hour|period|interval|month)end(?:ing)?|he|to|until"
    r"|bis|fi[nm]e?|slut\w*|eind\w*"
)
_START = r"start\w*|begin\w*|from|von|anfang|d[eé]but|in[ií][cz]io|fra|van"
_DAY = pd.Timedelta(days=1)


def parse_times(column: Column, time_format: str | None, context: Context) -> pd.DatetimeIndex:
    """Parse a column as naive local times, or as UTC if the cells have offsets or the heading says UTC."""
    times = _parse(column, _trimmed(column.cells), time_format, context)
    if times.tz is None and _SAYS_UTC.search(column.name) and "local" not in column.name.lower():
        context.note(f"{column.file}: the times are read as UTC, as their heading says")
        return times.tz_localize("UTC")
    return times


def split_intervals(column: Column) -> tuple[Column, Column | None]:
    """Split cells such as "01.01.2030 00:00 - 01.01.2030 01:00 (UTC)" into starts and ends, or give None for ends."""
    if not re.search(_INTERVAL, column.cells.iloc[0]):
        return column, None
    parts = column.cells.str.extract(_INTERVAL)
    column.refuse(parts[0].isna(), "is not an interval, as the first row's is. If the row holds no data, remove it.")
    zone = parts[1].str.extract(rf"({_UTC_SUFFIX})")[0].fillna("")
    return replace(column, cells=parts[0].str.replace(_UTC_SUFFIX, "", regex=True) + zone), replace(
        column, cells=parts[1]
    )


def check_lengths(column: Column, minutes: Floats) -> None:
    """Refuse sub-daily intervals of unequal length, allowing for an hour's difference at a DST transition."""
    usual = pd.Series(minutes).mode()[0]
    if usual < 24 * 60:
        column.refuse(
            ~np.isin(minutes, [usual - 60, usual, usual + 60, (usual - 60) % (24 * 60)]),
            f"begins an interval that is not {pd.Timedelta(minutes=usual).to_pytimedelta()} long, as most are. Split "
            "the file where that changes.",
        )


def _trimmed(cells: "pd.Series[str]") -> "pd.Series[str]":
    """Rewrite a UTC suffix as an offset, and strip other zone marks, which matter only in the repeated DST hour."""
    if re.search(_NAMED_OFFSET, cells.iloc[0]):
        return cells.str.replace(
            _NAMED_OFFSET, lambda found: f"{found[1]}{found[2]:0>2}:{found[3] or '00'}", regex=True
        )
    if all(cell[-1:].isdigit() or cell.endswith("Z") for cell in cells):
        return cells
    cells = cells.str.replace(_UTC_SUFFIX, "Z", regex=True)
    return cells.str.replace(rf" ?\([A-Z/]{{3,9}}\)$|(?<=:\d\d){MARK}", "", regex=True)


def _parse(column: Column, cells: "pd.Series[str]", time_format: str | None, context: Context) -> pd.DatetimeIndex:
    if time_format == "%s":
        seconds = parse_numbers(column, decimal=".")
        column.refuse(~(abs(seconds) < 1e10), "is not a time in seconds since 1970.")
        return pd.DatetimeIndex(pd.to_datetime(seconds, unit="s", utc=True))
    if time_format is None and re.fullmatch(_COMPACT, cells.iloc[0]):
        cells = cells.str.replace(_COMPACT, r"\1-\2-\3 \4:\5", regex=True)
    has_offset = cells.str.contains(_HAS_OFFSET)
    column.refuse(has_offset != has_offset.iloc[0], "differs from the first row in giving a UTC offset or not.")
    # The midnight that ends a day is often written 24:00.
    day_end = cells.str.contains(_DAY_END)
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
            "is not a time in the other rows' format. If it holds no data, remove it. If it is a time, a "
            "spreadsheet may have swapped day and month in the others, so check them.",
        )
    if time_format:
        column.refuse(wrong, f"does not match the time_format {time_format!r}.")
    column.refuse(wrong, 'is not a time in a known format. Say how to read it, as in time_format = "%d/%m/%Y %H:%M".')
    return pd.DatetimeIndex(parsed + day_end.astype(int) * _DAY)


def stamp_of(
    column: Column, clock: pd.DatetimeIndex, given: Stamp | None, context: Context, *, runs_to_24: bool
) -> Stamp:
    """The timestamp convention: `given` if set, "end" if the heading or an hour 24 implies it, or else "start"."""
    heading = f"{column.file}: the heading {column.name!r}"
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name).casefold())
    has_end, has_start = (any(re.fullmatch(pattern, word) for word in words) for pattern in (_END, _START))
    says_end = has_end and not has_start
    if given:
        if says_end and given == "start":
            context.warn(f'{heading} suggests that each time is the end of its step, and stamp = "start"')
        return given
    if runs_to_24 or column.cells.str.contains(_DAY_END).any():
        context.note(f"{column.file}: hours run to 24, so each time is taken for the end of its step")
        return "end"
    dates = clock.unique().sort_values()
    if says_end and (clock == clock.normalize()).all() and (dates[1:] - dates[:-1] == _DAY).any():
        context.warn(
            f'{heading} mentions an end, but each date is read as that same day. For the day before, set stamp = "end"'
        )
        return "start"
    if says_end:
        context.warn(f"{heading} is taken to mean that each time is the end of its step. To say so, set stamp")
    return "end" if says_end else "start"
