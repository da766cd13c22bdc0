"""Splits hourly series into weather years."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tailrace import Context, Floats, Integers, Interval, Series, StudyError

_HOUR = Interval.parse("hour")
_LEAP_YEAR_HOURS = 8784


def weather_years(series: Mapping[str, Series], context: Context) -> tuple[pd.DatetimeIndex, Integers]:
    """The hours that every series covers, and the index of each weather year's first hour, followed by the total.

    Up to 8,784 hours are one weather year. More are split into whole calendar years, in the first series' standard
    time.
    """
    for name, each in series.items():
        if each.step != _HOUR:
            step = f"a step of one {each.step}" if each.step else "no step"
            raise StudyError(f"the series {name!r} has {step}, and must be hourly. Use the reader 'resample'.")
    first, *others = series.values()
    times = first.times
    for each in others:
        times = times[times.isin(each.times)]
    if times.empty:
        raise StudyError(f"the series {', '.join(map(repr, series))} have no hour in common.")
    if is_split := len(times) > _LEAP_YEAR_HOURS:
        year = np.asarray(times.year)
        _, position, hours = np.unique(year, return_inverse=True, return_counts=True)
        times = times[hours[position] == np.where(times.is_leap_year, _LEAP_YEAR_HOURS, 8760)]
        if times.empty:
            raise StudyError("the series cover more than a year, and no whole calendar year. Keep one year of them.")
    for name, each in series.items():
        if left_out := len(each.times) - len(times):
            context.warn(f"{left_out:,} hours of {name!r} are left out: they are not in a whole year of every series")
    times = _without_absent_leap_days(times, series, context)
    starts = np.append(np.unique(times.year, return_index=True)[1] if is_split else [0], len(times))
    context.note(f"{times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}; weather years", len(starts) - 1)
    return times, starts


def _without_absent_leap_days(
    times: pd.DatetimeIndex, series: Mapping[str, Series], context: Context
) -> pd.DatetimeIndex:
    """Drop 29 February if any series lacks it, since weather years are often published with 365 days each."""
    is_leap_day = (times.month == 2) & (times.day == 29)
    if any(np.isnan(each.values[each.times.isin(times[is_leap_day])]).all() for each in series.values()):
        context.note("hours of 29 February left out, because a series lacks that day", int(is_leap_day.sum()))
        return times[~is_leap_day]
    return times


def at_hours(name: str, series: Series, times: pd.DatetimeIndex) -> Floats:
    values = series.values[series.times.get_indexer(times)]
    if (gaps := np.isnan(values)).any():
        raise StudyError(
            f"the series {name!r} lacks {gaps.sum():,} hours, the first at {times[gaps][0]:%Y-%m-%d %H:%M}. "
            "Adequacy needs every hour, since one that is missing may be the peak."
        )
    return values
