"""The entry points for solving, and the fallback from one method to the next.

An instance whose solution fails verification passes from the compiled dual simplex to warm-started HiGHS, and then to
cold-started HiGHS with iterative refinement.
"""

import copy
import threading
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tailrace import Floats, Integers
from tailrace_plugins.solvers.lp.batches import Job, Model, Simplex, Workspace, solve_by_simplex
from tailrace_plugins.solvers.lp.checks import TOLERANCE, new_answer, new_original
from tailrace_plugins.solvers.lp.choice import suits_kernel
from tailrace_plugins.solvers.lp.cold import solve_cold
from tailrace_plugins.solvers.lp.diagnosis import IllConditionedError
from tailrace_plugins.solvers.lp.integers import solve_mixed
from tailrace_plugins.solvers.lp.packed import Packed
from tailrace_plugins.solvers.lp.presolve import fixed_columns, presolve
from tailrace_plugins.solvers.lp.program import NO_CUTS, Batch, Cuts, Program, Solution, Solutions
from tailrace_plugins.solvers.lp.reduction import new_reduced
from tailrace_plugins.solvers.lp.scaling import Scaling, scale
from tailrace_plugins.solvers.lp.tableau import PIVOTS, Basis, clear_dropped_cuts, new_scratch, new_tableau, slots_for
from tailrace_plugins.solvers.lp.warm import WarmHighs

Method = Literal["kernel", "highs", "cold"]

# A miss is an instance that has an optimum which the first method failed to find. The program is rescaled after this
# many misses, and again each time their count grows by this factor.
_MISSES_BEFORE_RESCALING = 4


def solve_once(program: Program, *, interior: bool = False) -> Solution:
    """Solve one LP or MIP from a cold start.

    `interior` starts an LP with the interior point method, which is faster on some large, sparse problems.
    """
    return solve_mixed(program) if program.is_discrete else solve_cold(program, interior=interior)


def new_job(batch: Batch, read: tuple[int, int], order: Integers | None = None) -> Packed[Job]:
    """Pack a batch with output arrays for compiled code. The arguments are those of `BatchSolver.solve`."""
    count = len(batch.shift)
    solutions = Solutions(np.empty(count), np.empty(count), np.empty((count, read[1])), np.empty((count, read[0])))
    parts = (np.ascontiguousarray(part, np.float64) for part in batch)
    return Packed(Job(Batch._make(parts), np.arange(count) if order is None else order, solutions))


class BatchSolver:
    """Solves instances of one program, warm-starting each from the previous basis. It is deterministic.

    Presolve and scaling are based on the `typical` batch. The `method` "kernel" starts with the compiled dual simplex,
    provided that no coefficient varies and that `suits_kernel` accepts the presolved size. If `most_rows` is given,
    that row limit replaces `suits_kernel`. "highs" starts with warm-started HiGHS, and "cold" discards HiGHS's basis
    before each instance.

    `solves` counts the instances solved, and `highs_solves` the LP instances that needed HiGHS.
    """

    def __init__(self, program: Program, typical: Batch, method: Method, most_rows: int | None = None) -> None:
        self.solves = self.highs_solves = 0
        self._program, self._relaxed, self._method = program, program.relaxed(), method
        self._is_discrete = program.is_discrete
        self._most_rows = most_rows
        self._uses_kernel: bool | None = None if method == "kernel" and not len(program.varying) else False
        self._misses, self._rescale_at, self._earlier_pivots = 0, _MISSES_BEFORE_RESCALING, 0
        self._typical, self._is_fixed = typical.only(np.arange(1)), fixed_columns(program, typical)
        self._simplex: Packed[Simplex] | None = None
        self._prepare(scale(self._relaxed, typical), typical)

    @property
    def pivots(self) -> int:
        """The number of pivots made by the compiled simplex."""
        return self._earlier_pivots + (int(self._simplex.value.basis.counts[PIVOTS]) if self._simplex else 0)

    @property
    def fork_bytes(self) -> int:
        """An estimate of the memory that a fork holds once it has been used."""
        if self._simplex:
            return 8_000 + sum(part.nbytes for part in self._simplex.value.basis)
        return 1_000_000 + 1_000 * sum(self._program.matrix.shape)

    def solve(
        self,
        batch: Batch,
        read: tuple[int, int],
        *,
        relax: bool = False,
        order: Integers | None = None,
    ) -> Solutions:
        """Solve every instance of the batch, in the given `order` if there is one.

        `read` is the number of leading row duals, and of leading columns, to return. `relax` solves the LP relaxations
        of a MIP. Raises `IllConditionedError` if no solution of some instance can be verified.
        """
        if len(self._program.semi_continuous):
            batch = _zero_unreachable_semi_continuous(self._program, batch)
        self._presolve_if_unfixed(batch)
        job = new_job(batch, read, order)
        self.run(job, len(job.value.order), relax=relax)
        return job.value.solutions

    def run(self, job: Packed[Job], count: int, cuts: Cuts = NO_CUTS, *, relax: bool = False) -> bool:
        """Solve the first `count` instances of a reusable job, and return whether all have an optimum.

        Unlike `solve`, this assumes that the columns fixed in the typical batch are still fixed at the same values.
        Forks may run concurrently on other threads.
        """
        self.solves += count
        is_mixed = self._is_discrete and not relax
        if self._simplex and not is_mixed:
            local = self._thread_local
            if not hasattr(local, "workspace"):
                parts = new_reduced(self._model.reduction), new_answer(self._program)
                local.workspace = Packed(Workspace(*parts, new_scratch(self._simplex.value.basis)))
            cut_values = np.empty(cuts.size)
            if not solve_by_simplex(self._simplex, local.workspace, job, count, cuts.table, cuts.size, cut_values):
                return True
        batch, order, solutions = job.value
        if count < len(order):
            batch, order = batch.only(slice(count)), order[:count]
            solutions = Solutions._make(part[:count] for part in solutions)
        if is_mixed:
            self._solve_cold(self._program, batch, order, cuts, solutions)
            return bool(np.isfinite(solutions.value).all())
        if self._simplex:
            order = order[np.isnan(solutions.value[order])]
        solutions.value[order], solutions.columns[order], solutions.duals[order] = np.nan, 0.0, 0.0
        self.highs_solves += len(order)
        self._highs.solve(batch, order, cuts, solutions)
        unsolved = order[np.isnan(solutions.value[order])]
        self._solve_cold(self._relaxed, batch, unsolved, cuts, solutions)
        missed = order if self._simplex else unsolved
        self._rescale_after_misses(batch, missed[np.isfinite(solutions.value[missed])], cuts)
        return bool(np.isfinite(solutions.value).all())

    def warm_start_order(self, batch: Batch, groups: Integers | None = None) -> Integers:
        """A solve order that saves pivots by making similar instances adjacent.

        It sorts by group, and then by the sum of the scaled costs if they vary, or else of the scaled shifts.
        """
        by_shift = batch.shift @ (1 / self._scaling.row)
        size = batch.cost @ self._scaling.column if len(batch.cost) > 1 else by_shift
        if groups is None and size is by_shift:
            return size.argsort()
        return np.lexsort((by_shift, size) if groups is None else (size, groups))

    def keep_only(self, cuts: Cuts) -> None:
        """Remove from the compiled simplex's rows any cut that is not among `cuts`, as after cut selection."""
        if self._simplex:
            clear_dropped_cuts(cuts, self._simplex.value.basis, self._model.reduction.scale)

    def fork(self) -> "BatchSolver":
        """A copy with a separate basis and zeroed counters. Among alternative optima, the basis decides the result."""
        forked = copy.copy(self)
        forked.__dict__.pop("_highs", None)
        if self._simplex:
            forked._copy_basis(self._simplex.value.basis)
        forked.solves, forked.highs_solves, forked._earlier_pivots = 0, 0, self._earlier_pivots - self.pivots
        return forked

    def snapshot(self) -> list[NDArray[Any]]:
        """The solver's state as arrays, from which `restore` resumes. HiGHS's basis is not included."""
        counts = [self.solves, self.highs_solves, self._misses, self._rescale_at, self._earlier_pivots]
        return [np.array(counts), *map(np.array, self._scaling), *(self._simplex.value.basis if self._simplex else ())]

    def restore(self, arrays: list[NDArray[Any]]) -> None:
        row, column, cost, largest_cost, resolution = arrays[1:6]
        scaling = Scaling(row.copy(), column.copy(), float(cost), float(largest_cost), resolution.copy())
        if not all(np.all(new == old) for new, old in zip(scaling, self._scaling, strict=True)):
            self._prepare(scaling, self._typical)
        self.solves, self.highs_solves, self._misses, self._rescale_at, self._earlier_pivots = arrays[0].tolist()
        # The snapshot's presolve saw a whole batch, and may have kept different rows. If so, its basis is not used.
        basis = self._simplex.value.basis if self._simplex else ()
        if [part.shape for part in basis] == [part.shape for part in arrays[6:]]:
            self._copy_basis(arrays[6:])

    def _copy_basis(self, arrays: Sequence[NDArray[Any]]) -> None:
        if self._simplex:
            self._simplex = Packed(self._simplex.value._replace(basis=Basis._make(map(np.copy, arrays))))

    def _prepare(self, scaling: Scaling, typical: Batch) -> None:
        program, self._earlier_pivots = self._program, self.pivots
        self._scaling, self._presolved = scaling, presolve(program, typical, self._is_fixed, scaling)
        reduction, matrix = self._presolved.reduction, self._presolved.matrix
        self._model = Model(new_original(program, scaling), reduction, new_reduced(reduction), new_answer(program))
        self.__dict__.pop("_highs", None)
        self._simplex, self._thread_local = None, threading.local()
        if self._uses_kernel is None:
            rows, limit = matrix.shape[0] + slots_for(program.cut_width), self._most_rows
            self._uses_kernel = (
                suits_kernel(rows, matrix.shape[1], typical, scaling) if limit is None else rows <= limit
            )
        if self._uses_kernel:
            self._simplex = Packed(Simplex(self._model, *new_tableau(matrix, program.cut_width)))

    @cached_property
    def _highs(self) -> WarmHighs:
        return WarmHighs(self._relaxed, self._presolved, self._model, cold_start=self._method == "cold")

    def _presolve_if_unfixed(self, batch: Batch) -> None:
        """Presolve again if the batch changes the bounds of a column that presolve removed as fixed."""
        if len(fixed := self._model.reduction.fixed):
            levels = self._typical.lower[0, fixed]
            stays = (batch.lower[:, fixed] == levels).all(axis=0) & (batch.upper[:, fixed] == levels).all(axis=0)
            if not stays.all():
                self._is_fixed = self._is_fixed.copy()
                self._is_fixed[fixed] = stays
                self._prepare(scale(self._relaxed, batch), batch)

    def _solve_cold(self, program: Program, batch: Batch, order: Integers, cuts: Cuts, solutions: Solutions) -> None:
        for index in order.tolist():
            try:
                value, intercept, columns, duals = solve_once(program.instance(batch, index).with_cuts(cuts))
            except IllConditionedError as error:
                error.instance = index
                raise
            if not np.isfinite(value):
                columns, duals = 0 * columns, 0 * duals
            solutions.value[index] = value + batch.constant[index % len(batch.constant)]
            solutions.intercept[index] = intercept + duals[: batch.shift.shape[1]] @ batch.shift[index]
            solutions.columns[index] = columns[: solutions.columns.shape[1]]
            solutions.duals[index] = duals[: solutions.duals.shape[1]]

    def _rescale_after_misses(self, batch: Batch, missed: Integers, cuts: Cuts) -> None:
        """Rescale from an optimal solution, whose values are not distorted by loose bounds or unused penalties."""
        self._misses += len(missed)
        if self._misses >= self._rescale_at:
            self._rescale_at = _MISSES_BEFORE_RESCALING * self._misses
            batch = Batch._make(map(np.copy, batch))  # The caller will overwrite the job's arrays.
            solved = solve_cold(self._relaxed.instance(batch, int(missed[-1])).with_cuts(cuts)).columns
            self._prepare(scale(self._relaxed, batch.only(missed[-1:]), solved), batch)


@cache
def compile_for(method: Method | None) -> None:
    """Compile or load the Numba code for a method (None for `solve_once`), to keep that out of solve times."""
    one = np.ones(1)
    program = Program(sparse.csr_array(one[None]), one, one, one, 0 * one, 2 * one, lambda: (["row"], ["column"]))
    if method is None:
        solve_once(program)
    else:
        BatchSolver(program, program.unchanged(), method).solve(program.unchanged(), (1, 1))


def _zero_unreachable_semi_continuous(program: Program, batch: Batch) -> Batch:
    """Fix at zero each semi-continuous column whose upper bound is below its minimum, in the relaxation too."""
    upper: Floats = batch.upper.copy()
    bound = upper[:, program.semi_continuous]
    is_unreachable = bound < (1 - TOLERANCE) * program.least
    upper[:, program.semi_continuous] = np.where(is_unreachable, np.minimum(bound, 0), bound)
    return batch._replace(upper=upper)
