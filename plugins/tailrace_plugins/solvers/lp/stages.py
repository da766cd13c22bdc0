"""A stage with its future cost as one more column, in units that make its numbers near 1."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tailrace import Booleans, Floats, StageProgram, Terms
from tailrace_plugins.solvers.lp.scaling import unit_of_cost, units_for


@dataclass(frozen=True, eq=False)
class ScaledStage:
    """Each column is counted in `column_unit`, each row in `row_unit`, and cost in `cost_unit`.

    The future cost is the column after the `states`. `shifts` takes incoming states in their own units.
    """

    states: int
    matrix: "sparse.csr_array[np.float64]"
    lower: Floats
    upper: Floats
    integer: Booleans
    least: Floats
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
    row_sizes = np.bincount(shifts.row, terms, rows + 1)[:rows].astype(np.float64)
    row_unit, column_unit = units_for(program.matrix, (program.lower, program.upper), program.integer, row_sizes)

    costs = np.abs(program.cost) + np.bincount(
        random_cost.row, np.abs(random_cost.value) * size_of_noise[random_cost.noise], columns
    )
    cost_unit = unit_of_cost(costs.astype(np.float64), column_unit)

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
        integer=np.insert(program.integer, states, False),
        least=with_future(program.least / column_unit, 0.0),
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
