"""The dual simplex, with a dense basis inverse, over a batch of right-hand sides.

A change of right side leaves an optimal basis dual feasible, so each case starts from the last one's basis, and
usually needs a pivot or two. `solve_batch`, at the end, is the way in. `tableau.py` describes the arrays.

The functions are in one file since Numba's cache does not see changes in another.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from tailrace import Floats
from tailrace_plugins.solvers.lp.tableau import (
    DUALS_CHECKED,
    NEVER_FACTORED,
    NEXT_SLOT,
    PIVOTS,
    SINCE_FACTORED,
    Basis,
    Indices,
    Program,
    Scratch,
)

# Tolerances, for a program that is scaled to have numbers near 1.
_PRIMAL = 1e-9
_DUAL = 1e-11
_PIVOT = 1e-9
_RESIDUAL = 1e-8
_CUT = 1e-9
_PIVOTS_BETWEEN_FACTORS = 100
# Stands in for a missing bound, where the dual needs one. An answer that rests on it is not accepted.
_FAR = 1e7

# Nothing here allocates, and counting references to the arrays would take longer than the arithmetic.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
# Only compiled code calls the helpers, so they need no wrappers, which are slow to compile.
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inner(function: _Function) -> _Function:
    return cast(_Function, njit(**_OPTIONS, **_UNWRAPPED)(function))


def inlined(function: _Function) -> _Function:
    return cast(_Function, njit(forceinline=True, **_OPTIONS, **_UNWRAPPED)(function))


def summing(function: _Function) -> _Function:
    """For a sum over consecutive entries, which is worth reordering to vectorise. A scattered one is not."""
    reordering: dict[str, Any] = _OPTIONS | {"fastmath": True}
    return cast(_Function, njit(forceinline=True, **reordering, **_UNWRAPPED)(function))


def cached(function: _Function) -> _Function:
    return cast(_Function, njit(cache=True, **_OPTIONS)(function))


# ---- Columns and the inverse


@inlined
def _columns(lp: Program) -> int:
    return len(lp.column_start) - 1


@inlined
def _fixed_rows(lp: Program) -> int:
    return len(lp.row_start) - 1


@inlined
def _add_column(lp: Program, basis: Basis, variable: int, factor: float, into: Floats) -> None:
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
def _add_row(lp: Program, basis: Basis, row: int, factor: float, into: Floats) -> None:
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
def _sparse_dot(values: Floats, places: Indices, start: int, end: int, dense: Floats) -> float:
    """In two halves, so that each addition need not wait for the last."""
    even = odd = 0.0
    for entry in range(start, end):
        even, odd = odd, even + values[entry] * dense[places[entry]]
    return even + odd


@summing
def _least(values: Floats, count: int) -> float:
    least = values[0]
    for index in range(count):
        least = values[index] if values[index] < least else least
    return float(least)


@inlined
def _fill(vector: Floats, value: float) -> None:
    for index in range(len(vector)):
        vector[index] = value


@inlined
def _invert(lp: Program, basis: Basis, work: Scratch) -> bool:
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
        for index in range(size):
            matrix[best, index], matrix[step, index] = matrix[step, index], matrix[best, index] / pivot
            inverse[best, index], inverse[step, index] = inverse[step, index], inverse[best, index] / pivot
        _eliminate(matrix, inverse, step, size)
    return True


@inlined
def _eliminate(matrix: Floats, inverse: Floats, step: int, size: int) -> None:
    for row in range(size):
        factor = matrix[row, step]
        if row != step and factor != 0:
            for index in range(size):
                matrix[row, index] -= factor * matrix[step, index]
                inverse[row, index] -= factor * inverse[step, index]


# ---- Starting, and starting again


@inner
def _start_cold(lp: Program, basis: Basis) -> None:
    """The basis of all the logicals."""
    _fill(basis.direction, 0.0)
    basis.counts[SINCE_FACTORED] = NEVER_FACTORED
    for row in range(len(basis.variable)):
        basis.variable[row] = _columns(lp) + row


@inner
def _refresh(lp: Program, basis: Basis, work: Scratch) -> None:
    """Work out everything afresh from which variables are basic, and make the basis dual feasible."""
    while basis.counts[SINCE_FACTORED] >= _PIVOTS_BETWEEN_FACTORS:
        if _invert(lp, basis, work):
            basis.counts[SINCE_FACTORED] = 0
        else:
            _start_cold(lp, basis)
    basis.counts[DUALS_CHECKED] = 0
    _price_afresh(lp, basis)
    for variable in range(len(basis.value)):
        _place(lp, basis, variable)
    for position in range(len(basis.variable)):
        _make_basic(lp, basis, position, basis.variable[position], 0.0)
        basis.value[basis.variable[position]] = 0.0
    remainder = work.by_row[0]
    for row in range(len(remainder)):
        remainder[row] = basis.right_side[row]
    for variable in range(len(basis.value)):
        if basis.value[variable] != 0:
            _add_column(lp, basis, variable, -basis.value[variable], remainder)
    _add_solved(basis, remainder, basis.basic[0])


@inlined
def _price_afresh(lp: Program, basis: Basis) -> None:
    for variable in range(len(basis.cost)):
        basis.reduced_cost[variable] = basis.cost[variable]
    for row in range(len(basis.variable)):
        price = 0.0
        for position in range(len(basis.variable)):
            price += basis.cost[basis.variable[position]] * basis.inverse[row, position]
        _add_row(lp, basis, row, -price, basis.reduced_cost)


@inlined
def _place(lp: Program, basis: Basis, variable: int) -> None:
    """Put a variable at the bound that its reduced cost calls for. With none to speak of, it stays where it is."""
    lower, upper, reduced = lp.lower[variable], lp.upper[variable], basis.reduced_cost[variable]
    if abs(reduced) > 100 * _DUAL:
        at_upper = reduced < 0
    else:
        at_upper = upper < np.inf and (lower == -np.inf or basis.direction[variable] < 0)
    if at_upper:
        basis.value[variable] = upper if upper < np.inf else _FAR + max(lower, 0.0)
    elif lower == -np.inf:
        basis.value[variable] = (min(upper, 0.0) - _FAR) * (abs(reduced) > 100 * _DUAL)
    else:
        basis.value[variable] = lower
    basis.direction[variable] = 0.0 if lower == upper else -1.0 if at_upper else 1.0


@inlined
def _make_basic(lp: Program, basis: Basis, position: int, variable: int, value: float) -> None:
    basis.variable[position] = variable
    basis.basic[0, position], basis.basic[1, position], basis.basic[2, position] = (
        value,
        lp.lower[variable],
        lp.upper[variable],
    )
    basis.direction[variable] = basis.reduced_cost[variable] = 0.0


# ---- One pivot


@inlined
def _choose_leaving(basis: Basis) -> tuple[int, float]:
    """The position that is most infeasible by dual steepest edge, and how far above its bounds it is. -1 if none."""
    chosen, chosen_excess, best = -1, 0.0, 0.0
    for position in range(len(basis.variable)):
        value = basis.basic[0, position]
        excess = value - min(max(value, basis.basic[1, position]), basis.basic[2, position])
        if abs(excess) > _PRIMAL:
            norm = 0.0
            for row in range(len(basis.variable)):
                norm += basis.inverse[row, position] ** 2
            if excess * excess > best * norm:
                chosen, chosen_excess, best = position, excess, excess * excess / norm
    return chosen, chosen_excess


@inlined
def _find_candidates(lp: Program, basis: Basis, work: Scratch, position: int, sign: float) -> int:
    """Work out the pivot row, times the sign. List the variables whose move would mend the leaving one."""
    row_of_pivot = work.pivot_row
    _fill(row_of_pivot, 0.0)
    for row in range(len(basis.variable)):
        if abs(basis.inverse[row, position]) > 1e-14:
            _add_row(lp, basis, row, sign * basis.inverse[row, position], row_of_pivot)
    for variable in lp.free:
        if basis.direction[variable] != 0 and basis.value[variable] == 0:
            basis.direction[variable] = 1.0 if row_of_pivot[variable] > 0 else -1.0
    count = 0
    for variable in range(len(row_of_pivot)):
        work.candidates[np.uint32(count)] = variable
        count += row_of_pivot[variable] * basis.direction[variable] > _PIVOT
    for index in range(count):
        variable = work.candidates[index]
        work.ratio[index] = max(basis.reduced_cost[variable] / row_of_pivot[variable], 0.0)
    return count


@inlined
def _choose_entering(lp: Program, basis: Basis, work: Scratch, count: int, infeasibility: float) -> int:
    """The bound-flipping ratio test. Returns the entering variable, or -1 if the program is infeasible.

    Candidates are taken in order of ratio. One that cannot mend all of the infeasibility before it meets its other
    bound just flips to that bound, as a unit in a merit order does. The flips' effect is left in `work.by_row[0]`.
    """
    while count:
        chosen = _sturdiest_near(work, count, _least(work.ratio, count))
        variable = work.candidates[chosen]
        other_bound = lp.upper[variable] if basis.direction[variable] > 0 else lp.lower[variable]
        move = other_bound - basis.value[variable]
        infeasibility -= move * work.pivot_row[variable]
        if infeasibility <= _PRIMAL:
            return int(variable)
        _add_column(lp, basis, variable, -move, work.by_row[0])
        basis.value[variable], basis.direction[variable] = other_bound, -basis.direction[variable]
        count -= 1
        work.candidates[chosen], work.ratio[chosen] = work.candidates[count], work.ratio[count]
    return -1


@inlined
def _sturdiest_near(work: Scratch, count: int, least: float) -> int:
    """Harris's rule: of the ratios that tie with the least, the one with the largest pivot."""
    chosen, largest = 0, 0.0
    for index in range(count):
        if work.ratio[index] <= least + _DUAL:
            size = abs(work.pivot_row[work.candidates[index]])
            if size > largest:
                chosen, largest = index, size
    return chosen


@inlined
def _exchange(lp: Program, basis: Basis, work: Scratch, position: int, entering: int, sign: float) -> None:
    """Swap the entering variable for the one at the position, which leaves at the bound that it broke."""
    pending, column, values = work.by_row[0], work.by_row[1], basis.basic[0]
    _add_solved(basis, pending, values)
    _fill(column, 0.0)
    _add_column(lp, basis, entering, 1.0, pending)
    _add_solved(basis, pending, column)

    dual_step = basis.reduced_cost[entering] / work.pivot_row[entering]
    for variable in range(len(work.pivot_row)):
        basis.reduced_cost[variable] -= dual_step * work.pivot_row[variable]
    leaving = basis.variable[position]
    bound = basis.basic[2 if sign > 0 else 1, position]
    primal_step = (values[position] - bound) / column[position]
    for index in range(len(values)):
        values[index] -= primal_step * column[index]
    _make_basic(lp, basis, position, entering, basis.value[entering] + primal_step)
    basis.value[leaving] = bound
    basis.direction[leaving] = 0.0 if lp.lower[leaving] == lp.upper[leaving] else -sign

    reciprocal = 1 / column[position]
    column[position] -= 1
    for row in range(len(values)):
        factor = basis.inverse[row, position] * reciprocal
        if factor != 0:
            for index in range(len(values)):
                basis.inverse[row, index] -= factor * column[index]
    basis.counts[PIVOTS] += 1
    basis.counts[SINCE_FACTORED] += 1
    basis.counts[DUALS_CHECKED] = 0


# ---- Cuts


@inlined
def _gather_values(basis: Basis) -> None:
    for position in range(len(basis.variable)):
        basis.value[basis.variable[position]] = basis.basic[0, position]


@inlined
def _most_violated_cut(basis: Basis, work: Scratch, cuts: Floats, count: int) -> int:
    """`cuts` is [state, cut], with the intercepts as a last row. -1 if the future cost is above them all."""
    states, heights = len(cuts) - 1, work.heights
    for cut in range(count):
        heights[cut] = cuts[states, cut]
    for state in range(states):
        level = basis.value[state]
        for cut in range(count):
            heights[cut] += level * cuts[state, cut]
    allowed = basis.value[states] + _CUT * (10 + abs(basis.value[states]))
    violated = 0
    for cut in range(count):
        violated += heights[cut] > allowed
    chosen = -1
    for cut in range(count if violated else 0):
        if heights[cut] > allowed:
            chosen, allowed = cut, heights[cut]
    return chosen


@inlined
def _bring_in_cut(lp: Program, basis: Basis, work: Scratch, cuts: Floats, cut: int) -> bool:
    """Put a cut in a slot that is not binding, so has its logical basic. That changes one row of the inverse."""
    states, first_logical = len(cuts) - 1, _columns(lp) + _fixed_rows(lp)
    slot = basis.counts[NEXT_SLOT]
    for _ in range(len(basis.slots)):
        slot = slot + 1 if slot + 1 < len(basis.slots) else 0
        if basis.direction[first_logical + slot] == 0:
            break
    if basis.direction[first_logical + slot] != 0:
        return False
    basis.counts[NEXT_SLOT], row = slot, _fixed_rows(lp) + slot

    steepest = 1.0
    for state in range(states):
        steepest = max(steepest, abs(cuts[state, cut]))
    scale = 1 / np.sqrt(steepest)
    slack = scale * (basis.value[states] - cuts[states, cut])
    for state in range(states):
        basis.slots[slot, state] = -scale * cuts[state, cut]
        slack += basis.slots[slot, state] * basis.value[state]
    basis.slots[slot, states], basis.right_side[row] = scale, scale * cuts[states, cut]
    _invert_new_row(basis, work, slot, row, first_logical + slot, slack)
    return True


@inlined
def _invert_new_row(basis: Basis, work: Scratch, slot: int, row: int, logical: int, slack: float) -> None:
    """The logical is the cut's coefficients times the basic variables, so its row of the inverse is that sum
    of theirs."""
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
    basis.basic[0, own] = slack


# ---- Solving and checking


@inlined
def _mend_bounds(lp: Program, basis: Basis, work: Scratch, position: int, excess: float) -> bool:
    """One pivot. False if none can help, so that the program is infeasible."""
    sign = 1.0 if excess > 0 else -1.0
    entering = _choose_entering(lp, basis, work, _find_candidates(lp, basis, work, position, sign), abs(excess))
    if entering >= 0:
        _exchange(lp, basis, work, position, entering, sign)
    return entering >= 0


@inlined
def _rows_hold(lp: Program, basis: Basis) -> bool:
    """The primal residual, from the program's own numbers. A NaN fails it."""
    holds = True
    for row in range(len(basis.variable)):
        total = -basis.value[_columns(lp) + row]
        if row < _fixed_rows(lp):
            total += _sparse_dot(lp.row_value, lp.row_column, lp.row_start[row], lp.row_start[row + 1], basis.value)
        else:
            for column in range(basis.slots.shape[1]):
                total += basis.slots[row - _fixed_rows(lp), column] * basis.value[column]
        holds &= abs(total - basis.right_side[row]) <= _RESIDUAL * (1 + abs(basis.right_side[row]))
    return holds


@inlined
def _prices_hold(lp: Program, basis: Basis, work: Scratch) -> bool:
    """The dual residual: at the rows' prices, no variable could move within its true bounds and gain."""
    reduced, largest = work.pivot_row, 1.0
    for variable in range(len(reduced)):
        reduced[variable] = basis.cost[variable]
    for row in range(len(basis.variable)):
        price = basis.reduced_cost[_columns(lp) + row]
        if price != 0:
            _add_row(lp, basis, row, -price, reduced)
            largest = max(largest, 1e-4 * abs(price))
    wrong = 0
    for variable in range(len(reduced)):
        value, lower, upper = basis.value[variable], lp.lower[variable], lp.upper[variable]
        wrong += (reduced[variable] > _RESIDUAL * largest) & (value > lower) | (
            reduced[variable] < -_RESIDUAL * largest
        ) & (value < upper)
        wrong += (abs(value) >= _FAR) & (basis.direction[variable] != 0) & (value != lower) & (value != upper)
    return wrong == 0


@inlined
def _solve_case(lp: Program, basis: Basis, work: Scratch, cuts: Floats, count: int, is_stale: bool) -> bool:
    """Pivot until every bound and cut holds, and check the answer. False if that fails, for whatever reason."""
    for _ in range(200 + 10 * len(basis.value)):
        if is_stale or basis.counts[SINCE_FACTORED] >= _PIVOTS_BETWEEN_FACTORS:
            _refresh(lp, basis, work)
            is_stale = False
        position, excess = _choose_leaving(basis)
        if position >= 0:
            if not _mend_bounds(lp, basis, work, position, excess):
                return False
            continue
        _gather_values(basis)
        cut = _most_violated_cut(basis, work, cuts, count)
        if cut < 0:
            basis.counts[DUALS_CHECKED] = basis.counts[DUALS_CHECKED] or _prices_hold(lp, basis, work)
            return basis.counts[DUALS_CHECKED] == 1 and _rows_hold(lp, basis)
        if not _bring_in_cut(lp, basis, work, cuts, cut):
            return False
    return False


@inlined
def _load_case(lp: Program, basis: Basis, work: Scratch, shifts: Floats, columns: Floats, case: int) -> None:
    change = work.by_row[0]
    _fill(change, 0.0)
    for row in range(_fixed_rows(lp)):
        change[row], basis.right_side[row] = -shifts[case, row] - basis.right_side[row], -shifts[case, row]
    _add_solved(basis, change, basis.basic[0])
    for column in range(_columns(lp) if case < len(columns) else 0):
        basis.cost[column] = columns[case, 0, column]
        if columns.shape[1] > 1:
            lp.lower[column], lp.upper[column] = columns[case, 1, column], columns[case, 2, column]


@inlined
def _read_answer(lp: Program, basis: Basis, answer: Floats) -> None:
    rows = _fixed_rows(lp)
    answer[0] = _dot(basis.cost, basis.value)
    for row in range(rows):
        answer[1 + row] = basis.reduced_cost[_columns(lp) + row]
    for column in range(len(answer) - 1 - rows):
        answer[1 + rows + column] = min(max(basis.value[column], lp.lower[column]), lp.upper[column])


@cached
def solve_batch(
    lp: Program, basis: Basis, work: Scratch, cuts: Floats, count: int, shifts: Floats, columns: Floats, answers: Floats
) -> int:
    """Solve for each row of `shifts`, under the first `count` cuts.

    `columns` is [case, part, column]. Its parts are the costs, and then perhaps the lower and the upper bounds. A case
    beyond its end keeps those of the case before.

    Each row of `answers` gets the optimal value, the rows' prices, and as many columns as there is room for. A case is
    tried from the last basis, then from that basis factored afresh, and then from cold. If all fail, its value is NaN.
    Returns how many did.
    """
    failures = 0
    for case in range(len(shifts)):
        _load_case(lp, basis, work, shifts, columns, case)
        attempts = 0
        while attempts < 3 and not _solve_case(lp, basis, work, cuts, count, case < len(columns)):
            attempts += 1
            basis.counts[SINCE_FACTORED] = NEVER_FACTORED
            if attempts > 1:
                _start_cold(lp, basis)
        _read_answer(lp, basis, answers[case])
        if attempts == 3:
            answers[case, 0] = np.nan
            failures += 1
    return failures
