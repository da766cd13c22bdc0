"""Numbers from a table file, with their labels and units."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from tailrace import Context, DataFile, Floats, StudyError, setting, suggest
from tailrace_plugins.tables.cells import Column, ColumnName, first_filled_column, first_row, open_sheet, read_columns
from tailrace_plugins.tables.labels import Labels, label_column
from tailrace_plugins.tables.numbers import DECIMAL_HELP, MISSING, Decimal, decimal_mark, parse_numbers
from tailrace_plugins.tables.sheets import ENCODING_HELP, simplified
from tailrace_plugins.tables.totals import is_total, may_be_total, without_totals
from tailrace_plugins.tables.written_units import CURRENCY, is_unit, unit_in

_NO_VALUE = {str(mark).casefold() for mark in MISSING}


@dataclass(frozen=True, eq=False)
class Labelled:
    """Numbers from a table. `sides` has the labels of each axis of `values`.

    `units` has the shape of `values`, with "" where the file gives no unit. `unread_headings` are the headings in which
    no unit was recognised.
    """

    values: Floats
    units: np.ndarray
    sides: Sequence[Labels]
    unread_headings: Sequence[str]


class FromTable(BaseModel):
    """Numbers read from a table file that has a header and a label on each row."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    path: DataFile = setting(description="The table file")
    column: ColumnName | None = setting(
        None, description="The column to read, by heading or number. By default, all but the first"
    )
    row: str | list[str] | None = setting(
        None, description="The label of the row to read, or a list of labels. By default, all rows except totals"
    )
    decimal: Decimal | None = setting(None, description=DECIMAL_HELP)
    encoding: str | None = setting(None, description=ENCODING_HELP)
    sheet: str | None = setting(None, description="The workbook sheet. By default, the one that has the column")

    def read(self, context: Context, names: Collection[str] = ()) -> Labelled:
        """Read the selected cells. A row or column labelled with one of `names` is never dropped as a total."""
        first, columns, others = self._columns(context)
        units = [unit_in([column.name]) or "" for column in columns]
        if _are_units(top := [column.cells.iloc[0] for column in columns], first.cells.iloc[0]):
            units = [cell.strip("()[] ").strip("-") or unit for cell, unit in zip(top, units, strict=True)]
            first, columns, others = (
                _rows_of(first, slice(1, None)),
                *([_rows_of(column, slice(1, None)) for column in group] for group in (columns, others)),
            )
        if first.cells.empty:
            raise StudyError(f"{first.file}: there are no rows under the header and its units.")
        # If the first column holds the values, it does not also label the rows.
        is_read = columns[0].position == first.position
        first = replace(first, cells=first.cells.str.slice(stop=0)) if is_read and not self.row else first
        labels, study_names = label_column(first, others), {simplified(name) for name in names}
        if not self.column:
            columns = [_with_zero_diagonal(column, first) for column in columns]
        cell_units = [_unit_of_cells(column) for column in columns]
        columns = [replace(column, cells=column.cells.str.replace(r" ?%$", "", regex=True)) for column in columns]
        decimal = self.decimal or decimal_mark(replace(columns[0], cells=pd.concat([each.cells for each in columns])))
        if self.row:
            rows = [self._position(row, first, labels) for row in np.atleast_1d(self.row)]
        else:
            named = labels.cells.mask(first.cells.map(may_be_total) | first.cells.map(is_total), first.cells)
            rows = without_totals(replace(labels, cells=named), columns, decimal, study_names, context)
        kept = [at for at, each in enumerate(columns) if self.column or not is_total(each.name, study_names)]
        context.note(f"{first.file}: columns of totals, left out", len(columns) - len(kept))
        if not (rows and kept):
            raise StudyError(f"{first.file}: the table has only totals. To read one, name its row and column.")
        chosen = (_rows_of(columns[at], rows) for at in kept)
        values = np.column_stack([parse_numbers(column, decimal=decimal, finite=False) for column in chosen])
        by_row = _units_of_rows(first, others)
        value_units = [[units[at] or cell_units[at][row] or by_row[row] for at in kept] for row in rows]
        row_labels = Labels(first.file, first.name, first.cells.iloc[rows].tolist(), user_ordered=bool(self.row))
        if labels is not first:
            row_labels = Labels(
                first.file,
                labels.name,
                labels.cells.iloc[rows].tolist(),
                row_labels.user_ordered,
                None if row_labels.are_words else row_labels,
            )
        column_labels = Labels(first.file, "", [without_unit(columns[at].name) for at in kept])
        selection = 0 if isinstance(self.row, str) else slice(None), 0 if self.column else slice(None)
        return Labelled(
            np.asarray(values[selection]),
            np.asarray(np.array(value_units)[selection]),
            [side for side, index in zip((row_labels, column_labels), selection, strict=True) if index != 0],
            [columns[at].name for at in kept if not units[at]],
        )

    def _columns(self, context: Context) -> tuple[Column, list[Column], list[Column]]:
        """Return the first column, the columns of values, and the other columns, which may hold labels or units."""
        named = {} if self.column is None else {"column": self.column}
        sheet = open_sheet(self.path, named, context, encoding=self.encoding, sheet=self.sheet)
        # Empty columns may come before the labels, whose own heading may be empty too.
        header = first_row(sheet)
        labels_at = first_filled_column(sheet)
        wanted = named or {str(at): name for at, name in enumerate(header) if name and at > labels_at}
        if not wanted:
            raise StudyError(
                f"{sheet.label}: there is no column after the first, which labels the rows. Name the column."
            )
        *columns, first = read_columns(sheet, {**wanted, "": labels_at + 1}, context).values()
        rest = {
            str(at): at + 1 for at, name in enumerate(header) if name and at not in (labels_at, columns[0].position)
        }
        others: list[Column] = []
        with suppress(StudyError):  # Rows may stop short of a column that is not needed.
            others = list(read_columns(sheet, {**named, **rest}, Context()).values())[1:] if named and rest else []
        return (
            first,
            columns,
            [replace(each, cells=each.cells.reindex(first.cells.index, fill_value="")) for each in others],
        )

    def _position(self, row: str, *columns: Column) -> int:
        labels = [label for column in columns for label in column.cells]
        found = {at for at, label in enumerate(labels) if label == row}
        found = found or {at for at, label in enumerate(labels) if simplified(label) == simplified(row)}
        found = {at % len(columns[0].cells) for at in found}
        if len(found) != 1:
            hint = "" if found else suggest(row, dict.fromkeys(labels))
            raise StudyError(f"{self.path.name}: {len(found) or 'no'} rows are labelled {str(row)!r}. {hint}".strip())
        return found.pop()


def _are_units(cells: Sequence[str], label: str) -> bool:
    """Whether a row's `cells` are units. With an empty label, or one such as "unit", any word or blank counts."""
    if simplified(label).strip("()[]-") not in ("", "unit", "units") and not is_unit(label):
        return all(map(is_unit, cells))
    words = {cell.strip("()[]-").casefold() for cell in cells if not is_unit(cell)} - {""}
    return all(word.replace("/", "").isalpha() for word in words) and words.isdisjoint(_NO_VALUE)


def without_unit(heading: str) -> str:
    name, _, rest = heading.replace("[", "(").rpartition("(")
    return name.strip() if name and is_unit(rest) else heading


def _rows_of(column: Column, rows: slice | list[int]) -> Column:
    return replace(column, cells=column.cells.iloc[rows])


def _with_zero_diagonal(column: Column, labels: Column) -> Column:
    """Read a blank, dash or x on a matrix's diagonal as zero."""
    is_left_out = (labels.cells.map(simplified) == simplified(column.name)) & column.cells.isin(["", "-", "x", "X"])
    return replace(column, cells=column.cells.mask(is_left_out, "0"))


def _unit_of_cells(column: Column) -> list[str]:
    signs = (re.search(rf"%$|{CURRENCY}", cell) for cell in column.cells)
    return [sign[0] if sign else "" for sign in signs]


def _units_of_rows(first: Column, others: Sequence[Column]) -> list[str]:
    """Each row's unit: from a column of units, or else from the row's label or the table's top-left cell."""
    source = next((each.cells for each in others if each.cells.map(is_unit).mean() > 0.5), first.cells)
    corner = unit_in([first.name]) or (first.name if is_unit(first.name) and len(first.name) > 1 else "")
    return [cell if source is not first.cells and is_unit(cell) else unit_in([cell]) or corner for cell in source]
