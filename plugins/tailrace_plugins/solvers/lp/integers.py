"""Mixed-integer programs: HiGHS proposes, and a checked LP confirms.

HiGHS counts a value as whole, and a row as met, within a tolerance that a big M or a dear penalty can make worth more
than the optimum. So its discrete choices are rounded and fixed, the LP that is left is solved, and that value must meet
HiGHS's own bound. Where it does not, the search branches on a column exactly, and asks HiGHS again on each side.
"""

import heapq
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.lp.checks import ROUNDING
from tailrace_plugins.solvers.lp.cold import solve_cold
from tailrace_plugins.solvers.lp.diagnosis import IllConditionedError
from tailrace_plugins.solvers.lp.program import Program, Solution, from_entries
from tailrace_plugins.solvers.lp.scaling import Scaling, scale
from tailrace_plugins.solvers.lp.tame import TameRelaxation

_GAP = 1e-7
_MOST_NODES = 500
# A scaling that is this far from the answer's own may have hidden a better one.
_MISLED = 2.0**10


def solve_mixed(program: Program) -> Solution:
    """The duals are those of the LP that is left once the discrete choices are made."""
    scaling = _scale(program)
    if _has_lost_digits(program, scaling):
        raise IllConditionedError(program, scaling)
    best = _search(program, scaling)
    if np.isfinite(best.value):
        own = _scale(program, best.columns)
        if scaling.cost > _MISLED * own.cost or (scaling.column > _MISLED * own.column).any():
            best = min(best, _search(program, own), key=lambda solution: solution.value)
    return best


def _scale(program: Program, solved: Floats | None = None) -> Scaling:
    """A row of totals has their scale, so that a penalty in it shows as one."""
    scaling, (row, column, _, _) = scale(program, program.unchanged(), solved), program.entries
    is_total = np.isin(column, program.totals)
    scaling.row[row[is_total]] = scaling.column[column[is_total]]
    return scaling


def _has_lost_digits(program: Program, scaling: Scaling) -> bool:
    """In x <= 2.7 + M (1 - y), a large enough M rounds the 2.7 before any solver sees it."""
    row, column, value, _ = program.entries
    sides = np.abs([program.row_lower[row], program.row_upper[row]])
    is_beside_m = np.isin(column, program.integer) & (sides < 1e3 * np.abs(value))
    sides = np.where(is_beside_m, sides, 0.0)
    is_exact = (sides == np.rint(sides)) & (sides < 2.0**53)
    return bool((~is_exact & (np.spacing(sides) > _GAP * scaling.row[row])).any())


def _search(program: Program, scaling: Scaling) -> Solution:
    """Branch and bound, best bound first. Nearly always the root is the only node."""
    height, width = program.matrix.shape
    best, tickets = Solution(np.inf, np.inf, np.zeros(width), np.zeros(height)), count()
    nodes, enough = [(-np.inf, next(tickets), program)], np.inf
    for _ in range(_MOST_NODES):
        if not nodes or nodes[0][0] >= enough:
            return best
        known, _, node = heapq.heappop(nodes)
        bound, point, choices = _propose(node, scaling, best.value)
        if bound >= enough:
            continue
        found = solve_cold(_fixed(node, choices))
        if found.value == -np.inf or (bound == -np.inf and found.value < np.inf):
            # A feasible point and an unbounded relaxation make the program itself unbounded.
            return found._replace(value=-np.inf)
        gap = _GAP * float(np.abs(program.cost) @ np.abs(found.columns))
        # A solution that is below HiGHS's bound shows that bound to be false.
        bound = known if found.value < bound - gap else bound
        if found.value < enough:
            # A better solution gives tighter bounds on the columns, and with those one more try is often enough.
            best, enough, following = found, found.value - gap, [node]
        else:
            following = _branches(node, scaling, point, choices)
        for each in following:
            heapq.heappush(nodes, (bound, next(tickets), each))
    raise IllConditionedError(program, scaling)


class _Proposal(NamedTuple):
    """No solution is both below the `bound` and better than the best so far. `choices` is the `point`, rounded."""

    bound: float
    point: Floats
    choices: Floats


def _propose(program: Program, scaling: Scaling, best: float) -> _Proposal:
    """From HiGHS, or if it gives no verdict from the LP relaxation."""
    relaxation = TameRelaxation(program, scaling, best)
    if (found := relaxation.solve()) is None:
        return _by_relaxation(program, scaling)
    bound, point = found
    if coarser := relaxation.scaling_for_penalties(point):
        return _propose(program, coarser, best)
    return _Proposal(bound, point, _rounded(program, relaxation.switched_on(point)))


def _by_relaxation(program: Program, scaling: Scaling) -> _Proposal:
    relaxed = solve_cold(program)
    if relaxed.value > -np.inf:
        return _Proposal(relaxed.value, relaxed.columns, _rounded(program, relaxed.columns))
    # Any feasible choices then show whether the program itself is unbounded.
    found = _propose(replace(program, cost=np.zeros(len(program.cost))), scaling, np.inf)
    return found._replace(bound=-np.inf) if found.bound < np.inf else found


def _rounded(program: Program, point: Floats) -> Floats:
    """The nearest point whose discrete choices are allowed."""
    choices, sized = np.clip(point, program.lower, program.upper), program.semi_continuous
    choices[sized] = np.where(choices[sized] < program.least / 2, 0.0, np.maximum(choices[sized], program.least))
    choices[program.integer] = np.rint(choices[program.integer])
    return choices


def _fixed(program: Program, choices: Floats) -> Program:
    """The LP that is left. The integers go over to the right sides, where a big M cancels and loosens no check."""
    lower, upper, sized = program.lower.copy(), program.upper.copy(), program.semi_continuous
    is_on = choices[sized] > 0
    lower[sized], upper[sized] = np.maximum(lower[sized], program.least * is_on), np.where(is_on, upper[sized], 0.0)
    lower[program.integer] = upper[program.integer] = choices[program.integer]
    (row, column, value, _), height = program.entries, len(program.row_lower)
    moves = np.isin(column, program.integer)
    terms = value * choices[column] * moves
    offset = np.bincount(row, terms, height)
    # Whole numbers add up exactly. Tenths do not, and 0.1 + 0.2 must meet a limit of 0.3.
    rounding = ROUNDING * np.bincount(row, np.abs(terms) * (terms != np.rint(terms)), height)
    below, above = program.row_lower - offset, program.row_upper - offset
    return replace(
        program,
        matrix=from_entries(row[~moves], column[~moves], value[~moves], program.matrix.shape),
        row_lower=np.where(np.abs(below) <= rounding, 0.0, below),
        row_upper=np.where(np.abs(above) <= rounding, 0.0, above),
        lower=lower,
        upper=upper,
        gross=np.abs(program.unchanged().gross[0] - np.abs(offset)),
    )


def _branches(program: Program, scaling: Scaling, point: Floats, choices: Floats) -> list[Program]:
    """Split the program at the choice that is most in doubt. If all are fixed, there is nothing left to try."""
    is_open, sized = np.zeros(len(point), np.bool_), program.semi_continuous
    is_open[sized] = (program.lower[sized] == 0) & (program.upper[sized] > 0)
    is_open[program.integer] = (program.lower < program.upper)[program.integer]
    if not is_open.any():
        return []
    row, column, value, _ = program.entries
    leverage = np.abs(program.cost) / scaling.cost
    np.maximum.at(leverage, column, np.abs(value) / scaling.row[row])
    doubt = leverage * (np.abs(point - choices) + 1e-30 * scaling.column)
    chosen = int(np.where(is_open, doubt, -1).argmax())
    lower, upper, level = program.lower[chosen], program.upper[chosen], choices[chosen]
    if chosen in sized and lower == 0:
        spans = [(0.0, 0.0), (program.least[sized == chosen][0], upper)]
    else:
        spans = [(level, level), (lower, level - 1), (level + 1, upper)]
    is_chosen = np.arange(len(point)) == chosen
    return [
        replace(program, lower=np.where(is_chosen, low, program.lower), upper=np.where(is_chosen, high, program.upper))
        for low, high in spans
        if low <= high
    ]
