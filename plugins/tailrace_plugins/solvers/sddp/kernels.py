"""The compiled steps of SDDP that surround a batch of solves. Each is a few microseconds' work, done very often."""

import numpy as np
from numba import njit

from tailrace import Floats, Integers

_TWO_OPT_PASSES = 3

INTERCEPT, VALUE = -2, -1
"""The last entries of a tangent, after its slope in each state: its height at zero, and at the state that it is for."""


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
    into: Floats,
) -> None:
    """Each outcome's tangent, from the terms of a stage's shifts and from its `Solutions`.

    The intercept is the dual bound at a state of zero. Taking it from the value instead would cancel digits at a state
    that is far out, and could lift the cut above the cost-to-go.
    """
    for outcome in range(len(noise)):
        for state in range(into.shape[1] - 2):
            into[outcome, state] = 0.0
        into[outcome, INTERCEPT], into[outcome, VALUE] = intercepts[outcome], values[outcome]
    for term in range(len(row)):
        target = symbol[term] if symbol[term] >= 0 else into.shape[1] + INTERCEPT
        for outcome in range(len(noise)):
            # The last row of shifts is the cost's own.
            rate = -duals[outcome, row[term]] if row[term] < duals.shape[1] else 1.0
            into[outcome, target] += rate * value[term] * (noise[outcome, which[term]] if which[term] >= 0 else 1.0)


@njit(cache=True)
def weigh(
    outcomes: Floats,
    worst_first: Integers,
    probability: Floats,
    tail_weight: float,
    tail_size: float,
    discount: float,
    weights: Floats,
) -> Floats:
    """The discounted mean of the `tangents` under mean-CVaR's `weights`, which it fills in as `MeanCvar` would."""
    for outcome in range(len(weights)):
        weights[outcome] = (1 - tail_weight) * probability[outcome]
    left = 1.0
    for outcome in worst_first:
        share = min(left, probability[outcome] / tail_size) if tail_size else left * (probability[outcome] > 0)
        weights[outcome] += tail_weight * share
        left -= share
    total = np.zeros(outcomes.shape[1])
    for outcome in range(len(weights)):
        for index in range(len(total)):
            total[index] += discount * weights[outcome] * outcomes[outcome, index]
    return total


@njit(cache=True)
def tour(points: Floats) -> Integers:
    """The rows in an order that makes a short path: each to the nearest one left, and then improved by 2-opt."""
    count, order = len(points), np.arange(len(points))
    # The last row and column stand for the path's ends, which are no distance from anything.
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
    _uncross(order, distance)
    return order


@njit(cache=True)
def _uncross(order: Integers, distance: Floats) -> None:
    count = len(order)
    for _ in range(_TWO_OPT_PASSES):
        for first in range(count):
            for last in range(first + 1, count):
                before, after = order[first - 1] if first else count, order[last + 1] if last + 1 < count else count
                as_is = distance[before, order[first]] + distance[order[last], after]
                if distance[before, order[last]] + distance[order[first], after] < as_is:
                    for step in range((last - first + 1) // 2):
                        order[first + step], order[last - step] = order[last - step], order[first + step]


@njit(cache=True, fastmath={"contract"})
def add_cut(
    cut: Floats,
    point: Floats,
    select: bool,
    count: int,
    cuts: Floats,
    points: Floats,
    owner: Integers,
    active: Floats,
    ids: Integers,
) -> int:
    """Add a cut that was made at a point, and return how many cuts are then active.

    `cuts` and `active` are [state, cut], with the intercepts last. `points` is [state, point], with the height of the
    highest cut last, and `owner` says which cut that is. To `select` is to keep active only the cuts that own a point,
    which is Level 1 selection.
    """
    states = len(point)
    height = cuts[states, count] = cut[states]
    for state in range(states):
        cuts[state, count], points[state, count] = cut[state], point[state]
        height += cut[state] * point[state]
    at_new_point, of_new_cut = np.empty(count), np.empty(count)
    for old in range(count):
        at_new_point[old], of_new_cut[old] = cuts[states, old], cuts[states, count]
    for state in range(states):
        for old in range(count):
            at_new_point[old] += cuts[state, old] * points[state, count]
            of_new_cut[old] += cuts[state, count] * points[state, old]
    points[states, count], owner[count] = height, count
    for old in range(count):
        if of_new_cut[old] > points[states, old] + 1e-12 * abs(points[states, old]):
            points[states, old], owner[old] = of_new_cut[old], count
        if at_new_point[old] >= points[states, count] - 1e-12 * abs(height):
            points[states, count], owner[count] = at_new_point[old], old
    return _pack(select, count + 1, cuts, owner, active, ids)


@njit(cache=True)
def _pack(select: bool, count: int, cuts: Floats, owner: Integers, active: Floats, ids: Integers) -> int:
    is_kept = np.zeros(count, np.bool_)
    for point in range(count):
        is_kept[owner[point]] = True
    kept = 0
    for cut in range(count):
        ids[kept] = cut
        kept += is_kept[cut] or not select
    for row in range(len(cuts)):
        for place in range(kept):
            active[row, place] = cuts[row, np.uint32(ids[place])]
    return kept
