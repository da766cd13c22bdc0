"""Compiled helpers around a batch of LP solves. Each takes microseconds, and is called very often."""

import numpy as np
from numba import njit

from tailrace import Floats, Integers

_TWO_OPT_PASSES = 3

INTERCEPT, VALUE = -2, -1
"""The last two entries of a tangent, after its slopes: its intercept, and the optimal value at its trial point."""


@njit(cache=True)
def tangents(
    row: Integers,
    symbol: Integers,
    which: Integers,
    value: Floats,
    noise: Floats,
    values: Floats,
    intercepts: Floats,
    duals: Floats,
    first: int,
    count: int,
    offset: int,
    into: Floats,
) -> None:
    """Write the tangents of `count` solved instances, numbered from `first`, into `into`: [point, outcome, entry].

    `row`, `symbol`, `which` and `value` are the stage's shift terms: the row, state and input of each (-1 for none),
    and its coefficient. `noise` is [outcome, input]. `values`, `intercepts` and `duals` come from the batch's
    `Solutions`. This stage's outcomes begin at `offset`.

    The intercept is the dual bound at a state of zero. Deriving it from the optimal value would suffer cancellation at
    a large state, and could lift the cut above the cost-to-go.
    """
    size = into.shape[2]
    for solved in range(count):
        point, outcome = divmod(first + solved, len(noise))
        place = offset + outcome
        for state in range(size - 2):
            into[point, place, state] = 0.0
        into[point, place, size + INTERCEPT], into[point, place, size + VALUE] = intercepts[solved], values[solved]
        for term in range(len(row)):
            # The row after the last constraint is the objective.
            rate = -duals[solved, row[term]] if row[term] < duals.shape[1] else 1.0
            rate *= value[term] * (noise[outcome, which[term]] if which[term] >= 0 else 1.0)
            into[point, place, symbol[term] if symbol[term] >= 0 else size + INTERCEPT] += rate


@njit(cache=True)
def weigh(outcomes: Floats, weights: Floats, offsets: Floats, discount: float) -> Floats:
    """The discounted cut at each point, [point, entry], from the tangents of its `outcomes`, [point, outcome, entry].

    `weights`, [point, outcome], and `offsets`, [point], come from `RiskMeasure.reweigh`.
    """
    points, count, size = outcomes.shape
    total = np.zeros((points, size))
    for point in range(points):
        total[point, size + INTERCEPT] = total[point, size + VALUE] = discount * offsets[point]
        for outcome in range(count):
            for index in range(size):
                total[point, index] += discount * weights[point, outcome] * outcomes[point, outcome, index]
    return total


@njit(cache=True)
def tour(points: Floats) -> Integers:
    """An order of the rows that makes a short path in the L1 norm, by nearest neighbour and then 2-opt."""
    count, order = len(points), np.arange(len(points))
    # The last row and column are a dummy point at zero distance from all others, which leaves the path's ends free.
    distance = np.zeros((count + 1, count + 1))
    for axis in range(points.shape[1]):
        along = points[:, axis].copy()
        for one in range(count):
            for other in range(count):
                distance[one, other] += abs(along[one] - along[other])
    for step in range(1, count):
        nearest = step
        for other in range(step, count):
            if distance[order[step - 1], order[other]] < distance[order[step - 1], order[nearest]]:
                nearest = other
        order[step], order[nearest] = order[nearest], order[step]
    _two_opt(order, distance)
    return order


@njit(cache=True)
def _two_opt(order: Integers, distance: Floats) -> None:
    count = len(order)
    for _ in range(_TWO_OPT_PASSES):
        for first in range(count):
            for last in range(first + 1, count):
                before, after = order[first - 1] if first else count, order[last + 1] if last + 1 < count else count
                as_is = distance[before, order[first]] + distance[order[last], after]
                if distance[before, order[last]] + distance[order[first], after] < as_is:
                    for step in range((last - first + 1) // 2):
                        order[first + step], order[last - step] = order[last - step], order[first + step]
