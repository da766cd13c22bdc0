"""Reading a system's parts, such as generating units, from a table with a row for each part."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel, Discriminator, Tag, ValidationError

from tailrace import Context, DataFile, Settings, StudyError, convert, setting, suggest
from tailrace_plugins.by_name import ByName
from tailrace_plugins.tables.cells import Column, first_row, open_sheet, read_columns
from tailrace_plugins.tables.from_table import without_unit
from tailrace_plugins.tables.numbers import MISSING, decimal_mark, parse_numbers
from tailrace_plugins.tables.sheets import Sheet, simplified
from tailrace_plugins.tables.totals import is_total, may_be_total
from tailrace_plugins.tables.written_units import (
    duration_in,
    hints_at_another,
    hints_at_another_scale,
    per_power_in,
    unit_in,
)

_NAME = "name"

_Part = TypeVar("_Part", bound=BaseModel)


class Records(Settings):
    path: DataFile = setting(
        description='A table file with a column "name" and a column for each setting. An empty cell takes the default'
    )
    sheet: str | None = setting(None, description="The workbook sheet. By default, the one that has the columns")
    columns: ByName[str] = setting(
        {},
        description="The column heading for each setting. If any is given, columns that match no setting are ignored",
    )
    where: ByName[list[str]] = setting(
        {}, description='Keep only the rows that have one of these values in each column: { fuel = ["gas"] }'
    )

    def read(
        self, model: type[_Part], context: Context, label: Callable[[_Part], str] | None = None
    ) -> dict[str, _Part]:
        """Validate each row as a `model`, and return them by name. With `label`, the name column is optional."""
        fields = {field.alias or name: field for name, field in model.model_fields.items()}
        required = [*([] if label else [_NAME]), *(name for name, field in fields.items() if field.is_required())]
        needed = {name: self.columns.get(name, name) for name in required}
        sheet = open_sheet(self.path, {required[0]: needed[required[0]]}, context, sheet=self.sheet)
        wanted = needed | self._headings(sheet, [_NAME, *fields], context)
        filters = {f"where.{heading}": heading for heading in self.where}
        columns = self._chosen_rows(read_columns(sheet, wanted | filters, context), context)
        names = columns.pop(_NAME, None)
        if names is not None:
            names.refuse(names.cells == "", "is not a name.")
            names.refuse(names.cells.duplicated(), "comes twice.")
        first = names or next(iter(columns.values()))
        numeric = {name: column for name, column in columns.items() if fields[name].annotation not in (str, str | None)}
        for column in (first, *(column for name, column in columns.items() if name not in numeric)):
            column.refuse(
                column.cells.map(lambda cell: is_total(cell) and may_be_total(cell)),
                "looks like a row of totals. Remove or rename it.",
            )
        numeric = {name: _sign_in_heading(column) for name, column in numeric.items()}
        cells = pd.concat([column.cells for column in (numeric.values() or [first])])
        decimal = decimal_mark(Column(first.file, first.name, cells, first.delimiter), MISSING) if numeric else None
        values: dict[str, list[Any]] = {
            name: [cell or math.nan for cell in column.cells] for name, column in columns.items()
        }
        for name, column in numeric.items():
            extra = fields[name].json_schema_extra
            factor = _factor(column, str(extra["unit"]) if isinstance(extra, dict) else "", context)
            values[name] = (factor * parse_numbers(column, MISSING, decimal, finite=False)).tolist()
            if (
                sheet.name
                and factor == 0.01
                and column is columns[name]
                and not any(value > 0.01 for value in values[name])
            ):
                context.warn(
                    f"{column.file}: {column.name!r} is nowhere above 1 %. If its cells are formatted as percentages, "
                    "they hold fractions already, so take the % out of the heading"
                )
            if (marked := np.isnan(values[name]) & (column.cells != "")).any() and not fields[name].is_required():
                context.warn(
                    f"{column.file}: {marked.sum():,} of {column.name!r} are marked as missing, so are left out"
                )
        rows = (
            {name: by_row[row] for name, by_row in values.items() if not pd.isna(by_row[row])}
            for row in range(len(first.cells))
        )
        parts = [_validated(model, row, at, columns) for at, row in enumerate(rows)]
        return _numbered(parts, label) if label and names is None else dict(zip(first.cells, parts, strict=True))

    def _headings(self, sheet: Sheet, settings: list[str], context: Context) -> dict[str, str]:
        if unknown := [key for key in self.columns if key not in settings]:
            raise StudyError(f"columns has {unknown[0]!r}, which is not a setting. {suggest(unknown[0], settings)}")
        known = {simplified(name): name for name in settings if name not in self.columns}
        named = set(map(simplified, [*self.columns.values(), *self.where]))
        wanted, unread = dict[str, str](), list[str]()
        for heading in filter(None, first_row(sheet)):
            name = known.get(simplified(heading)) or known.get(simplified(without_unit(heading)))
            if name in wanted:
                raise StudyError(f"{sheet.label}: the column {heading!r} repeats {name!r}.")
            if name is not None:
                wanted[name] = heading
            elif simplified(heading) not in named:
                unread.append(heading)
        if unread and not self.columns:
            raise StudyError(
                f"{sheet.label}: the column {unread[0]!r} is not a setting. {suggest(unread[0], settings)}"
            )
        context.note(f"{sheet.label}: columns that are left out, such as {', '.join(unread[:4])}", len(unread))
        for heading in unread:
            for name in difflib.get_close_matches(simplified(heading), known.keys() - map(simplified, wanted), 1, 0.85):
                context.warn(
                    f"{sheet.label}: the column {heading!r} is left out. If it is {known[name]}, add it to columns"
                )
        return wanted | self.columns

    def _chosen_rows(self, columns: Mapping[str, Column], context: Context) -> dict[str, Column]:
        first = next(iter(columns.values()))
        kept = np.ones(len(first.cells), np.bool_)
        for heading, texts in self.where.items():
            cells = columns[f"where.{heading}"].cells
            if absent := [text for text in texts if not (cells == text).any()]:
                text = absent[0]
                raise StudyError(f"{first.file}: no row has {heading} = {text!r}. {suggest(text, cells.unique()[:50])}")
            kept &= cells.map(simplified).isin(list(map(simplified, texts))).to_numpy()
        if self.where and not kept.any():
            raise StudyError(f"{first.file}: no row meets every condition in 'where'.")
        context.note(f"{first.file}: rows left out by 'where'", int((~kept).sum()))
        return {
            key: replace(column, cells=column.cells[kept])
            for key, column in columns.items()
            if not key.startswith("where.")
        }


def _numbered(parts: list[_Part], label: Callable[[_Part], str]) -> dict[str, _Part]:
    """Name parts "label #1", "label #2" and so on, sorted by value so that the order of rows does not matter."""
    seen, named = Counter[str](), {}
    for part in sorted(parts, key=repr):
        seen[label(part)] += 1
        named[f"{label(part)} #{seen[label(part)]}"] = part
    return named


def _kind(value: Any) -> str:
    is_table = isinstance(value, dict) and not isinstance(value.get("path", {}), dict | Settings)
    return "table" if is_table or isinstance(value, Records) else "by name"


Parts = Annotated[Annotated[dict[str, _Part], Tag("by name")] | Annotated[Records, Tag("table")], Discriminator(_kind)]


def _sign_in_heading(column: Column) -> Column:
    """If every number is written like 5%, move the percent sign to the heading."""
    if (column.cells == "").all() or not (column.cells.str.endswith("%") | (column.cells == "")).all():
        return column
    name = column.name if "%" in column.name else f"{column.name} (%)"
    return replace(column, name=name, cells=column.cells.str.removesuffix("%").str.strip())


def _factor(column: Column, unit: str, context: Context) -> float:
    """The factor that converts a column from the unit in its heading to `unit`."""
    heading = column.name
    if unit == "per MW" and hints_at_another_scale(heading):
        raise StudyError(
            f"{column.file}: the column {heading!r} must be an annual cost per MW or kW, not in thousands or millions."
        )
    if unit == "per MW" and (power := per_power_in(heading)):
        return float(convert(1, "MW", power))
    file_unit = (duration_in(heading) if unit in ("h", "week") else None) or unit_in([heading])
    file_unit = file_unit or ("%" if re.search(r"(?i)%|per ?cent|pct", heading) else None)
    if file_unit == unit or not (file_unit or hints_at_another(heading, unit) or heading.endswith((")", "]"))):
        return 1.0
    with suppress(StudyError):
        if file_unit:
            return float(convert(1, file_unit, unit))
    context.warn(f"{column.file}: {heading!r} is used unconverted, {f'in {unit}' if unit else 'with no unit'}")
    return 1.0


def _validated(model: type[_Part], row: dict[str, Any], at: int, columns: dict[str, Column]) -> _Part:
    try:
        return model.model_validate(row)
    except ValidationError as error:
        mistake = error.errors()[0]
        column = columns.get(str(next(iter(mistake["loc"]), "")), next(iter(columns.values())))
        cause = "a value is needed" if mistake["type"] == "missing" else mistake["msg"].removeprefix("Value error, ")
        column.refuse(np.arange(len(column.cells)) == at, f"is not valid: {cause[0].lower()}{cause[1:].rstrip('.')}.")
        raise
