"""Settings whose numbers are written in the study, or taken from a table."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Discriminator, Tag

from tailrace import INFINITE_FROM, Context, DataFile, Floats, StudyError, setting, suggest
from tailrace_plugins.tables.cells import Column, ColumnName, first_filled_column, first_row, open_sheet, read_columns
from tailrace_plugins.tables.numbers import Decimal, decimal_mark, parse_numbers


class FromTable(BaseModel):
    """Numbers from a table file with a header, whose first column labels the rows."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    path: DataFile = setting(description="The file")
    column: ColumnName | None = setting(None, description="By default, all but the first")
    row: str | list[str] | None = setting(None, description="The label of a row, or of several. By default, all rows")
    decimal: Decimal | None = setting(None, description="By default, the decimal mark that the cells show")
    encoding: str | None = setting(
        None, description="By default, what a byte-order mark says, or else UTF-8 or a code page"
    )
    sheet: str | None = setting(None, description="A workbook's sheet. By default, the one that has the column")

    def read(self, context: Context) -> Floats:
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
        labels = columns.pop("").cells.tolist()
        rows = [self._position(row, labels) for row in np.atleast_1d(self.row or [])] or list(range(len(labels)))
        chosen = (
            Column(column.file, column.name, column.cells.iloc[rows], column.delimiter) for column in columns.values()
        )
        every = next(iter(columns.values()))
        decimal = self.decimal or decimal_mark(
            replace(every, cells=pd.concat([each.cells for each in columns.values()]))
        )
        values = np.column_stack([parse_numbers(column, decimal=decimal, finite=False) for column in chosen])
        values = values[:, 0] if self.column else values
        return np.asarray(values[0]) if isinstance(self.row, str) else values

    def _position(self, row: str, labels: list[str]) -> int:
        if labels.count(row) != 1:
            hint = "" if row in labels else suggest(row, labels)
            raise StudyError(
                f"{self.path.name}: {labels.count(row) or 'no'} rows are labelled {str(row)!r}. {hint}".strip()
            )
        return labels.index(row)


def _kind(value: object) -> str:
    if isinstance(value, list):
        return "matrix" if value and isinstance(value[0], list) else "list"
    return "table" if isinstance(value, dict | FromTable) else "number"


Amounts = Annotated[
    Annotated[float, Tag("number")]
    | Annotated[list[float], Tag("list")]
    | Annotated[list[list[float]], Tag("matrix")]
    | Annotated[FromTable, Tag("table")],
    Discriminator(_kind),
]


def amounts(
    value: Amounts,
    name: str,
    context: Context,
    shape: tuple[int | None, ...] = (),
    least: float = -np.inf,
    *,
    is_limit: bool = False,
) -> Floats:
    """The numbers of the setting with a dotted `name`. One number fills any shape, in which None is any length.

    Only a limit may be infinite, which it is from 1e20.
    """
    if isinstance(value, list) and len({np.size(row) for row in value}) > 1:
        raise StudyError("the rows of this matrix are not equally long.", setting=name)
    try:
        values = value.read(context) if isinstance(value, FromTable) else np.array(value, np.float64)
    except StudyError as error:
        raise StudyError(str(error), setting=name) from error
    if values.ndim == 0 or (values.size == 1 and not shape):
        values = np.full([1 if size is None else size for size in shape], values.item())
    if values.ndim != len(shape) or any(
        size not in (None, found) for size, found in zip(shape, values.shape, strict=True)
    ):
        wanted = " x ".join("some" if size is None else str(size) for size in shape) or "one"
        raise StudyError(
            f"this should be {wanted} number{'s' * bool(shape)}, not {' x '.join(map(str, values.shape))}.",
            setting=name,
        )
    if (values < least).any():
        raise StudyError(f"this should be at least {least:g}, not {values.min():g}.", setting=name)
    if (is_infinite := np.abs(values) >= INFINITE_FROM).any() and not is_limit:
        raise StudyError(f"this should be finite, and {values[is_infinite][0]:g} is 1e20 or more.", setting=name)
    return np.where(is_infinite, np.copysign(np.inf, values), values)
