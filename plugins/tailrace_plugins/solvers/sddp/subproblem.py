"""One node's program under its cuts."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace import Floats, Integers, StudyError
from tailrace_plugins.solvers.limits import Limits, restored_limits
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
# A lane has about half a millisecond's work at least, counted as instances times the entries of a dense tableau.
# Its first instance starts far from its last, which costs as many pivots as several others do.
_LEAST_WORK, _LEAST_INSTANCES, _ALWAYS_ENOUGH = 500_000, 32, 512

_Reader = Callable[[range, Solutions], None]


class SetUp(NamedTuple):
    """A presolved `solver` that is only ever forked, and an `order` that puts like outcomes together to save pivots."""

    solver: BatchSolver
    order: Integers
    method: Method
    most_rows: int | None


class Subproblem:
    """`noise` and `probability` are the node's outcomes, in the order of its `set_up`.

    A large batch is cut into consecutive parts, each for one of the `lanes`, which is a solver with its own basis. How
    it is cut depends only on its size. So threads may take the lanes in any order, and the answers are the same.
    """

    def __init__(
        self, expansion: Expansion, index: int, cost_to_go_bound: float | None, set_up: SetUp, *, select_cuts: bool
    ) -> None:
        problem, self._expansion, self._index, self._set_up = expansion.problem, expansion, index, set_up
        noise, self._program = problem.process.nodes[index].noise, problem.programs[index]
        self.cost_to_go_bound, self._states = cost_to_go_bound, len(problem.states)
        self._stage = self._unlimited = StageLp(problem, index, cost_to_go_bound, None, expansion.own_states)
        self.limits, self._earlier_work = Limits(np.zeros((0, self._states + 1))), np.zeros(4, np.int64)
        self.lanes = [set_up.solver.fork()]
        self.pool = CutPool(self._states, select=select_cuts)
        self.noise, self.probability = noise.values[set_up.order], noise.probability[set_up.order]
        rows = self._program.shape[0] + self._states + 2
        entries = rows * (rows + self._program.shape[1])
        self._least_instances = min(max(_LEAST_WORK // entries, _LEAST_INSTANCES), _ALWAYS_ENOUGH)
        self._most_lanes = min(max(_LANES_BYTES // (len(problem.programs) * set_up.solver.fork_bytes), 2), _MOST_LANES)

    def step(self, states: Floats, outcomes: Integers, team: Team) -> Floats:
        """For each incoming state and its outcome: the cost-to-go by the cuts, and then the outgoing state."""
        instances, read = Instances(states, 1, self.noise.take(outcomes, axis=0)), (0, 1 + self._states)
        if len(states) > self._least_instances:
            return self._solutions(instances, read, team)[0]
        # A forward pass has few, and sharing them out would take longer than solving them.
        ((_, found),) = self._stage.solve(self.lanes[0], instances, range(len(states)), read, self.pool.active)
        return found.columns[: len(states)].copy()

    def tangents(self, points: Floats, offset: int, into: Floats) -> list[Task]:
        """Tasks that find the tangent to the optimal value at each incoming state, for each outcome.

        `into` is [point, outcome, entry], in which this node's outcomes begin at an `offset`.
        """

        def read(some: range, found: Solutions) -> None:
            answers = found.value, found.intercept, found.duals
            tangents(*self._program.shifts, self.noise, *answers, some.start, len(some), offset, into)

        return self._tasks(Instances(points, len(self.noise), self.noise), (self._program.shape[0], 0), read)

    def whole_values(self, points: Floats, offset: int, into: Floats) -> list[Task]:
        """Tasks that give those `tangents` the values with integers. A linear program's have them already."""
        return []

    def whole_tangents(self, points: Floats, offset: int, into: Floats) -> list[Task]:
        """Tasks that then raise the tangents toward those values."""
        return []

    def feasibility_cut(self, error: StageInfeasibleError) -> tuple[Floats | None, str]:
        """One on the incoming state, from the duals of the least violation, if the relaxation has any.

        With it comes the diagnosis of the stage that the infeasibility goes back to.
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

    def limit_to(self, limits: Limits) -> None:
        """Make these the feasibility cuts. They are rows of the program, so its solver is set up afresh."""
        if not np.array_equal(limits.cuts, self.limits.cuts):
            expansion, self._earlier_work = self._expansion, Subproblem.work(self)
            self._stage = StageLp(
                expansion.problem, self._index, self.cost_to_go_bound, limits.cuts, expansion.own_states
            )
            self.lanes = [self._stage.solver(self._set_up.method, self._set_up.most_rows)]
        self.limits = limits

    def work(self) -> NDArray[np.int64]:
        """The LPs solved, those of them by HiGHS, the compiled simplex's pivots, and the mixed-integer programs."""
        own = [[lane.solves, lane.highs_solves, lane.pivots, 0] for lane in self.lanes]
        return np.asarray(self._earlier_work + np.sum(own, axis=0))

    def decide(self, states: Floats, noise: Floats, team: Team) -> tuple[Floats, Floats]:
        """The columns and the duals, for each row of `states` and of `noise`."""
        height, width = self._program.shape
        instances = Instances(np.ascontiguousarray(states, np.float64), 1, np.ascontiguousarray(noise, np.float64))
        columns, duals = self._solutions(instances, (height, 1 + width), team)
        return columns[:, 1:], duals

    def fork(self) -> "Subproblem":
        """The same cuts with a basis of its own, so that using it does not change what training learns."""
        twin = copy.copy(self)
        twin.lanes = [self.lanes[0].fork()]
        twin.forget_dropped_cuts()
        return twin

    def forget_dropped_cuts(self) -> None:
        """One that lingers in a basis can break a tie, and so keep passes from a point that the policy goes to."""
        for lane in self.lanes:
            lane.keep_only(self.pool.active)

    def snapshot(self) -> list[list[NDArray[Any]]]:
        own = [self.work() * [0, 0, 0, 1] + self._earlier_work * [1, 1, 1, 0], *self.limits.snapshot()]
        return [own, self.pool.snapshot(), *(lane.snapshot() for lane in self.lanes)]

    def restore(self, parts: list[list[NDArray[Any]]]) -> None:
        (work, *limits), pool, *lanes = parts
        self.limit_to(restored_limits(limits))
        self.pool.restore(pool)
        self.lanes, self._earlier_work = [self.lanes[0].fork() for _ in lanes], work
        for lane, arrays in zip(self.lanes, lanes, strict=True):
            lane.restore(arrays)

    def _cause(self, error: StageInfeasibleError, weights: Floats) -> str:
        """The stage's own diagnosis, or if only its feasibility cuts fail it, that of the one with the most weight."""
        if not self.limits.causes:
            return error.diagnosis
        try:
            self._unlimited.optimum(error.state, error.noise, NO_CUTS)
        except StageInfeasibleError as own:
            return own.diagnosis
        except StudyError:
            pass  # Unbounded without its cuts, so feasible.
        return self.limits.causes[int(weights.argmax()) if weights.any() else -1]

    def _solutions(self, instances: Instances, read: tuple[int, int], team: Team) -> tuple[Floats, Floats]:
        duals, columns = (np.empty((len(instances.states), size)) for size in read)

        def keep(some: range, found: Solutions) -> None:
            columns[some.start : some.stop] = found.columns[: len(some)]
            if read[0]:
                duals[some.start : some.stop] = found.duals[: len(some)]

        team.run(self._tasks(instances, read, keep))
        return columns, duals

    def _tasks(self, instances: Instances, read: tuple[int, int], reader: _Reader) -> list[Task]:
        count = len(instances.states) * instances.repeats
        # A power of two shares out evenly on most machines.
        lanes = 1 << max(min(count // self._least_instances, self._most_lanes).bit_length() - 1, 0)
        while len(self.lanes) < lanes:
            self.lanes.append(self.lanes[0].fork())

        def solve(lane: int) -> None:
            own = range(count * lane // lanes, count * (lane + 1) // lanes)
            for some, found in self._stage.solve(self.lanes[lane], instances, own, read, self.pool.active):
                reader(some, found)

        return [partial(solve, lane) for lane in range(lanes)]
