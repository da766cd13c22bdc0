"""Columns of a delimited file, as text that remembers its lines."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from tailrace import Booleans, Context, DataFile, StudyError, suggest

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 100
# A spreadsheet's error, such as #N/A or #DIV/0!, is a cell and not a comment.
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]?$)")

_Header = tuple[str, list[int], list[list[str]]]
"""A delimiter, and the lines and cells of the header's rows."""


@dataclass(frozen=True, eq=False)
class Column:
    """The `cells` of one column, trimmed, and indexed by their line in the file."""

    file: str
    name: str
    cells: "pd.Series[str]"
    delimiter: str = " "

    def refuse(self, wrong: "Booleans | pd.Series[bool]", cause: str) -> None:
        """Raise at the first wrong cell. `cause` completes a sentence that starts with the cell."""
        positions = np.flatnonzero(wrong)
        if len(positions):
            line, cell = self.cells.index[positions[0]], self.cells.iloc[positions[0]]
            more = f" There are {len(positions):,} such rows." if len(positions) > 1 else ""
            raise StudyError(f"{self.file}, line {line}, column {self.name!r}: {cell!r} {cause}{more}")


def read_columns(
    file: DataFile,
    wanted: dict[str, str],
    context: Context,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    header_rows: int = 1,
    with_labels: bool = False,
) -> dict[str, Column]:
    """The columns that some settings name, by setting. The header is the first `header_rows` that have them all.

    `with_labels` adds the first column, under the name "".
    """
    text = file.read_text(encoding)
    delimiter, header_lines, headers = _find_header(file.name, text, wanted, delimiter or _DELIMITERS, header_rows)
    header = max(headers, key=len)
    positions = {setting: _position(file.name, headers, name, setting) for setting, name in wanted.items()}
    positions |= {"": 0} if with_labels else {}
    width = max(position for row in headers for position, name in enumerate(row) if name) + 1
    lines: list[int] = []
    cells: dict[int, list[str]] = {position: [] for position in positions.values()}
    last_needed = max(cells)
    above = skipped = short = 0
    for line, row in _rows(file.name, text, delimiter):
        if line <= header_lines[-1]:
            above += line < header_lines[0] and any(row)
        elif not any(row) or _COMMENT.match(row[0]) or row in headers:
            skipped += 1
        elif any(row[len(header) :]) or len(row) <= last_needed:
            raise StudyError(
                f"{file.name}, line {line}: this row has {len(row)} cells, and the header has {len(header)}."
            )
        else:
            short += len(row) < width
            lines.append(line)
            for position, column in cells.items():
                column.append(row[position])
    if not lines:
        raise StudyError(f"{file.name}: there are no rows under the header.")
    context.note(f"{file.name}: rows above the header, skipped", above)
    context.note(f"{file.name}: empty rows, comments and repeats of the header, skipped", skipped)
    context.note(f"{file.name}: rows with fewer cells than the header, kept", short)
    return {
        setting: Column(file.name, wanted.get(setting, ""), pd.Series(cells[position], lines, str), delimiter)
        for setting, position in positions.items()
    }


def first_row(file: DataFile, encoding: str | None) -> list[str]:
    """The header of a file whose columns are not known: the first of its widest rows."""
    return _find_header(file.name, file.read_text(encoding), {}, _DELIMITERS, 1)[2][0]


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


def _find_header(name: str, text: str, wanted: dict[str, str], delimiters: str, height: int) -> _Header:
    """The rows that have most of the wanted names, or else the widest."""
    names = {_simplified(column) for column in wanted.values()}
    opening = "".join(islice(io.StringIO(text), _HEADER_WITHIN_ROWS))
    candidates: list[_Header] = []
    for delimiter in delimiters:
        rows = {line: row for line, row in _rows(name, opening, delimiter) if any(row)}
        windows = (list(rows)[start : start + height] for start in range(len(rows)))
        candidates += [(delimiter, lines, [rows[line] for line in lines]) for lines in windows]
    if not candidates:
        raise StudyError(f"{name}: this file is empty.")

    def promise(candidate: _Header) -> tuple[int, int]:
        cells = [cell for row in candidate[2] for cell in row if cell]
        found = len(names & set(map(_simplified, cells)))
        return found, 0 if found else max(position for row in candidate[2] for position, cell in enumerate(row) if cell)

    return max(candidates, key=promise)


def _position(file: str, headers: Sequence[Sequence[str]], name: str, setting: str) -> int:
    cells = [(position, cell) for row in headers for position, cell in enumerate(row) if cell]
    exact = {position for position, cell in cells if cell == name}
    positions = exact or {position for position, cell in cells if _simplified(cell) == _simplified(name)}
    at_fault = setting.partition(".")[0]
    if len(positions) > 1:
        raise StudyError(f"{file}: {len(positions)} columns are called {name!r}. Rename all but one.", setting=at_fault)
    if not positions:
        hint = suggest(name, (cell for _, cell in cells))
        raise StudyError(f"{file}: there is no column {name!r}. {hint}", setting=at_fault)
    return positions.pop()


def _simplified(name: str) -> str:
    return "".join(name.casefold().replace("_", " ").split())
