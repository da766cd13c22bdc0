"""Strengthened Benders and Lagrangian cuts (Zou, Ahmed and Sun, "Stochastic dual dynamic integer programming").

The constraint that fixes the incoming state is dualised. For any multipliers, the optimum of that Lagrangian relaxation
is the intercept of a valid cut with those slopes. The LP relaxation's duals give a strengthened Benders cut. At a
vertex of the state's domain the L1 distance from the state is linear, and a large enough multiple of its gradient in
the multipliers makes the cut tight.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from tailrace import Booleans, Floats, StagedLp
from tailrace_plugins.solvers.lp.program import Matrix, Program, Solution
from tailrace_plugins.solvers.lp.solver import solve_once

_MOST_STEPS = 12
_TIGHT = 1e-9
# A minimiser nearer than this to the vertex, as a share of the domain's width, would need too steep a cut.
_LEAST_DISTANCE = 1e-3


class Domain(NamedTuple):
    """A box, with integrality, that contains every incoming state of a node. `links` are those of an `Expansion`."""

    lower: Floats
    upper: Floats
    integer: Booleans
    links: Floats

    def away_from(self, state: Floats) -> Floats:
        """The gradient of the scaled L1 distance from `state`, in the entries that are at an end of a finite range."""
        width = self.upper - self.lower
        sign = (state == self.lower) * 1.0 - (state == self.upper)
        return np.asarray(sign / np.where(width > 0, width, np.inf))


def domain_of(problem: StagedLp, node: int, links: Floats) -> Domain:
    """The domain of a node's incoming state. The root takes no cut, so the initial state may lie outside it."""
    count, root = len(problem.states), len(problem.programs)
    predecessors = [problem.programs[origin] for origin in problem.process.predecessors[node] if origin != root]
    lower = np.min([each.lower[:count] for each in predecessors] or [problem.initial_state], axis=0)
    upper = np.max([each.upper[:count] for each in predecessors] or [problem.initial_state], axis=0)
    integer = np.all([each.integer[:count] for each in predecessors] or [np.zeros(count, np.bool_)], axis=0)
    return Domain(lower, upper, integer, links if predecessors else links[:0])


class LagrangianStage:
    """The Lagrangian relaxation of a stage in one outcome: the incoming state becomes columns, free within a domain.

    `program` and `constant` are the stage's at an incoming state of zero. `by_state` is [row, state], and has the
    state's coefficients in each constraint and, last, in the objective.
    """

    def __init__(self, program: Program, constant: float, by_state: Floats, domain: Domain) -> None:
        (height, width), (links, count) = program.matrix.shape, domain.links[:, :-1].shape
        self._width, self._constant, self._domain = width, constant, domain
        on_state = np.zeros((height + links, count))
        on_state[: len(by_state) - 1], on_state[height:] = by_state[:-1], domain.links[:, :-1]
        padded = sparse.vstack([program.matrix, sparse.csr_array((links, width))])

        def names() -> tuple[list[str], list[str]]:
            rows, columns = program.names()
            incoming = [f"the incoming {name}" for name in columns[1 : 1 + count]]
            return [*rows, *["a binary expansion"] * links], [*columns, *incoming]

        self._program = replace(
            program,
            matrix=cast(Matrix, sparse.csr_array(sparse.hstack([padded, sparse.csr_array(on_state)]))),
            row_lower=np.append(program.row_lower, -domain.links[:, -1]),
            row_upper=np.append(program.row_upper, -domain.links[:, -1]),
            cost=np.append(program.cost, by_state[-1]),
            lower=np.append(program.lower, domain.lower),
            upper=np.append(program.upper, domain.upper),
            names=names,
            integer=np.append(program.integer, width + np.flatnonzero(domain.integer)),
            gross=np.append(program.unchanged().gross[0], np.zeros(links)),
        )
        self.solves = 0

    def tangent(self, state: Floats, value: float, benders: Floats) -> Floats:
        """The highest cut found at `state`, as slopes and then intercept.

        It starts from the LP relaxation's cut, `benders`, and aims for the mixed-integer optimum, `value`. The penalty
        on distance is found by Newton's method, which ends in a few steps since the dual function is piecewise linear.
        """
        best, slopes, away = benders, benders[:-1], self._domain.away_from(state)
        for _ in range(_MOST_STEPS):
            if _is_tight(best, state, value):
                break
            solved = self._minimise(self._program.cost - np.append(np.zeros(self._width), slopes))
            if not np.isfinite(solved.value):
                break
            cut = np.append(slopes, solved.value + self._constant)
            best = max(best, cut, key=lambda each: _height(each, state))
            if (distance := away @ (solved.columns[self._width :] - state)) < _LEAST_DISTANCE:
                break
            slopes = slopes - away * (value - _height(cut, state)) / distance
        return best

    def separating(self, state: Floats) -> Floats | None:
        """A feasibility cut that is positive at `state` and at no feasible state, or None if none is found.

        It is a no-good cut if the state is a vertex of the domain, and otherwise a bound on one state variable. If no
        state is feasible, its slopes are zero.
        """
        axes = np.eye(len(state))
        for direction in (
            self._domain.away_from(state) * self._domain.integer,
            self._domain.away_from(state),
            *axes,
            *-axes,
        ):
            minimum = self._minimise(np.append(np.zeros(self._width), direction)).value
            if minimum == np.inf:
                return np.append(0 * state, 1.0)
            if minimum - direction @ state > _TIGHT * (np.abs(direction) @ np.abs(state) + abs(minimum)):
                return np.append(-direction, minimum)
        return None

    def _minimise(self, cost: Floats) -> Solution:
        self.solves += 1
        return solve_once(replace(self._program, cost=cost))


def _height(cut: Floats, state: Floats) -> float:
    return float(cut[:-1] @ state + cut[-1])


def _is_tight(cut: Floats, state: Floats, value: float) -> bool:
    return bool(value - _height(cut, state) <= _TIGHT * abs(value) + 1e-14 * (np.abs(cut) @ np.abs([*state, 1])))
