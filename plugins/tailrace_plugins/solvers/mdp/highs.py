"""One linear program in HiGHS, with whole arrays in and out."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from tailrace import Floats

_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class LpSolution:
    """`prices` is how much the value would fall for one more unit on each row's bound."""

    value: float
    columns: Floats
    prices: Floats


def solve_lp(
    cost: Floats, matrix: "sparse.csc_array[np.float64]", rows: tuple[Floats, Floats], columns: tuple[Floats, Floats]
) -> LpSolution | None:
    """Minimise within the lower and upper bounds on the `rows` and `columns`. None means infeasible."""
    # HiGHS's tolerances are absolute, so they suit costs near 1.
    scale = float(np.abs(cost).max()) or 1.0
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = cost / scale
    (lp.row_lower_, lp.row_upper_), (lp.col_lower_, lp.col_upper_) = rows, columns
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data

    statuses = highspy.HighsModelStatus
    # At these tolerances presolve now and then loses its way, and the plain program is tried after it.
    for presolve in ("choose", "off"):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", presolve)
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
        highs.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
        highs.passModel(lp)
        highs.run()
        if highs.getModelStatus() == statuses.kOptimal:
            solution = highs.getSolution()
            return LpSolution(
                scale * highs.getObjectiveValue(), np.array(solution.col_value), -scale * np.array(solution.row_dual)
            )
    if highs.getModelStatus() in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return None
    raise ArithmeticError(f"HiGHS did not solve a linear program: {highs.modelStatusToString(highs.getModelStatus())}")
