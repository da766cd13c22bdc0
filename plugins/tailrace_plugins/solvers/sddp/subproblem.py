"""One node's program under its cuts, solved in batches: by the compiled simplex, with HiGHS behind it."""

import copy
from functools import cached_property

import numpy as np

from tailrace import Floats, StagedLp
from tailrace_plugins.solvers.lp.compiled import compiled_solve_batch
from tailrace_plugins.solvers.lp.diagnosis import explain
from tailrace_plugins.solvers.lp.stages import scale_stage
from tailrace_plugins.solvers.lp.tableau import PIVOTS, Basis, new_basis, new_program, new_scratch
from tailrace_plugins.solvers.lp.warm_highs import WarmHighs
from tailrace_plugins.solvers.sddp.cuts import CutPool
from tailrace_plugins.solvers.sddp.kernels import add_terms, tangents, tour

_LONGEST_TOUR = 2000


class Subproblem:
    """`noise` and `probability` are the node's outcomes, in an order that puts like ones together to save pivots.

    A program with more than `most_rows`, counting the slots for cuts, goes straight to HiGHS.
    """

    def __init__(
        self, problem: StagedLp, index: int, future_bound: float, *, most_rows: int, select_cuts: bool
    ) -> None:
        self._problem, self._index = problem, index
        node, states = problem.process.nodes[index], len(problem.states)
        has_future = any(node.successors.values())
        future = (future_bound, np.inf) if has_future else (0.0, 0.0)
        self._stage = stage = scale_stage(problem.programs[index], problem.initial_state, node.noise.values, future)
        self.pool = CutPool(stage.column_unit[: states + 1], select=select_cuts)
        self.solves = self.highs_solves = 0
        self._rows, self._no_shift = len(stage.row_unit), np.zeros(len(stage.row_unit) + 1)
        self._state_unit, self._no_costs = stage.column_unit[:states], np.zeros((0, 0))
        self._costs_vary = len(stage.random_cost.row) > 0

        # At a vertex at most one cut more than there are states can bind, which leaves a slot for the next.
        slots = states + 2 if has_future else 0
        self._basis: Basis | None = None
        if self._rows + slots <= most_rows:
            bounds = np.append(stage.lower, stage.row_lower), np.append(stage.upper, stage.row_upper)
            self._program = new_program(stage.matrix, *bounds, slots)
            self._basis = new_basis(self._program, stage.cost, states)
            self._scratch = new_scratch(len(self._program.lower), self._rows + slots, len(self.pool.ids))

        order = np.flatnonzero(node.noise.probability > 0)
        if 2 < len(order) <= _LONGEST_TOUR:
            shifts = add_terms(*stage.shifts, problem.initial_state[None], node.noise.values[order], self._no_shift)
            sizes = shifts[:, :-1] * stage.row_unit
            lowest_first = sizes.sum(axis=1).argsort()
            order = order[lowest_first][tour(sizes[lowest_first])]
        self.noise, self.probability = node.noise.values[order], node.noise.probability[order]
        self._single = [self.noise[outcome : outcome + 1] for outcome in range(len(order))]

    @property
    def pivots(self) -> int:
        return int(self._basis.counts[PIVOTS]) if self._basis else 0

    def next_state(self, state: Floats, outcome: int) -> Floats:
        _, answers = self._solve(state[None], self._single[outcome], len(state))
        return np.asarray(answers[0, 1 + self._rows :] * self._state_unit)

    def tangents(self, state: Floats, into: Floats) -> None:
        """For each outcome, the optimal value's slope in each incoming state, and then the value."""
        shifts, answers = self._solve(state[None], self.noise, 0)
        tangents(*self._stage.shifts, self.noise, shifts, answers, self._stage.cost_unit, into)

    def decide(self, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
        stage = self._stage
        _, prices, columns = np.split(self._solve(states, noise, len(stage.cost))[1], [1, 1 + self._rows], axis=1)
        return np.delete(columns * stage.column_unit, stage.states, axis=1), prices * (stage.cost_unit / stage.row_unit)

    def fork(self) -> "Subproblem":
        """The same cuts with a basis of its own. Where optima tie, the basis decides what training learns."""
        twin = copy.copy(self)
        twin.__dict__.pop("_highs", None)
        twin._basis = self._basis and copy.deepcopy(self._basis)
        return twin

    def snapshot(self) -> list[np.ndarray]:
        return [np.array([self.solves, self.highs_solves]), *self.pool.snapshot(), *(self._basis or ())]

    def restore(self, arrays: list[np.ndarray]) -> None:
        self.solves, self.highs_solves = arrays[0].tolist()
        self.pool.restore(arrays[1:6])
        self._basis = self._basis and Basis(*arrays[6:])

    @cached_property
    def _highs(self) -> WarmHighs:
        return WarmHighs(self._stage)

    def _solve(self, states: Floats, noise: Floats, columns: int) -> tuple[Floats, Floats]:
        """Each case's shifts, and its answer in scaled units: the value, the rows' prices, and the first columns."""
        stage, pool = self._stage, self.pool
        self.solves += len(noise)
        shifts = add_terms(*stage.shifts, states, noise, self._no_shift)
        costs = add_terms(*stage.random_cost, states, noise, stage.cost) if self._costs_vary else self._no_costs
        answers = np.empty((len(noise), 1 + self._rows + columns))
        if self._basis is None:
            answers[:, 0] = np.nan
        else:
            if len(self._scratch.heights) < pool.count:
                self._scratch = self._scratch._replace(heights=np.zeros(len(pool.ids)))
            if not compiled_solve_batch()(
                self._program, self._basis, self._scratch, pool.active, pool.count, shifts, costs[:, None], answers
            ):
                return shifts, answers

        self._highs.follow(pool)
        for case in np.flatnonzero(np.isnan(answers[:, 0])):
            self.highs_solves += 1
            shift, cost = shifts[case, :-1], costs[case] if self._costs_vary else None
            answer = self._highs.solve(shift, cost)
            if answer is None:
                cost = stage.cost if cost is None else cost
                raise explain(self._problem, self._index, stage, states[case % len(states)], noise[case], shift, cost)
            answers[case] = answer[: answers.shape[1]]
        return shifts, answers
