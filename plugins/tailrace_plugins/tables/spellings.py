"""Inferring the format of a column of dates and times. A column that fits two formats is refused."""

import re

import pandas as pd

from tailrace import Context
from tailrace_plugins.tables.cells import Column

_CLOCK = r"(\d{1,2}(?::\d\d(?::\d\d(?:\.\d+)?)?| ?(?=[ap]\.?m))) ?(?:([ap])\.?m\.?)?"
_PARTS = rf"(?i)^(.*?)(?:[ T,]+{_CLOCK} ?(Z|[+-]\d\d(?::?\d\d)?)?)?$"
SERIAL = re.compile(r"[1-7]\d{4}(?:[.,]\d+)?")
_WEEKDAY = r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
_ORDERS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y"),
    *("%b %Y", "%Y %b", "%m %Y", "%Y %m"),
)


def spelt_times(column: Column, cells: "pd.Series[str]", context: Context) -> "pd.Series[pd.Timestamp]":
    """Parse `cells` in the one date order that fits the most, giving NaT for the rest.

    The result is in UTC if the cells have offsets, and is naive otherwise.
    """
    if (is_serial := cells.str.fullmatch(SERIAL)).mean() > 0.5:
        context.note(f"{column.file}: times are read as a spreadsheet's days since 30 December 1899, to the minute")
        days = cells.where(is_serial).str.replace(",", ".").astype(float)
        return pd.Timestamp("1899-12-30") + pd.to_timedelta((days * 1440).round(), unit="min")
    parts = cells.str.extract(_PARTS).fillna("")
    candidates = {order: _dates(parts[0], order) for order in _ORDERS if _dates(parts[0].iloc[:1], order).notna().all()}
    if not candidates:
        return pd.Series(pd.NaT, cells.index, "datetime64[us]")
    most = max(dates.count() for dates in candidates.values())
    (order, dates), *others = ((order, dates) for order, dates in candidates.items() if dates.count() == most)
    for other, other_dates in others:
        example = _written(order, parts[0].iloc[0]) + (" %H:%M" if parts[1].iloc[0] else "")
        column.refuse(
            dates.notna() & (dates != other_dates),
            f"could be {_in_words(order)} or {_in_words(other)}, and no row shows which. Say how to read it, as in "
            f'time_format = "{example}".',
        )
    context.note(f"{column.file}: dates are read as {_in_words(order)}")
    if "%y" in order:
        dates = dates.where(dates.dt.year < 2050, dates - pd.DateOffset(years=100))
        context.warn(f"{column.file}: years have two digits, and are taken to be from 1950 to 2049")
    times = dates + _times_of_day(parts[1], parts[2].str.lower())
    if not parts[3].iloc[0]:
        return times
    offsets = {text: pd.Timestamp(f"2000-01-01T00:00{text}").utcoffset() for text in parts[3].unique() if text}
    return (times - pd.to_timedelta(parts[3].map(offsets))).dt.tz_localize("UTC")


def _dates(cells: "pd.Series[str]", order: str) -> "pd.Series[pd.Timestamp]":
    """Parse dates in one field `order`. Many rows share a date, so each distinct date is parsed once."""
    codes, distinct = pd.factorize(cells)
    spaced = (
        pd.Series(distinct)
        .str.replace(_WEEKDAY, "", regex=True)
        .str.replace(r"(?<=\d)(?:st|nd|rd|th)\b|(?<=\d{4})M(?=\d)|[-/.,年月日]", " ", regex=True)
    )
    spaced = spaced.str.replace(r"(?i)\b([a-z]{3})[a-z]+", r"\1", regex=True).str.split().str.join(" ")
    dates = pd.to_datetime(spaced.where(spaced.str.contains(r"\d")), format=order, errors="coerce")
    return pd.Series(dates.to_numpy()[codes], cells.index)


def _times_of_day(clock: "pd.Series[str]", am_pm: "pd.Series[str]") -> "pd.Series[pd.Timedelta]":
    codes, distinct = pd.factorize(clock + am_pm)
    return pd.Series(
        pd.to_timedelta([_time_of_day(text) for text in distinct], unit="s").to_numpy()[codes], clock.index
    )


def _time_of_day(text: str) -> float:
    """Seconds since midnight, or NaN if the time is not valid."""
    hour, minute, second, *_ = [*map(float, re.findall(r"[\d.]+", text)), 0, 0, 0]
    if text.endswith(("a", "p")):
        hour = hour % 12 + 12 * text.endswith("p") if 1 <= hour <= 12 else 99
    return 3600 * hour + 60 * minute + second if hour < 24 and minute < 60 and second < 60 else float("nan")


def _in_words(order: str) -> str:
    words = {"%Y": "year", "%y": "year", "%m": "month", "%b": "month", "%d": "day"}
    return "-".join(words[part] for part in order.split())


def _written(order: str, example: str) -> str:
    separator = re.search(r"[-/. ]", example)
    return order.replace(" ", separator[0]) if separator else order
