"""Inventories, each beside the prices that were known at its time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tailrace import Booleans, Floats, Interval, Paths, Record, Series, StagedInputs


@dataclass(frozen=True, eq=False)
class Ledger:
    """`prices` is [step, price] and `inventories` is [step, user]. A step `follows` if the one before is not a gap."""

    times: pd.DatetimeIndex
    prices: Floats
    inventories: Floats
    follows: Booleans

    def history(self, values: Floats, fitted: int, stages: int) -> Paths:
        """In episodes of so many stages. Where there is a gap, the step after it is not scored."""
        index = np.arange(-(-len(values) // stages) * stages)
        is_real, own = index < len(values), np.minimum(index, len(values) - 1)
        observed = is_real & self.follows[own]
        record = Record(self.times[own], observed, observed & (index < fitted), index // stages)
        return StagedInputs(index[None] % stages, values[None, own], np.ones((1, len(index)))).paths(record)


def known_from(series: Series) -> "pd.Series[float]":
    """Its values by the moment from which each is known: that of a reading, or the end of a step."""
    times = series.step.end(series.times) if series.step else series.times
    return pd.Series(series.values, times.tz_convert("UTC").as_unit("us")).dropna()


def as_of(series: Series, times: pd.DatetimeIndex, step: Interval) -> Floats:
    """The latest value that is known at each time, or NaN if a later one should have come by then."""
    patience = pd.Timedelta(minutes=1.5 * max(step, series.step or step).minutes)
    return np.asarray(known_from(series).reindex(times, method="ffill", tolerance=patience), np.float64)


def ledger(stocks: pd.DataFrame, prices: Sequence[Series], step: Interval) -> Ledger:
    """The steps at which all is known."""
    times = pd.DatetimeIndex(stocks.index)
    known = np.column_stack([as_of(series, times, step) for series in prices])
    is_whole = ~np.isnan(np.column_stack([known, stocks])).any(axis=1)
    apart = np.asarray((times[is_whole][1:] - times[is_whole][:-1]) / pd.Timedelta(minutes=step.minutes))
    return Ledger(times[is_whole], known[is_whole], stocks.to_numpy()[is_whole], np.append(False, abs(apart - 1) < 0.5))
