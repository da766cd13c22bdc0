"""The arrays that the dual simplex works on.

The program is: minimise cost x, where matrix x - r = right side, and both x and r lie within their bounds. Each row has
its own logical variable r, numbered after the columns. The last rows are slots for cuts. A cut involves only the first
columns, which are the outgoing states and then the future cost. An empty slot is all zeros.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tailrace import Floats

Indices = NDArray[np.uint32]

# The entries of `Basis.counts`.
PIVOTS, SINCE_FACTORED, DUALS_CHECKED, NEXT_SLOT = range(4)
NEVER_FACTORED = 1 << 30


class Program(NamedTuple):
    """What never changes. The fixed rows are held both by row and by column. `free` lists variables with no bound."""

    row_start: Indices
    row_column: Indices
    row_value: Floats
    column_start: Indices
    column_row: Indices
    column_value: Floats
    lower: Floats
    upper: Floats
    free: Indices


class Basis(NamedTuple):
    """What one solve leaves for the next.

    `variable` is the basic variable of each position, and `basic` holds their value, lower bound and upper bound.
    `value` is that of each nonbasic variable, and `direction` the way that it can move: 1 from a lower bound, -1 from
    an upper, and 0 if it is fixed or basic. `inverse[row]` is the basis inverse's column for that row.
    """

    cost: Floats
    right_side: Floats
    slots: Floats
    variable: Indices
    basic: Floats
    value: Floats
    direction: Floats
    reduced_cost: Floats
    inverse: Floats
    counts: NDArray[np.int64]


class Scratch(NamedTuple):
    """Room to work in, so that the kernels allocate nothing."""

    pivot_row: Floats
    ratio: Floats
    candidates: Indices
    by_row: Floats
    square: Floats
    heights: Floats


def new_program(matrix: "sparse.csr_array[np.float64]", lower: Floats, upper: Floats, slots: int) -> Program:
    """`lower` and `upper` are those of the columns and then of the rows."""
    by_column = matrix.tocsc()
    lower, upper = np.append(lower, np.zeros(slots)), np.append(upper, np.full(slots, np.inf))
    return Program(
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data,
        by_column.indptr.astype(np.uint32),
        by_column.indices.astype(np.uint32),
        by_column.data,
        lower,
        upper,
        np.flatnonzero(np.isinf(lower) & np.isinf(upper)).astype(np.uint32),
    )


def new_basis(program: Program, cost: Floats, states: int) -> Basis:
    """It is set up when it is first used."""
    variables, fixed_rows = len(program.lower), len(program.row_start) - 1
    rows = variables - (len(program.column_start) - 1)
    return Basis(
        cost=np.append(cost, np.zeros(rows)),
        right_side=np.zeros(rows),
        slots=np.zeros((rows - fixed_rows, states + 1)),
        variable=np.arange(variables - rows, variables, dtype=np.uint32),
        basic=np.zeros((3, rows)),
        value=np.zeros(variables),
        direction=np.zeros(variables),
        reduced_cost=np.append(cost, np.zeros(rows)),
        inverse=np.zeros((rows, rows)),
        counts=np.array([0, NEVER_FACTORED, 0, 0], np.int64),
    )


def new_scratch(variables: int, rows: int, cuts: int) -> Scratch:
    return Scratch(
        np.zeros(variables),
        np.zeros(variables),
        np.zeros(variables + 1, np.uint32),
        np.zeros((2, rows)),
        np.zeros((rows, rows)),
        np.zeros(cuts),
    )
