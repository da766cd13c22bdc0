"""A monthly series from a table with a row for each year."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from tailrace import Context, DataFile, Interval, Reader, Series, StudyError, Survey, setting
from tailrace_plugins.readers.parsing.layout import Layout
from tailrace_plugins.readers.parsing.parts import new_years
from tailrace_plugins.readers.parsing.repeats import REPEATS_HELP, Repeats, one_value_each, rows_of
from tailrace_plugins.readers.parsing.survey import describe
from tailrace_plugins.tables.cells import ColumnName, open_sheet, read_columns
from tailrace_plugins.tables.numbers import DECIMAL_HELP, MISSING, MISSING_HELP, Decimal, decimal_mark, parse_numbers
from tailrace_plugins.tables.sheets import ENCODING_HELP

_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)


class MonthlyGrid(Reader):
    """A monthly series from a table with a row for each year and a column for each month."""

    name = "monthly-grid"

    path: DataFile = setting(description="The table file")
    unit: str = setting(description="The values' unit")
    year: ColumnName = setting("year", description="The column of years")
    months: list[str] = setting(
        [name[:3] for name in _MONTHS],
        description="The headings of the month columns, from January to December",
        min_length=12,
        max_length=12,
    )
    year_is: Literal["first", "last", "calendar"] | None = setting(
        None,
        description=(
            "For rows that begin after January, such as water years: whether a row's year is that of its first "
            "month, its last month, or all its months (calendar)"
        ),
    )
    repeats: Repeats = setting("refuse", description=REPEATS_HELP)
    missing: list[str | float] = setting(MISSING, description=MISSING_HELP)
    decimal: Decimal | None = setting(None, description=DECIMAL_HELP)
    encoding: str | None = setting(None, description=ENCODING_HELP)
    sheet: str | None = setting(None, description="The workbook sheet. By default, the one that has the columns")

    @classmethod
    def survey(cls, file: DataFile, given: Mapping[str, Any], context: Context) -> Survey | None:
        layout = Layout.of(file, given, context)
        found = [layout.find(name[:3], name) for name in _MONTHS]
        if None in found:
            return None
        describe(layout, context)
        year = layout.find("year")
        settings: dict[str, Any] = {"unit": "unknown"} | ({"year": layout.name(0)} if year is None else {})
        if layout.find(_MONTHS[0]) is not None:
            settings["months"] = list(_MONTHS)
        settings |= ({"sheet": layout.sheet.name} if layout.sheet.name else {}) | _applicable(given, context)
        rows = pd.concat(cls.model_validate(settings | {"path": file})._rows(Context()))
        return Survey(settings, rows.set_index("time")["value"].sort_index())

    def read(self, context: Context) -> Series:
        values = one_value_each(self._rows(context), self.repeats, context).astype(np.float64)
        return Series.on_grid(values, self.unit, Interval.parse("month"))

    def _rows(self, context: Context) -> list[pd.DataFrame]:
        wanted = {"year": self.year} | {f"months.{position}": name for position, name in enumerate(self.months)}
        sheet = open_sheet(self.path, wanted, context, encoding=self.encoding, sheet=self.sheet)
        years, *months = read_columns(sheet, wanted, context, skips_units=True).values()
        starts = new_years(years).tz_localize("UTC")
        first = min(range(12), key=lambda month: months[month].position)
        in_turn = [column.position for column in (*months[first:], *months[:first])]
        if first and in_turn == sorted(in_turn) and self.year_is is None:
            raise StudyError(
                f"{sheet.label}: rows begin with {months[first].name!r}, so each may span two years. Set year_is = "
                '"first" or "last", for the month whose year names the row, or "calendar" if it is all one year.'
            )
        shift = {"first": 12 * (np.arange(12) < first), "last": -12 * (np.arange(12) >= (first or 12))}.get(
            str(self.year_is), np.zeros(12)
        )
        # The decimal mark is inferred from all twelve columns together.
        cells = replace(years, name="of a month", cells=pd.concat([column.cells for column in months]))
        decimal = self.decimal or decimal_mark(cells, self.missing)
        return [
            rows_of(
                column,
                starts + pd.DateOffset(months=month + int(shift[month])),
                parse_numbers(column, self.missing, decimal),
            )
            for month, column in enumerate(months)
        ]


def _applicable(given: Mapping[str, Any], context: Context) -> dict[str, Any]:
    """The `given` settings without `column` and `timezone`, which this reader does not have."""
    if unused := sorted(given.keys() & {"column", "timezone"}):
        context.warn(
            f"all twelve months form one series, with no time zone, so --{' and --'.join(unused)} has no effect"
        )
    return {key: value for key, value in given.items() if key not in unused}
