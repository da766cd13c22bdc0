"""Separating a table's data rows from comments, rows of units under the header, and a legend below."""

import re
from collections import deque
from collections.abc import Collection, Sequence

from tailrace import Context, StudyError

_LONGEST_LEGEND = 200
# A spreadsheet's error, such as #N/A or #DIV/0!, is not a comment. Nor is a name such as #2.
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]?$|\d{1,3}$)")
_DIGIT = re.compile(r"(?<![a-zA-Z^])\d")
# The row under the header of a USGS RDB file gives each column's width and kind.
_WIDTH = re.compile(r"\d*[sdn]")
_NO_VALUE = re.compile(r"(?i)|-+|#?n/?[ae]|nan|null|none|missing|empty|not available")
_DATUM = re.compile(r"\W{0,3}\d[\d\W]*(?:[TZeE][\d\W]*)?|\d+[-/. ]\w+[-/. ]\d.*")
_YEARS = re.compile(r"\d{4} ?- ?\d{4}")
_OPENS_A_LEGEND = re.compile(r"(?i)(?:sources?|notes?|legend|key|copyright)\b|[*©†]|\(c\)|[^:]*[^:\d]:(?: |$)|\w+ = ")


def is_comment(row: Sequence[str]) -> bool:
    """Whether a row is a comment. A lone # followed by other cells is the heading of a column of row numbers."""
    return bool(_COMMENT.match(row[0])) and not (row[0] == "#" and any(row[1:]))


class Body:
    """Collects the data rows under a header: their line numbers in `lines`, and the `cells` at `positions`.

    `widest_row` is the header's widest row or, with no `headers`, the first row. The keyword arguments are those of
    `read_columns`.
    """

    def __init__(
        self,
        headers: Sequence[list[str]],
        widest_row: Sequence[str],
        positions: Collection[int],
        *,
        footer_rows: int,
        skips_units: bool,
        rows_are_steps: bool,
    ) -> None:
        self.lines: list[int] = []
        self.cells: dict[int, list[str]] = {position: [] for position in positions}
        self._headers, self._max_cells, self._last_needed = headers, len(widest_row), max(positions)
        self._width = max(at for row in (widest_row, *headers) for at, cell in enumerate(row) if cell) + 1
        self._footer_rows, self._skips_units, self._rows_are_steps = footer_rows, skips_units, rows_are_steps
        # The latest rows, each with whether an empty row precedes it.
        self._last_rows: deque[tuple[list[str], bool]] = deque(maxlen=_LONGEST_LEGEND + footer_rows)
        # The row index and message of the first error. It is deferred, since the row may prove to be in the footer.
        self._first_error: tuple[int, str] | None = None
        self._skipped = self._short = self._empty_line = 0

    def add(self, line: int, row: list[str]) -> None:
        if not any(row):
            self._skipped, self._empty_line = self._skipped + 1, self._empty_line or line
        elif is_comment(row) or row in self._headers or (not self.lines and self._is_units_row(row)):
            self._skipped += 1
        else:
            if self._empty_line and self._rows_are_steps:
                cause = "with no times, an empty row may or may not be a missing value. Write NA in it, or remove it."
                self._first_error = self._first_error or (len(self.lines), f"line {self._empty_line}: {cause}")
            self._last_rows.append((row, bool(self._empty_line)))
            self._short, self._empty_line = self._short + (len(row) < self._width), 0
            if len(row) <= self._last_needed or any(row[self._max_cells :]):
                cause = f"this row has {len(row)} cells, and the {'header' if self._headers else 'first'} has"
                self._first_error = self._first_error or (len(self.lines), f"line {line}: {cause} {self._max_cells}.")
                row = row + [""] * self._last_needed
            self.lines.append(line)
            for position, column in self.cells.items():
                column.append(row[position])

    def close(self, name: str, context: Context) -> int:
        """Drop the footer, raise any deferred error, and return the footer's row count. `name` is the file's label."""
        below = max(self._footer_rows, self._legend_rows())
        if not self.lines:
            raise StudyError(f"{name}: there are no rows under the header.")
        if (kept := len(self.lines) - below) <= 0:
            raise StudyError(f"{name}: no rows are left above the footer.", setting="footer_rows")
        if self._first_error and self._first_error[0] < kept:
            raise StudyError(f"{name}, {self._first_error[1]}")
        short = self._short - sum(len(self._last_rows[-1 - back][0]) < self._width for back in range(below))
        context.note(f"{name}: empty rows, comments, units and repeats of the header, skipped", self._skipped)
        context.note(f"{name}: rows with fewer cells than the header, kept", short)
        if below:
            context.note(f"{name}: rows at the end, from line {self.lines[kept]}, left out", below)
        del self.lines[kept:]
        for column in self.cells.values():
            del column[kept:]
        return below

    def _selected(self, row: list[str]) -> list[str]:
        return [row[at] for at in self.cells if at < len(row)]

    def _is_units_row(self, row: list[str]) -> bool:
        if not self._skips_units or (self._rows_are_steps and all(map(_NO_VALUE.fullmatch, self._selected(row)))):
            return False
        return not any(map(_DIGIT.search, self._selected(row))) or (len(row) > 1 and all(map(_WIDTH.fullmatch, row)))

    def _legend_rows(self) -> int:
        """Count the trailing rows that form a legend.

        A legend contains prose, and has no number or time in the selected columns. It follows an empty row, or opens
        with a sentence or a marker such as "Source:".
        """
        count, has_prose = 0, False
        for taken, (row, is_set_off) in enumerate(reversed(self._last_rows), 1):
            if taken == len(self.lines) or any(map(_is_datum, self._selected(row))):
                break
            has_prose |= " " in row[0] or ":" in row[0] or 1 < len(row) < self._width
            is_sentence = row[0].count(" ") > 4 and not any(row[1:])
            if has_prose and (is_set_off or is_sentence or _OPENS_A_LEGEND.match(row[0])):
                count = taken
        return count


def _is_datum(cell: str) -> bool:
    return bool((_DATUM.fullmatch(cell) and not _YEARS.fullmatch(cell)) or (cell and _NO_VALUE.fullmatch(cell)))
