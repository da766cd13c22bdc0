"""A time series from table files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from tailrace import Context, DataFile, DataFiles, Interval, Reader, Series, StudyError, Survey, setting, suggest
from tailrace_plugins.by_name import ByName
from tailrace_plugins.readers.parsing import survey
from tailrace_plugins.readers.parsing.layout import Layout, start_column
from tailrace_plugins.readers.parsing.repeats import REPEATS_HELP, Repeats, one_value_each, rows_of
from tailrace_plugins.readers.parsing.stamps import check_lengths
from tailrace_plugins.readers.parsing.steps import Stretches, infer_step
from tailrace_plugins.readers.parsing.timing import Rows, Timing
from tailrace_plugins.tables.cells import Column, ColumnName, open_sheet, read_columns
from tailrace_plugins.tables.numbers import DECIMAL_HELP, MISSING, MISSING_HELP, Decimal, parse_numbers
from tailrace_plugins.tables.sheets import ENCODING_HELP, Sheet


class TableReader(Timing, Reader):
    """A time series from a column of delimited files (such as CSV), .xlsx workbooks, Parquet or JSON records.

    Files may be gzipped, and rows may be in any order. The header is the first row that has the named columns, ignoring
    case and spacing. A column may also be given by its number, from 1. `tailrace data inspect` proposes the settings.
    """

    name = "table"
    general = True

    path: DataFiles = setting(description="A file, a wildcard pattern, or a list of files and patterns")
    column: ColumnName | Annotated[ByName[float], Field(min_length=1)] = setting(
        description="The column of values, or the weights of several columns to sum: { north = 1.5, south = 2 }",
    )
    unit: str = setting(description="The values' unit, such as MW")
    repeats: Repeats = setting("refuse", description=REPEATS_HELP)
    missing: list[str | float] = setting(MISSING, description=MISSING_HELP)
    decimal: Decimal | None = setting(None, description=DECIMAL_HELP)
    delimiter: str | None = setting(
        None,
        description="The cell delimiter. By default, it is detected among comma, semicolon, tab and vertical bar",
        min_length=1,
        max_length=1,
    )
    header_rows: int = setting(
        1, description="The number of header rows. A column's name may be in any of them", ge=0, le=20
    )
    footer_rows: int = setting(0, description="The number of rows to skip at the end, such as totals", ge=0)
    encoding: str | None = setting(None, description=ENCODING_HELP)
    sheet: str | None = setting(
        None, description="The workbook sheet, or the key of a JSON list. By default, the one that has the columns"
    )
    where: ByName[str] = setting({}, description='Keep only the rows with these values: { area = "DK2" }')

    @classmethod
    def survey(cls, file: DataFile, given: Mapping[str, Any], context: Context) -> Survey:
        layout = Layout.of(file, given, context)
        survey.describe(layout, context)
        settings = survey.column_settings(layout, given, context)
        if not settings.keys() & {"time", "start"}:
            return survey.plain_table(layout, settings, context)

        def reader() -> TableReader:
            return cls.model_validate(settings | {"path": file})

        columns = reader()._columns(file, Context())
        if "footer_rows" not in given and "time" in columns and (footer := survey.footer_rows(columns["time"])):
            context.warn(f"rows at the end that have no time are taken for a footer: {footer}")
            settings["footer_rows"] = footer + columns["time"].rows_below
            columns = reader()._columns(file, Context())
        if "period" in settings and "timezone" not in settings:
            context.warn(
                "the periods give no zone, and are taken to count from midnight in UTC. If not, give --timezone"
            )
            settings["timezone"] = "UTC"
        rows = reader()._parse(columns, context)
        settings |= survey.time_settings(rows, settings, context)
        rows = reader()._parse(columns, Context())
        survey.check_zone(layout, rows, reader().timezone, context)
        # Inspection should show the data that a study would refuse, so relax each setting that blocks reading.
        remedies = survey.remedies(settings["unit"])
        while remedy := survey.needed(lambda: reader()._series([rows], Context()), remedies, settings, context):
            settings |= remedy
        by_time = pd.Series(rows.values, rows.clock)
        if settings.get("step_changes") in ("mean", "sum"):
            by_time = reader()._series([rows], Context()).to_pandas()
        return Survey(settings, by_time, survey.other_columns(layout))

    def read(self, context: Context) -> Series:
        if self.start and len(self.path) > 1:
            raise StudyError(
                "values with no times must be in one file. Read each as a series, and join them.", setting="path"
            )
        return self._series([self._parse(self._columns(file, context), context) for file in self.path], context)

    def _series(self, files: list[Rows], context: Context) -> Series:
        step, changes = (None, False) if self.stamp == "instant" else self._step(files, context)
        last_year = max(rows.clock.max().year for rows in files)
        placed = [rows_of(rows.column, self.placed(rows, step, last_year, context), rows.values) for rows in files]
        values = one_value_each(placed, self.repeats, context)
        if changes and (stretches := Stretches.of(pd.DatetimeIndex(values.index))):
            values = stretches.merged(values, self.step_changes, context, by_end=files[0].stamp == "end")
            step = stretches.longest
        if step:
            return Series.on_grid(values, self.unit, step)
        return Series(pd.DatetimeIndex(values.index), np.asarray(values, np.float64), self.unit, None)

    def _step(self, files: list[Rows], context: Context) -> tuple[Interval, bool]:
        """Return the time step, which is the shortest if there are several, and whether steps must be merged."""
        clocks = [rows.clock.tz_convert(None) if rows.clock.tz else rows.clock for rows in files]
        valued = [clock[rows.present].to_numpy() for clock, rows in zip(clocks, files, strict=True)]
        stretches = Stretches.of(pd.DatetimeIndex(np.concatenate(valued)))
        if stretches and self.step_changes != "refuse":
            return self.step or stretches.shortest, True
        if stretches and not self.step:
            for clock, rows in zip(clocks, files, strict=True):
                stretches.refuse_change(rows.column, clock)
        if stretches and stretches.shortest == self.step:
            context.warn(
                f"some rows are one {stretches.longest} apart, and each is read as one {self.step} then a gap. If the "
                "step changes there, set step_changes"
            )
        for rows in files:
            if rows.lengths is not None:
                check_lengths(rows.column, rows.lengths)
        return self.step or _common_step(files), False

    def _columns(self, file: DataFile, context: Context) -> dict[str, Column]:
        wanted: dict[str, ColumnName] = {f"column.{name}": name for name in self._factors}
        wanted |= self.time_columns() | {f"where.{name}": name for name in self.where}
        sheet = open_sheet(file, wanted, context, encoding=self.encoding, sheet=self.sheet)
        columns = read_columns(
            sheet,
            wanted | self._starts(sheet, wanted, context),
            context,
            delimiter=self.delimiter,
            header_rows=self.header_rows,
            footer_rows=self.footer_rows,
            skips_units=True,
            rows_are_steps=self.start is not None,
        )
        for name, text in self.where.items():
            cells = columns[f"where.{name}"].cells
            if not (cells == text).any():
                raise StudyError(
                    f"{sheet.label}: no row has {name} = {text!r}. {suggest(text, cells.unique()[:50])}",
                    setting="where",
                )
            context.note(f"{sheet.label}: rows whose {name} is not {text}, left out", int((cells != text).sum()))
            columns = {key: replace(column, cells=column.cells[cells == text]) for key, column in columns.items()}
        return columns

    def _starts(self, sheet: Sheet, wanted: Mapping[str, ColumnName], context: Context) -> dict[str, ColumnName]:
        """If the time column holds interval ends and another column holds the starts, select that column instead."""
        key = "hour" if self.hour else "time"
        if self.stamp not in (None, "start") or key not in wanted or "month" in wanted:
            return {}
        if (starts := start_column(sheet, self.delimiter, wanted[key])) is None:
            return {}
        taken = 'stamp = "start"' if self.stamp else 'those are read. If it does hold the starts, set stamp = "start"'
        context.warn(f"{sheet.label}: {wanted[key]!r} seems to end the steps that {starts!r} starts, and {taken}")
        return {} if self.stamp else {key: starts}

    @property
    def _factors(self) -> Mapping[Any, float]:
        return self.column if isinstance(self.column, dict) else {self.column: 1.0}

    def _parse(self, columns: Mapping[str, Column], context: Context) -> Rows:
        if "time" in columns and (footer := survey.footer_rows(times := columns["time"])):
            is_last = np.arange(len(times.cells))[::-1] == footer - 1
            times.refuse(is_last, f"is not a time. To leave out totals, set footer_rows = {times.rows_below + footer}.")
        value_columns = [columns[f"column.{name}"] for name in self._factors]
        terms = [
            factor * parse_numbers(column, self.missing, self.decimal)
            for column, factor in zip(value_columns, self._factors.values(), strict=True)
        ]
        return self.timed({**columns, "column": value_columns[0]}, np.sum(terms, axis=0), context)


def _common_step(files: list[Rows]) -> Interval:
    steps = {
        rows.step or infer_step(rows.clock, rows.present): rows.column.file
        for rows in files
        if len(rows.clock) > 1 or len(files) == 1
    }
    if len(steps) != 1:
        found = " and ".join(f"{step} in {file}" for step, file in steps.items()) or "unknown"
        raise StudyError(f"the step is {found}. Read the files as separate series, resample them, and join them.")
    return next(iter(steps))
