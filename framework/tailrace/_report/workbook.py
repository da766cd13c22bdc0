"""Tables as an Excel workbook: numbers as numbers, dates as dates, and text never as a formula."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Any

from tailrace._errors import StudyError
from tailrace_store.records import Cell, Table

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_575, 16_384, 32_767
_WIDEST = 60
_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?")
# These columns hold what a user wrote, which stays text even if it looks like a date.
_NAMES = ("baseline", "case", "case_name", "description", "key", "name", "study", "tag", "tags", "text")
# XML has no such characters. A workbook writes them as _x0001_, and so must also escape what looks like that.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def workbook(sheets: Mapping[str, Table]) -> bytes:
    """A sheet for each table. Units are in the headings, and times with a zone are given in UTC."""
    try:
        import openpyxl
    except ModuleNotFoundError:
        raise StudyError("writing a workbook needs openpyxl: pip install 'tailrace[xlsx]'") from None
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for title, table in sheets.items():
        _fill(book.create_sheet(re.sub(r"[^\w .-]", " ", title)[:31]), table)
    book.save(buffer)
    return buffer.getvalue()


def _fill(sheet: Any, table: Table) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    if max(map(len, table.columns.values()), default=0) > _MOST_ROWS or len(table.columns) > _MOST_COLUMNS:
        raise StudyError(f"a sheet holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns. Write CSV instead.")
    for column, (name, cells) in enumerate(table.columns.items(), 1):
        values, unit = _dated(name, cells) or (cells, table.units.get(name, ""))
        heading = f"{name} ({unit})" if unit else name
        for row, value in enumerate((heading, *values), 1):
            _put(sheet.cell(row, column), value, heading)
        sheet.cell(1, column).font = Font(bold=True)
        widths = (12 if isinstance(value, float) else len(str(value or "")) for value in (heading, *values[:200]))
        sheet.column_dimensions[get_column_letter(column)].width = min(max(widths) + 2, _WIDEST)
    sheet.freeze_panes = "A2"


def _put(cell: Any, value: Cell | date, heading: str) -> None:
    if isinstance(value, float) and not math.isfinite(value):
        value = str(value)
    if isinstance(value, int) and abs(value) >= 10**15:
        value = str(value)  # Excel keeps 15 digits.
    if not isinstance(value, str):
        cell.value = value
        return
    text = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
    if len(text) > _MOST_CHARACTERS:
        raise StudyError(f"a cell of {heading!r} has over {_MOST_CHARACTERS:,} characters. Write CSV instead.")
    cell.value = text
    cell.data_type = "s"
    if text.lstrip()[:1] in ("=", "+", "-", "@"):
        cell.quotePrefix = True  # So that editing the cell does not make it a formula either.


def _dated(name: str, cells: Sequence[Cell]) -> tuple[Sequence[date | None], str] | None:
    """The column as dates, with "UTC" or "" for its heading, or None unless every cell is a date that Excel allows."""
    texts = [cell for cell in cells if cell is not None]
    if name in _NAMES or not (texts and all(isinstance(text, str) and _DATE.fullmatch(text) for text in texts)):
        return None
    try:
        moments = {text: datetime.fromisoformat(str(text)) for text in texts}
    except ValueError:
        return None
    zones = {moment.tzinfo is not None for moment in moments.values()}
    if len(zones) > 1 or any(moment.year <= 1900 for moment in moments.values()):
        return None
    if all(len(str(text)) == len("2000-01-01") for text in texts):
        return [None if cell is None else moments[cell].date() for cell in cells], ""
    has_zone = zones.pop()
    naive = {
        text: (moment.astimezone(UTC) if has_zone else moment).replace(tzinfo=None) for text, moment in moments.items()
    }
    return [None if cell is None else naive[cell] for cell in cells], "UTC" * has_zone
