"""Timestamps that are split over columns: years, months, days, weeks, hours, minutes and settlement periods."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from tailrace import Context, Floats, Integers, Interval, StudyError, Zone
from tailrace_plugins.readers.parsing.clocks import MARK
from tailrace_plugins.tables.cells import Column
from tailrace_plugins.tables.months import month_of
from tailrace_plugins.tables.numbers import parse_numbers

_HOUR = r"(\d\d?)(?:[:.]([0-5]\d)(?::00)?)?"
HOUR_RANGE = rf"^{_HOUR}\s*(?:[-\N{{EN DASH}}]|to)\s*{_HOUR}$"
_DAY_MINUTES = 24 * 60
_PERIOD_MINUTES = (60, 30, 15, 10, 5)


def new_years(years: Column) -> pd.DatetimeIndex:
    """1 January of each year in a column."""
    year = parse_numbers(years, decimal=".")
    years.refuse(~np.isin(year, np.arange(1000, 10_000)), "is not a year of four digits.")
    return pd.DatetimeIndex(pd.to_datetime(year.astype(int).astype(str), format="%Y"))


def add_weeks(years: Column, weeks: Column) -> pd.DatetimeIndex:
    week = _whole(weeks, 1, 52, "is not a week from 1 to 52. Weeks count from 1 January.")
    return pd.DatetimeIndex(new_years(years) + pd.to_timedelta(7 * (week - 1), unit="D"))


def dates_from(columns: Mapping[str, Column]) -> pd.DatetimeIndex:
    """Dates from the columns "time" (years), "month" (numbers or names) and, if present, "day"."""
    months = columns["month"]
    numbers = {name: str(at + 1) for name in months.cells.unique() if (at := month_of(name)) is not None}
    month = _whole(replace(months, cells=months.cells.replace(numbers)), 1, 12, "is not a month.")
    day = _whole(columns["day"], 1, 31, "is not a day of the month.") if "day" in columns else 1
    parts = pd.DataFrame({"year": new_years(columns["time"]).year, "month": month, "day": day})
    dates = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
    columns.get("day", months).refuse(np.asarray(dates.isna()), "is not a day of that month.")
    return dates


def minutes_of_day(hours: Column, minutes: Column | None) -> tuple[Floats, Floats | None]:
    """Parse whole hours, times such as 13:30, or ranges such as 13 - 14, as minutes after midnight.

    Also returns each range's length in minutes, or None if the cells are not ranges.
    """
    cells = hours.cells.str.replace(MARK, "", regex=True).str.replace(r"(?i)^H(?:E|our)? ?", "", regex=True)
    is_range = bool(cells.iloc[:1].str.match(HOUR_RANGE).all())
    parts = cells.str.extract(HOUR_RANGE if is_range else rf"^{_HOUR.replace('[:.]', ':')}(?:\.0+)?$").astype(
        np.float64
    )
    start, *ends = ((60 * parts[at] + parts[at + 1].fillna(0)).to_numpy() for at in range(0, parts.shape[1], 2))
    hours.refuse(
        ~((start <= _DAY_MINUTES) | (start == _DAY_MINUTES + 60)),
        "is not a range of hours." if is_range else "is not an hour or a time of day.",
    )
    if minutes:
        start = start + _whole(minutes, 0, 59, "is not a minute from 0 to 59.")
    return start, (ends[0] - start) % _DAY_MINUTES if ends else None


def by_the_clock(
    dates: pd.DatetimeIndex, minutes: Floats, hours: Column, zone: Zone | None, context: Context
) -> Floats:
    """Convert hour-ending `minutes` to clock time, on DST transition days whose hours run from 1 to 23 or 25.

    Such hours count elapsed time from midnight, unless hour 25 is listed at the place of the repeated hour.
    """
    lengths = _day_minutes(dates, zone) if zone else np.full(len(dates), _DAY_MINUTES)
    is_25th = minutes > _DAY_MINUTES
    hours.refuse(is_25th & (lengths <= _DAY_MINUTES), f"is past the end of that day{_zone_advice(zone)}")
    minutes = minutes.copy()
    for date in dates[lengths != _DAY_MINUTES].unique() if zone else ():
        assert zone
        rows = np.flatnonzero(dates == date)
        (codes, hour_ends), length = pd.factorize(minutes[rows]), lengths[rows[0]]
        if hour_ends.max() != length or set(hour_ends) != set(np.arange(60, length + 1, 60)):
            hours.refuse(
                is_25th & (dates == date), "is hour 25 of a day with a missing hour, so its time is ambiguous."
            )
            continue
        starts = _midnights(dates[rows[: len(hour_ends)]], zone) + pd.to_timedelta(hour_ends - 60, unit="min")
        ends = np.asarray((starts.tz_localize(None) - date) / pd.Timedelta(minutes=1)) + 60
        repeated = pd.Series(ends)[pd.Series(ends).duplicated()].max()
        if hour_ends.tolist() == _with_extra_hour(repeated):
            ends = np.where(hour_ends > _DAY_MINUTES, repeated, hour_ends)
        else:
            context.note(f"{hours.file}: where a day has 23 or 25 hours, they are counted from its midnight")
        minutes[rows] = ends[codes]
    return minutes


def _with_extra_hour(after: float) -> list[float]:
    ends = np.arange(60.0, _DAY_MINUTES + 1, 60)
    return [*ends[ends <= after], _DAY_MINUTES + 60, *ends[ends > after]]


def period_starts(
    dates: pd.DatetimeIndex, periods: Column, step: Interval | None, zone: Zone
) -> tuple[pd.DatetimeIndex, Interval]:
    """Return the start of each settlement period, and the step, which is inferred if it is None.

    Periods count from 1 at local midnight, so a DST transition day has fewer or more of them.
    """
    period = _whole(periods, 1, 1500, "is not a period of the day, counted from 1.")
    lengths = _day_minutes(dates, zone)
    if step is None:
        last = pd.DataFrame({"period": period, "length": lengths}).groupby(dates).max()
        fits = [minutes for minutes in _PERIOD_MINUTES if (last["period"] * minutes == last["length"]).any()]
        fits = [minutes for minutes in fits if (last["period"] * minutes <= _DAY_MINUTES + 60).all()]
        if not fits:
            raise StudyError(
                f"{periods.file}: no whole day shows how long a period is{_zone_advice(zone)} "
                'Or give it, as in step = "30min".'
            )
        step = Interval(fits[0])
    periods.refuse(period * step.minutes > lengths, f"is past the end of that day{_zone_advice(zone)}")
    return _midnights(dates, zone) + pd.to_timedelta((period - 1) * step.minutes, unit="min"), step


def starts_within_hours(periods: Column, step: Interval | None) -> tuple[Integers, Interval]:
    """The minute of its hour at which each period starts, as with ERCOT's four intervals."""
    period = _whole(
        periods, 1, 12, "is not a period of the hour, from 1 to 12. For periods of the day, leave out hour."
    )
    if step is None and 60 / period.max() not in _PERIOD_MINUTES:
        raise StudyError(f'{periods.file}: no whole hour shows how long a period is. Give it, as in step = "15min".')
    step = step or Interval(60 // int(period.max()))
    periods.refuse(period * step.minutes > 60, "is past the end of its hour.")
    return (period - 1) * int(step.minutes), step


def _zone_advice(zone: Zone | None) -> str:
    return f"{f' in {zone.name}' if zone else ''}. Name the zone whose clocks the file follows."


def _midnights(dates: pd.DatetimeIndex, zone: Zone) -> pd.DatetimeIndex:
    return dates.tz_localize(zone.clock, ambiguous=np.ones(len(dates), np.bool_), nonexistent="shift_forward")


def _day_minutes(dates: pd.DatetimeIndex, zone: Zone) -> Floats:
    days = dates.unique()
    lengths = _midnights(days + pd.Timedelta(days=1), zone) - _midnights(days, zone)
    return np.asarray(lengths / pd.Timedelta(minutes=1))[days.get_indexer(dates)]


def _whole(column: Column, minimum: int, maximum: int, cause: str) -> Integers:
    numbers = parse_numbers(column, decimal=".")
    column.refuse(~np.isin(numbers, np.arange(minimum, maximum + 1)), cause)
    return numbers.astype(np.int64)
