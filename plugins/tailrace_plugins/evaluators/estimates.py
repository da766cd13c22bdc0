"""Estimates whose standard errors allow for dependence in time.

Steps close together are far from independent, but paths are, and years nearly so. These are the blocks. Each
estimate is linearised into one sample a block, whose mean is the estimate and whose spread gives its error.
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
    """Consecutive blocks of values, by their `sizes`. If they have `chances`, they are all there are, and no sample."""

    sizes: Integers
    chances: Floats | None = None

    @cached_property
    def _starts(self) -> Integers:
        return np.cumsum(self.sizes) - self.sizes

    def totals(self, values: Floats | Booleans) -> Floats:
        return np.add.reduceat(values, self._starts, dtype=np.float64)

    def chance_of_each(self) -> Floats:
        """What each value counts for, in proportion."""
        return np.repeat(np.ones(len(self.sizes)) if self.chances is None else self.chances, self.sizes)

    def maxima(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self._starts)

    def mean(self, values: Floats | Booleans) -> Linearised:
        """A ratio estimate, so that a short block counts for less."""
        totals = self.totals(values)
        if self.chances is not None:
            return Linearised(float(self.chances @ totals / (self.chances @ self.sizes)), np.zeros(0))
        mean = float(totals.sum() / self.sizes.sum())
        return Linearised(mean, mean + (totals - mean * self.sizes) / self.sizes.mean())

    def ratio(self, above: Floats, below: Floats) -> Linearised:
        top, bottom = self.mean(above), self.mean(below)
        value = top.value / bottom.value
        return Linearised(value, value + (top.samples - value * bottom.samples) / bottom.value)

    def deviation(self, values: Floats) -> Linearised:
        variance = self.mean((values - values.mean()) ** 2 * len(values) / (len(values) - 1))
        value = math.sqrt(variance.value)
        return Linearised(value, value + (variance.samples - variance.value) / (2 * value or 1))

    def quantile(self, values: Floats, ordered: Floats, level: float) -> Linearised:
        """Woodruff's method: the error in the share of values below, carried through their distribution."""
        value = _quantile(ordered, level)
        share = self.mean(values <= value)
        margin = _NORMAL_95 * (share.error or 0)
        low, high = max(level - margin, 0), min(level + margin, 1)
        slope = (_quantile(ordered, high) - _quantile(ordered, low)) / (high - low) if high > low else 0
        return Linearised(value, value - slope * (share.samples - share.value))

    def cvar(self, values: Floats, ordered: Floats, tail_size: float) -> Linearised:
        """By Rockafellar and Uryasev's formula, in which an error in the threshold has no first-order effect."""
        threshold = _quantile(ordered, 1 - tail_size)
        return self.mean(threshold + np.maximum(values - threshold, 0) / tail_size)


def _quantile(ordered: Floats, level: float) -> float:
    """The least value with at least that share of the values at or below it."""
    return float(ordered[max(math.ceil(round(level * len(ordered), 6)) - 1, 0)])
