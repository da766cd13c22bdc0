"""The distribution of values within each regime.

A value's position in an inner regime is the fraction of the way from the lower curve to the upper one. In the lowest
and highest regimes it is the signed distance from the outer curve. Positions are pooled over the year.
"""

import numpy as np

from tailrace import Floats, Integers


def positions(curves: Floats, period: Integers, regime: Integers, values: Floats) -> Floats:
    """The position of each observation. A value lies strictly above its lower curve, so no width is zero."""
    origin, width = _bands(curves)
    return np.asarray((values - origin[period, regime]) / width[period, regime])


def fit_spread(curves: Floats, period: Integers, regime: Integers, values: Floats, outcomes: int) -> Floats:
    """Equally likely values [period, regime, outcome], from the `curves` [period, quantile] and observations."""
    (origin, width), position = _bands(curves), positions(curves, period, regime, values)
    regimes = origin.shape[1]
    means = [
        slice_means(position[regime == each], outcomes)
        if each in regime
        else np.full(outcomes, 0.5 * (0 < each < regimes - 1))
        for each in range(regimes)
    ]
    return np.asarray(origin[:, :, None] + width[:, :, None] * np.array(means))


def slice_means(sample: Floats, slices: int) -> Floats:
    """The means of equal-probability slices of the sorted sample. A value on a boundary is split between slices."""
    running_total = np.concatenate([[0], np.cumsum(np.sort(sample))])
    cuts = np.linspace(0, len(sample), slices + 1)
    return np.asarray(np.diff(np.interp(cuts, np.arange(len(sample) + 1), running_total)) * slices / len(sample))


def _bands(curves: Floats) -> tuple[Floats, Floats]:
    """The origin and the scale of positions, each [period, regime]."""
    return np.column_stack([curves[:, 0], curves]), np.pad(np.diff(curves, axis=1), ((0, 0), (1, 1)), constant_values=1)
