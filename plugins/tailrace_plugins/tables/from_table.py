"""Numbers from a table file, with their labels and units."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from tailrace import Context, DataFile, Floats, StudyError, setting, suggest
from tailrace_plugins.tables.cells import Column, ColumnName, first_filled_column, first_row, open_sheet, read_columns
from tailrace_plugins.tables.labels import Labels
from tailrace_plugins.tables.numbers import MISSING, Decimal, decimal_mark, parse_numbers
from tailrace_plugins.tables.sheets import simplified
from tailrace_plugins.tables.totals import is_total, may_be_total
from tailrace_plugins.tables.written_units import is_unit, unit_in

_NO_VALUE = {str(mark).casefold() for mark in MISSING}


@dataclass(frozen=True, eq=False)
class Labelled:
    """`values` has an axis for each of the `sides`. `units` has its shape, and is empty where the file gives none."""

    values: Floats
    units: np.ndarray
    sides: Sequence[Labels]


class FromTable(BaseModel):
    """Numbers from a table file with a header, whose first column labels the rows."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    path: DataFile = setting(description="The file")
    column: ColumnName | None = setting(None, description="By default, all but the first")
    row: str | list[str] | None = setting(
        None, description="The label of a row, or of several. By default, all rows but totals"
    )
    decimal: Decimal | None = setting(None, description="By default, the decimal mark that the cells show")
    encoding: str | None = setting(
        None, description="By default, what a byte-order mark says, or else UTF-8 or a code page"
    )
    sheet: str | None = setting(None, description="A workbook's sheet. By default, the one that has the column")

    def read(self, context: Context, names: Collection[str] = ()) -> Labelled:
        """What goes by one of the study's `names` is never taken for a total."""
        labels, columns = self._columns(context)
        units = [unit_in([column.name]) or "" for column in columns]
        if _are_units(first := [column.cells.iloc[0] for column in columns], labels.cells.iloc[0]):
            units = [cell.strip("()[] ").strip("-") or unit for cell, unit in zip(first, units, strict=True)]
            labels, *columns = (replace(column, cells=column.cells.iloc[1:]) for column in (labels, *columns))
        if labels.cells.empty:
            raise StudyError(f"{labels.file}: there are no rows under the header and its units.")
        every = replace(columns[0], cells=pd.concat([column.cells for column in columns]))
        decimal = self.decimal or decimal_mark(every)
        own = {simplified(name) for name in names}
        if self.row:
            rows = [self._position(row, labels.cells.tolist()) for row in np.atleast_1d(self.row)]
        else:
            rows = _without_totals(labels, columns, decimal, own, context)
        kept = [at for at, each in enumerate(columns) if self.column or not _is_total(each.name, own)]
        context.note(f"{labels.file}: columns of totals, left out", len(columns) - len(kept))
        if not (rows and kept):
            raise StudyError(f"{labels.file}: it has nothing but totals. To read one, name its row and column.")
        chosen = (replace(columns[at], cells=columns[at].cells.iloc[rows]) for at in kept)
        values = np.column_stack([parse_numbers(column, decimal=decimal, finite=False) for column in chosen])
        # A first column that is read for its numbers labels nothing.
        texts = [""] * len(rows) if columns[0].position == labels.position else labels.cells.iloc[rows].tolist()
        sides = (
            Labels(labels.file, labels.name, texts, chose=bool(self.row)),
            Labels(labels.file, "", [_without_unit(columns[at].name) for at in kept]),
        )
        taken = 0 if isinstance(self.row, str) else slice(None), 0 if self.column else slice(None)
        return Labelled(
            np.asarray(values[taken]),
            np.asarray(np.broadcast_to(np.array(units)[kept], values.shape)[taken]),
            [side for side, index in zip(sides, taken, strict=True) if index != 0],
        )

    def _columns(self, context: Context) -> tuple[Column, list[Column]]:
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
        columns = read_columns(sheet, {**wanted, "": labels_at + 1}, context)
        return columns.pop(""), list(columns.values())

    def _position(self, row: str, labels: list[str]) -> int:
        found = [at for at, label in enumerate(labels) if label == row]
        found = found or [at for at, label in enumerate(labels) if simplified(label) == simplified(row)]
        if len(found) != 1:
            hint = "" if found else suggest(row, labels)
            raise StudyError(f"{self.path.name}: {len(found) or 'no'} rows are labelled {str(row)!r}. {hint}".strip())
        return found[0]


def _are_units(cells: Sequence[str], label: str) -> bool:
    """In a row with no label, any word is a unit, and a column may have none."""
    if simplified(label).strip("()[]-") not in ("", "unit", "units") and not is_unit(label):
        return all(map(is_unit, cells))
    words = {cell.strip("()[]-").casefold() for cell in cells if not is_unit(cell)} - {""}
    return all(word.replace("/", "").isalpha() for word in words) and words.isdisjoint(_NO_VALUE)


def _without_unit(heading: str) -> str:
    name, _, rest = heading.replace("[", "(").rpartition("(")
    return name.strip() if name and is_unit(rest) else heading


def _is_total(label: str, names: Collection[str]) -> bool:
    return is_total(label) and simplified(label) not in names


def _without_totals(
    labels: Column, columns: Sequence[Column], decimal: Decimal, names: Collection[str], context: Context
) -> list[int]:
    """The other rows' positions. A row that may be a total or a plant is refused."""
    texts = labels.cells.tolist()
    rows = [at for at, text in enumerate(texts) if not _is_total(text, names)]
    doubtful = [at for at in rows if may_be_total(texts[at]) and simplified(texts[at]) not in names]
    if len(rows) > 2 and not texts[rows[-1]] and all(texts[at] for at in rows[:-1]):
        doubtful.append(rows[-1])
    if doubtful:
        values = np.column_stack([parse_numbers(column, [""], decimal, finite=False) for column in columns])
        plain = [at for at in rows if at not in doubtful]
        for at in doubtful:
            since = max((other for other in doubtful if other < at), default=-1)
            groups = plain, [other for other in plain if since < other < at]
            if any(
                len(group) > 1 and np.isclose(values[group].sum(axis=0), values[at], rtol=1e-3).any()
                for group in groups
            ):
                rows.remove(at)
            else:
                labels.refuse(
                    np.arange(len(texts)) == at,
                    "may be a row of totals. If so, remove it, and if not, rename it. Or list the rows to read, as in "
                    'row = ["coal", "gas"].',
                )
    context.note(f"{labels.file}: rows of totals, left out", len(texts) - len(rows))
    return rows
