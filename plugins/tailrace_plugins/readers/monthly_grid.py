"""A monthly series from a table with a row for each year."""

import numpy as np
import pandas as pd

from tailrace import Context, DataFile, Interval, Reader, Series, setting
from tailrace_plugins.readers.parsing.repeats import REPEATS_HELP, Repeats, one_value_each, rows_of
from tailrace_plugins.readers.parsing.stamps import new_years
from tailrace_plugins.tables.cells import read_columns
from tailrace_plugins.tables.numbers import MISSING, Decimal, parse_numbers


class MonthlyGrid(Reader):
    """A delimited file with a row for each year and a column for each month."""

    name = "monthly-grid"

    path: DataFile = setting(description="The file")
    unit: str = setting(description="The values' unit")
    year: str = setting("year", description="The column of years")
    months: list[str] = setting(
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"],
        description="The columns of the months",
        min_length=12,
        max_length=12,
    )
    repeats: Repeats = setting("refuse", description=REPEATS_HELP)
    missing: list[str | float] = setting(MISSING, description="Cells that stand for no value, in any case")
    decimal: Decimal | None = setting(None, description="The decimal mark. By default, the one that the cells show")
    encoding: str | None = setting(None, description="By default, what a byte-order mark says, or else UTF-8")

    def read(self, context: Context) -> Series:
        wanted = {"year": self.year} | {f"months.{position}": name for position, name in enumerate(self.months)}
        years, *months = read_columns(self.path, wanted, context, encoding=self.encoding).values()
        starts = new_years(years).tz_localize("UTC")
        parts = [
            rows_of(column, starts + pd.DateOffset(months=month), parse_numbers(column, self.missing, self.decimal))
            for month, column in enumerate(months)
        ]
        values = one_value_each(parts, self.repeats, context).astype(np.float64)
        return Series.on_grid(values, self.unit, Interval.parse("month"))
