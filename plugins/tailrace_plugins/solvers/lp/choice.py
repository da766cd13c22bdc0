"""Whether the compiled simplex or HiGHS is the quicker. tests/benchmarks/crossover.py measures where they cross."""

import numpy as np

from tailrace_plugins.solvers.lp.program import Batch
from tailrace_plugins.solvers.lp.scaling import Scaling

_ROWS_ALWAYS, _ROWS_IF_ALIKE, _ROWS_IF_WIDE = 340, 400, 600
_ROWS_SQUARED_A_COLUMN = 42
_INSTANCES_A_DIRECTION = 8
_INSTANCES_SAMPLED = 64


def suits_kernel(rows: int, columns: int, batch: Batch, scaling: Scaling) -> bool:
    """For a presolved program, whose `rows` include the slots for cuts.

    A dense pivot's work grows as the square of the rows, and HiGHS's as the columns. HiGHS also has an overhead for
    each solve, which matters most where instances are so alike that each needs only a few pivots.
    """
    if rows <= _ROWS_ALWAYS or (rows <= _ROWS_IF_WIDE and rows**2 <= _ROWS_SQUARED_A_COLUMN * columns):
        return True
    return rows <= _ROWS_IF_ALIKE and len(batch.shift) >= _INSTANCES_A_DIRECTION * max(_directions(batch, scaling), 1)


def _directions(batch: Batch, scaling: Scaling) -> int:
    """In how many independent ways the instances differ: four for four inflows, however many rows those are in."""
    some = batch.only(slice(_INSTANCES_SAMPLED))
    parts = some.shift / scaling.row, some.cost * scaling.column / scaling.cost
    changes = np.hstack([np.broadcast_to(part - part[0], (len(some.shift), part.shape[1])) for part in parts])
    return int(np.linalg.matrix_rank(changes, rtol=1e-6))
