"""Maps each instance to the presolved program, and postsolves its solution. `presolve.py` defines the arrays."""

from typing import Any, NamedTuple

import numpy as np

from tailrace import Floats, Integers
from tailrace_plugins.solvers.lp.checks import ROUNDING, Answer, Instance, Original, row_bounds
from tailrace_plugins.solvers.lp.jit import Indices, inlined
from tailrace_plugins.solvers.lp.presolve import COEFFICIENT, HARD, ROW, SEGMENT, SLACK, SLACK_COEFFICIENT, Reduction
from tailrace_plugins.solvers.lp.scaling import FAR

ZERO_TOLERANCE = 1e-11
"""A scaled value or dual this close to a bound or to zero is snapped to it. Verification catches any harm done."""

COST, LOWER, UPPER = range(3)
_NONE = -1


class Reduced(NamedTuple):
    """One instance of the presolved program. `variables` is [COST or LOWER or UPPER, variable], and is scaled.

    `shift` [original row] is the instance's shift. `moved` starts with the variables that may differ from the previous
    instance.

    Postsolve needs the other fields. `bounds` [limited column, side] holds the tightened bounds, and `binding` the hard
    limit that sets each, or -1. `kink` [limit] is a soft limit's breakpoint, unscaled, and `before` [limit] is the
    segment that ends there.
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


# ---- Presolving an instance


@inlined
def reduce(original: Original, reduction: Reduction, instance: Instance, is_new: bool, reduced: Reduced) -> int:
    """Update `reduced` to an instance, and return the number of variables listed in `reduced.moved`.

    Unless `is_new`, the instance must differ from the previous one only in its shifts.
    """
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
        if is_new or _has_shifted(reduction, instance, reduced, place):
            _tighten_bounds(original, reduction, instance, reduced, place)
            first = np.int64(reduction.limit_start[place])
            for limit in range(first - 1, np.int64(reduction.limit_start[place + 1])):
                if limit < first or reduction.limits[limit, SLACK] != HARD:
                    reduced.moved[moved] = _set_segment(
                        reduction, instance, reduced, place, limit if limit >= first else _NONE
                    )
                    moved += 1
    for row in range(len(reduced.shift)):
        reduced.shift[row] = instance.shift[row]
    for variable in range(len(reduced.moved) if is_new else 0):
        reduced.moved[variable] = variable
    return len(reduced.moved) if is_new else moved


@inlined
def _has_shifted(reduction: Reduction, instance: Instance, reduced: Reduced, place: int) -> bool:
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
def _tighten_bounds(original: Original, reduction: Reduction, instance: Instance, reduced: Reduced, place: int) -> None:
    """Compute a limited column's tightest bounds, and the breakpoints of its soft limits.

    If the bounds cross, the column stays within its original ones, and verification decides whether the rows are
    violated by more than rounding error. If a row ties with the column's bound, the row gets the dual only if raising
    its right-hand side would tighten it.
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
    """1 if a soft limit bounds its column from above, and -1 if from below."""
    values = reduction.limit_values
    return 1.0 if (values[limit, COEFFICIENT] > 0) != (values[limit, SLACK_COEFFICIENT] > 0) else -1.0


@inlined
def _slack_per_unit(reduction: Reduction, limit: int) -> float:
    return float(abs(reduction.limit_values[limit, COEFFICIENT] / reduction.limit_values[limit, SLACK_COEFFICIENT]))


@inlined
def _penalty(reduction: Reduction, instance: Instance, limit: int) -> float:
    return float(instance.cost[reduction.limits[limit, SLACK]] * _slack_per_unit(reduction, limit))


@inlined
def _set_segment(reduction: Reduction, instance: Instance, reduced: Reduced, place: int, limit: int) -> int:
    """Set the cost and bounds of the segment that starts at a soft limit's breakpoint, and return its variable.

    A `limit` of `_NONE` selects the column's first segment. The segment nearest zero holds the column's value, and each
    other is an increment from that, so a distant breakpoint causes no loss of precision.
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


# ---- Postsolve


@inlined
def snapped(value: float, lower: float, upper: float) -> float:
    """A scaled value, clipped to its bounds, and snapped to a bound or to zero if within `ZERO_TOLERANCE`."""
    value = min(max(value, lower), upper)
    # Adding 0.0 turns a negative zero into a positive one.
    tidy = lower if value - lower <= ZERO_TOLERANCE else value * (abs(value) > ZERO_TOLERANCE) + 0.0
    return upper if (upper - value <= ZERO_TOLERANCE) & (value > lower) else tidy


@inlined
def postsolve(
    reduction: Reduction, instance: Instance, reduced: Reduced, values: Floats, duals: Floats, answer: Answer
) -> None:
    """Write the original program's primal and dual solution into `answer`.

    `values` holds the presolved columns. `duals` holds the reduced costs of all presolved variables, logicals included.
    """
    for column in reduction.fixed:
        answer.columns[column] = instance.lower[column]
    if reduction.kept == len(answer.columns):
        # With no column removed, `source` is the identity, and this loop vectorises.
        for column in range(reduction.kept):
            answer.columns[column] = values[column] * reduction.scale[column]
    else:
        for variable in range(reduction.kept):
            answer.columns[reduction.source[variable]] = values[variable] * reduction.scale[variable]
    for row in range(len(answer.duals)):
        answer.duals[row] = 0.0
    for variable in range(np.uint32(reduction.width), np.uint32(len(reduction.source))):
        active_bound = reduced.variables[LOWER + (duals[variable] < 0), variable]
        answer.duals[reduction.source[variable]] = _dual(reduction, duals, variable) * (abs(active_bound) < np.inf)
    for place in range(len(reduction.limited)):
        _merge_segments(reduction, reduced, values, place, answer)
        _recover_limit_duals(reduction, instance, reduced, duals, place, answer)


@inlined
def aggregate_cuts(reduction: Reduction, rows: Floats, sides: Floats, duals: Floats, answer: Answer) -> None:
    """Compute `answer.cut` from the scaled cuts `rows` x >= `sides`, and their `duals`."""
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
    return float(
        duals[variable] * (abs(duals[variable]) > ZERO_TOLERANCE) * reduction.cost_scale / reduction.scale[variable]
    )


@inlined
def _merge_segments(reduction: Reduction, reduced: Reduced, values: Floats, place: int, answer: Answer) -> None:
    """Sum a limited column's segments into its value, and compute the slacks of its soft limits."""
    column, limits = reduction.source[reduction.limited[place]], reduction.limits
    level = answer.columns[column]
    for limit in range(reduction.limit_start[place], reduction.limit_start[place + 1]):
        if limits[limit, SLACK] != HARD:
            level += values[limits[limit, SEGMENT]] * reduction.scale[limits[limit, SEGMENT]]
    answer.columns[column] = level = min(max(level, reduced.bounds[place, 0]), reduced.bounds[place, 1])
    for limit in range(reduction.limit_start[place], reduction.limit_start[place + 1]):
        if limits[limit, SLACK] != HARD:
            excess = _side(reduction, limit) * (level - reduced.kink[limit])
            is_violated = excess > ROUNDING * abs(level)
            answer.columns[limits[limit, SLACK]] = excess * _slack_per_unit(reduction, limit) if is_violated else 0.0


@inlined
def _recover_limit_duals(
    reduction: Reduction, instance: Instance, reduced: Reduced, duals: Floats, place: int, answer: Answer
) -> None:
    """Recover the duals of a column's limit rows from the reduced costs of its segments.

    A soft limit's multiplier is the reduced cost of the segment on its unpenalised side, clipped between zero and the
    penalty.
    """
    lower, upper = reduced.bounds[place, 0], reduced.bounds[place, 1]
    first: Any = np.int64(reduction.limited[place])
    last = first
    highest_below = highest_within = -np.inf
    for limit in range(reduction.limit_start[place], reduction.limit_start[place + 1]):
        if reduction.limits[limit, SLACK] == HARD:
            continue
        kink, side, segment = reduced.kink[limit], _side(reduction, limit), reduction.limits[limit, SEGMENT]
        penalty = _penalty(reduction, instance, limit)
        multiplier = -side * _dual(reduction, duals, reduced.before[limit] if side > 0 else segment)
        if not (lower <= kink <= upper and abs(kink) < np.inf):
            multiplier = penalty * (side * (min(max(0.0, lower), upper) - kink) > 0)
        dual = -side * min(max(multiplier, 0.0), penalty) / reduction.limit_values[limit, COEFFICIENT]
        answer.duals[reduction.limits[limit, ROW]] = dual
        # The hard limits take their duals from the first and last segments that lie within the bounds.
        if highest_below <= kink < lower:
            highest_below, first = kink, segment
        if highest_within <= kink <= upper:
            highest_within, last = kink, segment
    for side, multiplier in (
        (0, max(_dual(reduction, duals, first), 0.0)),
        (1, min(_dual(reduction, duals, last), 0.0)),
    ):
        limit = reduced.binding[place, side]
        if limit != _NONE:
            answer.duals[reduction.limits[limit, ROW]] += multiplier / reduction.limit_values[limit, COEFFICIENT]
