"""The dual simplex, with a dense basis inverse. `tableau.py` describes the arrays.

A change of bounds leaves an optimal basis dual feasible, so each instance starts from the last one's basis, and usually
needs a pivot or two. The ways in are at the end.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from tailrace import Floats
from tailrace_plugins.solvers.lp.checks import ROUNDING
from tailrace_plugins.solvers.lp.jit import Indices, inlined, inner, summing
from tailrace_plugins.solvers.lp.reduction import COST, LOWER, UPPER, cleaned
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
_PRIMAL = 1e-10
_DUAL = 1e-11
_PIVOT = 1e-9
_NEGLIGIBLE = 1e-14
_PIVOTS_BETWEEN_FACTORS, _PIVOTS_A_ROW = 100, 4
# From so many rows, the inverse is mostly zeros. Then updates skip those, and keep the edge weights up to date.
_LARGE = 48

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
def _add_solved(basis: Basis, vector: Floats, into: Floats) -> None:
    """Add the inverse times a vector, and leave the vector zero."""
    for row in range(len(vector)):
        factor = vector[row]
        if factor != 0:
            vector[row] = 0.0
            for position in range(len(into)):
                into[position] += factor * basis.inverse[row, position]


@inlined
def _add_solved_column(lp: Tableau, basis: Basis, variable: int, zeros: Floats, into: Floats) -> None:
    """Add the inverse times a variable's column. In a large program, looking for its few entries would take longer."""
    if len(into) < _LARGE or variable < basis.slots.shape[1]:
        _add_column(lp, basis, variable, 1.0, zeros)
        _add_solved(basis, zeros, into)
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
def _is_worn(basis: Basis) -> bool:
    """Whether it is time to invert the basis afresh. A large one can wait longer, as a pivot changes less of it."""
    return bool(basis.counts[SINCE_FACTORED] >= max(_PIVOTS_BETWEEN_FACTORS, _PIVOTS_A_ROW * len(basis.variable)))


@inlined
def _invert(lp: Tableau, basis: Basis, work: Scratch) -> bool:
    """Gauss-Jordan elimination on the basis's transpose. False if it is singular."""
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
        if not abs(pivot) > _DUAL:
            return False
        _swap_and_scale(matrix[best, step:], matrix[step, step:], 1 / pivot)
        _swap_and_scale(inverse[best], inverse[step], 1 / pivot)
        _eliminate(matrix, inverse, step, size)
    _fill(basis.weight, 0.0)
    for row in range(size if size >= _LARGE else 0):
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
    """A loop of its own for each pair of vectors, since one over two pairs does not vectorise."""
    for index in range(len(out_of)):
        out_of[index] -= factor * vector[index]


# ---- Starting, and starting again


@inner
def start_cold(lp: Tableau, basis: Basis) -> None:
    """The basis of all the logicals."""
    _fill(basis.direction, 0.0)
    basis.counts[SINCE_FACTORED] = NEVER_FACTORED
    for variable in range(len(basis.is_basic)):
        basis.is_basic[variable] = variable >= _columns(lp)
    for row in range(len(basis.variable)):
        basis.variable[row] = _columns(lp) + row


@inner
def _refresh(lp: Tableau, basis: Basis, work: Scratch) -> None:
    """Work out everything afresh from which variables are basic, and make the basis dual feasible."""
    while _is_worn(basis):
        if _invert(lp, basis, work):
            basis.counts[SINCE_FACTORED] = 0
        else:
            start_cold(lp, basis)
    _price_afresh(lp, basis, work)
    remainder, free = work.by_row[0], 0
    _fill(remainder, 0.0)
    for variable in range(len(basis.value)):
        basis.free[free] = variable
        free += (basis.lower[variable] == -np.inf) & (basis.upper[variable] == np.inf)
        if not basis.is_basic[variable]:
            _place(basis, variable)
            if basis.value[variable] != 0:
                _add_column(lp, basis, variable, -basis.value[variable], remainder)
    basis.counts[FREE] = free
    for position in range(len(basis.variable)):
        _make_basic(basis, position, basis.variable[position], 0.0)
    _add_solved(basis, remainder, basis.basic[0])


@inlined
def _price_afresh(lp: Tableau, basis: Basis, work: Scratch) -> None:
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
def _place(basis: Basis, variable: int) -> None:
    """Put a variable at the bound that its reduced cost calls for. With none to speak of, it stays where it is.

    If there is no such bound, it is boxed in by an artificial one. An answer that rests on that is not accepted.
    """
    lower, upper, reduced = basis.lower[variable], basis.upper[variable], basis.reduced_cost[variable]
    is_pushed = abs(reduced) > 100 * _DUAL
    at_upper = reduced < 0 if is_pushed else upper < np.inf and (lower == -np.inf or basis.direction[variable] < 0)
    value = upper if at_upper else lower
    if abs(value) == np.inf:
        value = (max(lower, 0.0) + FAR if at_upper else min(upper, 0.0) - FAR) * is_pushed
        basis.counts[IS_BOXED] |= is_pushed
    basis.value[variable], basis.room[variable] = value, value - lower if at_upper else upper - value
    basis.direction[variable] = 0.0 if lower == upper else -1.0 if at_upper else 1.0


@inlined
def _make_basic(basis: Basis, position: int, variable: int, value: float) -> None:
    basis.variable[position], basis.is_basic[variable], basis.basic[0, position] = variable, True, value
    basis.basic[1, position], basis.basic[2, position] = basis.lower[variable], basis.upper[variable]
    basis.direction[variable] = basis.reduced_cost[variable] = 0.0


@inlined
def _tolerance(value: float) -> float:
    return _PRIMAL + ROUNDING * abs(value)


# ---- One pivot


@inlined
def _choose_leaving(basis: Basis, work: Scratch) -> tuple[int, float]:
    """The position that is most infeasible by dual steepest edge, and how far above its bounds it is. -1 if none."""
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
            # Rounding can take a weight that is kept up to date below zero.
            norm = max(basis.weight[position], _NEGLIGIBLE) if size >= _LARGE else 0.0
            for row in range(0 if size >= _LARGE else size):
                norm += basis.inverse[row, position] ** 2
            if excess[position] ** 2 > best * norm:
                chosen, best = position, excess[position] ** 2 / norm
    return chosen, excess[chosen]


@inlined
def _find_pivot_row(lp: Tableau, basis: Basis, work: Scratch, position: int, sign: float) -> int:
    """Times the sign. A free variable is turned to face the way that would mend the leaving one.

    Returns how many rows it is made of, which are listed in `work.nonzeros[0]`.
    """
    row_of_pivot, count = work.pivot_row, 0
    _fill(row_of_pivot, 0.0)
    for row in range(len(basis.variable)):
        work.nonzeros[0, np.uint32(count)] = row
        count += abs(basis.inverse[row, position]) > _NEGLIGIBLE
    for listed in work.nonzeros[0, :count]:
        _add_row(lp, basis, np.int64(listed), sign * basis.inverse[listed, position], row_of_pivot)  # type: ignore[arg-type]
    for variable in basis.free[: basis.counts[FREE]]:
        if basis.direction[variable] != 0 and basis.value[variable] == 0:
            basis.direction[variable] = 1.0 if row_of_pivot[variable] > 0 else -1.0
    return count


@inlined
def _find_ratios(basis: Basis, work: Scratch, infeasibility: float) -> float:
    """The ratio of each variable whose move would mend the leaving one, and NaN for the rest. Returns the least of
    those that could mend all of it alone, beyond which the ratio test need not look."""
    # Numbers that are not negative are in the order of their bits, and only the least of integers vectorises.
    furthest = np.float64(np.inf).view(np.int64)
    for variable in range(len(work.pivot_row)):
        entry, room = work.pivot_row[variable], basis.room[variable]
        rate, ratio = entry * basis.direction[variable], basis.reduced_cost[variable] / entry
        ratio = ratio if ratio > 0 else 0.0
        work.ratio[variable] = ratio if rate > _PIVOT else np.nan
        is_enough = (rate > _PIVOT) & (rate * room >= infeasibility)
        furthest = min(furthest, np.float64(ratio if is_enough else np.inf).view(np.int64))
    return float(np.int64(furthest).view(np.float64))


@inlined
def _find_candidates(work: Scratch, furthest: float) -> int:
    """List the variables with ratios up to that. They are few, so they are marked in the bits of a word first."""
    count = 0
    for first in range(0, len(work.ratio), 64):
        ratios, marks = work.ratio[first : first + 64], 0
        for offset in range(len(ratios)):
            marks |= int(ratios[offset] <= furthest) << offset
        while marks:
            work.candidates[np.uint32(count)] = first + trailing_zeros(marks)  # type: ignore[call-arg]
            count, marks = count + 1, marks & (marks - 1)
    return count


@inlined
def _choose_entering(lp: Tableau, basis: Basis, work: Scratch, infeasibility: float) -> int:
    """The bound-flipping ratio test. Returns the entering variable, or -1 if the program is infeasible.

    Candidates are taken in order of ratio. One that cannot mend all of the infeasibility before it meets its other
    bound just flips to that bound, as a unit in a merit order does. The flips' effect is left in `work.by_row[0]`.
    """
    count = _find_candidates(work, _find_ratios(basis, work, infeasibility) + _DUAL)
    while count:
        chosen = _sturdiest_of_the_least(work, count)
        variable = work.candidates[chosen]
        other_bound = basis.upper[variable] if basis.direction[variable] > 0 else basis.lower[variable]
        move = other_bound - basis.value[variable]
        infeasibility -= move * work.pivot_row[variable]
        if not infeasibility > _PRIMAL:
            return int(variable)
        _add_column(lp, basis, variable, -move, work.by_row[0])
        basis.value[variable], basis.direction[variable] = other_bound, -basis.direction[variable]
        count -= 1
        work.candidates[chosen] = work.candidates[np.uint32(count)]
    return -1


@inlined
def _sturdiest_of_the_least(work: Scratch, count: int) -> int:
    """Harris's rule: of the candidates whose ratios tie with the least, the one with the largest pivot."""
    chosen, least, second = 0, np.inf, np.inf
    for index in range(count):
        ratio = work.ratio[work.candidates[index]]
        chosen += (index - chosen) * (ratio < least)
        least, second = min(least, ratio), min(second, max(least, ratio))
    largest = 0.0
    for index in range(count if second <= least + _DUAL else 0):
        variable = work.candidates[index]
        if work.ratio[variable] <= least + _DUAL and abs(work.pivot_row[variable]) > largest:
            chosen, largest = index, abs(work.pivot_row[variable])
    return chosen


@inlined
def _exchange(lp: Tableau, basis: Basis, work: Scratch, position: int, entering: int, sign: float, rows: int) -> None:
    """Swap the entering variable for the one at the position, which leaves at the bound that it broke."""
    pending, column, values = work.by_row[0], work.by_row[1], basis.basic[0]
    if len(values) < _LARGE or _dot(pending, pending):
        _add_solved(basis, pending, values)
    _fill(column, 0.0)
    _add_solved_column(lp, basis, entering, pending, column)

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
    if len(values) >= _LARGE:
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
    """The inverse, and with it the weights, where neither the pivot's row nor its column is zero."""
    column, count = work.by_row[1], 0
    for index in range(len(column)):
        work.nonzeros[1, np.uint32(count)] = index
        count += abs(column[index]) > _NEGLIGIBLE
    if 6 * count < len(column):
        for row in work.nonzeros[0, :rows]:
            entries, factor = basis.inverse[row], basis.inverse[row, position] * reciprocal
            for listed in work.nonzeros[1, :count]:
                basis.weight[listed] += _change(entries, listed, factor * column[listed])
        return
    # Two rows at a time, since the loads and stores take longer than the arithmetic. An odd one goes with a spare.
    for first in range(0, rows, 2):
        one = basis.inverse[work.nonzeros[0, first]]
        other = basis.inverse[work.nonzeros[0, first + 1]] if first + 1 < rows else work.square[0]
        factor, other_factor = one[position] * reciprocal, other[position] * reciprocal if first + 1 < rows else 0.0
        for index in range(len(column)):
            entry = column[index]
            basis.weight[index] += _change(one, index, factor * entry) + _change(other, index, other_factor * entry)


@inlined
def _change(entries: Floats, position: int, less: float) -> float:
    """Returns the change in the entry's square."""
    old = entries[position]
    new = old - less if abs(old - less) > _NEGLIGIBLE else 0.0
    entries[position] = new
    return float((new - old) * (new + old))


@inlined
def _mend_bounds(lp: Tableau, basis: Basis, work: Scratch, position: int, excess: float) -> bool:
    """One pivot. False if none can help, so that the program is infeasible."""
    sign = 1.0 if excess > 0 else -1.0
    rows = _find_pivot_row(lp, basis, work, position, sign)
    entering = _choose_entering(lp, basis, work, abs(excess))
    if entering >= 0:
        _exchange(lp, basis, work, position, entering, sign, rows)
    return entering >= 0


@inlined
def _rests_on_a_box(basis: Basis) -> bool:
    resting = 0
    for variable in range(len(basis.value)):
        value, lower, upper = basis.value[variable], basis.lower[variable], basis.upper[variable]
        resting += (basis.direction[variable] != 0) & (value != 0) & (value != lower) & (value != upper)
    return resting > 0


# ---- The ways in


@inlined
def load(lp: Tableau, basis: Basis, work: Scratch, variables: Floats, moved: Indices) -> bool:
    """Take an instance's costs and bounds, of which only those that have `moved` can have changed.

    Returns whether the basis is stale, so that it must be worked out afresh.
    """
    change, has_basic_moved = work.by_row[0], False
    is_stale = _is_worn(basis)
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
                _place(basis, variable)
                _add_column(lp, basis, variable, before - basis.value[variable], change)
    for position in range(len(basis.variable) if has_basic_moved else 0):
        variable = basis.variable[position]
        basis.basic[1, position], basis.basic[2, position] = basis.lower[variable], basis.upper[variable]
    _add_solved(basis, change, basis.basic[0])
    return is_stale


@inlined
def optimise(lp: Tableau, basis: Basis, work: Scratch, is_stale: bool) -> int:
    """Pivot until every bound holds, and leave the answer in `basis.value`. Returns how that ended."""
    has_left_box = False
    for _ in range(200 + 10 * len(basis.value)):
        if is_stale or _is_worn(basis):
            _refresh(lp, basis, work)
            is_stale = False
        position, excess = _choose_leaving(basis, work)
        if position >= 0:
            if not _mend_bounds(lp, basis, work, position, excess):
                return STUCK
        elif basis.counts[IS_BOXED] and not has_left_box:
            # Values as large as the box have left their rounding in the rest.
            basis.counts[IS_BOXED], is_stale, has_left_box = 0, True, True
        else:
            for position in range(len(basis.variable)):
                value, lower, upper = basis.basic[0, position], basis.basic[1, position], basis.basic[2, position]
                basis.value[basis.variable[position]] = cleaned(value, lower, upper)
            return BOXED if basis.counts[IS_BOXED] and _rests_on_a_box(basis) else OPTIMAL
    return STUCK


@inlined
def bring_in_cut(lp: Tableau, basis: Basis, work: Scratch, table: Floats, cut: int, scale: Floats) -> bool:
    """Put a cut in a slot that is not binding, so has its logical basic. That changes one row of the inverse.

    The cut is in the author's units, and `scale` has the columns' scale factors. False if it would change nothing.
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
    """The logical is the cut's coefficients times the basic variables, so its row of the inverse is that sum
    of theirs. Returns its position."""
    new_row, own = work.by_row[1], 0
    _fill(new_row, 0.0)
    for position in range(len(basis.variable)):
        variable = basis.variable[position]
        own = position if variable == logical else own
        if variable < basis.slots.shape[1]:
            for index in range(len(new_row)):
                new_row[index] += basis.slots[slot, variable] * basis.inverse[index, position]
    new_row[row] = -1.0
    for index in range(len(new_row)):
        basis.inverse[index, own] = new_row[index]
    basis.weight[own] = _dot(new_row, new_row)
    return own
