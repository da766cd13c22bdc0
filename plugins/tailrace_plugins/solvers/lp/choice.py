"""The choice between the compiled simplex and HiGHS. tests/benchmarks/crossover.py measures the break-even size."""

import numpy as np

from tailrace_plugins.solvers.lp.program import Batch
from tailrace_plugins.solvers.lp.scaling import Scaling

_ROWS_ALWAYS, _ROWS_IF_SIMILAR, _ROWS_IF_WIDE = 340, 400, 600
_ROWS_SQUARED_PER_COLUMN = 42
_INSTANCES_PER_RANK = 8
_INSTANCES_SAMPLED = 64


def suits_kernel(rows: int, columns: int, batch: Batch, scaling: Scaling) -> bool:
    """Whether the compiled simplex should be faster than HiGHS on a presolved program. `rows` includes cut slots.

    The work of a dense pivot grows with the square of the rows, and that of a HiGHS pivot with the columns. HiGHS also
    has a fixed overhead per solve, which dominates when instances are so similar that each needs only a few pivots.
    """
    if rows <= _ROWS_ALWAYS or (rows <= _ROWS_IF_WIDE and rows**2 <= _ROWS_SQUARED_PER_COLUMN * columns):
        return True
    return rows <= _ROWS_IF_SIMILAR and len(batch.shift) >= _INSTANCES_PER_RANK * max(_rank(batch, scaling), 1)


def _rank(batch: Batch, scaling: Scaling) -> int:
    """The rank of the differences between instances: four for four inflows, however many rows they enter."""
    sample = batch.only(slice(_INSTANCES_SAMPLED))
    parts = sample.shift / scaling.row, sample.cost * scaling.column / scaling.cost
    changes = np.hstack([np.broadcast_to(part - part[0], (len(sample.shift), part.shape[1])) for part in parts])
    return int(np.linalg.matrix_rank(changes, rtol=1e-6))
