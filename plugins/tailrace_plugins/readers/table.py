"""A time series from delimited files."""

from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from tailrace import Context, DataFile, DataFiles, Floats, Interval, Reader, Series, StudyError, Zone, setting
from tailrace_plugins.readers.parsing.repeats import REPEATS_HELP, Repeats, one_value_each, rows_of
from tailrace_plugins.readers.parsing.stamps import Stamp, add_hours, add_weeks, infer_step, locate, parse_times
from tailrace_plugins.tables.cells import Column, read_columns
from tailrace_plugins.tables.numbers import MISSING, Decimal, parse_numbers


class TableReader(Reader):
    """One column of delimited files (CSV and the like), gzipped or not.

    The header is the first row that has the named columns, in any case or spacing. Rows may be in any order.
    """

    name = "table"

    path: DataFiles = setting(description="A file, a wildcard pattern, or a list of those")
    column: str | dict[str, float] = setting(
        description="The column of values, or several to add up, each with a factor: { north = 1.5, south = 2 }",
        min_length=1,
    )
    unit: str = setting(description="The values' unit, such as MW")
    time: str = setting(
        description="The column of times; of dates if there is an hour column; of years if a week column"
    )
    hour: str | None = setting(None, description="The column of hours of the day, 0 to 23 or 1 to 24")
    week: str | None = setting(None, description="The column of weeks of the year, 1 to 52")
    time_format: str | None = setting(
        None, description="How times are written, as for strptime. By default, year first"
    )
    timezone: Zone | None = setting(None, description="The times' zone. Needed for times of day that give no offset")
    stamp: Stamp = setting(
        "start", description="Whether a time is the start or end of its step, or a reading's instant"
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
    header_rows: int = setting(1, description="How many rows the header has. A column may be named in any", ge=1, le=20)
    encoding: str | None = setting(None, description="By default, what a byte-order mark says, or else UTF-8")

    @model_validator(mode="after")
    def _weeks_stand_alone(self) -> Self:
        if self.week and (self.hour or self.time_format or self.stamp != "start"):
            raise ValueError("a week column goes with a column of years, and with no hour, time_format or stamp.")
        return self

    def read(self, context: Context) -> Series:
        files = [self._parse(file, context) for file in self.path]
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
            if step:
                weeks = "Weeks restart on each 1 January. " if str(step) == "week" else ""
                advice = f'{weeks}Check step and stamp, or set stamp = "instant" and resample the series.'
                column.refuse(
                    times.notna() & (step.floor(times) != times),
                    f"is not the {self.stamp} of a step of one {step}. {advice}",
                )
            rows.append(rows_of(column, times, values))
        series = one_value_each(rows, self.repeats, context)
        if step:
            return Series.on_grid(series, self.unit, step)
        return Series(pd.DatetimeIndex(series.index), np.asarray(series, np.float64), self.unit, None)

    def _parse(self, file: DataFile, context: Context) -> tuple[Column, pd.DatetimeIndex, Floats]:
        factors = {self.column: 1.0} if isinstance(self.column, str) else self.column
        wanted = {f"column.{name}": name for name in factors} | self.model_dump(
            include={"time", "hour", "week"}, exclude_none=True
        )
        columns = read_columns(
            file, wanted, context, encoding=self.encoding, delimiter=self.delimiter, header_rows=self.header_rows
        )
        clock = (
            add_weeks(columns["time"], columns["week"]) if self.week else parse_times(columns["time"], self.time_format)
        )
        if self.hour:
            clock = add_hours(clock, columns["hour"], self.stamp)
        terms = [
            factor * parse_numbers(columns[f"column.{name}"], self.missing, self.decimal)
            for name, factor in factors.items()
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
