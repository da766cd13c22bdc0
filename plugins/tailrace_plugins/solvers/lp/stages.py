"""One stage of a staged problem as a `Program`, and its incoming states and noise outcomes as a `Batch`."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from cachetools import FIFOCache
from scipy import sparse

from tailrace import INFINITE_FROM, Floats, StagedLp, StageProgram, StudyError, Terms
from tailrace_plugins.solvers.lp.batches import Job
from tailrace_plugins.solvers.lp.diagnosis import IllConditionedError, conflict, listed, quoted
from tailrace_plugins.solvers.lp.jit import EntryPoint
from tailrace_plugins.solvers.lp.packed import Packed
from tailrace_plugins.solvers.lp.program import NO_CUTS, Batch, Cuts, Program, Solution, Solutions, discrete_columns
from tailrace_plugins.solvers.lp.solver import BatchSolver, Method, new_job, solve_once

_CHUNK_SIZE = 512
_SLACK_RATIO = 1e3
_JOBS_KEPT = 16


class _ThreadJobs(threading.local):
    """Each thread's reusable jobs. Stages of the same shape share one, so that it stays in the CPU cache."""

    def __init__(self) -> None:
        self.jobs: FIFOCache[object, Packed[Job]] = FIFOCache(_JOBS_KEPT)


_thread_local = _ThreadJobs()


class Instances(NamedTuple):
    """Pairs of an incoming state and a noise outcome, from C-contiguous arrays.

    Instance i has row i // `repeats` of `states` [point, state], and row i % len(`noise`) of `noise` [outcome, input].
    """

    states: Floats
    repeats: int
    noise: Floats

    def one(self, index: int) -> tuple[Floats, Floats]:
        return self.states[index // self.repeats], self.noise[index % len(self.noise)]


class _Terms(NamedTuple):
    shifts: Terms
    random_cost: Terms
    random_entries: Terms
    cost: Floats
    lower: Floats
    upper: Floats


class StageInfeasibleError(StudyError):
    """The subproblem at `node` is infeasible for an incoming `state` and `noise`. `diagnosis` gives the cause."""

    def __init__(self, node: int, state: Floats, noise: Floats, diagnosis: str) -> None:
        super().__init__(f"{diagnosis}.")
        self.node, self.state, self.noise, self.diagnosis = node, state.copy(), noise.copy(), diagnosis


class StageLp:
    """The subproblem of one node. Its columns are the cost-to-go, the outgoing states, and then the other variables.

    The cost-to-go is fixed at zero unless `cost_to_go_bound` gives it a lower bound. `limits` [cut, states + 1] holds
    feasibility cuts, slopes @ outgoing state + intercept <= 0, with the intercept last. They become the last rows. If
    `shown_states` is given, messages list only that many leading states.
    """

    def __init__(
        self,
        problem: StagedLp,
        node: int,
        cost_to_go_bound: float | None = None,
        limits: Floats | None = None,
        shown_states: int | None = None,
    ) -> None:
        self._problem, self._index, self._node = problem, node, problem.process.nodes[node]
        self._stage = stage = (
            problem.programs[node] if limits is None else _with_feasibility_cuts(problem.programs[node], limits)
        )
        self._shown, has_future = slice(shown_states), cost_to_go_bound is not None
        matrix, (height, width), (places, place) = stage.matrix, stage.shape, stage.random_places
        self.program = Program(
            sparse.csr_array((matrix.data, matrix.indices + 1, matrix.indptr), (height, 1 + width)),
            stage.row_lower,
            stage.row_upper,
            np.append(1.0, stage.cost),
            np.append(cost_to_go_bound or 0.0, stage.lower),
            np.append(np.inf if has_future else 0.0, stage.upper),
            lambda: (stage.row_names, ["the cost-to-go", *stage.column_names]),
            *discrete_columns(np.append(False, stage.integer), np.append(0.0, stage.least)),
            totals=np.zeros(1, np.int64),
            cut_width=(1 + len(problem.states)) * has_future,
            varying=places + np.array([0, 1]),
        )
        shifts, random_cost, random_entries = (
            Terms._make(map(np.ascontiguousarray, each))
            for each in (stage.shifts, stage.random_cost, stage.random_matrix._replace(row=place))
        )
        bounds = self.program.lower, self.program.upper
        self._terms = Packed(_Terms(shifts, random_cost, random_entries, self.program.cost, *bounds))
        self._shape = height, width, bool(len(stage.random_cost.row)), len(places)

    def batch(self, states: Floats, noise: Floats) -> Batch:
        """The batch for one incoming state, `states` [1, state], and each outcome in `noise` [outcome, input]."""
        job, count = self._job(len(noise), (0, 0)), len(noise)
        states, noise = np.ascontiguousarray(states, np.float64), np.ascontiguousarray(noise, np.float64)
        _fill(self._terms, job, states, count, noise, 0, count)
        return job.value.batch

    def instance(self, state: Floats, noise: Floats) -> tuple[Program, float]:
        """The program for one incoming state and one outcome, and the constant of its cost."""
        batch = self.batch(state[None], noise[None])
        return self.program.instance(batch, 0), float(batch.constant[0])

    def by_state(self, noise: Floats) -> Floats:
        """The coefficients of the incoming states in one outcome, [rows + 1, state], with the objective's last."""
        terms = Terms._make(part[self._stage.shifts.symbol >= 0] for part in self._stage.shifts)
        rates = np.zeros((self._stage.shape[0] + 1, len(self._problem.states)))
        np.add.at(rates, (terms.row, terms.symbol), terms.value * np.append(noise, 1.0)[terms.noise])
        return rates

    def optimum(self, state: Floats, noise: Floats, cuts: Cuts) -> Solution:
        """Solve one instance with integrality enforced. It raises the same errors as `solve`."""
        program, constant = self.instance(state, noise)
        try:
            solution = solve_once(program.with_cuts(cuts))
        except IllConditionedError as error:
            raise error.about(self._describe(state, noise)) from None
        if not np.isfinite(solution.value):
            raise self._explain(program.with_cuts(cuts), state, noise)
        return solution._replace(value=solution.value + constant)

    def solver(self, method: Method, most_rows: int | None = None) -> BatchSolver:
        """A solver whose presolve and scaling are based on the node's outcomes at the initial state."""
        typical = self.batch(self._problem.initial_state[None], self._node.noise.values)
        return BatchSolver(self.program, typical, method, most_rows)

    def solve(
        self, solver: BatchSolver, instances: Instances, wanted: range, read: tuple[int, int], cuts: Cuts = NO_CUTS
    ) -> Iterator[tuple[range, Solutions]]:
        """Solve the LP relaxations of the `wanted` instances, and yield each chunk's range with its solutions.

        Only the first len(range) solutions are valid, and the next chunk overwrites them. `read` is as in
        `BatchSolver.solve`. An infeasible instance raises `StageInfeasibleError`, and an unbounded or ill-conditioned
        one `StudyError`.
        """
        if (job := _thread_local.jobs.get((self._shape, read))) is None:
            job = _thread_local.jobs[self._shape, read] = self._job(_CHUNK_SIZE, read)
        for first in range(0, len(wanted), _CHUNK_SIZE):
            chunk = wanted[first : first + _CHUNK_SIZE]
            _fill(self._terms, job, *instances, chunk.start, len(chunk))
            try:
                is_solved = solver.run(job, len(chunk), cuts, relax=True)
            except IllConditionedError as error:
                raise error.about(self._describe(*instances.one(chunk[error.instance]))) from None
            if not is_solved:
                index = int(np.isinf(job.value.solutions.value[: len(chunk)]).argmax())
                program = self.program.instance(job.value.batch, index).with_cuts(cuts)
                raise self._explain(program, *instances.one(chunk[index]))
            yield chunk, job.value.solutions

    def _job(self, count: int, read: tuple[int, int]) -> Packed[Job]:
        height, width, has_random_cost, places = self._shape
        shift, gross = np.empty((2, count, height))
        lower, upper = np.empty((2, 1, 1 + width))
        cost = np.empty((count if has_random_cost else 1, 1 + width))
        coefficients = np.empty((count if places else 1, places))
        return new_job(Batch(shift, gross, cost, lower, upper, coefficients, np.empty(count)), read)

    def _describe(self, state: Floats, noise: Floats) -> str:
        states = listed(self._problem.states[self._shown], state[self._shown])
        outcome = listed(self._node.noise.names, noise)
        return f"{self._node.name}, with the incoming state {states} and the outcome {outcome},"

    def _explain(self, program: Program, state: Floats, noise: Floats) -> StudyError:
        (rows, columns), relaxed, where = program.names(), solve_once(program.relaxed()), self._describe(state, noise)
        if relaxed.value == -np.inf:
            improving = np.flatnonzero(program.cost * relaxed.columns < 0)
            if not program.is_discrete or solve_once(replace(program, cost=0 * program.cost)).value < np.inf:
                return StudyError(
                    f"{where} is unbounded: it gains without limit from {quoted(columns, improving)}. "
                    "Give each such variable a bound."
                )
        if relaxed.value == np.inf:
            cause = f"{quoted(rows, conflict(program, relaxed.duals))} cannot hold within the variables' bounds"
        else:
            cause = "no values of its integer and semi-continuous variables meet its constraints"
        return StageInfeasibleError(self._index, state, noise, f"{where} is infeasible: {cause}")


def no_limit_threshold(problem: StagedLp) -> float:
    """The magnitude beyond which a bound probably stands for "no limit".

    It is a large multiple of the largest initial state, input or fixed demand, or of the smallest bound if there are
    none of those. This is a heuristic, so correctness must never depend on it.
    """
    amounts, caps = [np.abs(problem.initial_state)], []
    for node, stage in zip(problem.process.nodes, problem.programs, strict=True):
        terms, rows = stage.shifts, stage.shape[0]
        is_constant = (terms.symbol < 0) & (terms.noise < 0)
        is_input = (terms.symbol < 0) & (terms.noise >= 0) & (terms.row < rows)
        constant = np.bincount(terms.row[is_constant], terms.value[is_constant], rows + 1)[:rows]
        lower, upper = (
            np.append(stage.lower, stage.row_lower - constant),
            np.append(stage.upper, stage.row_upper - constant),
        )
        amounts += [lower, -upper, np.abs(terms.value[is_input] * node.noise.values[:, terms.noise[is_input]]).ravel()]
        caps += [-lower, upper]
    forced, cap = np.concatenate(amounts), np.concatenate(caps)
    largest = forced[forced < INFINITE_FROM].max(initial=0)
    return _SLACK_RATIO * float(largest or cap[cap > 0].min(initial=np.inf))


def _with_feasibility_cuts(stage: StageProgram, limits: Floats) -> StageProgram:
    (height, width), count = stage.shape, len(limits)
    rows = sparse.csr_array(np.pad(limits[:, :-1], ((0, 0), (0, width + 1 - limits.shape[1]))))
    return replace(
        stage,
        row_names=[*stage.row_names, *["a feasibility cut"] * count],
        row_lower=np.append(stage.row_lower, np.full(count, -np.inf)),
        row_upper=np.append(stage.row_upper, -limits[:, -1]),
        matrix=sparse.csr_array(sparse.vstack([stage.matrix, rows])),
        shifts=stage.shifts._replace(row=stage.shifts.row + count * (stage.shifts.row == height)),
    )


@EntryPoint
def _fill(
    terms: Packed[_Terms], job: Packed[Job], states: Floats, repeats: int, noise: Floats, first: int, count: int
) -> None:
    """Write `count` of the `Instances`, from `first`, into a job's batch: `Terms.evaluate`, with each shift's gross."""
    (shifts, random_cost, entries, cost, lower, upper), batch = terms.value, job.value.batch
    rows = batch.shift.shape[1]
    for column in range(len(cost)):
        batch.cost[0, column], batch.lower[0, column], batch.upper[0, column] = (
            cost[column],
            lower[column],
            upper[column],
        )
    for instance in range(count):
        incoming, outcome, batch.constant[instance] = (
            (first + instance) // repeats,
            (first + instance) % len(noise),
            0.0,
        )
        for row in range(rows):
            batch.shift[instance, row] = batch.gross[instance, row] = 0.0
        for term in range(len(shifts.row)):
            row, state, noise_index = shifts.row[term], shifts.symbol[term], shifts.noise[term]
            amount = shifts.value[term] * (states[incoming, state] if state >= 0 else 1.0)
            amount *= noise[outcome, noise_index] if noise_index >= 0 else 1.0
            if row < rows:
                batch.shift[instance, row] += amount
                batch.gross[instance, row] += abs(amount)
            else:
                batch.constant[instance] += amount
        for column in range(len(cost) if len(random_cost.row) else 0):
            batch.cost[instance, column] = cost[column]
        for term in range(len(random_cost.row)):
            amount = random_cost.value[term] * noise[outcome, random_cost.noise[term]]
            batch.cost[instance, 1 + random_cost.row[term]] += amount
        for place in range(batch.coefficients.shape[1]):
            batch.coefficients[instance, place] = 0.0
        for term in range(len(entries.row)):
            batch.coefficients[instance, entries.row[term]] += entries.value[term] * noise[outcome, entries.noise[term]]
