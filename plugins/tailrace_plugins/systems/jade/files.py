"""Parsing of JADE's CSV files: comments, weekly tables and selectors. Names are case-insensitive."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tailrace import Context, DataFile, DataFolder, Floats, StudyError, suggest

Week = tuple[int, int]
"""(year, week of the year), with weeks counted from 1."""

_NOT_GIVEN = ("", "na", "default")


def weeks_from(start: Week, count: int) -> list[Week]:
    return [
        (number // 52, number % 52 + 1)
        for number in range(52 * start[0] + start[1] - 1, 52 * start[0] + start[1] - 1 + count)
    ]


class Spellings(dict[str, str]):
    """A case-insensitive set of names, which maps each casefolded name to its first spelling."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        super().__init__()
        for name in names:
            self.add(name)

    def add(self, name: str) -> str:
        return self.setdefault(name.casefold(), name)

    def find(self, name: str) -> str | None:
        return self.get(name.casefold())

    def of(self, name: str, kind: str, row: "Row") -> str:
        if (found := self.find(name)) is None:
            raise row.error(f"there is no {kind} {name!r}. {suggest(name, self.values())}")
        return found


@dataclass(frozen=True)
class Row:
    """A line of a CSV file. A cell is addressed by its position, or by its heading in `header`."""

    file: str
    line: int
    cells: Sequence[str]
    header: Sequence[str] = ()

    def error(self, cause: str) -> StudyError:
        return StudyError(f"{self.file}, line {self.line}: {cause}")

    def check_width(self, header: Sequence[str]) -> None:
        if len(self.cells) > len(header):
            raise self.error(f"this row has {len(self.cells)} cells, but the header has {len(header)}.")

    def has(self, column: int | str) -> bool:
        return self._cell(column).casefold() not in _NOT_GIVEN

    def text(self, column: int | str) -> str:
        if not self._cell(column):
            raise self.error(f"{self._heading(column)} is empty.")
        return self._cell(column)

    def number(self, column: int | str, default: float | None = None) -> float:
        if default is not None and not self.has(column):
            return default
        try:
            if math.isfinite(value := float(self.text(column))):
                return value
        except ValueError:
            pass
        raise self.error(f"{self._heading(column)} is {self._cell(column)!r}, which is not a number.")

    def integer(self, column: int | str) -> int:
        if not (value := self.number(column)).is_integer():
            raise self.error(f"{self._heading(column)} is {value:g}, which is not an integer.")
        return int(value)

    def week(self, first: int = 0) -> Week:
        if not 1 <= (week := self.integer(first + 1)) <= 52:
            raise self.error(f"the week must be from 1 to 52, not {week}.")
        return self.integer(first), week

    def chosen(self, column: int, options: Sequence[object], kind: str) -> list[int]:
        """The positions of the options that a selector picks, such as `all;!SI` or `1-13;40-52`."""
        names, picked = [str(option).casefold() for option in options], set[int]()
        for item in (item.strip().casefold() for item in self.text(column).split(";") if item.strip()):
            name = item.removeprefix("!").strip()
            ends = [name] if name in names else re.split(" *- *", name)
            if name == "all":
                matched = set(range(len(names)))
            elif kind == "year" and len(ends) <= 2 and all(map(str.isdecimal, ends)) and int(ends[0]) <= int(ends[-1]):
                matched = {at for at, year in enumerate(names) if int(ends[0]) <= int(year) <= int(ends[-1])}
            elif len(ends) > 2 or not set(ends) <= set(names) or names.index(ends[0]) > names.index(ends[-1]):
                raise self.error(f"{name!r} is not a {kind} or an ascending range of {kind}s.")
            else:
                matched = set(range(names.index(ends[0]), names.index(ends[-1]) + 1))
            picked = picked - matched if item.startswith("!") else picked | matched
        # A year selector may match nothing, since a file can cover years that the demand file does not.
        if not picked and (kind != "year" or self.text(column).startswith("!")):
            raise self.error(f"{self.text(column)!r} selects no {kind}. To exclude some, begin with 'all;'.")
        return sorted(picked)

    def _cell(self, column: int | str) -> str:
        if isinstance(column, str):
            column = self.header.index(column) if column in self.header else len(self.cells)
        return self.cells[column] if column < len(self.cells) else ""

    def _heading(self, column: int | str) -> str:
        if isinstance(column, str):
            return column
        return self.header[column] if column < len(self.header) and self.header[column] else f"column {column + 1}"


@dataclass(frozen=True)
class Weekly:
    """A table with one row per week. `heading` is the header row, and `names` its columns after YEAR and WEEK."""

    heading: Row
    names: Sequence[str]
    rows: dict[Week, Row]

    @classmethod
    def of(cls, heading: Row, rows: Iterable[Row]) -> "Weekly":
        by_week: dict[Week, Row] = {}
        for row in rows:
            if by_week.setdefault(row.week(), row) is not row:
                raise row.error("week {1} of {0} appears twice.".format(*row.week()))
            row.check_width(heading.cells)
        if len(Spellings(names := heading.cells[2:])) < len(names):
            raise heading.error("two columns have the same name.")
        return cls(heading, names, by_week)

    def values(self, weeks: Sequence[Week]) -> Floats:
        """The numbers for `weeks`, as [week, name]."""
        if missing := [week for week in weeks if week not in self.rows]:
            year, week = missing[0]
            raise StudyError(
                f"{self.heading.file}: there is no row for week {week} of {year}, which is in the horizon."
            )
        header = [cell.upper() for cell in self.heading.cells]
        rows = (Row(row.file, row.line, row.cells, header) for row in map(self.rows.__getitem__, weeks))
        return np.array([[row.number(at) for at in range(2, len(header))] for row in rows]).reshape(len(weeks), -1)

    def by_name(self, weeks: Sequence[Week]) -> dict[str, Floats]:
        return dict(zip(self.names, self.values(weeks).T, strict=True))


class Folder:
    """A JADE folder's files, with a scenario's overrides. Records which are read, so the rest can be reported."""

    def __init__(self, files: DataFolder, scenario: str, context: Context) -> None:
        self.name, self._context, self._read = files.name, context, set[str]()
        inner = "data_files/" * any(name.startswith("data_files/") for name in files)
        if scenario and not any(name.startswith(f"data_files/{scenario}/") for name in files):
            raise StudyError(f"{files.name}: there is no scenario {scenario!r} under data_files.")
        self._files = {
            name.removeprefix(prefix).casefold().removesuffix(".csv"): file
            for prefix in (inner, *[f"data_files/{scenario}/"] * bool(scenario))
            for name, file in files.items()
            if name.startswith(prefix) and "/" not in name.removeprefix(prefix)
        }

    def has(self, name: str) -> bool:
        return name.casefold() in self._files

    def rows(self, name: str) -> list[Row]:
        if not self.has(name):
            raise StudyError(f"{self.name}: there is no file {name}.csv.")
        self._read.add(name.casefold())
        if not (rows := list(rows_of(self._files[name.casefold()]))):
            raise StudyError(f"{self._files[name.casefold()].name}: the file is empty, apart from any comments.")
        return rows

    def table(self, name: str, needed: str, optional: str = "") -> list[Row]:
        """The data rows of a file. Only the space-separated `needed` and `optional` columns are allowed."""
        heading, *rows = self.rows(name)
        header, known = [cell.upper() for cell in heading.cells], f"{needed} {optional}".split()
        if missing := [column for column in needed.split() if column not in header]:
            raise heading.error(f"there is no column {missing[0]}. The header has {', '.join(heading.cells)}.")
        if unknown := [column for column in header if column not in known]:
            raise heading.error(f"the column {unknown[0]!r} is not supported. {suggest(unknown[0], known)}")
        return _with_header(header, rows)

    def by_position(self, name: str, columns: str, *, has_more: bool = False) -> list[Row]:
        """The data rows of a file that JADE reads by position. Some of JADE's files misspell the headings."""
        heading, *rows = self.rows(name)
        header, known = [cell.upper() for cell in heading.cells], columns.split()
        is_data = re.fullmatch(r"[-+.\deE]*\d", header[-1])
        is_moved = any(cell in known and known.index(cell) != at for at, cell in enumerate(header))
        if is_data or is_moved or len(header) < len(known) or (len(header) > len(known) and not has_more):
            raise heading.error(f"the columns are read by position, so the header must be {','.join(known)}.")
        return _with_header(header, rows)

    def weekly(self, name: str) -> Weekly:
        heading, *rows = self.rows(name)
        if [cell.upper() for cell in heading.cells[:2]] != ["YEAR", "WEEK"]:
            raise heading.error("the header must begin with YEAR,WEEK.")
        return Weekly.of(heading, rows)

    def unread(self) -> list[str]:
        """The files that have not been read, excluding run files."""
        return [f"{name}.csv" for name in sorted(self._files.keys() - self._read) if not name.startswith("run")]


def _with_header(header: Sequence[str], rows: Sequence[Row]) -> list[Row]:
    for row in rows:
        row.check_width(header)
    return [Row(row.file, row.line, row.cells, header) for row in rows]


def rows_of(file: DataFile) -> Iterator[Row]:
    """The non-empty rows. Comments (from %) are stripped before parsing, since they may contain stray quotes."""
    for line, text in enumerate(file.read_text().split("\n"), 1):
        text = text.partition("%")[0]
        cells = [
            cell.strip()
            for cell in (next(csv.reader([text], skipinitialspace=True)) if '"' in text else text.split(","))
        ]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(file.name, line, cells)
