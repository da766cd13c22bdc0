"""Linear programs in HiGHS, with whole arrays in and out."""

import os
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from tailrace import Booleans, Floats

Bounds = tuple[Floats, Floats]

# HiGHS keeps one pool of threads for the process. A forked child would inherit it with no threads, and hang. For the
# same reason no model sets the option `threads`: a value other than the pool's own makes every solve fail.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


def _start_with_one_thread() -> None:
    """HiGHS sizes its pool at the first solve, by the machine's cores.

    If there is a pool already, this does nothing.
    """
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.run()


# Workers are told this, and HiGHS does not read it.
if os.environ.get("OMP_NUM_THREADS") == "1":
    _start_with_one_thread()


class UnboundedError(ArithmeticError):
    """A program is feasible, and its cost has no lower limit."""


@dataclass(frozen=True, eq=False)
class LpSolution:
    """`prices` is how much the value would fall for one more unit on each row's bound."""

    value: float
    columns: Floats
    prices: Floats


def load_lp(
    cost: Floats, matrix: Any, rows: Bounds, columns: Bounds, tolerance: float, integer: Booleans | None = None
) -> Any:
    """A silent HiGHS that holds the program, given by any sparse matrix and the lower and upper bounds."""
    matrix = sparse.csc_array(matrix)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = cost
    (lp.row_lower_, lp.row_upper_), (lp.col_lower_, lp.col_upper_) = rows, columns
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    if integer is not None and integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(is_integer)) for is_integer in integer]
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("primal_feasibility_tolerance", tolerance)
    highs.setOptionValue("dual_feasibility_tolerance", tolerance)
    highs.setOptionValue("mip_rel_gap", 1e-9)
    highs.passModel(lp)
    return highs


def solve_mixed(
    cost: Floats, matrix: Any, rows: Bounds, columns: Bounds, tolerance: float, integer: Booleans, least: Floats
) -> LpSolution | None:
    """Minimise with some columns integer, and some either zero or at least their `least`. None means infeasible.

    The prices are those of the linear program that is left once those choices are made.
    """
    lower, upper = (bound.copy() for bound in columns)
    if integer.any() or least.any():
        sized = np.flatnonzero(least)
        picks, zeros = sparse.eye_array(len(cost), format="csr")[sized], np.zeros(len(sized))
        switches = [picks, sparse.diags_array(-least[sized])], [-picks, sparse.diags_array(upper[sized])]
        blocks: Any = [[matrix, None], *switches]
        chosen = solve_lp(
            np.append(cost, zeros),
            sparse.block_array(blocks),
            (np.r_[rows[0], zeros, zeros], np.r_[rows[1], zeros + np.inf, zeros + np.inf]),
            (np.append(lower, zeros), np.append(upper, zeros + 1)),
            tolerance,
            np.append(integer, zeros == 0),
        )
        if chosen is None:
            return None
        is_on = np.rint(chosen.columns[len(cost) :])
        lower[sized], upper[sized] = np.maximum(lower[sized], is_on * least[sized]), is_on * upper[sized]
        lower[integer] = upper[integer] = np.rint(chosen.columns[: len(cost)][integer])
    return solve_lp(cost, matrix, rows, (lower, upper), tolerance)


def solve_lp(
    cost: Floats,
    matrix: Any,
    rows: Bounds,
    columns: Bounds,
    tolerance: float = 1e-10,
    integer: Booleans | None = None,
    *,
    interior: bool = False,
) -> LpSolution | None:
    """Minimise from cold, perhaps by the `interior` point method. None means infeasible."""
    # HiGHS's tolerances are absolute, so they suit costs near 1.
    scale = float(np.abs(cost).max(initial=0)) or 1.0
    statuses = highspy.HighsModelStatus
    # At tight tolerances presolve now and then loses its way, and the plain program is tried after it.
    for presolve in ("choose", "off"):
        highs = load_lp(cost / scale, matrix, rows, columns, tolerance, integer)
        highs.setOptionValue("presolve", presolve)
        highs.setOptionValue("solver", "ipm" if interior and presolve == "choose" else "choose")
        highs.run()
        status = highs.getModelStatus()
        if status == statuses.kOptimal:
            solution = highs.getSolution()
            return LpSolution(
                scale * highs.getObjectiveValue(), np.array(solution.col_value), -scale * np.array(solution.row_dual)
            )
    if status == statuses.kInfeasible:
        return None
    if status in (statuses.kUnbounded, statuses.kUnboundedOrInfeasible, statuses.kUnknown) and cost.any():
        if solve_lp(0 * cost, matrix, rows, columns, tolerance, integer) is None:
            return None
        if status != statuses.kUnknown:
            raise UnboundedError("the cost has no lower limit")
    raise ArithmeticError(f"HiGHS did not solve a linear program: {highs.modelStatusToString(status)}")
