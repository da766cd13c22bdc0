"""Units that make a program's numbers near 1.

Simplex tolerances are absolute. Scaling is what gives a system in Wh the same policy as in GWh.
"""

import numpy as np
from scipy import sparse

from tailrace import Booleans, Floats

_PASSES = 8
# A bound or right side says less about a good unit than a coefficient does, since it may be a stand-in for infinity.
_SIZE_WEIGHT = 0.1


def units_for(
    matrix: "sparse.csr_array[np.float64]", bounds: tuple[Floats, Floats], integer: Booleans, row_sizes: Floats
) -> tuple[Floats, Floats]:
    """Of the rows and the columns, by least squares on the logarithms of the entries, bounds and right sides.

    They are powers of two, which lose no digits.
    """
    (rows, columns), column = matrix.shape, matrix.indices
    row, logs = np.repeat(np.arange(rows), np.diff(matrix.indptr)), np.log2(np.abs(matrix.data))
    column_sizes = np.where(np.isfinite(bounds), np.abs(bounds), 0).max(axis=0)
    sizes = np.concatenate([row_sizes, column_sizes])
    known = sizes > 0
    wanted = np.log2(np.where(known, sizes, 1))
    level = float(np.median(wanted[known])) if known.any() else 0.0
    # The faint pull toward the common level gives a unit to whatever has nothing else to go by.
    weight = np.where(known, _SIZE_WEIGHT, 1e-6)
    pull = weight * np.where(known, wanted, level)
    weight += np.concatenate([np.bincount(row, minlength=rows), np.bincount(column, minlength=columns)])
    column_log = np.where(known, wanted, level)[rows:]
    for _ in range(_PASSES):
        row_log = (np.bincount(row, logs + column_log[column], rows) + pull[:rows]) / weight[:rows]
        column_log = (np.bincount(column, row_log[row] - logs, columns) + pull[rows:]) / weight[rows:]
    return np.exp2(np.round(row_log)), np.where(integer, 1.0, np.exp2(np.round(column_log)))


def unit_of_cost(costs: Floats, column_unit: Floats) -> float:
    """The power of two nearest to the median of the costs that are not zero."""
    if costs.any():
        return float(np.exp2(np.round(np.median(np.log2(np.abs(costs * column_unit)[costs != 0])))))
    return float(np.exp2(np.round(np.log2(column_unit).mean()))) if len(costs) else 1.0
