"""Scale factors that bring a program's numbers near 1, since a simplex method's tolerances are absolute.

The coefficients fix the columns' scales against each other, which leaves one free level for each connected part of the
program. That level comes from what the solution is forced to reach, such as a demand. A cap only says that the solution
is no larger, and may stand for "no limit", so caps count only where nothing else does, and then only the smallest.
Costs are judged from the cheap end, since the dearest may be penalties that are never paid.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from tailrace import INFINITE_FROM, Booleans, Floats, Integers
from tailrace_plugins.solvers.lp.program import Batch, Program, row_starts

FAR = 1e7
"""Solvers are not told of a cap beyond this, once it is scaled. The checks see to it that it holds."""

_PASSES = 8
_INSTANCES_SAMPLED = 32
# All three are powers of two: sizes within so many of the small ones are alike, a coefficient that misfits by more
# counts for less, and a size that is so small both by itself and beside the largest is rounding noise.
_ALIKE, _MISFIT, _NOISE = 17, 3.0, -34


class Scaling(NamedTuple):
    """Each row and column is divided by its factor, and the objective by `cost`. They are powers of two, which lose
    no digits. `dearest` is the greatest cost of one scaled unit of any column. `grain` is the smallest amount that
    matters in each row: a release of 5, say, where a stock of 1e9 sets the scale."""

    row: Floats
    column: Floats
    cost: float
    dearest: float
    grain: Floats


class _Evidence(NamedTuple):
    """Each size suggests that a connected part's level is that size over its unit. `unit` is a logarithm."""

    part: Integers
    size: Floats
    unit: Floats


def scale(program: Program, batch: Batch, solved: Floats | None = None) -> Scaling:
    """For instances like those of the batch. The columns of a `solved` one, if given, count before all else."""
    (height, width), (row, column, value, places) = program.matrix.shape, program.entries
    batch = batch.only(slice(None, None, -(-len(batch.shift) // _INSTANCES_SAMPLED)))
    size = np.abs(value)
    if len(places):
        size[places] = np.abs(value[places] + batch.coefficients).mean(axis=0)
    is_free = (batch.lower != batch.upper).any(axis=0)
    is_free[: program.cut_width] = True
    kept = (size > 0) & is_free[column]
    row, column, size = row[kept], column[kept], size[kept]
    logs, is_integer, is_total = np.log2(size), _mask(program.integer, width), _mask(program.totals, width)
    row_demand, row_cap, is_loose = _sizes(program.row_lower - batch.shift, program.row_upper - batch.shift)
    demand, cap, _ = _sizes(batch.lower, batch.upper)
    cap[program.semi_continuous] = program.least

    in_total = _mask(row[is_total[column]], height)[row]
    is_plain = ~in_total & ~is_integer[column]
    linked = is_plain & ~is_loose[row]
    alike = np.arange(width) if program.alike is None else program.alike
    fitted = _equilibrate(row[linked], alike[column[linked]], logs[linked], height, width)
    column_log, part = fitted[0][alike], fitted[1][alike]
    row_log = _largest(row[linked], (logs + column_log[column])[linked], height)
    row_part = np.full(height, -1)
    row_part[row[linked]] = part[column[linked]]
    own_part = np.where(is_free & ~is_integer & ~is_total, part, -1)
    switched = ~in_total & is_integer[column]
    np.maximum.at(row_cap, row[switched], size[switched])
    evidence = [
        *([] if solved is None else [(_Evidence(own_part, np.abs(solved), column_log), False)]),
        (_Evidence(row_part, row_demand, row_log), False),
        (_Evidence(own_part, demand, column_log), False),
    ]
    caps = (own_part, cap, column_log), (np.where(is_plain, part[column], -1), row_cap[row], logs + column_log[column])
    evidence.append((_Evidence(*map(np.concatenate, zip(*caps, strict=True))), True))
    level = np.full(width, np.nan)
    for each, is_cap in evidence:
        if np.isnan(level[own_part[own_part >= 0]]).any():
            level = np.where(np.isnan(level), _typical(each, width, smallest=is_cap), level)
    every = _Evidence(*map(np.concatenate, zip(*(each for each, _ in evidence), strict=True)))
    finest = column_log + _typical(every, width, smallest=True)[part]
    grain = np.full(height, np.inf)
    np.fmin.at(grain, row[~in_total], np.exp2(logs + np.where(is_integer, 0.0, finest)[column])[~in_total])
    is_known = ~np.isnan(level[part])
    column_log += np.where(is_known, level[part], _middle((column_log + level[part])[is_known]))
    column_log[is_integer] = 0.0

    in_use = is_free if solved is None or not (batch.cost[0] * solved).any() else solved != 0
    cost_log, dearest = _scale_costs(
        np.abs(batch.cost).mean(axis=0) * is_free, (column[in_total], size[in_total]), column_log, is_total, in_use
    )
    if np.isnan(cost_log):
        amounts = np.maximum(demand, cap) if solved is None else np.abs(solved)
        cost_log = _middle(np.log2(amounts[is_total & (amounts > 0)]))
        column_log[is_total] = cost_log
    # A big M must show as one. So a row's continuous columns set its scale, or with none its smaller coefficients.
    logs = logs + column_log[column]
    is_whole = ~in_total & ~_mask(row[is_plain], height)[row]
    row_log = _largest(row[is_plain], logs[is_plain], height)
    if is_whole.any():
        row_log += np.nan_to_num(_typical(_Evidence(np.where(is_whole, row, -1), size, 0 * size), height))
    # A steep row of totals meets them halfway.
    own = is_total[column]
    row_log += (_largest(row[in_total], logs[in_total], height) + _largest(row[own], logs[own], height)) / 2
    return Scaling(np.exp2(np.round(row_log)), np.exp2(np.round(column_log)), 2.0 ** round(cost_log), dearest, grain)


def without_far_caps(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Scaled bounds, as a solver should see them."""
    return np.where(lower < -FAR, -np.inf, lower), np.where(upper > FAR, np.inf, upper)


def _scale_costs(
    cost: Floats, summed: tuple[Integers, Floats], column_log: Floats, is_total: Booleans, in_use: Booleans
) -> tuple[float, float]:
    """The cost's scale as a logarithm, or NaN, and the dearest cost. This sets the scale of the totals, from the
    columns and coefficients that are `summed` in their rows."""

    def typical(columns: Integers, sizes: Floats) -> float:
        return float(_typical(_Evidence(np.where(in_use[columns], 0, -1), sizes, -column_log[columns]), 1)[0])

    every, (column, size) = np.arange(len(cost)), summed
    # Totals that have a cost are costs themselves. Others, such as a sum of lost load, have a unit of their own.
    alike = cost * ~is_total * (cost[is_total].any() or not len(column))
    total_log = typical(np.append(column, every), np.append(size * ~is_total[column], alike))
    if np.isnan(total_log):
        return np.nan, np.inf
    column_log[is_total] = total_log
    in_use = in_use | is_total
    dearest = max((cost * np.exp2(column_log)).max(), (size * np.exp2(column_log[column])).max(initial=0))
    return float(np.nan_to_num(typical(every, cost))), float(dearest)


def _sizes(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Booleans]:
    """For bounds [instance, position]: how far they force a value from zero, the nearest that they cap it, and
    whether zero is always strictly between them. A size of 0 stands for none."""
    demand = np.maximum(np.maximum(lower, -upper), 0).sum(axis=0) / max(len(lower), len(upper))
    below, above = np.maximum(-lower, 0).sum(axis=0) / len(lower), np.maximum(upper, 0).sum(axis=0) / len(upper)
    cap = np.minimum(np.where(below > 0, below, np.inf), np.where(above > 0, above, np.inf))
    return demand, np.where(cap < INFINITE_FROM, cap, 0.0), (demand == 0) & (below > 0) & (above > 0)


def _typical(evidence: _Evidence, parts: int, *, smallest: bool = False) -> Floats:
    """Each part's level, or NaN: the median of the sizes that are like its small ones, or else its `smallest`."""
    known = np.flatnonzero((evidence.size > 0) & (evidence.size < np.inf) & (evidence.part >= 0))
    part, raw = evidence.part[known], np.log2(evidence.size[known])
    logs = raw - evidence.unit[known]
    order = np.lexsort((logs, part))
    return _pick_levels(part[order], logs[order], raw[order], parts, smallest)


def _middle(logs: Floats) -> float:
    return float(np.sort(logs)[(len(logs) - 1) // 2]) if len(logs) else 0.0


def _mask(positions: Integers, size: int) -> Booleans:
    mask = np.zeros(size, np.bool_)
    mask[positions] = True
    return mask


def _largest(group: Integers, values: Floats, count: int) -> Floats:
    """Of each group, or 0 for one that is empty."""
    largest = np.zeros(count)
    largest[group] = values
    np.maximum.at(largest, group, values)
    return largest


def _equilibrate(row: Integers, column: Integers, logs: Floats, height: int, width: int) -> tuple[Floats, Integers]:
    """The logarithm of each column's scale against the others of its connected part, and that part's number.

    Rows and columns are the nodes of one graph, and an entry asks that its row's scale be its size times its column's.
    """
    node, other = np.append(column, width + row), np.append(width + row, column)
    order = np.argsort(node, kind="stable")
    log_scale, part = _fit(row_starts(node[order], width + height), other[order], np.append(logs, -logs)[order])
    return log_scale[:width], part[:width]


@njit(cache=True)
def _fit(start: Integers, other: Integers, rise: Floats) -> tuple[Floats, Integers]:
    """A spanning tree gives a start that follows any change of units exactly. Robust least squares then spreads
    the misfit round each cycle."""
    count = len(start) - 1
    log_scale, part, queue = np.zeros(count), np.zeros(count, np.int64), np.zeros(count, np.int64)
    for node in range(count):
        part[node] = -1
    done = found = 0
    for root in range(count):
        if part[root] < 0:
            part[root], queue[found], found = root, root, found + 1
        while done < found:
            node, done = queue[done], done + 1
            for edge in range(start[node], start[node + 1]):
                if part[other[edge]] < 0:
                    part[other[edge]], log_scale[other[edge]] = root, log_scale[node] + rise[edge]
                    queue[found], found = other[edge], found + 1
    for step in range(_PASSES * count):
        node, pull, weights = count - 1 - step % count, 0.0, 1e-9
        for edge in range(start[node], start[node + 1]):
            misfit = log_scale[other[edge]] - rise[edge] - log_scale[node]
            weight = _MISFIT / max(abs(misfit), _MISFIT)
            pull, weights = pull + weight * misfit, weights + weight
        log_scale[node] += pull / weights
    return log_scale, part


@njit(cache=True)
def _pick_levels(part: Integers, logs: Floats, raw: Floats, parts: int, smallest: bool) -> Floats:
    """`_typical`, for evidence that is sorted by part and then by size."""
    levels, end = np.zeros(parts), 0
    for own in range(parts):
        first = end
        while end < len(part) and part[end] == own:
            end += 1
        while first < end and raw[first] < _NOISE and logs[first] < logs[end - 1] + _NOISE:
            first += 1
        last = first
        while not smallest and last + 1 < end and logs[last + 1] <= logs[first + (end - first) // 10] + _ALIKE:
            last += 1
        levels[own] = logs[(first + last) // 2] if first < end else np.nan
    return levels
