"""Reading a table file's columns as text, indexed by line number for error messages."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tailrace import Booleans, Context, DataFile, StudyError, suggest
from tailrace_plugins.tables.body import Body, is_comment
from tailrace_plugins.tables.sheets import Sheet, named_sheet, sheets, simplified

DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 100
# Where pyarrow is installed, pandas would match patterns by its rules, which are not Python's.
_TEXT = pd.StringDtype("python", na_value=np.nan)
_LOOKS_LIKE_A_VALUE = re.compile(r"-?[\d.,]{2,}|[1-9]")

ColumnName = str | int
"""A column's heading, or its position counted from 1."""

_Header = tuple[str, list[int], list[list[str]]]
"""A delimiter, and the lines and cells of the header's rows."""


@dataclass(frozen=True, eq=False)
class Column:
    """One column's trimmed `cells`, indexed by line number. `rows_below` counts the footer rows that were dropped."""

    file: str
    name: str
    cells: "pd.Series[str]"
    delimiter: str = " "
    position: int = 0
    rows_below: int = 0

    def refuse(self, wrong: "Booleans | pd.Series[bool]", cause: str) -> None:
        """Raise at the first cell where `wrong` is true, if any. `cause` ends a sentence whose subject is the cell."""
        positions = np.flatnonzero(wrong)
        if len(positions):
            line, cell = self.cells.index[positions[0]], self.cells.iloc[positions[0]]
            more = f" There are {len(positions):,} such rows." if len(positions) > 1 else ""
            raise StudyError(f"{self.file}, line {line}, column {self.name!r}: {cell[:80]!r} {cause}{more}")


def open_sheet(
    file: DataFile,
    wanted: Mapping[str, ColumnName],
    context: Context,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Sheet:
    """Return the sheet named `sheet`, or else the file's only table, or the only one with the wanted columns."""
    names = [name for name in wanted.values() if isinstance(name, str)]
    found = sheets(file, context, encoding, names)
    if sheet is not None:
        return named_sheet(file, found, sheet)
    opened = [read() for read in found.values()]
    matching = opened if len(opened) == 1 else [each for each in opened if has_columns(each, names)]
    if len(matching) != 1:
        cause = (
            "several sheets have these columns"
            if matching
            else f"no sheet has the columns {', '.join(map(repr, names))}"
        )
        choices = suggest("", (str(each.name) for each in matching or opened))
        raise StudyError(f'{file.name}: {cause}. Name one, with sheet = "NAME". {choices}')
    return matching[0]


def has_columns(sheet: Sheet, names: Sequence[str]) -> bool:
    cells = {
        simplified(cell)
        for delimiter in sheet.delimiter or DELIMITERS
        for row in opening(sheet, delimiter).values()
        for cell in row
    }
    return bool(cells) and set(map(simplified, names)) <= cells


def read_columns(
    sheet: Sheet,
    wanted: Mapping[str, ColumnName],
    context: Context,
    *,
    delimiter: str | None = None,
    header_rows: int = 1,
    footer_rows: int = 0,
    skips_units: bool = False,
    rows_are_steps: bool = False,
) -> dict[str, Column]:
    """Read the columns in `wanted`, which maps each setting to the column that it names.

    The header is the first block of `header_rows` rows that has all the names. With `skips_units`, rows directly under
    it with no digit in those columns are skipped as units. A legend below the data is dropped, and counts towards
    `footer_rows`. With `rows_are_steps`, each row is one time step, so an empty row is an error.
    """
    name = sheet.label
    delimiter, header_lines, headers = _find_header(
        sheet, wanted, sheet.delimiter or delimiter or DELIMITERS, header_rows
    )
    header = max(headers, key=len)
    positions = {setting: _position(name, headers, each, setting) for setting, each in wanted.items()}
    if not header_rows:
        header_lines, headers = [header_lines[0], header_lines[0] - 1], []
    elif rows_are_steps and any(
        isinstance(at, int) and _LOOKS_LIKE_A_VALUE.fullmatch(header[at - 1]) for at in wanted.values()
    ):
        raise StudyError(f"{name}: the header looks like a value. If there is none, write 0.", setting="header_rows")
    body = Body(
        headers,
        header,
        positions.values(),
        footer_rows=footer_rows,
        skips_units=skips_units,
        rows_are_steps=rows_are_steps,
    )
    above = 0
    for line, row in _rows(name, sheet.text, delimiter):
        if line > header_lines[-1]:
            body.add(line, row)
        else:
            above += line < header_lines[0] and any(row)
    context.note(f"{name}: rows above the header, skipped", above)
    below = body.close(name, context)

    def heading(each: ColumnName) -> str:
        return (
            each
            if isinstance(each, str)
            else next((row[each - 1] for row in headers if row[each - 1 :] and row[each - 1]), str(each))
        )

    return {
        setting: Column(
            name,
            heading(wanted[setting]),
            pd.Series(body.cells[position], body.lines, _TEXT),
            delimiter,
            position,
            below,
        )
        for setting, position in positions.items()
    }


def first_row(sheet: Sheet) -> list[str]:
    """The header of a file whose columns are not known: the first of its widest rows."""
    return _find_header(sheet, {}, sheet.delimiter or DELIMITERS, 1)[2][0]


def first_filled_column(sheet: Sheet) -> int:
    delimiter, (line,), _ = _find_header(sheet, {}, sheet.delimiter or DELIMITERS, 1)
    rows = (row for at, row in opening(sheet, delimiter).items() if at >= line)
    return min(next(at for at, cell in enumerate(row) if cell) for row in rows)


def opening(sheet: Sheet, delimiter: str) -> dict[int, list[str]]:
    """The first non-empty rows, by line number. A leading block of comments does not count towards the limit."""
    lines = io.StringIO(sheet.text[:2_000_000]).readlines()
    comments = next((at for at, line in enumerate(lines) if line.strip() and line[0] not in "#%"), 0)
    text = "".join(lines[: comments + _HEADER_WITHIN_ROWS])
    return {line: row for line, row in _rows(sheet.label, text, delimiter) if any(row)}


def _rows(name: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(cell.count("\n") > 1 and delimiter in cell for cell in row):
                raise csv.Error("a quotation mark is not closed, and swallows the rows after it")
            yield line, list(map(str.strip, row))
            line = reader.line_num + 1
    except csv.Error as error:
        raise StudyError(f"{name}, line {line}: {error}.") from None


def _find_header(sheet: Sheet, wanted: Mapping[str, ColumnName], delimiters: str, height: int) -> _Header:
    """Find the `height` rows with the most wanted names, or else the widest. A `height` of 0 is searched as 1."""
    names = {simplified(name) for name in wanted.values() if isinstance(name, str)}
    if names and not height:
        raise StudyError("with no header, give each column by its number, from 1.", setting="header_rows")
    candidates: list[_Header] = []
    for delimiter in delimiters:
        rows = opening(sheet, delimiter)
        windows = (list(rows)[start : start + max(height, 1)] for start in range(len(rows)))
        candidates += [(delimiter, lines, [rows[line] for line in lines]) for lines in windows]
    if not candidates:
        raise StudyError(f"{sheet.label}: this file is empty.")

    def score(candidate: _Header) -> tuple[int, bool, int, int]:
        cells = [cell for row in candidate[2] for cell in row if cell]
        found = len(names & set(map(simplified, cells)))
        width = max(position for row in candidate[2] for position, cell in enumerate(row) if cell)
        # The comma loses ties: split at decimal commas, a row can look as wide as when split at semicolons.
        return found, not is_comment(candidate[2][0]), 0 if found else width, candidate[0] != ","

    return max(candidates, key=score)


def _position(file: str, headers: Sequence[Sequence[str]], name: ColumnName, setting: str) -> int:
    at_fault, width = setting.partition(".")[0], max(map(len, headers))
    if isinstance(name, int):
        if not 1 <= name <= width:
            raise StudyError(
                f"{file}: there is no column {name}. They are numbered from 1 to {width}.", setting=at_fault
            )
        return name - 1
    cells = [(position, cell) for row in headers for position, cell in enumerate(row) if cell]
    exact = {position for position, cell in cells if cell == name}
    positions = exact or {position for position, cell in cells if simplified(cell) == simplified(name)}
    if len(positions) > 1:
        numbers = " or ".join(str(position + 1) for position in sorted(positions))
        raise StudyError(
            f"{file}: {len(positions)} columns are called {name!r}. Give its number instead: {numbers}.",
            setting=at_fault,
        )
    if not positions:
        hint = suggest(name, (cell for _, cell in cells))
        raise StudyError(f"{file}: there is no column {name!r}. {hint}", setting=at_fault)
    return positions.pop()
