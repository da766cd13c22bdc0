"""Presolve: builds the smaller, scaled program that the simplex methods solve in place of the original.

Fixed columns, empty rows and free rows are removed. A singleton row (a "hard limit") becomes a bound on its column. An
inequality with one column and a penalised slack that appears nowhere else (a "soft limit") is removed too. Its column
then has a convex piecewise linear cost, and is split into one variable for each segment.

This structure is computed once per program. `reduction.py` maps each instance to it, and does the postsolve.
"""

from typing import NamedTuple

import numpy as np

from tailrace import Booleans, Floats, Integers
from tailrace_plugins.solvers.lp.jit import Indices
from tailrace_plugins.solvers.lp.program import Batch, Matrix, Program, from_entries
from tailrace_plugins.solvers.lp.scaling import Scaling

HARD = -1
"""The slack index of a hard limit, which has no slack."""

# The columns of `Reduction.limits`, and those of `Reduction.limit_values`.
ROW, SLACK, SEGMENT = range(3)
COEFFICIENT, SLACK_COEFFICIENT = range(2)


class Reduction(NamedTuple):
    """The map between the original program and the presolved one.

    The presolved variables are the `kept` original columns in order, then the extra segments (`width` columns in all),
    and then one logical variable per row. `source` [variable] is the original column or row, and `scale` [variable] its
    scale factor. `offset` [original row] is the activity of the `fixed` columns.

    `limited` lists the presolved columns that have hard or soft limits. The limits of `limited[i]` are rows
    `limit_start[i]` up to `limit_start[i + 1]` of `limits` and `limit_values`.
    """

    source: Indices
    scale: Floats
    kept: int
    width: int
    cost_scale: float
    fixed: Indices
    offset: Floats
    limited: Indices
    limit_start: Indices
    limits: Integers
    limit_values: Floats


class Presolved(NamedTuple):
    """`varying` [entry, 2] locates the program's varying entries in `matrix`, and `varying_scale` scales them."""

    reduction: Reduction
    matrix: Matrix
    varying: Integers
    varying_scale: Floats


def presolve(program: Program, batch: Batch, is_fixed: Booleans, scaling: Scaling) -> Presolved:
    """Presolve for instances like those of the batch. Later instances must keep the values of the fixed columns."""
    height, (row, column, value, places) = len(program.row_lower), program.entries
    is_removed = is_fixed[column]
    offset = np.bincount(row[is_removed], value[is_removed] * batch.lower[0, column[is_removed]], height).astype(
        np.float64
    )
    is_varying = np.zeros(height, np.bool_)
    is_varying[row[places]] = True
    has_bound = (program.row_lower > -np.inf) | (program.row_upper < np.inf) | is_varying
    remains = ~is_removed & has_bound[row]
    row, column, value = row[remains], column[remains], value[remains]
    counts = np.bincount(row, minlength=height)

    soft, slack = _soft_limits(program, batch, (row, column, value), ((counts == 2) & ~is_varying)[row])
    limit = np.append(np.flatnonzero(((counts == 1) & ~is_varying)[row]), soft)
    is_row, is_column = counts > 0, ~is_fixed
    is_row[row[limit]] = is_column[column[slack]] = False
    rows, kept = np.flatnonzero(is_row), np.flatnonzero(is_column)
    row_number, column_number = np.cumsum(is_row) - 1, np.cumsum(is_column) - 1
    columns = np.append(kept, column[soft])

    hard = len(limit) - len(soft)
    limits, limit_values = np.full((len(limit), 3), HARD), np.ones((len(limit), 2))
    limits[:, ROW], limit_values[:, COEFFICIENT] = row[limit], value[limit]
    limits[hard:, SLACK], limit_values[hard:, SLACK_COEFFICIENT] = column[slack], value[slack]
    limits[hard:, SEGMENT] = np.arange(len(kept), len(columns))
    order = np.argsort(column[limit], kind="stable")
    limited, firsts = np.unique(column_number[column[limit][order]], return_index=True)

    inside = is_row[row]
    scaled = (value * scaling.column[column] / scaling.row[row])[inside]
    matrix = from_entries(row_number[row[inside]], column_number[column[inside]], scaled, (len(rows), len(kept)))
    if len(soft):
        matrix = matrix[:, column_number[columns]]
    reduction = Reduction(
        source=np.append(columns, rows).astype(np.uint32),
        scale=np.append(scaling.column[columns], scaling.row[rows]),
        kept=len(kept),
        width=len(columns),
        cost_scale=scaling.cost,
        fixed=np.flatnonzero(is_fixed).astype(np.uint32),
        offset=offset,
        limited=limited.astype(np.uint32),
        limit_start=np.append(firsts, len(limit)).astype(np.uint32),
        limits=limits[order],
        limit_values=limit_values[order],
    )
    at_row, at_column = program.varying.T
    varying = np.column_stack([row_number[at_row], column_number[at_column]])
    return Presolved(reduction, matrix, varying, scaling.column[at_column] / scaling.row[at_row])


def fixed_columns(program: Program, batch: Batch) -> Booleans:
    """A mask of the columns that are fixed at one value in every instance, and are in no cut or varying entry."""
    is_fixed = np.asarray((batch.lower == batch.lower[0]).all(axis=0) & (batch.upper == batch.lower[0]).all(axis=0))
    is_fixed[: program.cut_width] = is_fixed[program.varying[:, 1]] = False
    return is_fixed


def _soft_limits(
    program: Program, batch: Batch, entries: tuple[Integers, Integers, Floats], in_pair: Booleans
) -> tuple[Integers, Integers]:
    """The entry index of each soft limit's column, and that of its slack. `in_pair` marks entries of doubleton rows."""
    row, column, value = entries
    pairs = np.flatnonzero(in_pair)
    if not len(pairs):
        return pairs, pairs
    is_eligible = np.arange(len(program.cost)) >= program.cut_width
    is_eligible[program.varying[:, 1]] = False
    can_be_slack = (np.bincount(column, minlength=len(is_eligible)) == 1) & (batch.cost > 0).all(axis=0)
    can_be_slack &= (batch.lower == 0).all(axis=0) & (batch.upper == np.inf).all(axis=0)
    first, second = pairs[::2], pairs[1::2]

    def is_slack(entry: Integers) -> Booleans:
        # A slack must relax the row's only finite side.
        open_side = np.where(value[entry] > 0, program.row_upper[row[entry]], -program.row_lower[row[entry]])
        return np.asarray(can_be_slack[column[entry]] & (open_side == np.inf))

    is_second = is_slack(second)
    is_soft = (is_second | is_slack(first)) & is_eligible[column[first]] & is_eligible[column[second]]
    return np.where(is_second, first, second)[is_soft], np.where(is_second, second, first)[is_soft]
