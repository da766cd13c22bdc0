"""Mixed-integer programs: HiGHS proposes the discrete values, and a verified LP confirms them.

A big M or a large penalty can make HiGHS's integrality and feasibility tolerances worth more than the whole objective.
So the discrete variables are rounded and fixed, the remaining LP is solved, and its value must match HiGHS's dual
bound. If it does not, an outer branch and bound splits on a variable exactly, and calls HiGHS again on each branch.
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
from tailrace_plugins.solvers.lp.mip_relaxation import MipRelaxation
from tailrace_plugins.solvers.lp.program import Program, Solution, from_entries
from tailrace_plugins.solvers.lp.scaling import Scaling, scale

_GAP = 1e-7
_MAX_NODES = 500
# The search is repeated if a scale factor exceeds that implied by the solution by this ratio, since so coarse a scaling
# may have hidden a better solution.
_RESCALE_RATIO = 2.0**10


def solve_mixed(program: Program) -> Solution:
    """Solve a MIP. The duals are those of the LP with the discrete variables fixed."""
    scaling = _scale(program)
    if _big_m_rounds_rhs(program, scaling):
        raise IllConditionedError(program, scaling)
    incumbent = _branch_and_bound(program, scaling)
    if np.isfinite(incumbent.value):
        rescaled = _scale(program, incumbent.columns)
        if scaling.cost > _RESCALE_RATIO * rescaled.cost or (scaling.column > _RESCALE_RATIO * rescaled.column).any():
            incumbent = min(incumbent, _branch_and_bound(program, rescaled), key=lambda solution: solution.value)
    return incumbent


def _scale(program: Program, solved: Floats | None = None) -> Scaling:
    """Like `scale`, but a row that contains a total gets the total's factor, so that a penalty in it stays large."""
    scaling, (row, column, _, _) = scale(program, program.unchanged(), solved), program.entries
    is_total = np.isin(column, program.totals)
    scaling.row[row[is_total]] = scaling.column[column[is_total]]
    return scaling


def _big_m_rounds_rhs(program: Program, scaling: Scaling) -> bool:
    """Whether a big M has absorbed digits of a right-hand side, as it does to the 2.7 in x <= 2.7 + M (1 - y)."""
    row, column, value, _ = program.entries
    sides = np.abs([program.row_lower[row], program.row_upper[row]])
    is_beside_m = np.isin(column, program.integer) & (sides < 1e3 * np.abs(value))
    sides = np.where(is_beside_m, sides, 0.0)
    is_exact = (sides == np.rint(sides)) & (sides < 2.0**53)
    return bool((~is_exact & (np.spacing(sides) > _GAP * scaling.row[row])).any())


def _branch_and_bound(program: Program, scaling: Scaling) -> Solution:
    """Best-first branch and bound. The root is nearly always the only node."""
    height, width = program.matrix.shape
    incumbent, tie_breakers = Solution(np.inf, np.inf, np.zeros(width), np.zeros(height)), count()
    nodes, cutoff = [(-np.inf, next(tie_breakers), program)], np.inf
    for _ in range(_MAX_NODES):
        if not nodes or nodes[0][0] >= cutoff:
            return incumbent
        parent_bound, _, node = heapq.heappop(nodes)
        bound, point, choices = _propose(node, scaling, incumbent.value)
        if bound >= cutoff:
            continue
        solution = solve_cold(_fixed_lp(node, choices))
        if solution.value == -np.inf or (bound == -np.inf and solution.value < np.inf):
            # A feasible point and an unbounded relaxation make the program itself unbounded.
            return solution._replace(value=-np.inf)
        gap = _GAP * float(np.abs(program.cost) @ np.abs(solution.columns))
        # A feasible solution below HiGHS's bound disproves that bound.
        bound = parent_bound if solution.value < bound - gap else bound
        if solution.value < cutoff:
            # A new incumbent tightens the implied column bounds, so solving the same node again often closes the gap.
            incumbent, cutoff, children = solution, solution.value - gap, [node]
        else:
            children = _branches(node, scaling, point, choices)
        for child in children:
            heapq.heappush(nodes, (bound, next(tie_breakers), child))
    raise IllConditionedError(program, scaling)


class _Proposal(NamedTuple):
    """`bound` is a lower bound on any solution that beats the incumbent. `choices` is `point`, rounded."""

    bound: float
    point: Floats
    choices: Floats


def _propose(program: Program, scaling: Scaling, incumbent: float) -> _Proposal:
    """Solve a node with HiGHS, or by its LP relaxation if HiGHS is inconclusive."""
    relaxation = MipRelaxation(program, scaling, incumbent)
    if (result := relaxation.solve()) is None:
        return _propose_by_lp(program, scaling)
    bound, point = result
    if coarser := relaxation.scaling_for_penalties(point):
        return _propose(program, coarser, incumbent)
    return _Proposal(bound, point, _rounded(program, relaxation.repaired(point)))


def _propose_by_lp(program: Program, scaling: Scaling) -> _Proposal:
    relaxed = solve_cold(program)
    if relaxed.value > -np.inf:
        return _Proposal(relaxed.value, relaxed.columns, _rounded(program, relaxed.columns))
    # The relaxation is unbounded, so any integer-feasible point shows that the MIP is too.
    proposal = _propose(replace(program, cost=np.zeros(len(program.cost))), scaling, np.inf)
    return proposal._replace(bound=-np.inf) if proposal.bound < np.inf else proposal


def _rounded(program: Program, point: Floats) -> Floats:
    """The point, clipped to its bounds and rounded to integer and semi-continuous values."""
    choices, semi = np.clip(point, program.lower, program.upper), program.semi_continuous
    choices[semi] = np.where(choices[semi] < program.least / 2, 0.0, np.maximum(choices[semi], program.least))
    choices[program.integer] = np.rint(choices[program.integer])
    return choices


def _fixed_lp(program: Program, choices: Floats) -> Program:
    """The LP with the discrete variables fixed at `choices`.

    The integer terms move to the right-hand side, where a big M cancels and cannot inflate a relative tolerance.
    """
    lower, upper, semi = program.lower.copy(), program.upper.copy(), program.semi_continuous
    is_on = choices[semi] > 0
    lower[semi], upper[semi] = np.maximum(lower[semi], program.least * is_on), np.where(is_on, upper[semi], 0.0)
    lower[program.integer] = upper[program.integer] = choices[program.integer]
    (row, column, value, _), height = program.entries, len(program.row_lower)
    on_integer = np.isin(column, program.integer)
    terms = value * choices[column] * on_integer
    offset = np.bincount(row, terms, height)
    # Integers add exactly, but decimal fractions do not, and 0.1 + 0.2 must satisfy a limit of 0.3.
    rounding = ROUNDING * np.bincount(row, np.abs(terms) * (terms != np.rint(terms)), height)
    below, above = program.row_lower - offset, program.row_upper - offset
    return replace(
        program,
        matrix=from_entries(row[~on_integer], column[~on_integer], value[~on_integer], program.matrix.shape),
        row_lower=np.where(np.abs(below) <= rounding, 0.0, below),
        row_upper=np.where(np.abs(above) <= rounding, 0.0, above),
        lower=lower,
        upper=upper,
        gross=np.abs(program.unchanged().gross[0] - np.abs(offset)),
    )


def _branches(program: Program, scaling: Scaling, point: Floats, choices: Floats) -> list[Program]:
    """Branch on the variable whose rounding has the largest scaled effect. Empty if none is left to branch on."""
    is_open, semi = np.zeros(len(point), np.bool_), program.semi_continuous
    is_open[semi] = (program.lower[semi] == 0) & (program.upper[semi] > 0)
    is_open[program.integer] = (program.lower < program.upper)[program.integer]
    if not is_open.any():
        return []
    row, column, value, _ = program.entries
    impact = np.abs(program.cost) / scaling.cost
    np.maximum.at(impact, column, np.abs(value) / scaling.row[row])
    score = impact * (np.abs(point - choices) + 1e-30 * scaling.column)
    chosen = int(np.where(is_open, score, -1).argmax())
    lower, upper, level = program.lower[chosen], program.upper[chosen], choices[chosen]
    if chosen in semi and lower == 0:
        spans = [(0.0, 0.0), (program.least[semi == chosen][0], upper)]
    else:
        spans = [(level, level), (lower, level - 1), (level + 1, upper)]
    is_chosen = np.arange(len(point)) == chosen
    return [
        replace(program, lower=np.where(is_chosen, low, program.lower), upper=np.where(is_chosen, high, program.upper))
        for low, high in spans
        if low <= high
    ]
