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


def shifted(made, shifts):
    shifts = np.array(shifts, float)
    return made.unchanged()._replace(shift=shifts, gross=np.abs(shifts))


def by_scipy(made, shift=0.0):
    """The optimal value: infinite if there is no feasible point, and minus that if there is no least."""
    rows = LinearConstraint(made.matrix, made.row_lower - shift, made.row_upper - shift)
    solved = milp(made.cost, constraints=rows, bounds=Bounds(made.lower, made.upper), options={"presolve": False})
    return {0: solved.fun, 2: INF, 3: -INF}[solved.status]
