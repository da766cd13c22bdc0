"""Inferring a table's header and the roles of its columns from its first rows."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from tailrace import Context, DataFile, StudyError, suggest
from tailrace_plugins.readers.parsing.pairs import ends_the_steps
from tailrace_plugins.readers.parsing.parts import HOUR_RANGE
from tailrace_plugins.tables.body import is_comment
from tailrace_plugins.tables.cells import DELIMITERS, ColumnName, has_columns, opening
from tailrace_plugins.tables.numbers import MISSING
from tailrace_plugins.tables.sheets import Sheet, named_sheet, sheets, simplified
from tailrace_plugins.tables.spellings import SERIAL
from tailrace_plugins.tables.written_units import CURRENCY

_NUMBER = re.compile(
    rf"[-(]?(?:{CURRENCY} ?)?[-+\N{{MINUS SIGN}}]?[\d.,' \xa0\u202f\u2019\uff0c\uff0e]*\d[.,]?(?:[eE][-+]?\d+)?"
    rf"(?:\s+%.*|\s?{CURRENCY}|\))?"
)
_DATE = re.compile(
    r"(?i)(?:[a-z]+,? )?(?:\d{1,4}[-/. 年]+(?:\d{1,2}|[a-z]{3,9})[-/., "
    r"月]+\d{1,4}(?![\d,]|\.\d)|(?:19|20)\d\d(?:[-/M]\d\d?$|[01]\d[0-3]\d(?:$|[ T:_]|[0-2]\d[0-5]\d$))"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ]+(?:\d\d?(?:st|nd|rd|th)?,? )?\d{4}|\d\d?/\d{4}$)"
)
_YEAR = re.compile(r"(?:18|19|20|21)\d\d")
_CLOCK = re.compile(r"\d\d?:\d\d")
_RANGE = re.compile(HOUR_RANGE)
_TIME_NAME = re.compile(r"(?i)dat[eu]|time|day|month")
_SURELY_TIME = {"date", "time", "datetime", "timestamp"}
_YEARS = ("year", "yr", "yyyy", "jahr", "ano", "año", "anno", "année", "år", "jaar")
_MONTHS = ("month", "mo", "mon", "mm", "monat", "mes", "mês", "mese", "mois", "måned", "maand")
_DAYS = ("day", "dy", "dd", "tag", "dia", "día", "giorno", "jour", "dag")
_MINUTES = ("minute", "minutes", "mn", "minuto", "minutt", "minuut")
_CALENDAR = {*_YEARS, *_MONTHS, *_DAYS, *_MINUTES, "weekday", "dayofweek", "dayofyear", "week", "hour", "index"}
_HOUR = re.compile(
    r"(?:delivery|trading|opr|market)?h(?:ou)?rs?(?:end(?:ing)?|beginning|ofday)?(?:\(.*\))?|he|hh|stunde|heures?|h?ora|uur"
)
_PERIOD = re.compile(
    r"(?:settlement|trading|delivery|opr|sett|half-?hour(?:ly)?)?(?:period(?:o|id|no|number)?|interval)|sp|tp"
)
_IDENTIFIES = re.compile(
    r"(?i:(?:^|[^a-z])(?:pt|u?u|pnode|node|site|station|gauge|meter|location|plant|unit|zone)?(?:id|code|cd|(?-i:[Nn]o)|nr|number)\W*$"
    r"|^(?:id|cod|code)[^a-z]|^(?:#|lat|lon|lng|latitude|longitude|elevation|zip|fips|station|site|version)$)|[a-z](?:Id|ID|Code)$"
)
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
        return cls.of_sheet(_choose_sheet(file, given, context), given.get("delimiter"), given.get("column"))

    @classmethod
    def of_sheet(cls, sheet: Sheet, delimiter: str | None, column: object) -> "Layout":
        """Infer a sheet's layout. `column` is the name of a column, if one is known, and helps to find the header."""
        options = [
            (each, [row for row in opening(sheet, each).values() if not is_comment(row)])
            for each in sheet.delimiter or delimiter or DELIMITERS
        ]
        delimiter, rows = max(options, key=lambda option: _regularity(*option))
        start = _first_of_body(rows)
        if start is None:
            raise StudyError(f"{sheet.label}: " + ("no row has a number in it." if rows else "this file is empty."))
        width = max(map(len, rows[start:]))
        header = [row + [""] * (width - len(row)) for row in rows[:start]]
        # Titles are above the row with the most names, and units or regions are below it.
        top = max(reversed(range(start)), key=lambda at: _header_score(header[at], width, column), default=0)
        header = [row for row in header[top:] if sum(map(bool, row)) > 1 or (width <= 2 and row[-1])]
        body = [row + [""] * (width - len(row)) for row in rows[start:]]
        return cls(sheet, delimiter, header, body, [*header[0], ""][:width] if header else [""] * width)

    def find(self, *names: str) -> int | None:
        """The position of the first header cell that matches one of these simplified names."""
        return next((at for row in self.header for at, cell in enumerate(row) if simplified(cell) in names), None)

    def name(self, at: int) -> ColumnName:
        """How a study should refer to a column: by its heading if that is unique, or else by its number."""
        headings = [row[at] for row in self.header if row[at]]
        everywhere = Counter(simplified(cell) for row in self.header for cell in row)
        likeliest = headings[-1:] if headings and simplified(headings[-1]) in _CALENDAR else headings[:1]
        return next((cell for cell in likeliest if everywhere[simplified(cell)] == 1), at + 1)

    def time_columns(self, values_at: int | None = None) -> dict[str, int]:
        """The positions of the time columns, keyed by setting. Empty if the table is not a time series."""
        year, week, month = self.find(*_YEARS), self.find("week", "wk"), self.find(*_MONTHS)
        if year is not None and not self._matching(_DATE):
            if month is not None and (week is None or self.find(*_DAYS) is not None):
                return self._split_date(year, month)
            if week is not None:
                return {"time": year, "week": week}
        serials = [at for at in self._matching(SERIAL, whole=True) if _TIME_NAME.search(self.names[at])]
        years = [at for at in self._matching(_YEAR, whole=True) if at in (0, year) and len(self.names) > 1]
        dates = self._matching(_DATE) or serials or years
        dates = dates or [at for at, name in enumerate(self.names) if simplified(name) in _SURELY_TIME]
        if not dates:
            return {}
        # Prefer a column in UTC, then one of starts, then the nearest to the left of the values.
        before = [at for at in dates if values_at is not None and at < values_at] or dates[:1]
        time = next((at for word in ("utc", "start") for at in dates if word in self.names[at].lower()), before[-1])
        time = self.start_of(time)
        distinct = {row[time] for row in self.body}
        if len(distinct) == len(self.body) or any(_CLOCK.search(cell) for cell in distinct):
            return {"time": time}
        return {"time": time} | self._time_of_day()

    def start_of(self, at: int) -> int:
        """If column `at` holds interval ends, the column of the matching starts. Otherwise `at` itself."""
        alike = next((group for group in (self._matching(_DATE), self._matching(_CLOCK)) if at in group), [])
        columns = {each: (self.names[each], [row[each] for row in self.body]) for each in alike}
        return next((each for each in alike if each != at and ends_the_steps(*columns[each], *columns[at])), at)

    def _split_date(self, year: int, month: int) -> dict[str, int]:
        if (day := self.find(*_DAYS)) is None:
            return {"time": year, "month": month}
        within, minute = self._time_of_day(), self.find(*_MINUTES)
        return (
            {"time": year, "month": month, "day": day}
            | within
            | ({"minute": minute} if "hour" in within and minute is not None else {})
        )

    def _time_of_day(self) -> dict[str, int]:
        named = [at for at, name in enumerate(self.names) if _HOUR.fullmatch(simplified(name))]
        counting = [at for at in range(len(self.names)) if not self.names[at] and self._counts_hours(at)]
        hours = [*self._matching(_CLOCK), *self._matching(_RANGE), *named, *counting]
        periods = [at for at, name in enumerate(self.names) if _PERIOD.fullmatch(simplified(name))]
        if not hours:
            return {"period": periods[0]} if periods else {}
        within = [at for at in periods if self._counts_within(at, hours[0])]
        return {"hour": self.start_of(hours[0])} | ({"period": within[0]} if within else {})

    def _counts_within(self, period: int, hour: int) -> bool:
        """Whether the period numbers restart in each hour, with several to the hour."""
        pairs = {(row[period], row[hour]) for row in self.body}
        return len(pairs) > max(len(set(side)) for side in zip(*pairs, strict=True)) and all(
            number.isdecimal() and int(number) <= 12 for number, _ in pairs
        )

    def date_columns(self) -> list[int]:
        return self._matching(_DATE)

    def value_columns(self) -> list[int]:
        times = {*self.time_columns().values(), *self._matching(_DATE)}
        labels = set() if times or len(self.names) == 1 else {0}
        return [at for at in range(len(self.names)) if at not in times | labels and self._is_numeric(at)]

    def pick(self, wanted: ColumnName | None, context: Context) -> int:
        """The column that the user named or numbered, or else the one most likely to hold measurements."""
        numeric = self.value_columns()
        if wanted is None:
            measured = [at for at in numeric if not self._is_id(at)]
            if not measured:
                raise StudyError(f"{self.sheet.label}: no column holds numbers{', apart from ids' * bool(numeric)}.")
            return min(measured, key=lambda at: (*self._doubts(at), "forecast" in self.names[at].lower()))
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

    def _matching(self, pattern: re.Pattern[str], *, whole: bool = False) -> list[int]:
        test = pattern.fullmatch if whole else pattern.match
        return [
            at for at in range(len(self.names)) if 2 * sum(bool(test(row[at])) for row in self.body) > len(self.body)
        ]

    def _is_numeric(self, at: int) -> bool:
        cells = [row[at] for row in self.body if simplified(row[at]) not in _NO_VALUE]
        return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= len(cells) and bool(cells or self.names[at])

    def _is_id(self, at: int) -> bool:
        """Whether a column holds identifiers, judging by its heading or by repeated zero-padded integers."""
        cells = [row[at] for row in self.body if row[at]]
        are_whole = all(map(str.isdecimal, cells))
        if _IDENTIFIES.search(self.names[at]):
            return True
        return (
            are_whole
            and len(set(map(len, cells))) == 1
            and all(len(cell) > 3 and cell[0] == "0" for cell in cells)
            and len(set(cells)) < len(cells)
        )

    def _doubts(self, at: int) -> tuple[bool, ...]:
        """Reasons to think that a column holds no measurements, the strongest first."""
        cells = [row[at] for row in self.body]
        are_whole = len(cells) > 2 and all(map(str.isdecimal, cells))
        # An id is the same in all the rows of one site, and those rows come in turn or in a block.
        repeats = are_whole and 2 * len(set(cells)) <= len(cells)
        follows_a_name = repeats and any(
            len({(row[other], row[at]) for row in self.body})
            == len({row[other] for row in self.body})
            == len(set(cells))
            for other in range(len(self.names))
            if not self._is_numeric(other)
        )
        return (
            all(simplified(cell) in _NO_VALUE for cell in cells),
            simplified(self.names[at]) in _CALENDAR or bool(self.header and not self.names[at]),
            follows_a_name or (len(cells) > 2 and len(set(cells)) == 1),
            repeats and len(set(map(len, cells))) == 1 and len(cells[0]) > 3,
            are_whole and {int(after) - int(before) for before, after in pairwise(cells)} == {1},
        )

    def _counts_hours(self, at: int) -> bool:
        cells = {row[at] for row in self.body}
        return len(cells) > 20 and all(cell.isdecimal() and int(cell) <= 25 for cell in cells)


def start_column(sheet: Sheet, delimiter: str | None, times: ColumnName) -> ColumnName | None:
    """The column of interval starts, if the column `times` holds the matching ends."""
    try:
        layout = Layout.of_sheet(sheet, delimiter, times)
    except StudyError:  # `read_columns` will report the error.
        return None
    at = times - 1 if isinstance(times, int) else layout.find(simplified(times))
    return None if at is None or (start := layout.start_of(at)) == at else layout.name(start)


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


def _header_score(row: list[str], width: int, wanted: object) -> tuple[bool, bool, int]:
    """Score a row above the data by how much it looks like the row of column names."""
    names = set(row) - {""}
    names_time = 2 * len(names) > width and any(
        _TIME_NAME.search(name) and len(name) < 25 and not re.search(r"\d", name) for name in names
    )
    has_wanted = wanted is not None and simplified(str(wanted)) in map(simplified, names)
    return len(names) > 1 and has_wanted, names_time, len(names)


def _has_numbers(sheet: Sheet) -> bool:
    """Whether several rows have numbers. A cover sheet may have one such row."""
    rows = opening(sheet, sheet.delimiter or ",").values()
    return sum(any(_NUMBER.fullmatch(cell) for cell in row) for row in rows) > 1


def _regularity(delimiter: str, rows: list[list[str]]) -> tuple[bool, int, bool]:
    """The right delimiter gives most rows one width. A comma may also be a decimal mark, so it loses a tie."""
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    # One heading over cells such as 5,5 is a column with decimal commas.
    splits_decimals = (
        delimiter == ","
        and [len(row) for row in rows[:1]] == [1]
        and all("".join(row).lstrip("-").isdecimal() and len(row) < 3 for row in rows[1:])
    )
    whole = sum(bool(_NUMBER.fullmatch(cell)) for row in rows for cell in row)
    return width > 1 and whole > 0 and not splits_decimals, count, delimiter != ","


def _first_of_body(rows: list[list[str]]) -> int | None:
    """The index of the first data row: the first with a date, or else the first with numbers that are not headings."""
    for at, row in enumerate(rows[:-1]):
        names = set(map(simplified, row))
        if names & set(_YEARS) and names & set(_MONTHS) and any(map(_YEAR.fullmatch, rows[at + 1])):
            return at + 1
    dated = [at for at, row in enumerate(rows) if any(_DATE.match(cell) for cell in row)]
    if 2 * len(dated) >= len(rows) - min(dated, default=0) > 0:
        # A title may contain a date, so look for two dated rows in succession.
        first = next((at for at in dated if at + 1 in dated), dated[0])
        # A row with a malformed date but numbers in the same columns is data: it must be refused, not skipped.
        numbers = [[bool(_NUMBER.fullmatch(cell)) for cell in row] for row in rows]
        while first > 1 and any(numbers[first]) and numbers[first - 1] == numbers[first]:
            if len(rows[first - 2]) != len(rows[first]) or any(map(_TIME_NAME.search, rows[first - 1])):
                break
            first -= 1
        return first
    numeric = [at for at, row in enumerate(rows) if any(_NUMBER.fullmatch(cell) for cell in row[1:] or row)]
    worded = [
        at
        for at in numeric[:1]
        if at == 0 and len(rows) > 1 and (len(rows[0]) > 1 or rows[0] == ["0"]) and not _YEAR.fullmatch(rows[0][0])
    ]
    return next((at for at in numeric if at not in worded), None)
