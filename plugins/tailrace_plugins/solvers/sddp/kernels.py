"""The compiled steps of SDDP that surround a batch of solves. Each is a few microseconds' work, done very often."""

import numpy as np
from numba import njit

from tailrace import Floats, Integers


@njit(cache=True)
def add_terms(
    row: Integers, symbol: Integers, which: Integers, value: Floats, states: Floats, noise: Floats, base: Floats
) -> Floats:
    """`Terms.evaluate` on top of a `base` row. `states` has a row for each case, or one for all."""
    totals = np.empty((len(noise), len(base)))
    for case in range(len(noise)):
        own = case * (len(states) > 1)
        for index in range(len(base)):
            totals[case, index] = base[index]
        for term in range(len(row)):
            factor = value[term] * (states[own, symbol[term]] if symbol[term] >= 0 else 1.0)
            totals[case, row[term]] += factor * (noise[case, which[term]] if which[term] >= 0 else 1.0)
    return totals


@njit(cache=True)
def tangents(
    row: Integers,
    symbol: Integers,
    which: Integers,
    value: Floats,
    noise: Floats,
    shifts: Floats,
    answers: Floats,
    unit: float,
    into: Floats,
) -> None:
    """Each case's slope in each incoming state, and then its value, in the problem's own units.

    A shift takes from a row's right side. The last row of shifts is the cost's own.
    """
    for case in range(len(noise)):
        for state in range(into.shape[1] - 1):
            into[case, state] = 0.0
        into[case, -1] = unit * (answers[case, 0] + shifts[case, -1])
    for term in range(len(row)):
        for case in range(len(noise) if symbol[term] >= 0 else 0):
            price = -answers[case, 1 + row[term]] if row[term] < shifts.shape[1] - 1 else 1.0
            into[case, symbol[term]] += (
                unit * price * value[term] * (noise[case, which[term]] if which[term] >= 0 else 1.0)
            )


@njit(cache=True)
def weigh(
    outcomes: Floats,
    worst_first: Integers,
    probability: Floats,
    tail_weight: float,
    tail_size: float,
    reach: float,
    weights: Floats,
) -> Floats:
    """`reach` times the mean of the `tangents` under mean-CVaR's `weights`, which it fills in as `MeanCvar` would."""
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
            total[index] += reach * weights[outcome] * outcomes[outcome, index]
    return total


@njit(cache=True)
def tour(points: Floats) -> Integers:
    """The rows in an order that goes from each to the nearest one left, starting from the first."""
    order = np.arange(len(points))
    for step in range(1, len(order)):
        nearest, least = step, np.inf
        for other in range(step, len(order)):
            distance = 0.0
            for axis in range(points.shape[1]):
                distance += abs(points[order[other], axis] - points[order[step - 1], axis])
            if distance < least:
                nearest, least = other, distance
        order[step], order[nearest] = order[nearest], order[step]
    return order


@njit(cache=True, fastmath={"contract"})
def add_cut(
    tangent: Floats,
    point: Floats,
    units: Floats,
    select: bool,
    count: int,
    cuts: Floats,
    points: Floats,
    owner: Integers,
    active: Floats,
    ids: Integers,
) -> int:
    """Add the cut that touches a tangent's value at a point, and return how many cuts are then active.

    `cuts` and `active` are [state, cut], with the intercepts last. `points` is [state, point], with the height of the
    highest cut last, and `owner` says which cut that is. All are in the `units` of the states and the future cost.
    To `select` is to keep active only the cuts that own a point, which is Level 1 selection.
    """
    states = len(point)
    height = cuts[states, count] = tangent[states] / units[states]
    for state in range(states):
        cuts[state, count] = tangent[state] * units[state] / units[states]
        points[state, count] = point[state] / units[state]
        cuts[states, count] -= cuts[state, count] * points[state, count]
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
