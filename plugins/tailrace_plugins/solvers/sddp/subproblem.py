"""One node's program under its cuts."""

import copy

import numpy as np

from tailrace import Floats, StagedLp
from tailrace_plugins.solvers.lp.solver import Method
from tailrace_plugins.solvers.lp.stages import StageLp
from tailrace_plugins.solvers.sddp.cuts import CutPool
from tailrace_plugins.solvers.sddp.kernels import tangents, tour

_LONGEST_TOUR = 1000


class Subproblem:
    """`noise` and `probability` are the node's outcomes, in an order that puts like ones together to save pivots."""

    def __init__(
        self,
        problem: StagedLp,
        index: int,
        cost_to_go_bound: float,
        method: Method,
        *,
        most_rows: int | None = None,
        select_cuts: bool = True,
    ) -> None:
        node, self._program = problem.process.nodes[index], problem.programs[index]
        self._stage = StageLp(problem, index, cost_to_go_bound if any(node.successors.values()) else None)
        self.solver = self._stage.solver(method, most_rows)
        self.pool = CutPool(len(problem.states), select=select_cuts)

        order = np.flatnonzero(node.noise.probability > 0)
        if 2 < len(order) <= _LONGEST_TOUR:
            shifts = self._stage.batch(problem.initial_state[None], node.noise.values[order]).shift
            shifts = shifts[:, np.ptp(shifts, axis=0) > 0].copy()
            lowest_first = shifts.sum(axis=1).argsort()
            order = order[lowest_first][tour(shifts[lowest_first])]
        self.noise, self.probability = node.noise.values[order], node.noise.probability[order]
        self._single = [self.noise[outcome : outcome + 1] for outcome in range(len(order))]
        self._forward = self._stage.job(1, (0, 1 + len(problem.states)))
        self._backward = self._stage.job(len(order), (self._program.shape[0], 0))

    def next_state(self, state: Floats, outcome: int) -> Floats:
        found = self._stage.solve(self.solver, self._forward, state[None], self._single[outcome], self.pool.active)
        return found.columns[0, 1:].copy()

    def tangents(self, state: Floats, into: Floats) -> None:
        """For each outcome, the tangent to the optimal value at an incoming state."""
        found = self._stage.solve(self.solver, self._backward, state[None], self.noise, self.pool.active)
        tangents(*self._program.shifts, self.noise, found.value, found.intercept, found.duals, into)

    def decide(self, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
        height, width = self._program.shape
        job = self._stage.job(len(noise), (height, 1 + width))
        states, noise = np.ascontiguousarray(states, np.float64), np.ascontiguousarray(noise, np.float64)
        found = self._stage.solve(self.solver, job, states, noise, self.pool.active)
        return found.columns[:, 1:], found.duals

    def fork(self) -> "Subproblem":
        """The same cuts with a basis of its own, so that using it does not change what training learns."""
        twin = copy.copy(self)
        twin.solver = self.solver.fork()
        return twin

    def snapshot(self) -> list[np.ndarray]:
        return [*self.pool.snapshot(), *self.solver.snapshot()]

    def restore(self, arrays: list[np.ndarray]) -> None:
        parts = len(self.pool.snapshot())
        self.pool.restore(arrays[:parts])
        self.solver.restore(arrays[parts:])
