"""Inventories aligned with the prices that were known at the time, so that no fit sees the future."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tailrace import Booleans, Floats, Interval, Paths, Record, Series, StagedInputs


@dataclass(frozen=True, eq=False)
class Ledger:
    """`prices` is [step, price] and `inventories` is [step, user]. `follows` marks steps with no gap before them."""

    times: pd.DatetimeIndex
    prices: Floats
    inventories: Floats
    follows: Booleans

    def history(self, values: Floats, fitted: int, stages: int) -> Paths:
        """Cut `values` [step, input] into episodes of `stages` steps. The step after a gap is not scored."""
        index = np.arange(-(-len(values) // stages) * stages)
        is_real, clipped = index < len(values), np.minimum(index, len(values) - 1)
        observed = is_real & self.follows[clipped]
        record = Record(self.times[clipped], observed, observed & (index < fitted), index // stages)
        return StagedInputs(index[None] % stages, values[None, clipped], np.ones((1, len(index)))).paths(record)


def known_from(series: Series) -> "pd.Series[float]":
    """The values, indexed by when each becomes known: the time of a reading, or the end of a step."""
    times = series.step.end(series.times) if series.step else series.times
    return pd.Series(series.values, times.tz_convert("UTC").as_unit("us")).dropna()


def as_of(series: Series, times: pd.DatetimeIndex, step: Interval) -> Floats:
    """The latest value known at each time, or NaN if it is over 1.5 steps old, by the longer of the two steps."""
    max_age = pd.Timedelta(minutes=1.5 * max(step, series.step or step).minutes)
    return np.asarray(known_from(series).reindex(times, method="ffill", tolerance=max_age), np.float64)


def ledger(stocks: pd.DataFrame, prices: Sequence[Series], step: Interval) -> Ledger:
    """The ledger of the steps at which every inventory and price is known."""
    times = pd.DatetimeIndex(stocks.index)
    known = np.column_stack([as_of(series, times, step) for series in prices])
    is_complete = ~np.isnan(np.column_stack([known, stocks])).any(axis=1)
    spacing = np.asarray((times[is_complete][1:] - times[is_complete][:-1]) / pd.Timedelta(minutes=step.minutes))
    return Ledger(
        times[is_complete], known[is_complete], stocks.to_numpy()[is_complete], np.append(False, abs(spacing - 1) < 0.5)
    )
