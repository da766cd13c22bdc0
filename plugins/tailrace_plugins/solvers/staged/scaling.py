"""A stage with its future cost as one more column, in units that make its numbers near 1.

Simplex tolerances are absolute. Scaling is what gives a system in Wh the same policy as in GWh.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tailrace import Floats, Integers, StageProgram, Terms

_PASSES = 8
# A bound or right side says less about a good unit than a coefficient does, since it may be a stand-in for infinity.
_SIZE_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class ScaledStage:
    """Each column is counted in `column_unit`, each row in `row_unit`, and cost in `cost_unit`.

    The future cost is the column after the `states`. `shifts` takes incoming states in their own units.
    """

    states: int
    matrix: "sparse.csr_array[np.float64]"
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    random_cost: Terms
    shifts: Terms
    column_unit: Floats
    row_unit: Floats
    cost_unit: float


def scale_stage(program: StageProgram, state: Floats, noise: Floats, future: tuple[float, float]) -> ScaledStage:
    """`state` and `noise` are typical ones. `future` is the bounds on the future cost."""
    states, shifts, random_cost = len(state), program.shifts, program.random_cost
    rows, columns = program.shape
    size_of_noise = np.append(np.abs(noise).mean(axis=0), 1)
    terms = np.abs(shifts.value * np.append(state, 1)[shifts.symbol]) * size_of_noise[shifts.noise]
    entry_row = np.repeat(np.arange(rows), np.diff(program.matrix.indptr))
    entry_column = program.matrix.indices.astype(np.int64)
    row_unit, column_unit = _units(
        program, entry_row, entry_column, np.bincount(shifts.row, terms, rows + 1)[:rows].astype(np.float64)
    )

    costs = np.abs(program.cost) + np.bincount(
        random_cost.row, np.abs(random_cost.value) * size_of_noise[random_cost.noise], columns
    )
    cost_unit = float(np.exp2(np.round(np.median(np.log2((costs * column_unit)[costs > 0]))))) if costs.any() else None
    cost_unit = cost_unit or float(np.exp2(np.round(np.log2(column_unit).mean()))) if columns else 1.0

    def with_future(values: Floats, own: float) -> Floats:
        return np.concatenate([values[:states], [own], values[states:]])

    data = program.matrix.data * column_unit[entry_column] / row_unit[entry_row]
    return ScaledStage(
        states=states,
        matrix=sparse.csr_array(
            (data, entry_column + (entry_column >= states), program.matrix.indptr), shape=(rows, columns + 1)
        ),
        lower=with_future(program.lower / column_unit, future[0] / cost_unit),
        upper=with_future(program.upper / column_unit, future[1] / cost_unit),
        row_lower=program.row_lower / row_unit,
        row_upper=program.row_upper / row_unit,
        cost=with_future(program.cost * column_unit / cost_unit, 1.0),
        random_cost=random_cost._replace(
            row=random_cost.row + (random_cost.row >= states),
            value=random_cost.value * column_unit[random_cost.row] / cost_unit,
        ),
        shifts=shifts._replace(value=shifts.value / np.append(row_unit, cost_unit)[shifts.row]),
        column_unit=with_future(column_unit, cost_unit),
        row_unit=row_unit,
        cost_unit=cost_unit,
    )


def _units(program: StageProgram, row: Integers, column: Integers, row_sizes: Floats) -> tuple[Floats, Floats]:
    """Powers of two, which lose no digits, by least squares on the logarithms of the entries, bounds and right
    sides."""
    rows, columns = program.shape
    bounds = np.abs([program.lower, program.upper])
    column_sizes = np.where(np.isfinite(bounds), bounds, 0).max(axis=0)
    logs = np.log2(np.abs(program.matrix.data))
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
    return np.exp2(np.round(row_log)), np.where(program.integer, 1.0, np.exp2(np.round(column_log)))
