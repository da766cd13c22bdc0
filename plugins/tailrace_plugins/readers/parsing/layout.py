"""Working out what the columns of an unknown table are, for `tailrace data inspect`."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from tailrace import Context, DataFile, StudyError, suggest
from tailrace_plugins.tables.cells import DELIMITERS, ColumnName, has_columns, is_comment, opening
from tailrace_plugins.tables.numbers import MISSING
from tailrace_plugins.tables.sheets import Sheet, named_sheet, sheets, simplified
from tailrace_plugins.tables.spellings import SERIAL

_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,' \xa0\u202f\u2019\uff0c\uff0e]*\d[.,]?(?:[eE][-+]?\d+)?(?:\s+%.*)?")
_DATE = re.compile(
    r"(?i)(?:[a-z]+,? )?(?:\d{1,4}[-/. 年]+(?:\d{1,2}|[a-z]{3,9})[-/., "
    r"月]+\d{1,4}(?![\d,]|\.\d)|(?:19|20)\d\d(?:[-/M]\d\d?$|[01]\d[0-3]\d(?:$|[ T]))"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ]+(?:\d\d?(?:st|nd|rd|th)?,? )?\d{4}|\d\d?/\d{4}$)"
)
_YEAR = re.compile(r"(?:18|19|20|21)\d\d")
_UNIT = re.compile(r"[kMGT]?Wh?|°[CF]|%|[\w$€£]{1,4}/\w{1,5}")
_CLOCK = re.compile(r"\d\d?:\d\d")
_TIME_NAME = re.compile(r"(?i)dat[eu]|time|day|month")
_SURELY_TIME = {"date", "time", "datetime", "timestamp"}
_CALENDAR = {"year", "month", "day", "weekday", "dayofweek", "week", "hour", "index", "id"}
_HOUR = re.compile(r"h(?:ou)?r(?:end(?:ing)?|beginning|ofday)?|he|stunde|heure|hora")
_NO_VALUE = {simplified(str(mark)) for mark in MISSING}


@dataclass(frozen=True, eq=False)
class Layout:
    """The `header` rows of a sheet, its first `body` rows, and the name of each column, which may be empty."""

    sheet: Sheet
    delimiter: str
    header: list[list[str]]
    body: list[list[str]]
    names: list[str]

    @classmethod
    def of(cls, file: DataFile, given: Mapping[str, Any], context: Context) -> "Layout":
        sheet = _choose_sheet(file, given, context)
        options = [(each, opening(sheet, each)) for each in sheet.delimiter or given.get("delimiter") or DELIMITERS]
        delimiter, by_line = max(options, key=lambda option: _regularity(*option))
        rows = [row for row in by_line.values() if not is_comment(row)]
        start = _first_of_body(rows)
        if start is None:
            raise StudyError(f"{sheet.label}: " + ("no row has a number in it." if rows else "this file is empty."))
        width = max(map(len, rows[start:]))
        header = [row + [""] * (width - len(row)) for row in rows[:start]]
        # Titles are above the row with the most names, and units or regions are below it.
        top = max(reversed(range(start)), key=lambda at: _promise(header[at], width, given.get("column")), default=0)
        header = [row for row in header[top:] if sum(map(bool, row)) > 1 or width == 1]
        body = [row + [""] * (width - len(row)) for row in rows[start:]]
        return cls(sheet, delimiter, header, body, [*header[0], ""][:width] if header else [""] * width)

    def find(self, *names: str) -> int | None:
        """The first column that a row of the header calls by one of these simplified names."""
        return next((at for row in self.header for at, cell in enumerate(row) if simplified(cell) in names), None)

    def name(self, at: int) -> ColumnName:
        """As a study should write it."""
        own = [row[at] for row in self.header if row[at]]
        everywhere = Counter(simplified(cell) for row in self.header for cell in row)
        likeliest = own[-1:] if own and simplified(own[-1]) in _CALENDAR else own[:1]
        return next((cell for cell in likeliest if everywhere[simplified(cell)] == 1), at + 1)

    def time_columns(self, values_at: int | None = None) -> dict[str, int]:
        """By the setting that each is for. There are none if this is not a time series."""
        year, week = self.find("year", "yr"), self.find("week", "wk")
        if year is not None and week is not None and not self._matching(_DATE):
            return {"time": year, "week": week}
        serials = [at for at in self._matching(SERIAL, whole=True) if _TIME_NAME.search(self.names[at])]
        dates = self._matching(_DATE) or serials or [at for at in self._matching(_YEAR, whole=True) if at in (0, year)]
        dates = dates or [at for at, name in enumerate(self.names) if simplified(name) in _SURELY_TIME]
        if not dates:
            return {}
        # Of several, one in UTC, or of starts, or else the nearest before the values.
        before = [at for at in dates if values_at is not None and at < values_at] or dates[:1]
        time = next((at for word in ("utc", "start") for at in dates if word in self.names[at].lower()), before[-1])
        distinct = {row[time] for row in self.body}
        if len(distinct) == len(self.body) or any(_CLOCK.search(cell) for cell in distinct):
            return {"time": time}
        named = [at for at, name in enumerate(self.names) if _HOUR.fullmatch(simplified(name))]
        counting = [at for at in range(len(self.names)) if not self.names[at] and self._counts_hours(at)]
        hours = [*self._matching(_CLOCK), *named, *counting]
        return {"time": time} | ({"hour": hours[0]} if hours else {})

    def date_columns(self) -> list[int]:
        return self._matching(_DATE)

    def value_columns(self) -> list[int]:
        times = {*self.time_columns().values(), *self._matching(_DATE)}
        labels = set() if times or len(self.names) == 1 else {0}
        return [at for at in range(len(self.names)) if at not in times | labels and self._is_numeric(at)]

    def pick(self, wanted: ColumnName | None, context: Context) -> int:
        """The column that the user named or numbered, or else the likeliest."""
        numeric = self.value_columns()
        if wanted is None:
            if not numeric:
                raise StudyError(f"{self.sheet.label}: no column holds numbers.")
            return min(numeric, key=lambda at: (self._is_bookkeeping(at), "forecast" in self.names[at].lower()))
        matches = [
            at
            for at in range(len(self.names))
            if any(simplified(row[at]) == simplified(str(wanted)) for row in self.header)
        ]
        if len(matches) > 1:
            context.warn(
                f"the columns {', '.join(str(at + 1) for at in matches)} are all called {wanted!r}. This is "
                "the first. For another, give its number"
            )
        if matches:
            return matches[0]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        raise StudyError(
            f"{self.sheet.label}: there is no column {wanted!r}. "
            f"{suggest(str(wanted), (str(self.name(at)) for at in numeric))}"
        )

    def unit(self, at: int) -> str | None:
        bracketed = (re.search(r"\[([^]]+)\]|\(([^)]+)\)", row[at]) for row in self.header)
        below = (row[at] for row in self.header[1:] if _UNIT.fullmatch(row[at]))
        return next((found[1] or found[2] for found in bracketed if found), None) or next(below, None)

    def _matching(self, pattern: re.Pattern[str], *, whole: bool = False) -> list[int]:
        test = pattern.fullmatch if whole else pattern.match
        return [
            at for at in range(len(self.names)) if 2 * sum(bool(test(row[at])) for row in self.body) > len(self.body)
        ]

    def _is_numeric(self, at: int) -> bool:
        cells = [row[at] for row in self.body if simplified(row[at]) not in _NO_VALUE]
        return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= len(cells) and bool(cells or self.names[at])

    def _is_bookkeeping(self, at: int) -> bool:
        is_empty = all(simplified(row[at]) in _NO_VALUE for row in self.body)
        cells = [row[at] for row in self.body]
        steps = (
            {int(after) - int(before) for before, after in pairwise(cells)} if all(map(str.isdecimal, cells)) else set()
        )
        is_counter = len(cells) > 2 and steps in ({0}, {1})
        return (
            is_empty
            or is_counter
            or simplified(self.names[at]) in _CALENDAR
            or bool(self.header and not self.names[at])
        )

    def _counts_hours(self, at: int) -> bool:
        cells = {row[at] for row in self.body}
        return len(cells) > 20 and all(cell.isdecimal() and int(cell) <= 24 for cell in cells)


def _choose_sheet(file: DataFile, given: Mapping[str, Any], context: Context) -> Sheet:
    column = [given["column"]] if isinstance(given.get("column"), str) else []
    found = sheets(file, context, given.get("encoding"), column)
    if "sheet" in given:
        return named_sheet(file, found, given["sheet"])
    if len(found) == 1:
        return next(iter(found.values()))()
    # In JSON, the name of a list is often the name of what it holds.
    named = (found[name]() for name in column if name in found)
    having = (
        sheet for sheet in (read() for read in found.values()) if has_columns(sheet, column) and _has_numbers(sheet)
    )
    sheet = next(named, None) or next(having, None) or next(iter(found.values()))()
    others = ", ".join(repr(name) for name in found if name != sheet.name)
    context.warn(f"this is the sheet {sheet.name!r}. For one of {others}, use --set sheet=NAME")
    return sheet


def _promise(row: list[str], width: int, wanted: object) -> tuple[bool, bool, int]:
    """How much a row above the data looks like the one with the columns' names."""
    names = set(row) - {""}
    names_time = 2 * len(names) > width and any(
        _TIME_NAME.search(name) and len(name) < 25 and not re.search(r"\d", name) for name in names
    )
    return len(names) > 1 and simplified(str(wanted)) in map(simplified, names), names_time, len(names)


def _has_numbers(sheet: Sheet) -> bool:
    """In more than a row, which a cover sheet might have."""
    rows = opening(sheet, sheet.delimiter or ",").values()
    return sum(any(_NUMBER.fullmatch(cell) for cell in row) for row in rows) > 1


def _regularity(delimiter: str, rows: Mapping[int, list[str]]) -> tuple[bool, int, bool]:
    """The right delimiter gives most rows one width. A comma may also be a decimal mark, so it loses a tie."""
    width, count = Counter(map(len, rows.values())).most_common(1)[0] if rows else (0, 0)
    whole = sum(bool(_NUMBER.fullmatch(cell)) for row in rows.values() for cell in row)
    return width > 1 and whole > 0, count, delimiter != ","


def _first_of_body(rows: list[list[str]]) -> int | None:
    """The first row with a date in it, or else the first with numbers that is not a header of them."""
    dated = [at for at, row in enumerate(rows) if any(_DATE.match(cell) for cell in row)]
    if 2 * len(dated) >= len(rows) - min(dated, default=0) > 0:
        # A title may be a date, and has no rows like it right below.
        return next((at for at in dated if at + 1 in dated), dated[0])
    numeric = [at for at, row in enumerate(rows) if any(_NUMBER.fullmatch(cell) for cell in row[1:] or row)]
    worded = [at for at in numeric[:1] if at == 0 and len(rows) > 1 and not _YEAR.fullmatch(rows[0][0])]
    return next((at for at in numeric if at not in worded), None)
