"""The bounded dual simplex method, with a dense basis inverse. `tableau.py` defines the arrays.

It uses dual steepest-edge pricing and the bound-flipping ratio test. A change of bounds leaves an optimal basis dual
feasible, so each instance starts from the previous basis, and usually needs only a pivot or two. The entry points are
`load`, `optimise`, `insert_cut` and `start_cold`.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from tailrace import Floats
from tailrace_plugins.solvers.lp.checks import ROUNDING
from tailrace_plugins.solvers.lp.jit import Indices, inlined, inner, summing
from tailrace_plugins.solvers.lp.reduction import COST, LOWER, UPPER, snapped
from tailrace_plugins.solvers.lp.scaling import FAR
from tailrace_plugins.solvers.lp.tableau import (
    FREE,
    IS_BOXED,
    NEVER_FACTORED,
    NEXT_SLOT,
    PIVOTS,
    SINCE_FACTORED,
    Basis,
    Scratch,
    Tableau,
)

# Tolerances, for a program that is scaled to have numbers near 1.
_PRIMAL_TOLERANCE = 1e-10
_DUAL_TOLERANCE = 1e-11
_PIVOT_TOLERANCE = 1e-9
_NEGLIGIBLE = 1e-14
_PIVOTS_BETWEEN_FACTORS, _PIVOTS_PER_ROW = 100, 4
# With this many rows or more, the inverse is mostly zeros. Updates then skip the zeros, and maintain the steepest-edge
# weights incrementally.
_SPARSE_FROM = 48

OPTIMAL, BOXED, STUCK = range(3)


# ---- Columns and the inverse


@inlined
def _columns(lp: Tableau) -> int:
    return len(lp.column_start) - 1


@inlined
def _fixed_rows(lp: Tableau) -> int:
    return len(lp.row_start) - 1


@inlined
def _add_column(lp: Tableau, basis: Basis, variable: int, factor: float, into: Floats) -> None:
    """Add a multiple of a variable's column to a vector over the rows."""
    if variable >= _columns(lp):
        into[variable - _columns(lp)] -= factor
        return
    for entry in range(lp.column_start[variable], lp.column_start[variable + 1]):
        into[lp.column_row[entry]] += factor * lp.column_value[entry]
    if variable < basis.slots.shape[1]:
        for slot in range(len(basis.slots)):
            into[_fixed_rows(lp) + slot] += factor * basis.slots[slot, variable]


@inlined
def _ftran(basis: Basis, vector: Floats, into: Floats) -> None:
    """Add the basis inverse times `vector` to `into`, and reset `vector` to zero."""
    for row in range(len(vector)):
        factor = vector[row]
        if factor != 0:
            vector[row] = 0.0
            for position in range(len(into)):
                into[position] += factor * basis.inverse[row, position]


@inlined
def _ftran_column(lp: Tableau, basis: Basis, variable: int, zeros: Floats, into: Floats) -> None:
    """Add the basis inverse times a variable's column to `into`. `zeros` is scratch, and is left zero.

    A large program uses the column's sparse entries directly, to avoid scanning a dense vector for them.
    """
    if len(into) < _SPARSE_FROM or variable < basis.slots.shape[1]:
        _add_column(lp, basis, variable, 1.0, zeros)
        _ftran(basis, zeros, into)
    elif variable >= _columns(lp):
        _subtract(basis.inverse[variable - _columns(lp)], 1.0, into)
    else:
        for entry in range(lp.column_start[variable], lp.column_start[variable + 1]):
            _subtract(basis.inverse[lp.column_row[entry]], -lp.column_value[entry], into)


@inlined
def _add_row(lp: Tableau, basis: Basis, row: int, factor: float, into: Floats) -> None:
    """Add a multiple of a row to a vector over the variables."""
    into[_columns(lp) + row] -= factor
    if row < _fixed_rows(lp):
        for entry in range(lp.row_start[row], lp.row_start[row + 1]):
            into[lp.row_column[entry]] += factor * lp.row_value[entry]
    else:
        for column in range(basis.slots.shape[1]):
            into[column] += factor * basis.slots[row - _fixed_rows(lp), column]


@summing
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@inlined
def _fill(vector: Floats, value: float) -> None:
    for index in range(len(vector)):
        vector[index] = value


@inlined
def _needs_refactoring(basis: Basis) -> bool:
    """Whether to reinvert the basis. A large basis can wait longer, as each pivot changes less of its inverse."""
    return bool(basis.counts[SINCE_FACTORED] >= max(_PIVOTS_BETWEEN_FACTORS, _PIVOTS_PER_ROW * len(basis.variable)))


@inlined
def _invert(lp: Tableau, basis: Basis, work: Scratch) -> bool:
    """Invert the basis by Gauss-Jordan elimination on its transpose. Returns False if it is singular."""
    matrix, inverse, size = work.square, basis.inverse, len(basis.variable)
    for position in range(size):
        _fill(matrix[position], 0.0)
        _add_column(lp, basis, basis.variable[position], 1.0, matrix[position])
        _fill(inverse[position], 0.0)
        inverse[position, position] = 1.0
    for step in range(size):
        best = step
        for row in range(step + 1, size):
            best = row if abs(matrix[row, step]) > abs(matrix[best, step]) else best
        pivot = matrix[best, step]
        if not abs(pivot) > _DUAL_TOLERANCE:
            return False
        _swap_and_scale(matrix[best, step:], matrix[step, step:], 1 / pivot)
        _swap_and_scale(inverse[best], inverse[step], 1 / pivot)
        _eliminate(matrix, inverse, step, size)
    _fill(basis.weight, 0.0)
    for row in range(size if size >= _SPARSE_FROM else 0):
        for position in range(size):
            basis.weight[position] += inverse[row, position] ** 2
    return True


@inlined
def _swap_and_scale(pivot_row: Floats, into: Floats, factor: float) -> None:
    for index in range(len(into)):
        pivot_row[index], into[index] = into[index], pivot_row[index] * factor


@inlined
def _eliminate(matrix: Floats, inverse: Floats, step: int, size: int) -> None:
    for row in range(size):
        factor = matrix[row, step]
        if row != step and factor != 0:
            _subtract(matrix[step, step:], factor, matrix[row, step:])
            _subtract(inverse[step], factor, inverse[row])


@inlined
def _subtract(vector: Floats, factor: float, out_of: Floats) -> None:
    """Subtract `factor` times `vector` in place. One loop over two pairs of vectors would not vectorise."""
    for index in range(len(out_of)):
        out_of[index] -= factor * vector[index]


# ---- Initialising and refactorising


@inner
def start_cold(lp: Tableau, basis: Basis) -> None:
    """Reset to the all-logical (slack) basis."""
    _fill(basis.direction, 0.0)
    basis.counts[SINCE_FACTORED] = NEVER_FACTORED
    for variable in range(len(basis.is_basic)):
        basis.is_basic[variable] = variable >= _columns(lp)
    for row in range(len(basis.variable)):
        basis.variable[row] = _columns(lp) + row


@inner
def _recompute(lp: Tableau, basis: Basis, work: Scratch) -> None:
    """Recompute the reduced costs and primal values, refactorising if that is due, and restore dual feasibility."""
    while _needs_refactoring(basis):
        if _invert(lp, basis, work):
            basis.counts[SINCE_FACTORED] = 0
        else:
            start_cold(lp, basis)
    _compute_reduced_costs(lp, basis, work)
    remainder, free = work.by_row[0], 0
    _fill(remainder, 0.0)
    for variable in range(len(basis.value)):
        basis.free[free] = variable
        free += (basis.lower[variable] == -np.inf) & (basis.upper[variable] == np.inf)
        if not basis.is_basic[variable]:
            _place_nonbasic(basis, variable)
            if basis.value[variable] != 0:
                _add_column(lp, basis, variable, -basis.value[variable], remainder)
    basis.counts[FREE] = free
    for position in range(len(basis.variable)):
        _make_basic(basis, position, basis.variable[position], 0.0)
    _ftran(basis, remainder, basis.basic[0])


@inlined
def _compute_reduced_costs(lp: Tableau, basis: Basis, work: Scratch) -> None:
    basic_cost = work.by_row[1]
    for position in range(len(basis.variable)):
        basic_cost[position] = basis.cost[basis.variable[position]]
    for variable in range(len(basis.cost)):
        basis.reduced_cost[variable] = basis.cost[variable]
    for row in range(len(basis.variable)):
        dual = _dot(basic_cost, basis.inverse[row])
        if dual != 0:
            _add_row(lp, basis, row, -dual, basis.reduced_cost)


@inlined
def _place_nonbasic(basis: Basis, variable: int) -> None:
    """Put a nonbasic variable at the bound that makes it dual feasible. With zero reduced cost it keeps its side.

    If the required bound is infinite, an artificial bound stands in. A solution at such a bound is not accepted.
    """
    lower, upper, reduced = basis.lower[variable], basis.upper[variable], basis.reduced_cost[variable]
    is_nonzero = abs(reduced) > 100 * _DUAL_TOLERANCE
    at_upper = reduced < 0 if is_nonzero else upper < np.inf and (lower == -np.inf or basis.direction[variable] < 0)
    value = upper if at_upper else lower
    if abs(value) == np.inf:
        value = (max(lower, 0.0) + FAR if at_upper else min(upper, 0.0) - FAR) * is_nonzero
        basis.counts[IS_BOXED] |= is_nonzero
    basis.value[variable], basis.room[variable] = value, value - lower if at_upper else upper - value
    basis.direction[variable] = 0.0 if lower == upper else -1.0 if at_upper else 1.0


@inlined
def _make_basic(basis: Basis, position: int, variable: int, value: float) -> None:
    basis.variable[position], basis.is_basic[variable], basis.basic[0, position] = variable, True, value
    basis.basic[1, position], basis.basic[2, position] = basis.lower[variable], basis.upper[variable]
    basis.direction[variable] = basis.reduced_cost[variable] = 0.0


@inlined
def _tolerance(value: float) -> float:
    return _PRIMAL_TOLERANCE + ROUNDING * abs(value)


# ---- One pivot


@inlined
def _choose_leaving(basis: Basis, work: Scratch) -> tuple[int, float]:
    """Choose the leaving position by dual steepest edge, or -1 if the basis is primal feasible.

    Also returns its infeasibility, which is positive above the upper bound and negative below the lower.
    """
    excess, size = work.by_row[1], len(basis.variable)
    count = last = 0
    for position in range(size):
        value, lower, upper = basis.basic[0, position], basis.basic[1, position], basis.basic[2, position]
        beyond = value - (lower if value < lower else upper if value > upper else value)
        is_infeasible = abs(beyond) > _tolerance(value)
        excess[position], count, last = beyond * is_infeasible, count + is_infeasible, last + position * is_infeasible
    if count < 2:
        return (last, excess[last]) if count else (-1, 0.0)
    chosen, best = last, 0.0
    for position in range(size):
        if excess[position] != 0:
            # Rounding error can make an incrementally updated weight negative.
            norm = max(basis.weight[position], _NEGLIGIBLE) if size >= _SPARSE_FROM else 0.0
            for row in range(0 if size >= _SPARSE_FROM else size):
                norm += basis.inverse[row, position] ** 2
            if excess[position] ** 2 > best * norm:
                chosen, best = position, excess[position] ** 2 / norm
    return chosen, excess[chosen]


@inlined
def _find_pivot_row(lp: Tableau, basis: Basis, work: Scratch, position: int, sign: float) -> int:
    """Compute the pivot row, times `sign`, in `work.pivot_row`.

    Each nonbasic free variable is given the direction that would reduce the leaving variable's infeasibility. Returns
    the number of non-zeros in that row of the basis inverse, whose indices are left in `work.nonzeros[0]`.
    """
    pivot_row, count = work.pivot_row, 0
    _fill(pivot_row, 0.0)
    for row in range(len(basis.variable)):
        work.nonzeros[0, np.uint32(count)] = row
        count += abs(basis.inverse[row, position]) > _NEGLIGIBLE
    for listed in work.nonzeros[0, :count]:
        _add_row(lp, basis, np.int64(listed), sign * basis.inverse[listed, position], pivot_row)  # type: ignore[arg-type]
    for variable in basis.free[: basis.counts[FREE]]:
        if basis.direction[variable] != 0 and basis.value[variable] == 0:
            basis.direction[variable] = 1.0 if pivot_row[variable] > 0 else -1.0
    return count


@inlined
def _find_ratios(basis: Basis, work: Scratch, infeasibility: float) -> float:
    """Fill `work.ratio` with the dual ratio of each variable that is eligible to enter, and NaN for the others.

    Returns the smallest ratio of a variable that could remove the whole infeasibility alone. The ratio test need not
    look beyond that.
    """
    # Non-negative floats sort in the order of their bit patterns, and only an integer minimum vectorises.
    max_ratio = np.float64(np.inf).view(np.int64)
    for variable in range(len(work.pivot_row)):
        entry, room = work.pivot_row[variable], basis.room[variable]
        rate, ratio = entry * basis.direction[variable], basis.reduced_cost[variable] / entry
        ratio = ratio if ratio > 0 else 0.0
        work.ratio[variable] = ratio if rate > _PIVOT_TOLERANCE else np.nan
        is_enough = (rate > _PIVOT_TOLERANCE) & (rate * room >= infeasibility)
        max_ratio = min(max_ratio, np.float64(ratio if is_enough else np.inf).view(np.int64))
    return float(np.int64(max_ratio).view(np.float64))


@inlined
def _find_candidates(work: Scratch, max_ratio: float) -> int:
    """List the variables with ratios up to `max_ratio`, and return their count. They are few, so a bit mask is used."""
    count = 0
    for first in range(0, len(work.ratio), 64):
        ratios, marks = work.ratio[first : first + 64], 0
        for offset in range(len(ratios)):
            marks |= int(ratios[offset] <= max_ratio) << offset
        while marks:
            work.candidates[np.uint32(count)] = first + trailing_zeros(marks)  # type: ignore[call-arg]
            count, marks = count + 1, marks & (marks - 1)
    return count


@inlined
def _choose_entering(lp: Tableau, basis: Basis, work: Scratch, infeasibility: float) -> int:
    """The bound-flipping ratio test. Returns the entering variable, or -1 if the program is infeasible.

    Candidates are taken in order of ratio. One that reaches its other bound before removing the whole infeasibility is
    flipped to that bound, like a fully dispatched unit in a merit order. The flips' effect on the right-hand side is
    left in `work.by_row[0]`.
    """
    count = _find_candidates(work, _find_ratios(basis, work, infeasibility) + _DUAL_TOLERANCE)
    while count:
        chosen = _break_ratio_tie(work, count)
        variable = work.candidates[chosen]
        other_bound = basis.upper[variable] if basis.direction[variable] > 0 else basis.lower[variable]
        move = other_bound - basis.value[variable]
        infeasibility -= move * work.pivot_row[variable]
        if not infeasibility > _PRIMAL_TOLERANCE:
            return int(variable)
        _add_column(lp, basis, variable, -move, work.by_row[0])
        basis.value[variable], basis.direction[variable] = other_bound, -basis.direction[variable]
        count -= 1
        work.candidates[chosen] = work.candidates[np.uint32(count)]
    return -1


@inlined
def _break_ratio_tie(work: Scratch, count: int) -> int:
    """Harris's rule: of the candidates within tolerance of the smallest ratio, choose the largest pivot element."""
    chosen, smallest, second = 0, np.inf, np.inf
    for index in range(count):
        ratio = work.ratio[work.candidates[index]]
        chosen += (index - chosen) * (ratio < smallest)
        smallest, second = min(smallest, ratio), min(second, max(smallest, ratio))
    largest = 0.0
    for index in range(count if second <= smallest + _DUAL_TOLERANCE else 0):
        variable = work.candidates[index]
        if work.ratio[variable] <= smallest + _DUAL_TOLERANCE and abs(work.pivot_row[variable]) > largest:
            chosen, largest = index, abs(work.pivot_row[variable])
    return chosen


@inlined
def _exchange(lp: Tableau, basis: Basis, work: Scratch, position: int, entering: int, sign: float, rows: int) -> None:
    """Update the basis: `entering` replaces the variable at `position`, which leaves at the bound that it violated."""
    pending, column, values = work.by_row[0], work.by_row[1], basis.basic[0]
    if len(values) < _SPARSE_FROM or _dot(pending, pending):
        _ftran(basis, pending, values)
    _fill(column, 0.0)
    _ftran_column(lp, basis, entering, pending, column)

    dual_step = basis.reduced_cost[entering] / work.pivot_row[entering]
    for variable in range(len(work.pivot_row)):
        basis.reduced_cost[variable] -= dual_step * work.pivot_row[variable]
    leaving = basis.variable[position]
    bound = basis.basic[2 if sign > 0 else 1, position]
    primal_step = (values[position] - bound) / column[position]
    for index in range(len(values)):
        values[index] -= primal_step * column[index]
    _make_basic(basis, position, entering, basis.value[entering] + primal_step)
    basis.value[leaving], basis.is_basic[leaving] = bound, False
    basis.room[leaving] = basis.upper[leaving] - basis.lower[leaving]
    basis.direction[leaving] = 0.0 if basis.lower[leaving] == basis.upper[leaving] else -sign

    reciprocal = 1 / column[position]
    column[position] -= 1
    if len(values) >= _SPARSE_FROM:
        _update_sparsely(basis, work, position, reciprocal, rows)
    else:
        for row in range(len(values)):
            factor = basis.inverse[row, position] * reciprocal
            if factor != 0:
                for index in range(len(values)):
                    basis.inverse[row, index] -= factor * column[index]
    basis.counts[PIVOTS] += 1
    basis.counts[SINCE_FACTORED] += 1


@inlined
def _update_sparsely(basis: Basis, work: Scratch, position: int, reciprocal: float, rows: int) -> None:
    """The rank-one update of the inverse and the steepest-edge weights, skipping zeros where that is faster."""
    column, count = work.by_row[1], 0
    for index in range(len(column)):
        work.nonzeros[1, np.uint32(count)] = index
        count += abs(column[index]) > _NEGLIGIBLE
    if 6 * count < len(column):
        for row in work.nonzeros[0, :rows]:
            entries, factor = basis.inverse[row], basis.inverse[row, position] * reciprocal
            for listed in work.nonzeros[1, :count]:
                basis.weight[listed] += _update_entry(entries, listed, factor * column[listed])
        return
    # Two rows per pass, since loads and stores cost more than the arithmetic. An odd row is paired with a dummy.
    for first in range(0, rows, 2):
        one = basis.inverse[work.nonzeros[0, first]]
        other = basis.inverse[work.nonzeros[0, first + 1]] if first + 1 < rows else work.square[0]
        factor, other_factor = one[position] * reciprocal, other[position] * reciprocal if first + 1 < rows else 0.0
        for index in range(len(column)):
            entry = column[index]
            basis.weight[index] += _update_entry(one, index, factor * entry) + _update_entry(
                other, index, other_factor * entry
            )


@inlined
def _update_entry(entries: Floats, position: int, decrement: float) -> float:
    """Subtract `decrement` from an entry of the inverse, and return the change in the entry's square."""
    old = entries[position]
    new = old - decrement if abs(old - decrement) > _NEGLIGIBLE else 0.0
    entries[position] = new
    return float((new - old) * (new + old))


@inlined
def _pivot(lp: Tableau, basis: Basis, work: Scratch, position: int, excess: float) -> bool:
    """Make one dual simplex iteration. Returns False if no variable can enter, so that the program is infeasible."""
    sign = 1.0 if excess > 0 else -1.0
    rows = _find_pivot_row(lp, basis, work, position, sign)
    entering = _choose_entering(lp, basis, work, abs(excess))
    if entering >= 0:
        _exchange(lp, basis, work, position, entering, sign, rows)
    return entering >= 0


@inlined
def _is_at_artificial_bound(basis: Basis) -> bool:
    resting = 0
    for variable in range(len(basis.value)):
        value, lower, upper = basis.value[variable], basis.lower[variable], basis.upper[variable]
        resting += (basis.direction[variable] != 0) & (value != 0) & (value != lower) & (value != upper)
    return resting > 0


# ---- Entry points


@inlined
def load(lp: Tableau, basis: Basis, work: Scratch, variables: Floats, moved: Indices) -> bool:
    """Load an instance's costs and bounds. Only the variables listed in `moved` may have changed.

    Returns whether the basis is stale, meaning that its reduced costs and primal values must be recomputed.
    """
    change, has_basic_moved = work.by_row[0], False
    is_stale = _needs_refactoring(basis)
    for variable in moved:
        cost, lower, upper = variables[COST, variable], variables[LOWER, variable], variables[UPPER, variable]
        old_lower, old_upper = basis.lower[variable], basis.upper[variable]
        is_stale |= (cost != basis.cost[variable]) | ((lower == -np.inf) != (old_lower == -np.inf))
        is_stale |= (upper == np.inf) != (old_upper == np.inf)
        basis.cost[variable], basis.lower[variable], basis.upper[variable] = cost, lower, upper
        if not is_stale and (lower != old_lower or upper != old_upper):
            has_basic_moved |= basis.is_basic[variable]
            if not basis.is_basic[variable]:
                before = basis.value[variable]
                _place_nonbasic(basis, variable)
                _add_column(lp, basis, variable, before - basis.value[variable], change)
    for position in range(len(basis.variable) if has_basic_moved else 0):
        variable = basis.variable[position]
        basis.basic[1, position], basis.basic[2, position] = basis.lower[variable], basis.upper[variable]
    _ftran(basis, change, basis.basic[0])
    return is_stale


@inlined
def optimise(lp: Tableau, basis: Basis, work: Scratch, is_stale: bool) -> int:
    """Pivot until the basis is primal feasible, and leave the solution in `basis.value`.

    Returns OPTIMAL, BOXED if a variable is at an artificial bound, or STUCK on infeasibility or the iteration limit.
    """
    has_left_box = False
    for _ in range(200 + 10 * len(basis.value)):
        if is_stale or _needs_refactoring(basis):
            _recompute(lp, basis, work)
            is_stale = False
        position, excess = _choose_leaving(basis, work)
        if position >= 0:
            if not _pivot(lp, basis, work, position, excess):
                return STUCK
        elif basis.counts[IS_BOXED] and not has_left_box:
            # Recompute once, since values as large as an artificial bound leave rounding error in the others.
            basis.counts[IS_BOXED], is_stale, has_left_box = 0, True, True
        else:
            for position in range(len(basis.variable)):
                value, lower, upper = basis.basic[0, position], basis.basic[1, position], basis.basic[2, position]
                basis.value[basis.variable[position]] = snapped(value, lower, upper)
            return BOXED if basis.counts[IS_BOXED] and _is_at_artificial_bound(basis) else OPTIMAL
    return STUCK


@inlined
def insert_cut(lp: Tableau, basis: Basis, work: Scratch, table: Floats, cut: int, scale: Floats) -> bool:
    """Write a cut into a slot whose logical is basic (a non-binding row), which changes one row of the inverse.

    `table` is unscaled, as in `Cuts`, and `scale` holds the column scale factors. Returns False if no slot is free, or
    if the cut is already satisfied within tolerance.
    """
    states, first_logical = len(table) - 1, _columns(lp) + _fixed_rows(lp)
    slot = basis.counts[NEXT_SLOT]
    for _ in range(len(basis.slots)):
        slot = slot + 1 if slot + 1 < len(basis.slots) else 0
        if basis.is_basic[first_logical + slot]:
            break
    steepest, activity = scale[0], basis.value[0] * scale[0]
    for state in range(states):
        steepest = max(steepest, abs(table[state, cut] * scale[1 + state]))
        activity -= table[state, cut] * scale[1 + state] * basis.value[1 + state]
    factor = 1 / np.sqrt(steepest * scale[0])
    activity, side = factor * activity, factor * table[states, cut]
    if not basis.is_basic[first_logical + slot] or side - activity <= _tolerance(activity):
        return False
    basis.counts[NEXT_SLOT], basis.lower[first_logical + slot], basis.slots[slot, 0] = slot, side, factor * scale[0]
    for state in range(states):
        basis.slots[slot, 1 + state] = -factor * table[state, cut] * scale[1 + state]
    position = _invert_new_row(basis, work, slot, _fixed_rows(lp) + slot, first_logical + slot)
    basis.basic[0, position], basis.basic[1, position] = activity, side
    return True


@inlined
def _invert_new_row(basis: Basis, work: Scratch, slot: int, row: int, logical: int) -> int:
    """Update the inverse for a new cut, and return the basis position of the cut's logical.

    The logical is a linear combination of the columns, so its row of the inverse is the same combination of the rows of
    those that are basic.
    """
    new_row, logical_position = work.by_row[1], 0
    _fill(new_row, 0.0)
    for position in range(len(basis.variable)):
        variable = basis.variable[position]
        logical_position = position if variable == logical else logical_position
        if variable < basis.slots.shape[1]:
            for index in range(len(new_row)):
                new_row[index] += basis.slots[slot, variable] * basis.inverse[index, position]
    new_row[row] = -1.0
    for index in range(len(new_row)):
        basis.inverse[index, logical_position] = new_row[index]
    basis.weight[logical_position] = _dot(new_row, new_row)
    return logical_position
