"""A time series from delimited files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from tailrace import (
    Context,
    DataFile,
    DataFiles,
    Floats,
    Interval,
    Reader,
    Series,
    StudyError,
    Survey,
    Zone,
    setting,
    suggest,
)
from tailrace_plugins.readers.parsing import survey
from tailrace_plugins.readers.parsing.layout import Layout
from tailrace_plugins.readers.parsing.repeats import REPEATS_HELP, Repeats, one_value_each, rows_of
from tailrace_plugins.readers.parsing.stamps import (
    Stamp,
    add_hours,
    add_weeks,
    check_lengths,
    infer_step,
    locate,
    parse_times,
    split_intervals,
)
from tailrace_plugins.tables.cells import Column, ColumnName, open_sheet, read_columns
from tailrace_plugins.tables.numbers import MISSING, Decimal, parse_numbers


class TableReader(Reader):
    """One column of delimited files (CSV and the like), .xlsx workbooks or JSON records, gzipped or not.

    The header is the first row that has the named columns, in any case or spacing. A column may also go by
    its number, from 1. Rows may be in any order. `tailrace data inspect` proposes the settings.
    """

    name = "table"
    general = True

    path: DataFiles = setting(description="A file, a wildcard pattern, or a list of those")
    column: ColumnName | Annotated[dict[str, float], Field(min_length=1)] = setting(
        description="The column of values, or several to add up, each with a factor: { north = 1.5, south = 2 }",
    )
    unit: str = setting(description="The values' unit, such as MW")
    time: ColumnName = setting(
        description="The column of times; of dates if there is an hour column; of years if a week column"
    )
    hour: ColumnName | None = setting(
        None, description="The column of hours of the day, 0 to 23, 1 to 24, or such as 13:30"
    )
    week: ColumnName | None = setting(None, description="The column of weeks of the year, 1 to 52")
    time_format: str | None = setting(
        None, description="How times are written, as for strptime. By default, the one way that fits every row"
    )
    timezone: Zone | None = setting(None, description="The times' zone. Needed for times of day that give no offset")
    stamp: Stamp = setting(
        "start",
        description="Whether a time is the start or end of its step, anywhere within it, or a reading's instant",
    )
    step: Interval | None = setting(None, description="The time step. By default, the commonest distance between rows")
    clock_changes: Literal["refuse", "drop"] = setting(
        "refuse",
        description="What to do with a row for an hour that the clock skips, or one row for an hour it repeats",
    )
    repeats: Repeats = setting("refuse", description=REPEATS_HELP)
    missing: list[str | float] = setting(MISSING, description="Cells that stand for no value, in any case")
    decimal: Decimal | None = setting(None, description="The decimal mark. By default, the one that the cells show")
    delimiter: str | None = setting(
        None, description="By default, a comma, semicolon, tab or bar", min_length=1, max_length=1
    )
    header_rows: int = setting(1, description="How many rows the header has. A column may be named in any", ge=0, le=20)
    footer_rows: int = setting(0, description="How many rows to leave out at the end, such as totals", ge=0)
    encoding: str | None = setting(
        None, description="By default, what a byte-order mark says, or else UTF-8 or a code page"
    )
    sheet: str | None = setting(
        None, description="A workbook's sheet, or the key of a JSON list. By default, the one that has the columns"
    )
    where: dict[str, str] = setting({}, description='Only the rows with these cells: { area = "DK2" }')

    @model_validator(mode="after")
    def _weeks_stand_alone(self) -> Self:
        if self.week and (self.hour or self.time_format or self.stamp != "start"):
            raise ValueError("a week column goes with a column of years, and with no hour, time_format or stamp.")
        return self

    @classmethod
    def survey(cls, file: DataFile, given: Mapping[str, Any], context: Context) -> Survey:
        layout = Layout.of(file, given, context)
        survey.describe(layout, context)
        settings = survey.column_settings(layout, given, context)
        if "time" not in settings:
            return survey.plain_table(layout, settings, context)

        def reader() -> TableReader:
            return cls.model_validate(settings | {"path": file})

        columns = reader()._columns(file, Context())
        if "footer_rows" not in given and (footer := survey.footer_rows(columns["time"])):
            context.warn(f"rows at the end that have no time are taken for a footer: {footer}")
            settings["footer_rows"] = footer
            columns = reader()._columns(file, Context())
        if "stamp" not in given and "week" not in columns:
            settings |= survey.end_settings(columns.get("hour", columns["time"]), context)
        parsed = column, clock, values = reader()._parse(columns, Context())
        rows = pd.Series(values, clock)
        settings |= survey.time_settings(column, rows, settings, context)
        # What a study would refuse is what the user is here to see.
        for key, remedy in (("clock_changes", "drop"), ("repeats", "first")):
            try:
                reader()._series([parsed], Context())
                break
            except StudyError as error:
                if f"{key} = " in str(error) and key not in given:
                    context.warn(f'this needs {key} = "{remedy}", or another choice: {error}')
                    settings[key] = remedy
        return Survey(settings, rows, survey.other_columns(layout))

    def read(self, context: Context) -> Series:
        return self._series([self._parse(self._columns(file, context), context) for file in self.path], context)

    def _series(self, files: list[tuple[Column, pd.DatetimeIndex, Floats]], context: Context) -> Series:
        last_year = max(clock.max().year for _, clock, _ in files)
        standard = (self.timezone or Zone("UTC")).standard(last_year)
        step = None if self.stamp == "instant" else self.step or self._common_step(files)
        rows = []
        for column, clock, values in files:
            if clock.tz is None and (step is None or step.per_day > 1):
                times = self._by_the_clock(column, clock, values, step, context).tz_convert(standard)
            else:
                times = clock.tz_convert(standard) if clock.tz else clock.tz_localize(standard)
                if step and self.stamp == "end":
                    times = _starts_before(times, step)
            if step and self.stamp == "within":
                times = step.floor(times)
            if step:
                weeks = "Weeks restart on each 1 January. " if str(step) == "week" else ""
                advice = (
                    f'{weeks}Check step and stamp ("within" takes any time in a step), or set stamp = "instant" '
                    "and resample the series."
                )
                column.refuse(
                    times.notna() & (step.floor(times) != times),
                    f"is not the {self.stamp} of a step of one {step}. {advice}",
                )
            rows.append(rows_of(column, times, values))
        series = one_value_each(rows, self.repeats, context)
        if step:
            return Series.on_grid(series, self.unit, step)
        return Series(pd.DatetimeIndex(series.index), np.asarray(series, np.float64), self.unit, None)

    def _columns(self, file: DataFile, context: Context) -> dict[str, Column]:
        wanted: dict[str, ColumnName] = {f"column.{name}": name for name in self._factors}
        wanted |= self.model_dump(include={"time", "hour", "week"}, exclude_none=True)
        wanted |= {f"where.{name}": name for name in self.where}
        sheet = open_sheet(file, wanted, context, encoding=self.encoding, sheet=self.sheet)
        columns = read_columns(
            sheet, wanted, context, delimiter=self.delimiter, header_rows=self.header_rows, skips_units=True
        )
        if self.footer_rows:
            if self.footer_rows >= len(columns["time"].cells):
                raise StudyError(f"{sheet.label}: that leaves no rows.", setting="footer_rows")
            context.note(f"{sheet.label}: rows at the end, left out", self.footer_rows)
            columns = {key: replace(own, cells=own.cells.iloc[: -self.footer_rows]) for key, own in columns.items()}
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

    @property
    def _factors(self) -> Mapping[Any, float]:
        return self.column if isinstance(self.column, dict) else {self.column: 1.0}

    def _parse(self, columns: Mapping[str, Column], context: Context) -> tuple[Column, pd.DatetimeIndex, Floats]:
        if footer := survey.footer_rows(columns["time"]):
            is_last = np.arange(len(columns["time"].cells))[::-1] == footer - 1
            columns["time"].refuse(
                is_last, f"is no time. To leave out totals, set footer_rows = {self.footer_rows + footer}."
            )
        times, ends = split_intervals(columns["time"])
        clock = add_weeks(times, columns["week"]) if self.week else parse_times(times, self.time_format, context)
        if ends:
            if self.stamp == "end":
                raise StudyError(
                    f"{times.file}: the times are intervals, whose starts are read. Leave this out.", setting="stamp"
                )
            # With the starts, so that the two are read in one spelling.
            both = parse_times(replace(times, cells=pd.concat([times.cells, ends.cells])), self.time_format, Context())
            check_lengths(times, clock, both[len(clock) :])
        if self.hour:
            clock = add_hours(clock, columns["hour"], self.stamp)
        terms = [
            factor * parse_numbers(columns[f"column.{name}"], self.missing, self.decimal)
            for name, factor in self._factors.items()
        ]
        return columns["time"], clock, np.sum(terms, axis=0)

    def _common_step(self, files: list[tuple[Column, pd.DatetimeIndex, Floats]]) -> Interval:
        steps = {infer_step(clock): column.file for column, clock, _ in files if len(clock) > 1 or len(files) == 1}
        if len(steps) != 1:
            found = " and ".join(f"{step} in {file}" for step, file in steps.items()) or "unknown"
            raise StudyError(f"the step is {found}. Read the files as separate series, resample them, and join them.")
        return next(iter(steps))

    def _by_the_clock(
        self, column: Column, clock: pd.DatetimeIndex, values: Floats, step: Interval | None, context: Context
    ) -> pd.DatetimeIndex:
        if self.timezone is None:
            raise StudyError(
                f'{column.file}: the times give no UTC offset. Name their zone, as in timezone = "Europe/Oslo".'
            )
        present = ~np.isnan(values)
        times, skipped, doubled = locate(
            clock, present, self.timezone, pd.Timedelta(minutes=step.minutes if step else 0), self.stamp
        )
        if self.clock_changes == "refuse":
            zone = self.timezone.name
            advice = (
                'Set clock_changes = "drop" to leave such rows out, or give an offset such as "UTC+01:00" '
                "if the clock never changes."
            )
            column.refuse(skipped & present, f"has a row for an hour that the clocks skip in {zone}. {advice}")
            column.refuse(doubled & present, f"has one row for an hour that the clocks repeat in {zone}. {advice}")
        context.note(f"{column.file}: rows for an hour that the clocks skip, dropped", int(skipped.sum()))
        context.note(f"{column.file}: single rows for an hour that the clocks repeat, dropped", int(doubled.sum()))
        return times


def _starts_before(ends: pd.DatetimeIndex, step: Interval) -> pd.DatetimeIndex:
    """A week or month may end on its last day, or on the day after. A time that ends none stays off the grid."""
    if step.per_day:
        return ends - pd.Timedelta(minutes=step.minutes)
    just_before = ends - pd.Timedelta(seconds=1)
    starts = step.floor(just_before)
    return pd.DatetimeIndex(starts.where(step.end(starts) - ends <= pd.Timedelta(days=1), just_before))
