"""One node's program under its cuts."""

import copy
import hashlib
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tailrace import Floats, Integers, Noise, StagedLp
from tailrace_plugins.solvers.lp.solver import BatchSolver, Method
from tailrace_plugins.solvers.lp.stages import StageLp
from tailrace_plugins.solvers.sddp.cuts import CutPool
from tailrace_plugins.solvers.sddp.kernels import tangents, tour

_LONGEST_TOUR = 1000


class SetUp(NamedTuple):
    """A presolved `solver` that is only ever forked, and an `order` that puts like outcomes together to save pivots."""

    solver: BatchSolver
    order: Integers


# The runs of a search share a problem, and differ in their risk.
_set_ups: WeakKeyDictionary[StagedLp, dict[object, list[SetUp]]] = WeakKeyDictionary()


class Subproblem:
    """`noise` and `probability` are the node's outcomes, in the order of its `set_up`."""

    def __init__(
        self, problem: StagedLp, index: int, cost_to_go_bound: float, set_up: SetUp, *, select_cuts: bool = True
    ) -> None:
        noise, self._program = problem.process.nodes[index].noise, problem.programs[index]
        self._stage = _stage_lp(problem, index, cost_to_go_bound)
        self.solver = set_up.solver.fork()
        self.pool = CutPool(len(problem.states), select=select_cuts)
        self.noise, self.probability = noise.values[set_up.order], noise.probability[set_up.order]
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


def node_bytes(problem: StagedLp, index: int) -> bytes:
    """All the numbers of a node's program and noise."""
    program, noise = problem.programs[index], problem.process.nodes[index].noise
    bounds, matrix = (program.lower, program.upper, program.row_lower, program.row_upper), program.matrix
    terms = *program.random_cost, *program.shifts, program.cost, matrix.indptr, matrix.indices, matrix.data
    return b"".join(array.tobytes() for array in (*bounds, *terms, noise.values, noise.probability))


def new_subproblems(
    problem: StagedLp, bounds: Floats, method: Method, most_rows: int | None, *, select_cuts: bool
) -> list[Subproblem]:
    """One for each node, with no cuts."""
    known, key = _set_ups.setdefault(problem, {}), (bounds.tobytes(), method, most_rows)
    if key not in known:
        known[key] = _set_up_nodes(problem, bounds, method, most_rows)
    return [
        Subproblem(problem, index, bounds[index], set_up, select_cuts=select_cuts)
        for index, set_up in enumerate(known[key])
    ]


def _set_up_nodes(problem: StagedLp, bounds: Floats, method: Method, most_rows: int | None) -> list[SetUp]:
    """A seasonal model repeats its stages every year, but for their bounds, and those are set up once."""
    distinct: dict[object, SetUp] = {}
    set_ups = []
    for index, (node, program) in enumerate(zip(problem.process.nodes, problem.programs, strict=True)):
        names = tuple(program.row_names), tuple(program.column_names)
        key = hashlib.sha256(node_bytes(problem, index)).digest(), names, any(node.successors.values())
        if key not in distinct:
            stage = _stage_lp(problem, index, bounds[index])
            distinct[key] = SetUp(stage.solver(method, most_rows), _like_outcomes_together(problem, stage, node.noise))
        set_ups.append(distinct[key])
    return set_ups


def _stage_lp(problem: StagedLp, index: int, cost_to_go_bound: float) -> StageLp:
    has_future = any(problem.process.nodes[index].successors.values())
    return StageLp(problem, index, cost_to_go_bound if has_future else None)


def _like_outcomes_together(problem: StagedLp, stage: StageLp, noise: Noise) -> Integers:
    order = np.flatnonzero(noise.probability > 0)
    if not 2 < len(order) <= _LONGEST_TOUR:
        return order
    shifts = stage.batch(problem.initial_state[None], noise.values[order]).shift
    shifts = shifts[:, np.ptp(shifts, axis=0) > 0].copy()
    lowest_first = shifts.sum(axis=1).argsort()
    return np.asarray(order[lowest_first][tour(shifts[lowest_first])])
