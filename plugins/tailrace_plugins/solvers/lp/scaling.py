"""Row, column and objective scaling, needed because the simplex method's tolerances are absolute.

Equilibrating the matrix fixes the column scale factors relative to each other. That leaves one free level for each
connected component ("part") of the row-column graph. The level is taken from magnitudes that the solution is forced to
reach, such as a demand. A bound that only limits a magnitude (a "cap") may be a stand-in for infinity, so caps are used
only where nothing else is known, and then only the smallest. The objective is scaled by its smaller costs, since the
largest may be penalties that are never incurred.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from tailrace import INFINITE_FROM, Booleans, Floats, Integers
from tailrace_plugins.solvers.lp.program import Batch, Program, row_starts

FAR = 1e7
"""A scaled bound beyond this is passed to solvers as infinite. Verification still enforces it."""

_FIT_PASSES = 8
_INSTANCES_SAMPLED = 32
# All three are base-2 logarithms. Magnitudes up to _SIMILAR above the lowest decile count towards a level. Residuals
# beyond _HUBER_WIDTH are down-weighted in the fit. A magnitude below _NOISE, both absolutely and relative to the
# largest, is taken for rounding error.
_SIMILAR, _HUBER_WIDTH, _NOISE = 17, 3.0, -34


class Scaling(NamedTuple):
    """Scale factors, by which each `row`, each `column` and the objective (`cost`) are divided.

    They are powers of two, so scaling adds no rounding error. `largest_cost` is the largest cost of one scaled unit of
    any column. `resolution` [row] is the smallest amount that matters in each row, such as a release of 5 in a balance
    whose scale is set by a stock of 1e9.
    """

    row: Floats
    column: Floats
    cost: float
    largest_cost: float
    resolution: Floats


class _Magnitudes(NamedTuple):
    """Observations of the levels: each suggests log2(`size`) - `unit` for the component `part`, unless that is -1."""

    part: Integers
    size: Floats
    unit: Floats


def scale(program: Program, batch: Batch, solved: Floats | None = None) -> Scaling:
    """Scale factors for instances like those of the batch.

    `solved` [column] is an optimal solution, if one is known. Its magnitudes take priority over those of the bounds.
    """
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
    row_demand, row_cap, is_loose = _bound_magnitudes(program.row_lower - batch.shift, program.row_upper - batch.shift)
    demand, cap, _ = _bound_magnitudes(batch.lower, batch.upper)
    cap[program.semi_continuous] = program.least

    in_total = _mask(row[is_total[column]], height)[row]
    is_physical = ~in_total & ~is_integer[column]
    linked = is_physical & ~is_loose[row]
    representative = np.arange(width) if program.shares_scale_with is None else program.shares_scale_with
    fitted = _equilibrate(row[linked], representative[column[linked]], logs[linked], height, width)
    column_log, part = fitted[0][representative], fitted[1][representative]
    row_log = _group_max(row[linked], (logs + column_log[column])[linked], height)
    row_part = np.full(height, -1)
    row_part[row[linked]] = part[column[linked]]
    column_part = np.where(is_free & ~is_integer & ~is_total, part, -1)
    on_integer = ~in_total & is_integer[column]
    np.maximum.at(row_cap, row[on_integer], size[on_integer])
    evidence = [
        *([] if solved is None else [(_Magnitudes(column_part, np.abs(solved), column_log), False)]),
        (_Magnitudes(row_part, row_demand, row_log), False),
        (_Magnitudes(column_part, demand, column_log), False),
    ]
    caps = (
        (column_part, cap, column_log),
        (np.where(is_physical, part[column], -1), row_cap[row], logs + column_log[column]),
    )
    evidence.append((_Magnitudes(*map(np.concatenate, zip(*caps, strict=True))), True))
    level = np.full(width, np.nan)
    for each, is_cap in evidence:
        if np.isnan(level[column_part[column_part >= 0]]).any():
            level = np.where(np.isnan(level), _levels(each, width, smallest=is_cap), level)
    pooled = _Magnitudes(*map(np.concatenate, zip(*(each for each, _ in evidence), strict=True)))
    finest = column_log + _levels(pooled, width, smallest=True)[part]
    resolution = np.full(height, np.inf)
    np.fmin.at(resolution, row[~in_total], np.exp2(logs + np.where(is_integer, 0.0, finest)[column])[~in_total])
    is_known = ~np.isnan(level[part])
    column_log += np.where(is_known, level[part], _lower_median((column_log + level[part])[is_known]))
    column_log[is_integer] = 0.0

    in_use = is_free if solved is None or not (batch.cost[0] * solved).any() else solved != 0
    cost_log, largest_cost = _scale_costs(
        np.abs(batch.cost).mean(axis=0) * is_free, (column[in_total], size[in_total]), column_log, is_total, in_use
    )
    if np.isnan(cost_log):
        amounts = np.maximum(demand, cap) if solved is None else np.abs(solved)
        cost_log = _lower_median(np.log2(amounts[is_total & (amounts > 0)]))
        column_log[is_total] = cost_log
    # A big M must stay large after scaling, so that it can be detected. So a row is scaled by its continuous columns,
    # or by its smaller coefficients if it has none.
    logs = logs + column_log[column]
    in_integer_row = ~in_total & ~_mask(row[is_physical], height)[row]
    row_log = _group_max(row[is_physical], logs[is_physical], height)
    if in_integer_row.any():
        row_log += np.nan_to_num(_levels(_Magnitudes(np.where(in_integer_row, row, -1), size, 0 * size), height))
    # A row that defines a total gets the geometric mean of its largest entry and the total's entry.
    on_total = is_total[column]
    row_log += (
        _group_max(row[in_total], logs[in_total], height) + _group_max(row[on_total], logs[on_total], height)
    ) / 2
    return Scaling(
        np.exp2(np.round(row_log)), np.exp2(np.round(column_log)), 2.0 ** round(cost_log), largest_cost, resolution
    )


def without_distant_bounds(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Scaled bounds, with those beyond `FAR` made infinite."""
    return np.where(lower < -FAR, -np.inf, lower), np.where(upper > FAR, np.inf, upper)


def _scale_costs(
    cost: Floats, summed: tuple[Integers, Floats], column_log: Floats, is_total: Booleans, in_use: Booleans
) -> tuple[float, float]:
    """The log2 of the objective's scale factor (NaN if there are no costs), and the largest cost of a scaled unit.

    This also sets `column_log` for the totals, in place. `summed` has the column and magnitude of each entry in their
    rows.
    """

    def typical(columns: Integers, sizes: Floats) -> float:
        return float(_levels(_Magnitudes(np.where(in_use[columns], 0, -1), sizes, -column_log[columns]), 1)[0])

    all_columns, (column, size) = np.arange(len(cost)), summed
    # A total with an objective coefficient is itself a cost. Any other, such as total load shed, has a different unit.
    comparable = cost * ~is_total * (cost[is_total].any() or not len(column))
    total_log = typical(np.append(column, all_columns), np.append(size * ~is_total[column], comparable))
    if np.isnan(total_log):
        return np.nan, np.inf
    column_log[is_total] = total_log
    in_use = in_use | is_total
    largest_cost = max((cost * np.exp2(column_log)).max(), (size * np.exp2(column_log[column])).max(initial=0))
    return float(np.nan_to_num(typical(all_columns, cost))), float(largest_cost)


def _bound_magnitudes(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Booleans]:
    """Summarise bounds [instance, position], averaged over the instances.

    Returns the magnitude that they force, the tightest cap on the magnitude, and whether zero lies strictly between
    them. A magnitude of 0 means that there is none.
    """
    demand = np.maximum(np.maximum(lower, -upper), 0).sum(axis=0) / max(len(lower), len(upper))
    below, above = np.maximum(-lower, 0).sum(axis=0) / len(lower), np.maximum(upper, 0).sum(axis=0) / len(upper)
    cap = np.minimum(np.where(below > 0, below, np.inf), np.where(above > 0, above, np.inf))
    return demand, np.where(cap < INFINITE_FROM, cap, 0.0), (demand == 0) & (below > 0) & (above > 0)


def _levels(evidence: _Magnitudes, parts: int, *, smallest: bool = False) -> Floats:
    """The log2 level of each component, or NaN: the median of its smaller magnitudes, or else the `smallest`."""
    known = np.flatnonzero((evidence.size > 0) & (evidence.size < np.inf) & (evidence.part >= 0))
    part, raw = evidence.part[known], np.log2(evidence.size[known])
    logs = raw - evidence.unit[known]
    order = np.lexsort((logs, part))
    return _pick_levels(part[order], logs[order], raw[order], parts, smallest)


def _lower_median(logs: Floats) -> float:
    return float(np.sort(logs)[(len(logs) - 1) // 2]) if len(logs) else 0.0


def _mask(positions: Integers, size: int) -> Booleans:
    mask = np.zeros(size, np.bool_)
    mask[positions] = True
    return mask


def _group_max(group: Integers, values: Floats, count: int) -> Floats:
    """The maximum value in each group, or 0 for an empty group."""
    largest = np.zeros(count)
    largest[group] = values
    np.maximum.at(largest, group, values)
    return largest


def _equilibrate(row: Integers, column: Integers, logs: Floats, height: int, width: int) -> tuple[Floats, Integers]:
    """The log2 scale factor of each column relative to its connected component, and that component's label.

    Rows and columns are the nodes of a bipartite graph. Each matrix entry is an edge, which asks that the row's scale
    factor equal the entry's magnitude times the column's scale factor.
    """
    node, neighbour = np.append(column, width + row), np.append(width + row, column)
    order = np.argsort(node, kind="stable")
    log_scale, part = _fit(row_starts(node[order], width + height), neighbour[order], np.append(logs, -logs)[order])
    return log_scale[:width], part[:width]


@njit(cache=True)
def _fit(start: Integers, neighbour: Integers, log_ratio: Floats) -> tuple[Floats, Integers]:
    """Fit a log scale to each node of a CSR graph, so that differences along the edges match `log_ratio`.

    A breadth-first spanning tree gives a starting point that is equivariant under changes of units. Gauss-Seidel passes
    with Huber weights then spread the residual around each cycle. Also returns each node's component.
    """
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
                if part[neighbour[edge]] < 0:
                    part[neighbour[edge]], log_scale[neighbour[edge]] = root, log_scale[node] + log_ratio[edge]
                    queue[found], found = neighbour[edge], found + 1
    for step in range(_FIT_PASSES * count):
        node, weighted_sum, weights = count - 1 - step % count, 0.0, 1e-9
        for edge in range(start[node], start[node + 1]):
            residual = log_scale[neighbour[edge]] - log_ratio[edge] - log_scale[node]
            weight = _HUBER_WIDTH / max(abs(residual), _HUBER_WIDTH)
            weighted_sum, weights = weighted_sum + weight * residual, weights + weight
        log_scale[node] += weighted_sum / weights
    return log_scale, part


@njit(cache=True)
def _pick_levels(part: Integers, logs: Floats, raw: Floats, parts: int, smallest: bool) -> Floats:
    """The kernel of `_levels`, for observations sorted by component and then by `logs`."""
    levels, end = np.zeros(parts), 0
    for component in range(parts):
        first = end
        while end < len(part) and part[end] == component:
            end += 1
        while first < end and raw[first] < _NOISE and logs[first] < logs[end - 1] + _NOISE:
            first += 1
        last = first
        while not smallest and last + 1 < end and logs[last + 1] <= logs[first + (end - first) // 10] + _SIMILAR:
            last += 1
        levels[component] = logs[(first + last) // 2] if first < end else np.nan
    return levels
