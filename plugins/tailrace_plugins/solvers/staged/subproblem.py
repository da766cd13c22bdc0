"""One node's program under its cuts, solved in batches: by the compiled simplex, with HiGHS behind it."""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailrace import Floats, StagedLp
from tailrace_plugins.solvers.simplex.kernels import solve_batch
from tailrace_plugins.solvers.simplex.tableau import PIVOTS, Basis, new_basis, new_program, new_scratch
from tailrace_plugins.solvers.staged.cuts import CutPool
from tailrace_plugins.solvers.staged.diagnosis import explain
from tailrace_plugins.solvers.staged.kernels import add_terms, tangents, tour
from tailrace_plugins.solvers.staged.scaling import scale_stage
from tailrace_plugins.solvers.staged.warm_highs import WarmHighs

_LONGEST_TOUR = 2000


class _Batch(NamedTuple):
    """In scaled units, with a row for each case."""

    shifts: Floats
    values: Floats
    prices: Floats
    columns: Floats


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
        self._state_unit, self._one_cost = stage.column_unit[:states], stage.cost[None]
        self._costs_vary = len(stage.random_cost.row) > 0

        # At a vertex at most one cut more than there are states can bind, which leaves a slot for the next.
        slots = states + 2 if has_future else 0
        self._basis: Basis | None = None
        if self._rows + slots <= most_rows:
            bounds = np.append(stage.lower, stage.row_lower), np.append(stage.upper, stage.row_upper)
            self._program = new_program(stage.matrix, *bounds, slots)
            self._basis = new_basis(self._program, states)
            self._scratch = new_scratch(len(self._program.lower), self._rows + slots, len(self.pool.ids))

        order = np.flatnonzero(node.noise.probability > 0)
        if 2 < len(order) <= _LONGEST_TOUR:
            shifts = add_terms(*stage.shifts, problem.initial_state[None], node.noise.values[order], self._no_shift)
            order = order[tour(shifts[:, :-1] * stage.row_unit)]
        self.noise, self.probability = node.noise.values[order], node.noise.probability[order]
        self._single = [self.noise[outcome : outcome + 1] for outcome in range(len(order))]

    @property
    def pivots(self) -> int:
        return int(self._basis.counts[PIVOTS]) if self._basis else 0

    def next_state(self, state: Floats, outcome: int) -> Floats:
        return np.asarray(self._solve(state[None], self._single[outcome], len(state)).columns[0] * self._state_unit)

    def tangents(self, state: Floats, into: Floats) -> None:
        """For each outcome, the optimal value's slope in each incoming state, and then the value."""
        batch = self._solve(state[None], self.noise, 0)
        tangents(*self._stage.shifts, self.noise, batch.shifts, batch.values, batch.prices, self._stage.cost_unit, into)

    def decide(self, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
        stage = self._stage
        batch = self._solve(states, noise, len(stage.cost))
        return np.delete(batch.columns * stage.column_unit, stage.states, axis=1), batch.prices * (
            stage.cost_unit / stage.row_unit
        )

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

    def _solve(self, states: Floats, noise: Floats, columns: int) -> _Batch:
        stage, pool, cases = self._stage, self.pool, len(noise)
        self.solves += cases
        shifts = add_terms(*stage.shifts, states, noise, self._no_shift)
        costs = add_terms(*stage.random_cost, states, noise, stage.cost) if self._costs_vary else self._one_cost
        batch = _Batch(shifts, np.empty(cases), np.empty((cases, self._rows)), np.empty((cases, columns)))
        solved = np.zeros(cases, np.bool_)
        if self._basis is not None:
            if len(self._scratch.heights) < pool.count:
                self._scratch = self._scratch._replace(heights=np.zeros(len(pool.ids)))
            kernel_arrays = self._program, self._basis, self._scratch, pool.active, pool.count
            if not solve_batch(*kernel_arrays, shifts, costs, self._costs_vary, *batch[1:], solved):
                return batch

        self._highs.follow(pool)
        for case in np.flatnonzero(~solved):
            self.highs_solves += 1
            shift, cost = shifts[case, :-1], costs[case * self._costs_vary]
            answer = self._highs.solve(shift, cost if self._costs_vary else None)
            if answer is None:
                raise explain(self._problem, self._index, stage, states[case % len(states)], noise[case], shift, cost)
            batch.values[case], batch.prices[case], batch.columns[case] = answer[0], answer[1], answer[2][:columns]
        return batch
