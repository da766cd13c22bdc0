"""The last fallback for an LP: a verified optimum, or a certificate of infeasibility or unboundedness."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tailrace import INFINITE_FROM, Floats
from tailrace_plugins.solvers.lp.checks import ROUNDING, TOLERANCE, Checker
from tailrace_plugins.solvers.lp.diagnosis import IllConditionedError
from tailrace_plugins.solvers.lp.program import Program, Solution
from tailrace_plugins.solvers.lp.refinement import refine
from tailrace_plugins.solvers.lp.scaling import Scaling, scale


def solve_cold(program: Program, *, interior: bool = False) -> Solution:
    """Solve the LP relaxation from a cold start, by the simplex method or starting with the `interior` point method."""
    height, width = program.matrix.shape
    if (crossed := program.lower > program.upper).any():
        if (program.lower - program.upper > TOLERANCE * np.abs(program.lower))[crossed].any():
            return Solution(np.inf, np.inf, np.zeros(width), np.zeros(height))
        program = replace(program, lower=np.minimum(program.lower, program.upper))
    program = program.relaxed()
    scaling = scale(program, program.unchanged())
    checker = Checker(program, scaling)
    if solution := refine(program, scaling, checker, solver="ipm" if interior else "simplex"):
        return solution

    # HiGHS's status is not trusted. Two auxiliary LPs, which always have an optimum, decide between infeasible and
    # unbounded.
    widened = program
    if nearest := least_violation(program, scaling):
        # Zero violation means a feasible point. Its degenerate duals can still pass as a ray if the scaling is poor.
        if nearest.value > 0 and checker.proves_infeasible(nearest.duals):
            return Solution(np.inf, np.inf, np.zeros(width), nearest.duals)
        if (direction := _unbounded_direction(program, scaling)) is not None:
            return Solution(-np.inf, -np.inf, direction, np.zeros(height))
        widened = _widened_rows(program, nearest.columns)
    rescaled = scale(
        replace(program, shares_scale_with=None), program.unchanged(), nearest.columns[:width] if nearest else None
    )
    for attempt in (scaling, rescaled):
        if solution := refine(widened, attempt, checker, presolve="off"):
            return solution
    raise IllConditionedError(program, scaling)


def least_violation(program: Program, scaling: Scaling) -> Solution | None:
    """Solve the elastic (phase 1) LP, which minimises the sum of the scaled row violations. None if that fails.

    Its columns are the original ones, and then two slacks for each row. If its value is positive, its duals are a
    Farkas ray of the program.
    """
    height, width = program.matrix.shape
    slacks = sparse.eye_array(height)
    elastic = replace(
        program,
        matrix=sparse.csr_array(sparse.hstack([program.matrix, slacks, -slacks])),
        cost=np.append(np.zeros(width), np.tile(1 / scaling.row, 2)),
        lower=np.append(program.lower, np.zeros(2 * height)),
        upper=np.append(program.upper, np.full(2 * height, np.inf)),
    )
    columns = np.append(scaling.column, np.tile(scaling.row, 2))
    return _optimum(elastic, scaling._replace(column=columns, cost=1.0, largest_cost=np.inf))


def _unbounded_direction(program: Program, scaling: Scaling) -> Floats | None:
    """An improving ray, or None. It minimises the cost over the recession cone, within a box of one scaled unit."""
    cone = replace(
        program,
        row_lower=np.where(program.row_lower > -INFINITE_FROM, 0.0, -np.inf),
        row_upper=np.where(program.row_upper < INFINITE_FROM, 0.0, np.inf),
        lower=np.where(program.lower > -np.inf, 0.0, -scaling.column),
        upper=np.where(program.upper < np.inf, 0.0, scaling.column),
        gross=None,
    )
    found = _optimum(cone, scaling._replace(largest_cost=np.inf))
    return found.columns if found and found.value < -TOLERANCE * np.abs(cone.cost) @ np.abs(found.columns) else None


def _optimum(program: Program, scaling: Scaling) -> Solution | None:
    checker = Checker(program, scaling)
    return refine(program, scaling, checker) or refine(program, scaling, checker, presolve="off")


def _widened_rows(program: Program, nearest: Floats) -> Program:
    """The program with its rows widened by the slacks of the elastic solution `nearest`.

    Rounding error, as in an incoming state, can otherwise leave no point that is exactly feasible.
    """
    height, width = program.matrix.shape
    gross = abs(program.matrix) @ np.abs(nearest[:width]) + program.unchanged().gross[0]
    below, above = nearest[width:].reshape(2, height) + ROUNDING / 8 * gross
    return replace(program, row_lower=program.row_lower - below, row_upper=program.row_upper + above)
