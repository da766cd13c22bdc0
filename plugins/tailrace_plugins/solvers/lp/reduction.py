"""Carrying an instance to the presolved program, and its answer back to the author's. `presolve.py` has the arrays."""

from typing import Any, NamedTuple

import numpy as np

from tailrace import Floats, Integers
from tailrace_plugins.solvers.lp.checks import ROUNDING, Answer, Instance, Original, row_bounds
from tailrace_plugins.solvers.lp.jit import Indices, inlined
from tailrace_plugins.solvers.lp.presolve import COEFFICIENT, HARD, ROW, SEGMENT, SLACK, SLACK_COEFFICIENT, Reduction
from tailrace_plugins.solvers.lp.scaling import FAR

NOISE = 1e-11
"""A scaled value that is this near a bound or zero is put there, as is a dual. The checks show if that was wrong."""

COST, LOWER, UPPER = range(3)
_NONE = -1


class Reduced(NamedTuple):
    """One instance of the presolved program, whose `variables` are [COST, LOWER or UPPER; variable].

    `shift` is its rows', and `moved` starts with the variables that may differ from those of the instance before.
    The rest is what the way back needs. Each limited column has its `bounds` [column, side], and the hard limit that
    is `binding` there. Each soft limit has its `kink`, in the column's units, and the segment that comes `before` it.
    """

    variables: Floats
    shift: Floats
    moved: Indices
    bounds: Floats
    binding: Integers
    kink: Floats
    before: Integers


def new_reduced(reduction: Reduction) -> Reduced:
    columns, limits = (len(reduction.limited), 2), len(reduction.limits)
    return Reduced(
        variables=np.zeros((3, len(reduction.source))),
        shift=np.zeros(len(reduction.offset)),
        moved=np.zeros(len(reduction.source), np.uint32),
        bounds=np.zeros(columns),
        binding=np.zeros(columns, np.int64),
        kink=np.zeros(limits),
        before=np.zeros(limits, np.int64),
    )


# ---- There


@inlined
def reduce(original: Original, reduction: Reduction, instance: Instance, is_new: bool, reduced: Reduced) -> int:
    """Unless the instance `is_new`, it differs from the last one only in its shifts. Returns how many have `moved`."""
    moved = 0
    for variable in range(reduction.kept if is_new else 0):
        column = reduction.source[variable]
        _set(reduction, reduced, variable, instance.cost[column], instance.lower[column], instance.upper[column])
    for variable in range(np.uint32(reduction.width), np.uint32(len(reduction.source))):
        row = reduction.source[variable]
        if is_new or instance.shift[row] != reduced.shift[row]:
            _set(reduction, reduced, variable, 0.0, *_row_bounds(original, reduction, instance, row))
            reduced.moved[moved], moved = variable, moved + 1
    for place in range(len(reduction.limited)):
        if is_new or _has_moved(reduction, instance, reduced, place):
            _bound(original, reduction, instance, reduced, place)
            first = np.int64(reduction.limit_start[place])
            for limit in range(first - 1, np.int64(reduction.limit_start[place + 1])):
                if limit < first or reduction.limits[limit, SLACK] != HARD:
                    reduced.moved[moved] = _split(
                        reduction, instance, reduced, place, limit if limit >= first else _NONE
                    )
                    moved += 1
    for row in range(len(reduced.shift)):
        reduced.shift[row] = instance.shift[row]
    for variable in range(len(reduced.moved) if is_new else 0):
        reduced.moved[variable] = variable
    return len(reduced.moved) if is_new else moved


@inlined
def _has_moved(reduction: Reduction, instance: Instance, reduced: Reduced, place: int) -> bool:
    has_moved = False
    for limit in range(reduction.limit_start[place], reduction.limit_start[place + 1]):
        has_moved |= instance.shift[reduction.limits[limit, ROW]] != reduced.shift[reduction.limits[limit, ROW]]
    return has_moved


@inlined
def _set(reduction: Reduction, reduced: Reduced, variable: int, cost: float, lower: float, upper: float) -> None:
    scale = reduction.scale[variable]
    lower, upper = min(lower, upper) * (1 / scale), upper * (1 / scale)
    reduced.variables[COST, variable] = cost * scale * (1 / reduction.cost_scale)
    reduced.variables[LOWER, variable] = -np.inf if lower < -FAR and lower != upper else lower
    reduced.variables[UPPER, variable] = np.inf if upper > FAR and lower != upper else upper


@inlined
def _row_bounds(original: Original, reduction: Reduction, instance: Instance, row: int) -> tuple[float, float]:
    lower, upper = row_bounds(original, instance, row)
    return lower - reduction.offset[row], upper - reduction.offset[row]


@inlined
def _bound(original: Original, reduction: Reduction, instance: Instance, reduced: Reduced, place: int) -> None:
    """A limited column's tightest bounds, and the kinks of its soft limits.

    If bounds cross, the column keeps to its own, and the checks say whether the rows are broken by more than rounding.
    Where a row ties with the column's own bound, the dual goes to the one that more on the row's right side would move.
    """
    column = reduction.source[reduction.limited[place]]
    lower, upper, from_below, from_above = instance.lower[column], instance.upper[column], _NONE, _NONE
    for limit in range(reduction.limit_start[place], reduction.limit_start[place + 1]):
        low, high = _row_bounds(original, reduction, instance, reduction.limits[limit, ROW])
        coefficient = reduction.limit_values[limit, COEFFICIENT]
        low, high = (
            (low / coefficient, high / coefficient) if coefficient > 0 else (high / coefficient, low / coefficient)
        )
        if reduction.limits[limit, SLACK] != HARD:
            reduced.kink[limit] = high if _side(reduction, limit) > 0 else low
            continue
        if low > lower or (low == lower > -np.inf and coefficient > 0):
            lower, from_below = low, limit
        if high < upper or (high == upper < np.inf and coefficient < 0):
            upper, from_above = high, limit
    lower = min(lower, instance.upper[column])
    reduced.bounds[place, 0], reduced.bounds[place, 1] = lower, max(upper, lower)
    reduced.binding[place, 0], reduced.binding[place, 1] = from_below, from_above


@inlined
def _side(reduction: Reduction, limit: int) -> float:
    """1 if a soft limit is on its column from above, and -1 if from below."""
    values = reduction.limit_values
    return 1.0 if (values[limit, COEFFICIENT] > 0) != (values[limit, SLACK_COEFFICIENT] > 0) else -1.0


@inlined
def _slack_per_unit(reduction: Reduction, limit: int) -> float:
    return float(abs(reduction.limit_values[limit, COEFFICIENT] / reduction.limit_values[limit, SLACK_COEFFICIENT]))


@inlined
def _penalty(reduction: Reduction, instance: Instance, limit: int) -> float:
    return float(instance.cost[reduction.limits[limit, SLACK]] * _slack_per_unit(reduction, limit))


@inlined
def _split(reduction: Reduction, instance: Instance, reduced: Reduced, place: int, limit: int) -> int:
    """Set the segment that starts at a soft limit's kink, or with none the column's first, and return its variable.

    The segment that comes nearest zero is the column's own level, and each other is a step away from that. So a kink
    that is far away costs no digits.
    """
    lower, upper = reduced.bounds[place, 0], reduced.bounds[place, 1]
    variable: Any = np.int64(reduction.limited[place]) if limit == _NONE else reduction.limits[limit, SEGMENT]
    cost, following = instance.cost[reduction.source[variable]], _NONE
    for other in range(np.int64(reduction.limit_start[place]), np.int64(reduction.limit_start[place + 1])):
        if reduction.limits[other, SLACK] != HARD:
            kink, side = reduced.kink[other], _side(reduction, other)
            is_later = limit == _NONE or kink > reduced.kink[limit] or (kink == reduced.kink[limit] and other > limit)
            cost += side * _penalty(reduction, instance, other) if is_later == (side < 0) else 0.0
            if is_later and (following == _NONE or kink < reduced.kink[following]):
                following = other
    start = lower if limit == _NONE else min(max(reduced.kink[limit], lower), upper)
    end = upper if following == _NONE else min(max(reduced.kink[following], lower), upper)
    length, nearest = end - start if end > start else 0.0, min(max(0.0, lower), upper)
    if following != _NONE:
        reduced.before[following] = variable
    if start > nearest:
        start, end = 0.0, length
    elif following != _NONE and end <= nearest:
        start, end = -length, 0.0
    _set(reduction, reduced, variable, cost, start, end)
    return int(variable)


# ---- And back


@inlined
def cleaned(value: float, lower: float, upper: float) -> float:
    """A scaled value within its bounds, and without its noise."""
    value = min(max(value, lower), upper)
    # Adding zero turns a negative zero into a plain one.
    tidy = lower if value - lower <= NOISE else value * (abs(value) > NOISE) + 0.0
    return upper if (upper - value <= NOISE) & (value > lower) else tidy


@inlined
def expand(
    reduction: Reduction, instance: Instance, reduced: Reduced, values: Floats, duals: Floats, answer: Answer
) -> None:
    """From the presolved program's `values` of the columns, and its `duals`: the reduced costs of all its variables."""
    for column in reduction.fixed:
        answer.columns[column] = instance.lower[column]
    if reduction.kept == len(answer.columns):
        # With no column gone this is the same, and vectorises.
        for column in range(reduction.kept):
            answer.columns[column] = values[column] * reduction.scale[column]
    else:
        for variable in range(reduction.kept):
            answer.columns[reduction.source[variable]] = values[variable] * reduction.scale[variable]
    for row in range(len(answer.duals)):
        answer.duals[row] = 0.0
    for variable in range(np.uint32(reduction.width), np.uint32(len(reduction.source))):
        pressed = reduced.variables[LOWER + (duals[variable] < 0), variable]
        answer.duals[reduction.source[variable]] = _dual(reduction, duals, variable) * (abs(pressed) < np.inf)
    for place in range(len(reduction.limited)):
        _join(reduction, reduced, values, place, answer)
        _share_dual(reduction, instance, reduced, duals, place, answer)


@inlined
def add_up_cuts(reduction: Reduction, rows: Floats, sides: Floats, duals: Floats, answer: Answer) -> None:
    """Fill in `answer.cut`, from the cuts that were rows of the presolved program, their right sides and duals."""
    width = answer.cut.shape[1] - 1
    for column in range(width + 1):
        answer.cut[0, column] = answer.cut[1, column] = 0.0
    for cut in range(len(rows)):
        if duals[cut] > 0:
            for column in range(width + 1):
                entry = rows[cut, column] / reduction.scale[column] if column < width else sides[cut]
                answer.cut[0, column] += reduction.cost_scale * duals[cut] * entry
                answer.cut[1, column] += abs(reduction.cost_scale * duals[cut] * entry)


@inlined
def _dual(reduction: Reduction, duals: Floats, variable: int) -> float:
    return float(duals[variable] * (abs(duals[variable]) > NOISE) * reduction.cost_scale / reduction.scale[variable])


@inlined
def _join(reduction: Reduction, reduced: Reduced, values: Floats, place: int, answer: Answer) -> None:
    """A limited column's level from its segments, and then its slacks."""
    column, limits = reduction.source[reduction.limited[place]], reduction.limits
    level = answer.columns[column]
    for limit in range(reduction.limit_start[place], reduction.limit_start[place + 1]):
        if limits[limit, SLACK] != HARD:
            level += values[limits[limit, SEGMENT]] * reduction.scale[limits[limit, SEGMENT]]
    answer.columns[column] = level = min(max(level, reduced.bounds[place, 0]), reduced.bounds[place, 1])
    for limit in range(reduction.limit_start[place], reduction.limit_start[place + 1]):
        if limits[limit, SLACK] != HARD:
            excess = _side(reduction, limit) * (level - reduced.kink[limit])
            is_broken = excess > ROUNDING * abs(level)
            answer.columns[limits[limit, SLACK]] = excess * _slack_per_unit(reduction, limit) if is_broken else 0.0


@inlined
def _share_dual(
    reduction: Reduction, instance: Instance, reduced: Reduced, duals: Floats, place: int, answer: Answer
) -> None:
    """A segment's reduced cost is the slope along it. A limit's dual is the push against it, up to its penalty."""
    lower, upper = reduced.bounds[place, 0], reduced.bounds[place, 1]
    first: Any = np.int64(reduction.limited[place])
    last = first
    highest_below = highest_within = -np.inf
    for limit in range(reduction.limit_start[place], reduction.limit_start[place + 1]):
        if reduction.limits[limit, SLACK] == HARD:
            continue
        kink, side, segment = reduced.kink[limit], _side(reduction, limit), reduction.limits[limit, SEGMENT]
        penalty = _penalty(reduction, instance, limit)
        push = -side * _dual(reduction, duals, reduced.before[limit] if side > 0 else segment)
        if not (lower <= kink <= upper and abs(kink) < np.inf):
            push = penalty * (side * (min(max(0.0, lower), upper) - kink) > 0)
        dual = -side * min(max(push, 0.0), penalty) / reduction.limit_values[limit, COEFFICIENT]
        answer.duals[reduction.limits[limit, ROW]] = dual
        # The slopes at the hard bounds are those of the first and last segments that lie within them.
        if highest_below <= kink < lower:
            highest_below, first = kink, segment
        if highest_within <= kink <= upper:
            highest_within, last = kink, segment
    for side, push in ((0, max(_dual(reduction, duals, first), 0.0)), (1, min(_dual(reduction, duals, last), 0.0))):
        limit = reduced.binding[place, side]
        if limit != _NONE:
            answer.duals[reduction.limits[limit, ROW]] += push / reduction.limit_values[limit, COEFFICIENT]
