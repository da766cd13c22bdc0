"""Presolve: the smaller, scaled program that the simplex methods solve in place of the author's.

A fixed column goes, and so does a row with no other column or with no bounds. A row with one column becomes a bound on
it: a hard limit. If that row also has a priced slack of its own, it is a soft limit. Then its column has a convex,
piecewise linear cost, and is split into one segment for each piece.

This is worked out once for a program. `reduction.py` carries each instance to the smaller program, and its answer back.
"""

from typing import NamedTuple

import numpy as np

from tailrace import Booleans, Floats, Integers
from tailrace_plugins.solvers.lp.jit import Indices
from tailrace_plugins.solvers.lp.program import Batch, Matrix, Program, from_entries
from tailrace_plugins.solvers.lp.scaling import Scaling

HARD = -1
"""In place of the slack of a limit that has none."""

# The columns of `Reduction.limits`, and those of `Reduction.limit_values`.
ROW, SLACK, SEGMENT = range(3)
COEFFICIENT, SLACK_COEFFICIENT = range(2)


class Reduction(NamedTuple):
    """The smaller program's variables are its columns, and then one for each row. `source` is the author's column or
    row of each, and `scale` its scale factor. The author's first `kept` columns to remain come first, in order, and
    then the further segments.

    `offset` is what the `fixed` columns add to each of the author's rows. Each of the `limited` columns has the
    `limits` from its `limit_start` on.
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
    """`varying` is where the program's own varying places are in `matrix`, and `varying_scale` scales them."""

    reduction: Reduction
    matrix: Matrix
    varying: Integers
    varying_scale: Floats


def presolve(program: Program, batch: Batch, is_fixed: Booleans, scaling: Scaling) -> Presolved:
    """For instances like those of the batch. Only the columns that are fixed must be the same in all."""
    height, (row, column, value, places) = len(program.row_lower), program.entries
    is_gone = is_fixed[column]
    offset = np.bincount(row[is_gone], value[is_gone] * batch.lower[0, column[is_gone]], height).astype(np.float64)
    is_varying = np.zeros(height, np.bool_)
    is_varying[row[places]] = True
    has_bound = (program.row_lower > -np.inf) | (program.row_upper < np.inf) | is_varying
    remains = ~is_gone & has_bound[row]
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
    """Those that have one value in every instance, and are in no cut and no varying place."""
    is_fixed = np.asarray((batch.lower == batch.lower[0]).all(axis=0) & (batch.upper == batch.lower[0]).all(axis=0))
    is_fixed[: program.cut_width] = is_fixed[program.varying[:, 1]] = False
    return is_fixed


def _soft_limits(
    program: Program, batch: Batch, entries: tuple[Integers, Integers, Floats], in_pair: Booleans
) -> tuple[Integers, Integers]:
    """The entry of each soft limit's column, and that of its slack. `in_pair` marks the rows of two entries."""
    row, column, value = entries
    pairs = np.flatnonzero(in_pair)
    if not len(pairs):
        return pairs, pairs
    is_plain = np.arange(len(program.cost)) >= program.cut_width
    is_plain[program.varying[:, 1]] = False
    can_be_slack = (np.bincount(column, minlength=len(is_plain)) == 1) & (batch.cost > 0).all(axis=0)
    can_be_slack &= (batch.lower == 0).all(axis=0) & (batch.upper == np.inf).all(axis=0)
    first, second = pairs[::2], pairs[1::2]

    def is_slack(entry: Integers) -> Booleans:
        # It must ease the one side that the row has.
        open_side = np.where(value[entry] > 0, program.row_upper[row[entry]], -program.row_lower[row[entry]])
        return np.asarray(can_be_slack[column[entry]] & (open_side == np.inf))

    is_second = is_slack(second)
    is_soft = (is_second | is_slack(first)) & is_plain[column[first]] & is_plain[column[second]]
    return np.where(is_second, first, second)[is_soft], np.where(is_second, second, first)[is_soft]
