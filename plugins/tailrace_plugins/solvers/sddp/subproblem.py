"""One node's program under its cuts."""

import copy
import hashlib

import numpy as np

from tailrace import Floats, Integers, Noise, StagedLp
from tailrace_plugins.solvers.lp.solver import BatchSolver, Method
from tailrace_plugins.solvers.lp.stages import StageLp
from tailrace_plugins.solvers.sddp.cuts import CutPool
from tailrace_plugins.solvers.sddp.kernels import tangents, tour

_LONGEST_TOUR = 1000


class Subproblem:
    """`noise` and `probability` are the node's outcomes, in an order that puts like ones together to save pivots.

    If it is `like` an unused one, but for its bound and its successors, the two share their presolve and their order.
    """

    def __init__(
        self,
        problem: StagedLp,
        index: int,
        cost_to_go_bound: float,
        method: Method,
        *,
        most_rows: int | None = None,
        select_cuts: bool = True,
        like: "Subproblem | None" = None,
    ) -> None:
        node, self._program = problem.process.nodes[index], problem.programs[index]
        self._stage = StageLp(problem, index, cost_to_go_bound if any(node.successors.values()) else None)
        self.solver: BatchSolver = like.solver.fork() if like else self._stage.solver(method, most_rows)
        self.pool = CutPool(len(problem.states), select=select_cuts)
        self._order: Integers = like._order if like else self._like_outcomes_together(problem, node.noise)
        self.noise, self.probability = node.noise.values[self._order], node.noise.probability[self._order]
        self._forward = self._stage.job(1, (0, 1 + len(problem.states)))
        self._backward = self._stage.job(len(self.noise), (self._program.shape[0], 0))

    def next_state(self, state: Floats, outcome: int) -> Floats:
        noise = self.noise[outcome : outcome + 1]
        found = self._stage.solve(self.solver, self._forward, state[None], noise, self.pool.active)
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

    def _like_outcomes_together(self, problem: StagedLp, noise: Noise) -> Integers:
        order = np.flatnonzero(noise.probability > 0)
        if not 2 < len(order) <= _LONGEST_TOUR:
            return order
        shifts = self._stage.batch(problem.initial_state[None], noise.values[order]).shift
        shifts = shifts[:, np.ptp(shifts, axis=0) > 0].copy()
        lowest_first = shifts.sum(axis=1).argsort()
        return np.asarray(order[lowest_first][tour(shifts[lowest_first])])


def node_bytes(problem: StagedLp, index: int) -> bytes:
    """All the numbers of a node's program and noise."""
    program, noise = problem.programs[index], problem.process.nodes[index].noise
    bounds, matrix = (program.lower, program.upper, program.row_lower, program.row_upper), program.matrix
    terms = *program.random_cost, *program.shifts, program.cost, matrix.indptr, matrix.indices, matrix.data
    return b"".join(array.tobytes() for array in (*bounds, *terms, noise.values, noise.probability))


def new_subproblems(
    problem: StagedLp, bounds: Floats, method: Method, most_rows: int | None, *, select_cuts: bool
) -> list[Subproblem]:
    """One for each node. A seasonal model repeats its stages every year, and those are set up once."""
    subproblems: list[Subproblem] = []
    first: dict[object, Subproblem] = {}
    for index, (node, program) in enumerate(zip(problem.process.nodes, problem.programs, strict=True)):
        names = tuple(program.row_names), tuple(program.column_names)
        key = hashlib.sha256(node_bytes(problem, index)).digest(), names, any(node.successors.values())
        made = Subproblem(
            problem, index, bounds[index], method, most_rows=most_rows, select_cuts=select_cuts, like=first.get(key)
        )
        subproblems.append(made)
        first.setdefault(key, made)
    return subproblems
