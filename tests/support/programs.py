"""Small programs for the LP layer, and SciPy's answers to them."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tailrace_plugins.solvers.lp.program import Program

INF = np.inf


def program(cost, matrix, rows, columns, **more):
    """`rows` and `columns` are pairs of bounds."""
    matrix = np.array(matrix, float).reshape(len(rows), len(cost))
    (row_lower, row_upper), (lower, upper) = (np.array(each, float).reshape(-1, 2).T.copy() for each in (rows, columns))

    def names():
        return [f"row {at}" for at in range(len(rows))], [f"column {at}" for at in range(len(cost))]

    return Program(sparse.csr_array(matrix), row_lower, row_upper, np.array(cost, float), lower, upper, names, **more)


def shifted(lp, shifts):
    shifts = np.array(shifts, float)
    return lp.unchanged()._replace(shift=shifts, gross=np.abs(shifts))


def by_scipy(lp, shift=0.0):
    """SciPy's optimal value: +inf if the program is infeasible, and -inf if it is unbounded."""
    rows = LinearConstraint(lp.matrix, lp.row_lower - shift, lp.row_upper - shift)
    solved = milp(lp.cost, constraints=rows, bounds=Bounds(lp.lower, lp.upper), options={"presolve": False})
    return {0: solved.fun, 2: INF, 3: -INF}[solved.status]
