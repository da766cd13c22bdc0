"""A table with a row for each part of a system, and a column for each of its settings."""

import math
from typing import Annotated, Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel, Discriminator, Tag, ValidationError

from tailrace import Context, DataFile, Settings, StudyError, convert, setting, suggest
from tailrace_plugins.tables.cells import Column, first_row, open_sheet, read_columns
from tailrace_plugins.tables.from_table import without_unit
from tailrace_plugins.tables.numbers import MISSING, decimal_mark, parse_numbers
from tailrace_plugins.tables.sheets import simplified
from tailrace_plugins.tables.written_units import unit_in

_NAME = "name"

_Part = TypeVar("_Part", bound=BaseModel)


class Records(Settings):
    path: DataFile = setting(description="A table with the column name, and one for each setting. A cell may be empty")
    sheet: str | None = setting(None, description="A workbook's sheet. By default, the one that has the columns")

    def read(self, model: type[_Part], context: Context) -> dict[str, _Part]:
        fields = {field.alias or name: field for name, field in model.model_fields.items()}
        needed = {name: name for name in (_NAME, *(name for name, field in fields.items() if field.is_required()))}
        sheet = open_sheet(self.path, {_NAME: _NAME}, context, sheet=self.sheet)
        known, wanted = {simplified(name): name for name in (_NAME, *fields)}, {}
        for heading in filter(None, first_row(sheet)):
            name = known.get(simplified(heading)) or known.get(simplified(without_unit(heading)))
            if name is None or name in wanted:
                cause = f"repeats {name!r}." if name else f"is no setting. {suggest(heading, known.values())}"
                raise StudyError(f"{sheet.label}: the column {heading!r} {cause}")
            wanted[name] = heading
        columns = read_columns(sheet, needed | wanted, context)
        names = columns.pop(_NAME)
        names.refuse(names.cells == "", "is no name.")
        names.refuse(names.cells.duplicated(), "comes twice.")
        numeric = {name: own for name, own in columns.items() if fields[name].annotation not in (str, str | None)}
        cells = pd.concat([own.cells for own in (numeric.values() or [names])])
        decimal = decimal_mark(Column(names.file, names.name, cells, names.delimiter), MISSING) if numeric else None
        values: dict[str, list[Any]] = {name: [cell or math.nan for cell in own.cells] for name, own in columns.items()}
        for name, own in numeric.items():
            extra = fields[name].json_schema_extra
            factor = _factor(own, str(extra["unit"]) if isinstance(extra, dict) else "", context)
            values[name] = (factor * parse_numbers(own, MISSING, decimal, finite=False)).tolist()
            if (marked := np.isnan(values[name]) & (own.cells != "")).any() and not fields[name].is_required():
                context.warn(f"{own.file}: {marked.sum():,} of {own.name!r} are marked as no value, so are left out")
        rows = (
            {name: own[row] for name, own in values.items() if not pd.isna(own[row])} for row in range(len(names.cells))
        )
        return {names.cells.iloc[at]: _validated(model, row, at, columns) for at, row in enumerate(rows)}


def _kind(value: Any) -> str:
    is_table = isinstance(value, dict) and not isinstance(value.get("path", {}), dict | Settings)
    return "table" if is_table or isinstance(value, Records) else "by name"


Parts = Annotated[Annotated[dict[str, _Part], Tag("by name")] | Annotated[Records, Tag("table")], Discriminator(_kind)]


def _factor(column: Column, unit: str, context: Context) -> float:
    if not (theirs := unit_in([column.name])) or theirs == unit:
        return 1.0
    try:
        return float(convert(1, theirs, unit))
    except StudyError:
        context.warn(
            f"{column.file}: {column.name!r} is taken as it stands, {f'in {unit}' if unit else 'with no unit'}"
        )
        return 1.0


def _validated(model: type[_Part], row: dict[str, Any], at: int, columns: dict[str, Column]) -> _Part:
    try:
        return model.model_validate(row)
    except ValidationError as error:
        mistake = error.errors()[0]
        column = columns.get(str(next(iter(mistake["loc"]), "")), next(iter(columns.values())))
        cause = "a value is needed" if mistake["type"] == "missing" else mistake["msg"].removeprefix("Value error, ")
        column.refuse(np.arange(len(column.cells)) == at, f"will not do: {cause[0].lower()}{cause[1:].rstrip('.')}.")
        raise
