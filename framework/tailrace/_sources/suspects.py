"""Detecting likely data errors: missing-value codes, spikes, stuck values and duplicated years."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

# A spike differs from both neighbours by over this multiple of the 99th percentile of absolute first differences.
_SPIKE = 4
_MIN_VALUES_FOR_SPIKES = 20
_CODES = (-99999, -9999, -999.9, -999, -99.9, -99, 999, 999.9, 9999, 99999)
_LONG_FLAT = 24


@dataclass(frozen=True)
class Suspect:
    """`kind` is "doubled hour", "spike", "code", "flat" or "copied year"."""

    kind: str
    time: str
    value: float | None
    reason: str


def suspects(rows: "pd.Series[float]") -> list[Suspect]:
    values = rows.dropna().sort_index(kind="stable")
    return [*_codes(values), *_spikes(values), *_flats(values), *_copied_years(values)]


def _when(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def _is_code(values: "pd.Series[float]") -> "pd.Series[bool]":
    """Mark missing-value codes such as -999 that lie far outside the other values' range, or are the only negatives."""
    nines = values.isin(_CODES)
    low, high = values[~nines].min(), values[~nines].max()
    return nines & (
        (values < low - (high - low) / 2) | (values > high + (high - low) / 2) | ((values < 0) & (low >= 0))
    )


def _codes(values: "pd.Series[float]") -> Iterator[Suspect]:
    codes = values[_is_code(values)]
    for code in codes.unique():
        occurrences = codes[codes == code]
        yield Suspect(
            "code",
            _when(occurrences.index[0]),
            float(code),
            f"this looks like a missing-value code. If so, add it to missing. Rows that have it: {len(occurrences):,}",
        )


def _spikes(values: "pd.Series[float]") -> Iterator[Suspect]:
    values = values[~_is_code(values)]
    if len(values) < _MIN_VALUES_FOR_SPIKES:
        return
    numbers = values.to_numpy()
    jumps = np.diff(numbers)
    usual = np.quantile(abs(jumps), min(0.99, 1 - 4 / len(jumps)), method="lower")
    height = np.where(jumps[:-1] * jumps[1:] < 0, np.minimum(abs(jumps[:-1]), abs(jumps[1:])), 0)
    for at in (1 + np.flatnonzero(height > usual)).tolist():
        time, value, before, after = values.index[at], float(numbers[at]), numbers[at - 1], numbers[at + 1]
        between = f"between {before:,.6g} and {after:,.6g}"
        clocks_may_change = (
            time.day_of_week == 6
            and time.hour <= 3
            and time.month in (3, 4, 9, 10, 11)
            and time - values.index[at - 1] <= pd.Timedelta(hours=1)
        )
        if clocks_may_change and 0.9 * (before + after) <= value <= 1.1 * (before + after):
            yield Suspect(
                "doubled hour",
                _when(time),
                value,
                f"{between}, as if the two hours of a clock change were added together",
            )
        elif usual > 0 and height[at - 1] > _SPIKE * usual:
            yield Suspect("spike", _when(time), value, between)


def _flats(values: "pd.Series[float]") -> Iterator[Suspect]:
    """Find long runs of one non-zero value, in a series that seldom repeats a value."""
    numbers = values.to_numpy()
    starts = np.flatnonzero(np.diff(numbers, prepend=np.nan) != 0)
    if len(starts) > len(numbers) / 2:
        for start, length in zip(starts.tolist(), np.diff(starts, append=len(numbers)), strict=True):
            if length >= _LONG_FLAT and numbers[start]:
                yield Suspect(
                    "flat", _when(values.index[start]), float(numbers[start]), f"the same for {length:,} rows"
                )


def _copied_years(values: "pd.Series[float]") -> Iterator[Suspect]:
    years = {
        year: in_year.to_numpy()
        for year, in_year in values.groupby(pd.DatetimeIndex(values.index).year)
        if in_year.nunique() > 5
    }
    copies: dict[object, object] = {}
    for earlier, later in combinations(years, 2):
        if np.array_equal(years[earlier], years[later]):
            copies.setdefault(later, earlier)
    for later, earlier in copies.items():
        yield Suspect("copied year", str(later), None, f"every value is that of {earlier}")
