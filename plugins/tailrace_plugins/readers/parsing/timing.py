"""The `table` reader's time settings, and the timestamps that they give each row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from tailrace import Booleans, Context, Floats, Interval, Settings, StudyError, Zone, setting
from tailrace_plugins.readers.parsing import clocks, parts
from tailrace_plugins.readers.parsing.stamps import Stamp, parse_times, split_intervals, stamp_of
from tailrace_plugins.readers.parsing.steps import StepChanges
from tailrace_plugins.tables.cells import Column, ColumnName

PARTS = ("time", "month", "day", "hour", "minute")
"""The keys of the columns when `time` is a list. The first column holds the years."""

_LOCAL_MIDNIGHT = r"[ T]00:00(?::00(?:\.0+)?)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$"


@dataclass(frozen=True, eq=False)
class Rows:
    """One file's `values` and their timestamps, `clock`, which are naive unless the file determines the zone.

    `column` is the column of dates, and `marked` that of the times of day, with any DST marks. `lengths` has each row's
    interval in minutes, if the file gives intervals.
    """

    column: Column
    marked: Column
    clock: pd.DatetimeIndex
    values: Floats
    stamp: Stamp = "start"
    step: Interval | None = None
    lengths: Floats | None = None

    @property
    def present(self) -> Booleans:
        return ~np.isnan(self.values)


class Timing(Settings):
    time: ColumnName | Annotated[list[ColumnName], Field(min_length=2, max_length=len(PARTS))] | None = setting(
        None,
        description=(
            "The column of timestamps. It holds dates if hour or period is set, and years if week is. Or a list of "
            "the year and month columns, optionally followed by day, hour and minute"
        ),
    )
    hour: ColumnName | None = setting(
        None, description="The column of hours of the day: 0 to 23, 1 to 24 or 25, a time (13:30) or a range (13 - 14)"
    )
    period: ColumnName | None = setting(
        None,
        description="The column of settlement periods, counted from 1 at local midnight, or in each hour with hour",
    )
    week: ColumnName | None = setting(None, description="The column of weeks of the year, 1 to 52")
    start: str | datetime | date | None = setting(
        None,
        description='For a file with no time column, the start of the first step, such as "2030-01-01". Requires step',
    )
    time_format: str | None = setting(
        None, description="The timestamps' strptime format. By default, the only format that fits every row"
    )
    timezone: Zone | None = setting(
        None, description="The timestamps' time zone. Required for times of day with no UTC offset"
    )
    stamp: Stamp | None = setting(
        None,
        description=(
            "Whether a timestamp marks the start of its step, the end (as in hour-ending data), any time within it, "
            "or an instantaneous reading. By default the start, unless the file indicates the end"
        ),
    )
    step: Interval | None = setting(
        None, description="The time step. By default, the most common interval between rows"
    )
    step_changes: StepChanges = setting(
        "refuse",
        description="If the time step changes within the data: refuse, or aggregate to the longest step by mean or sum",
    )
    clock_changes: Literal["refuse", "drop"] = setting(
        "refuse",
        description="How to treat a row in the hour that daylight saving skips, or a lone row in the repeated hour",
    )

    @model_validator(mode="after")
    def _check_time_settings(self) -> Self:
        is_split, is_stamped = isinstance(self.time, list), self.stamp not in (None, "start")
        has_hours = bool(self.hour) + (isinstance(self.time, list) and len(self.time) > PARTS.index("hour"))
        if (self.time is None) == (self.start is None):
            raise ValueError("give time, the column of times. For values with no times, give start and step instead.")
        if self.start and (not self.step or self.hour or self.period or self.week or self.time_format or is_stamped):
            raise ValueError("start goes with a step, and with no hour, period, week, time_format or stamp.")
        if self.week and (self.hour or self.period or self.time_format or is_stamped or is_split):
            raise ValueError("a week column goes with a column of years, and with no hour, time_format or stamp.")
        has_minutes = isinstance(self.time, list) and len(self.time) > PARTS.index("minute")
        if has_hours > 1 or (self.period and (has_minutes or (is_stamped and not has_hours))):
            raise ValueError("give the time of day once: by hour, by period with no stamp, or in the list of time.")
        if is_split and self.time_format:
            raise ValueError("time_format is for one column of times, and not for a list.")
        return self

    def time_columns(self) -> dict[str, ColumnName]:
        listed = self.time if isinstance(self.time, list) else [self.time]
        named = dict(zip(PARTS, listed, strict=False)) | self.model_dump(
            include={"hour", "period", "week"}, exclude_none=True
        )
        return {key: name for key, name in named.items() if name is not None}

    def timed(self, columns: Mapping[str, Column], values: Floats, context: Context) -> Rows:
        """Attach timestamps to `values`. `columns` has the keys of `time_columns`, and "column" for the values."""
        if self.start and self.step:
            return Rows(columns["column"], columns["column"], self._regular_times(self.step, len(values)), values)
        column, marked = columns["time"], columns.get("hour", columns["time"])
        if self.week:
            return Rows(column, marked, parts.add_weeks(column, columns["week"]), values)
        clock, lengths = (
            (parts.dates_from(columns), None) if "month" in columns else self._parse_column(column, context)
        )
        rows = Rows(column, marked, clock, values, lengths=lengths)
        for key in columns.keys() & {"hour", "period"}:
            columns[key].refuse(clock != clock.normalize(), "is added to a date that already has a time of day.")
        if self.period and "hour" not in columns:
            zone = Zone("UTC") if clock.tz else self._zone(column)
            starts, step = parts.period_starts(clock.tz_localize(None), columns["period"], self.step, zone)
            return replace(rows, clock=starts, step=step)
        if "hour" not in columns:
            return replace(rows, stamp=self._stamp(rows, context))
        rows = self._with_hours(rows, columns.get("minute"), context)
        if self.period:
            marked.refuse(rows.clock.minute != 0, "is not a whole hour, in which periods could count.")
            minutes, step = parts.starts_within_hours(columns["period"], self.step)
            offset = pd.to_timedelta(minutes + (int(step.minutes) - 60) * (rows.stamp == "end"), unit="min")
            return replace(rows, clock=rows.clock + offset, step=step, lengths=None)
        return rows

    def _with_hours(self, rows: Rows, minute: Column | None, context: Context) -> Rows:
        """Add the time of day to `rows` whose clock has only dates."""
        clock, marked = rows.clock, rows.marked
        minutes, lengths = parts.minutes_of_day(marked, minute)
        rows = replace(rows, clock=clock + pd.to_timedelta(minutes, unit="min"), lengths=lengths)
        stamp = self._stamp(rows, context, runs_to_24=bool((minutes >= 24 * 60).any()))
        if stamp != "end":
            advice = 'suggests that hours are numbered by their end, 1 to 24. If so, set stamp = "end".'
            marked.refuse(minutes >= 24 * 60 + (stamp != "start"), advice)
            return replace(rows, stamp=stamp)
        # A day's last hour may end at 00:00 under that day's own date.
        same_day = np.cumsum(np.append(True, clock[1:] != clock[:-1]))
        latest = pd.Series(minutes).where(minutes > 0).groupby(same_day).ffill().to_numpy()
        minutes = minutes + 24 * 60 * ((minutes == 0) & (latest >= 22 * 60))
        shown = parts.by_the_clock(
            clock.tz_localize(None), minutes, marked, None if clock.tz else self.timezone, context
        )
        # Where two hours now share a time, the file's own numbers say which is the later.
        is_later = (shown != minutes) & (pd.Series(minutes).groupby([clock, shown]).transform("min") < minutes)
        marked = replace(marked, cells=marked.cells.mask(is_later.to_numpy(), marked.cells + "B"))
        return replace(rows, marked=marked, clock=clock + pd.to_timedelta(shown, unit="min"), stamp=stamp)

    def placed(self, rows: Rows, step: Interval | None, last_year: int, context: Context) -> pd.DatetimeIndex:
        """The start of each row's step in standard time, or NaT. With no `step`, the instant of each reading."""
        standard = (self.timezone or Zone("UTC")).standard(last_year)
        if rows.clock.tz is None and (step is None or step.per_day > 1):
            times = self._by_the_clock(rows, step, context).tz_convert(standard)
        else:
            times = rows.clock.tz_convert(standard) if rows.clock.tz else rows.clock.tz_localize(standard)
            if step and rows.stamp == "end":
                times = _starts_before(times, step)
        if step and rows.stamp == "within":
            times = step.floor(times)
        if step:
            weeks = "Weeks restart on each 1 January. " if str(step) == "week" else ""
            advice = (
                f'{weeks}Check step and stamp ("within" takes any time in a step), or set stamp = "instant" '
                "and resample the series."
            )
            rows.column.refuse(
                rows.present & times.notna() & (step.floor(times) != times),
                f"is not the {rows.stamp} of a step of one {step}. {advice}",
            )
        return times

    def _regular_times(self, step: Interval, count: int) -> pd.DatetimeIndex:
        zone = self.timezone or Zone("UTC")
        try:
            first = pd.Timestamp(datetime.fromisoformat(str(self.start)))
            first = (
                first if first.tz else first.tz_localize(zone.clock if step.per_day > 1 else zone.standard(first.year))
            )
            first = first.tz_convert(zone.standard(first.year))
            times = step.grid(first, first + pd.Timedelta(minutes=step.minutes) * 1.02 * (count + 1))[:count]
        except (ValueError, OverflowError):
            cause = (
                f'write a date or a time that the clocks show once, as in "2030-01-01", with room for {count:,} steps.'
            )
            raise StudyError(cause, setting="start") from None
        if times[0] != first:
            raise StudyError(f"this is not the start of a step of one {step}.", setting="start")
        return times

    def _parse_column(self, column: Column, context: Context) -> tuple[pd.DatetimeIndex, Floats | None]:
        """Parse one column of timestamps or intervals. Returns the times, and any intervals' lengths in minutes."""
        times, ends = split_intervals(column)
        clock = parse_times(times, self.time_format, context)
        if not ends:
            return self._as_dates(times, clock), None
        # The ends are parsed together with the starts, so that both get the same format.
        both = parse_times(replace(times, cells=pd.concat([times.cells, ends.cells])), self.time_format, Context())
        return clock, np.asarray((both[len(clock) :] - clock) / pd.Timedelta(minutes=1))

    def _as_dates(self, column: Column, clock: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Reduce daily or longer steps that begin at local midnight to naive dates, whatever their UTC offset."""
        is_daily = self.step.per_day <= 1 if self.step else len(clock) > 1 and self.stamp != "instant"
        if clock.tz is None or not is_daily or (clock == clock.normalize()).all():
            return clock
        if column.cells.str.contains(_LOCAL_MIDNIGHT).all() and not self.time_format:
            return parse_times(
                replace(column, cells=column.cells.str.replace(_LOCAL_MIDNIGHT, "", regex=True)), None, Context()
            ).tz_localize(None)
        local = clock.tz_convert(self.timezone.clock).tz_localize(None) if self.timezone else clock
        return local if (local == local.normalize()).all() else clock

    def _stamp(self, rows: Rows, context: Context, *, runs_to_24: bool = False) -> Stamp:
        if rows.lengths is None:
            return stamp_of(rows.marked, rows.clock, self.stamp, context, runs_to_24=runs_to_24)
        if self.stamp == "end":
            cause = "the times are intervals, whose starts are read. Leave this out."
            raise StudyError(f"{rows.column.file}: {cause}", setting="stamp")
        return self.stamp or "start"

    def _zone(self, column: Column) -> Zone:
        if self.timezone is None:
            raise StudyError(
                f'{column.file}: the times give no UTC offset. Name their zone, as in timezone = "Europe/Oslo".'
            )
        return self.timezone

    def _by_the_clock(self, rows: Rows, step: Interval | None, context: Context) -> pd.DatetimeIndex:
        column, zone = rows.column, self._zone(rows.column)
        length = pd.Timedelta(minutes=step.minutes) if step and rows.stamp == "end" else None
        rank, is_unguided = clocks.repeat_ranks(rows.marked, rows.clock, zone)
        placed = clocks.locate(rows.clock, rank, rows.present, zone, length)
        said = {rows.marked.name, column.name, *(cell[-6:] for cell in rows.marked.cells if not cell[-1:].isdigit())}
        clocks.warn_of_another_zone(column.file, said, rows.clock, zone, context)
        clocks.warn_of_guesses(column, placed, is_unguided, context)
        if self.clock_changes == "refuse":
            advice = (
                f'in {zone.name}. Set clock_changes = "drop" to leave such rows out, or give an offset such as '
                '"UTC+01:00" if the clock never changes.'
            )
            column.refuse(placed.skipped & rows.present, f"has a row for an hour that the clocks skip {advice}")
            column.refuse(placed.doubled & rows.present, f"has one row for an hour that the clocks repeat {advice}")
        context.note(f"{column.file}: rows for an hour that the clocks skip, dropped", int(placed.skipped.sum()))
        context.note(
            f"{column.file}: single rows for an hour that the clocks repeat, dropped", int(placed.doubled.sum())
        )
        return placed.times


def _starts_before(ends: pd.DatetimeIndex, step: Interval) -> pd.DatetimeIndex:
    """The starts of the steps with these `ends`.

    A week or month may be stamped with its last day or the day after. Any other time is left off the grid, for the
    caller to refuse.
    """
    if step.per_day:
        return ends - pd.Timedelta(minutes=step.minutes)
    just_before = ends - pd.Timedelta(seconds=1)
    starts = step.floor(just_before)
    return pd.DatetimeIndex(starts.where(step.end(starts) - ends <= pd.Timedelta(days=1), just_before))
