"""The subproblem of one node: its stage LP, with its cuts."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace import Floats, Integers, StudyError
from tailrace_plugins.solvers.limits import FeasibilityCuts, restored_feasibility_cuts
from tailrace_plugins.solvers.lp.checks import ROUNDING
from tailrace_plugins.solvers.lp.cold import least_violation
from tailrace_plugins.solvers.lp.program import NO_CUTS, Solutions
from tailrace_plugins.solvers.lp.scaling import scale
from tailrace_plugins.solvers.lp.solver import BatchSolver, Method, solve_once
from tailrace_plugins.solvers.lp.stages import Instances, StageInfeasibleError, StageLp
from tailrace_plugins.solvers.sddp.cuts import CutPool
from tailrace_plugins.solvers.sddp.expansion import Expansion
from tailrace_plugins.solvers.sddp.kernels import tangents
from tailrace_plugins.solvers.sddp.team import Task, Team

_MOST_LANES = 16
_LANES_BYTES = 512 * 2**20
# A lane gets at least about half a millisecond's work, counted as instances times the entries of a dense tableau.
# Its first instance is far from its previous basis, and takes as many pivots as several later ones.
_LEAST_WORK, _LEAST_INSTANCES, _ALWAYS_ENOUGH = 500_000, 32, 512

_Reader = Callable[[range, Solutions], None]


class SetUp(NamedTuple):
    """A presolved `solver` for subproblems to fork, and an `order` of the outcomes that saves pivots."""

    solver: BatchSolver
    order: Integers
    method: Method
    most_rows: int | None


class Subproblem:
    """One node's LP with its cuts. `noise` and `probability` are its outcomes, in the order of its `set_up`.

    A large batch of instances is split into consecutive chunks, one for each of the `lanes`. A lane is a solver with
    its own basis. The split depends only on the batch's size, so results do not depend on which thread runs which lane.
    """

    def __init__(
        self, expansion: Expansion, index: int, cost_to_go_bound: float | None, set_up: SetUp, *, select_cuts: bool
    ) -> None:
        problem, self._expansion, self._index, self._set_up = expansion.problem, expansion, index, set_up
        noise, self._program = problem.process.nodes[index].noise, problem.programs[index]
        self.cost_to_go_bound, self._states = cost_to_go_bound, len(problem.states)
        self._stage = self._without_feasibility_cuts = StageLp(
            problem, index, cost_to_go_bound, None, expansion.original_states
        )
        self.feasibility_cuts, self._earlier_work = (
            FeasibilityCuts(np.zeros((0, self._states + 1))),
            np.zeros(4, np.int64),
        )
        self.lanes = [set_up.solver.fork()]
        self.pool = CutPool(self._states, select=select_cuts)
        self.noise, self.probability = noise.values[set_up.order], noise.probability[set_up.order]
        rows = self._program.shape[0] + self._states + 2
        entries = rows * (rows + self._program.shape[1])
        self._least_instances = min(max(_LEAST_WORK // entries, _LEAST_INSTANCES), _ALWAYS_ENOUGH)
        self._most_lanes = min(max(_LANES_BYTES // (len(problem.programs) * set_up.solver.fork_bytes), 2), _MOST_LANES)

    def step(self, states: Floats, outcomes: Integers, team: Team) -> Floats:
        """Solve for each incoming state and its outcome. Returns [instance, cost-to-go and then outgoing state]."""
        instances, read = Instances(states, 1, self.noise.take(outcomes, axis=0)), (0, 1 + self._states)
        if len(states) > self._least_instances:
            return self._solutions(instances, read, team)[0]
        # A forward pass has few instances, and handing them to threads would take longer than solving them.
        ((_, solved),) = self._stage.solve(self.lanes[0], instances, range(len(states)), read, self.pool.active)
        return solved.columns[: len(states)].copy()

    def tangents(self, points: Floats, offset: int, into: Floats) -> list[Task]:
        """Tasks that compute the tangent to the optimal value at each incoming state, for each outcome.

        They write to `into`, [point, outcome, entry], in which this node's outcomes begin at `offset`.
        """

        def read(chunk: range, solved: Solutions) -> None:
            answers = solved.value, solved.intercept, solved.duals
            tangents(*self._program.shifts, self.noise, *answers, chunk.start, len(chunk), offset, into)

        return self._tasks(Instances(points, len(self.noise), self.noise), (self._program.shape[0], 0), read)

    def mip_values(self, points: Floats, offset: int, into: Floats) -> list[Task]:
        """Tasks that overwrite the tangents' values with the mixed-integer optima. An LP needs none."""
        return []

    def tighten_tangents(self, points: Floats, offset: int, into: Floats) -> list[Task]:
        """Tasks that raise the tangents towards the mixed-integer optima. An LP needs none."""
        return []

    def feasibility_cut(self, error: StageInfeasibleError) -> tuple[Floats | None, str]:
        """A feasibility cut on the incoming state, and the diagnosis of the stage where the infeasibility originates.

        The cut comes from the duals of the LP that minimises constraint violation. It is None if the LP relaxation is
        feasible, or if that LP gives no answer.
        """
        program, cut, weights = self._stage.instance(error.state, error.noise)[0].relaxed(), None, np.zeros(0)
        if solve_once(replace(program, cost=0 * program.cost)).value == np.inf:
            scaling = scale(program, program.unchanged())
            if nearest := least_violation(program, scaling):
                rates = self._stage.by_state(error.noise)[:-1]
                slopes, gross = -nearest.duals @ rates, np.abs(nearest.duals) @ np.abs(rates)
                slopes *= np.abs(slopes) > ROUNDING * gross
                at_zero = nearest.intercept + nearest.duals @ (rates @ error.state)
                cut, weights = np.append(slopes, at_zero), np.abs(nearest.duals * scaling.row)[self._program.shape[0] :]
        return cut, self._cause(error, weights)

    def set_feasibility_cuts(self, feasibility: FeasibilityCuts) -> None:
        """Replace the feasibility cuts. They are rows of the program, so a change rebuilds its solver."""
        if not np.array_equal(feasibility.cuts, self.feasibility_cuts.cuts):
            expansion, self._earlier_work = self._expansion, Subproblem.work(self)
            self._stage = StageLp(
                expansion.problem, self._index, self.cost_to_go_bound, feasibility.cuts, expansion.original_states
            )
            self.lanes = [self._stage.solver(self._set_up.method, self._set_up.most_rows)]
        self.feasibility_cuts = feasibility

    def work(self) -> NDArray[np.int64]:
        """Four counts: LP solves, those by HiGHS, pivots of the compiled simplex, and mixed-integer solves."""
        by_lane = [[lane.solves, lane.highs_solves, lane.pivots, 0] for lane in self.lanes]
        return np.asarray(self._earlier_work + np.sum(by_lane, axis=0))

    def decide(self, states: Floats, noise: Floats, team: Team) -> tuple[Floats, Floats]:
        """The optimal columns and duals, for each row of `states` and of `noise`."""
        height, width = self._program.shape
        instances = Instances(np.ascontiguousarray(states, np.float64), 1, np.ascontiguousarray(noise, np.float64))
        columns, duals = self._solutions(instances, (height, 1 + width), team)
        return columns[:, 1:], duals

    def fork(self) -> "Subproblem":
        """A copy that shares the cuts but has its own basis, so that using it does not change training."""
        twin = copy.copy(self)
        twin.lanes = [self.lanes[0].fork()]
        twin.forget_dropped_cuts()
        return twin

    def forget_dropped_cuts(self) -> None:
        """Remove dropped cuts from the bases.

        Such a cut can break a tie between optima, and so keep forward passes from a state that the policy would visit.
        """
        for lane in self.lanes:
            lane.keep_only(self.pool.active)

    def snapshot(self) -> list[list[NDArray[Any]]]:
        head = [self.work() * [0, 0, 0, 1] + self._earlier_work * [1, 1, 1, 0], *self.feasibility_cuts.snapshot()]
        return [head, self.pool.snapshot(), *(lane.snapshot() for lane in self.lanes)]

    def restore(self, parts: list[list[NDArray[Any]]]) -> None:
        (work, *feasibility), pool, *lanes = parts
        self.set_feasibility_cuts(restored_feasibility_cuts(feasibility))
        self.pool.restore(pool)
        self.lanes, self._earlier_work = [self.lanes[0].fork() for _ in lanes], work
        for lane, arrays in zip(self.lanes, lanes, strict=True):
            lane.restore(arrays)

    def _cause(self, error: StageInfeasibleError, weights: Floats) -> str:
        """The stage's diagnosis or, if only feasibility cuts make it infeasible, that of the one with most weight."""
        if not self.feasibility_cuts.causes:
            return error.diagnosis
        try:
            self._without_feasibility_cuts.optimum(error.state, error.noise, NO_CUTS)
        except StageInfeasibleError as without_cuts:
            return without_cuts.diagnosis
        except StudyError:
            pass  # Unbounded without its cuts, so feasible.
        return self.feasibility_cuts.causes[int(weights.argmax()) if weights.any() else -1]

    def _solutions(self, instances: Instances, read: tuple[int, int], team: Team) -> tuple[Floats, Floats]:
        duals, columns = (np.empty((len(instances.states), size)) for size in read)

        def keep(chunk: range, solved: Solutions) -> None:
            columns[chunk.start : chunk.stop] = solved.columns[: len(chunk)]
            if read[0]:
                duals[chunk.start : chunk.stop] = solved.duals[: len(chunk)]

        team.run(self._tasks(instances, read, keep))
        return columns, duals

    def _tasks(self, instances: Instances, read: tuple[int, int], reader: _Reader) -> list[Task]:
        count = len(instances.states) * instances.repeats
        # A power of two divides evenly among the cores of most machines.
        lanes = 1 << max(min(count // self._least_instances, self._most_lanes).bit_length() - 1, 0)
        while len(self.lanes) < lanes:
            self.lanes.append(self.lanes[0].fork())

        def solve(lane: int) -> None:
            assigned = range(count * lane // lanes, count * (lane + 1) // lanes)
            for chunk, solved in self._stage.solve(self.lanes[lane], instances, assigned, read, self.pool.active):
                reader(chunk, solved)

        return [partial(solve, lane) for lane in range(lanes)]
