"""Estimates whose standard errors allow for serial correlation, by batch means and the delta method.

Nearby steps are correlated, but paths are independent, and years nearly so. Paths or years are therefore the blocks.
Each estimate is linearised into one sample per block: the mean of the samples is the estimate, and their variance gives
its standard error.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tailrace import Booleans, Floats, Integers, Metric

_NORMAL_95 = 1.96


@dataclass(frozen=True, eq=False)
class Linearised:
    """An estimate, and its linearised `samples` [block]."""

    value: float
    samples: Floats

    @property
    def error(self) -> float | None:
        count = len(self.samples)
        return float(self.samples.std(ddof=1)) / math.sqrt(count) if count > 1 else None

    def metric(self, unit: str, description: str, *, scale: float = 1, **more: Any) -> Metric:
        error = None if self.error is None else abs(scale) * self.error
        return Metric(scale * self.value, unit, description, error, (scale * self.samples).tolist(), **more)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Consecutive blocks of values, with the given `sizes` [block].

    With `probabilities` [block], the blocks are the whole distribution, so a mean is exact and has no standard error.
    """

    sizes: Integers
    probabilities: Floats | None = None

    @cached_property
    def _starts(self) -> Integers:
        return np.cumsum(self.sizes) - self.sizes

    def totals(self, values: Floats | Booleans) -> Floats:
        return np.add.reduceat(values, self._starts, dtype=np.float64)

    def value_weights(self) -> Floats:
        """The relative weight of each value: the probability of its block, or 1 in a sample."""
        return np.repeat(np.ones(len(self.sizes)) if self.probabilities is None else self.probabilities, self.sizes)

    def maxima(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self._starts)

    def mean(self, values: Floats | Booleans) -> Linearised:
        """The mean per value, by a ratio estimator, so that a short block has less weight."""
        totals = self.totals(values)
        if self.probabilities is not None:
            return Linearised(float(self.probabilities @ totals / (self.probabilities @ self.sizes)), np.zeros(0))
        mean = float(totals.sum() / self.sizes.sum())
        return Linearised(mean, mean + (totals - mean * self.sizes) / self.sizes.mean())

    def ratio(self, numerator: Floats, denominator: Floats) -> Linearised:
        top, bottom = self.mean(numerator), self.mean(denominator)
        value = top.value / bottom.value
        return Linearised(value, value + (top.samples - value * bottom.samples) / bottom.value)

    def deviation(self, values: Floats) -> Linearised:
        variance = self.mean((values - values.mean()) ** 2 * len(values) / (len(values) - 1))
        value = math.sqrt(variance.value)
        return Linearised(value, value + (variance.samples - variance.value) / (2 * value or 1))

    def quantile(self, values: Floats, ordered: Floats, level: float) -> Linearised:
        """A quantile, with Woodruff's standard error. `ordered` is the sorted `values`.

        The error in the share of values below the quantile is mapped through the empirical quantile function.
        """
        value = _quantile(ordered, level)
        share = self.mean(values <= value)
        margin = _NORMAL_95 * (share.error or 0)
        low, high = max(level - margin, 0), min(level + margin, 1)
        slope = (_quantile(ordered, high) - _quantile(ordered, low)) / (high - low) if high > low else 0
        return Linearised(value, value - slope * (share.samples - share.value))

    def cvar(self, values: Floats, ordered: Floats, tail_size: float) -> Linearised:
        """The upper tail's CVaR by Rockafellar and Uryasev's formula. An error in VaR has no first-order effect."""
        threshold = _quantile(ordered, 1 - tail_size)
        return self.mean(threshold + np.maximum(values - threshold, 0) / tail_size)


def _quantile(ordered: Floats, level: float) -> float:
    """The smallest of the sorted values at which the empirical distribution function reaches `level`."""
    return float(ordered[max(math.ceil(round(level * len(ordered), 6)) - 1, 0)])
