"""The arrays that the dual simplex works on.

The computational form is: minimise cost x, subject to matrix x - r = 0, with bounds on both x and r. Each row has a
logical variable r, numbered after the columns. The last rows are slots for cuts. A cut involves only the leading
columns, which are the cost-to-go and then the outgoing states. An empty slot is all zeros.
"""

from typing import NamedTuple

import numpy as np

from tailrace import Booleans, Floats, Integers
from tailrace_plugins.solvers.lp.jit import Indices
from tailrace_plugins.solvers.lp.program import Cuts, Matrix, row_starts

# The entries of `Basis.counts`.
PIVOTS, SINCE_FACTORED, NEXT_SLOT, FREE, IS_BOXED = range(5)
NEVER_FACTORED = 1 << 30


class Tableau(NamedTuple):
    """The constraint matrix without the cut slots, in both CSR and CSC form."""

    row_start: Indices
    row_column: Indices
    row_value: Floats
    column_start: Indices
    column_row: Indices
    column_value: Floats


class Basis(NamedTuple):
    """The simplex state that is carried from one solve to the next. All values are scaled.

    - `slots` [slot, cut column] holds the coefficients of the cuts that are currently rows.
    - `variable` [position] is the basic variable, and `basic` [3, position] its value, lower bound and upper bound.
    - `value` [variable] holds the nonbasic values, and the basic ones too after `optimise`.
    - `direction` [variable] is 1 at a lower bound, -1 at an upper bound, and 0 if fixed or basic. `room` is how far a
      nonbasic variable can move in that direction.
    - `inverse` [row, position] is the transpose of the basis inverse.
    - `weight` [position] is the dual steepest-edge weight, maintained only for large programs.
    - `free` lists the free variables in its first `counts[FREE]` entries.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    slots: Floats
    variable: Indices
    is_basic: Booleans
    basic: Floats
    value: Floats
    direction: Floats
    room: Floats
    reduced_cost: Floats
    inverse: Floats
    weight: Floats
    free: Indices
    counts: Integers


class Scratch(NamedTuple):
    """Preallocated work arrays, since the compiled kernels cannot allocate."""

    pivot_row: Floats
    ratio: Floats
    candidates: Indices
    by_row: Floats
    square: Floats
    nonzeros: Indices


def slots_for(cut_width: int) -> int:
    """The number of cut slots. A vertex needs at most `cut_width` binding cuts, and one more slot takes the next."""
    return cut_width + 1 if cut_width else 0


def new_tableau(matrix: Matrix, cut_width: int) -> tuple[Tableau, Basis]:
    """The arrays for a presolved matrix, with the all-logical basis, which is factorised on first use."""
    (fixed_rows, columns), slots = matrix.shape, slots_for(cut_width)
    rows, variables = fixed_rows + slots, columns + fixed_rows + slots
    by_column = np.argsort(matrix.indices, kind="stable")
    tableau = Tableau(
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data,
        row_starts(matrix.indices[by_column].astype(np.int64), columns).astype(np.uint32),
        np.repeat(np.arange(fixed_rows, dtype=np.uint32), np.diff(matrix.indptr))[by_column],
        matrix.data[by_column],
    )
    basis = Basis(
        cost=np.zeros(variables),
        lower=np.zeros(variables),
        upper=np.full(variables, np.inf),
        slots=np.zeros((slots, cut_width)),
        variable=np.arange(columns, variables, dtype=np.uint32),
        is_basic=np.arange(variables) >= columns,
        basic=np.zeros((3, rows)),
        value=np.zeros(variables),
        direction=np.zeros(variables),
        room=np.zeros(variables),
        reduced_cost=np.zeros(variables),
        inverse=np.zeros((rows, rows)),
        weight=np.ones(rows),
        free=np.zeros(variables + 1, np.uint32),
        counts=np.array([0, NEVER_FACTORED, 0, 0, 0], np.int64),
    )
    return tableau, basis


def new_scratch(basis: Basis) -> Scratch:
    rows, variables = len(basis.variable), len(basis.value)
    candidates = np.zeros(variables + 1, np.uint32)
    by_row, square, nonzeros = np.zeros((2, rows)), np.zeros((rows, rows)), np.zeros((2, rows + 1), np.uint32)
    return Scratch(np.zeros(variables), np.zeros(variables), candidates, by_row, square, nonzeros)


def clear_dropped_cuts(cuts: Cuts, basis: Basis, scale: Floats) -> None:
    """Empty each slot whose cut is not among `cuts`. `scale` holds the column scale factors."""
    slots, width = basis.slots.shape
    if not slots:
        return
    sides, rows = basis.lower[-slots:], basis.slots / scale[:width]
    for slot in np.flatnonzero(rows[:, 0]).tolist():
        cut = np.append(-rows[slot, 1:], sides[slot])[:, None] / rows[slot, 0]
        if not (np.abs(cuts.table[:, : cuts.size] - cut) <= 1e-13 * np.abs(cut)).all(axis=0).any():
            basis.slots[slot], sides[slot], basis.counts[SINCE_FACTORED] = 0.0, 0.0, NEVER_FACTORED
