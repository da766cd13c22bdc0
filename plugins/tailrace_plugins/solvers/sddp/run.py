"""One run of SDDP: the training loop, its stopping rules, its checkpoints and its results."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace import (
    Context,
    Floats,
    InfeasibleError,
    MeanCvar,
    Metric,
    Results,
    RiskMeasure,
    Solution,
    StagedLp,
    StudyError,
    Table,
)
from tailrace_plugins.solvers.ends import EndValue
from tailrace_plugins.solvers.sddp.bellman import Bellman, branchings_of
from tailrace_plugins.solvers.sddp.checkpoint import flattened, unflattened
from tailrace_plugins.solvers.sddp.convergence import Convergence
from tailrace_plugins.solvers.sddp.cost_to_go import cost_to_go_bounds, depends_on_initial_state
from tailrace_plugins.solvers.sddp.expansion import expansion_of, is_discrete
from tailrace_plugins.solvers.sddp.mean_value import mean_value_problem
from tailrace_plugins.solvers.sddp.passes import Passes
from tailrace_plugins.solvers.sddp.policy import CutPolicy, load_cuts
from tailrace_plugins.solvers.sddp.schedule import Schedule
from tailrace_plugins.solvers.sddp.set_up import new_subproblems
from tailrace_plugins.solvers.sddp.settings import SddpSettings
from tailrace_plugins.solvers.sddp.team import Team
from tailrace_plugins.solvers.sddp.training import Training

# A sweep leaves this share of the remaining time to forward passes, which add cuts where the changed policy now goes.
_LEFT_TO_PASSES = 0.25
# While the bound is stalled, dropped cuts are removed from the bases once in this many iterations.
_FORGET_EVERY = 8
# Limits on the mean-value warm start: its iterations, its iterations on a cyclic graph, and its share of the time.
_MEAN_PASSES, _MEAN_PASSES_IN_A_CYCLE, _MEAN_TIME = 100, 1000, 0.2


class SddpRun:
    """Trains one policy, starting from the cuts in the `earlier` arrays of a stored policy, if any.

    `_log` has a row for each iteration: the best bound so far, as a cost, and the seconds elapsed. The iterations of a
    batch end together, and only the last of them has the new bound.
    """

    def __init__(
        self,
        settings: SddpSettings,
        problem: StagedLp,
        risk: RiskMeasure,
        ends: Mapping[int, EndValue],
        context: Context,
        earlier: Mapping[str, NDArray[Any]] | None = None,
    ) -> None:
        self._settings, self._problem, self._context = settings, problem, context
        self._started = time.perf_counter() - context.untimed_seconds
        bounds = _initial_bounds(problem, settings.future_bound, ends)
        most_rows, select_cuts = settings.most_kernel_rows, settings.cut_selection
        expansion = expansion_of(problem)
        self._subproblems = subproblems = new_subproblems(
            expansion, bounds, settings.lp, most_rows, select_cuts=select_cuts
        )
        for node, end in ends.items():
            subproblems[node].pool.hold(expansion.with_bits(end.cuts), expansion.with_bits(end.points))
            subproblems[node].set_feasibility_cuts(end.limits._replace(cuts=expansion.with_bits(end.limits.cuts)))
        branchings = branchings_of(expansion.problem, subproblems)
        bellman = Bellman(expansion.problem, risk, subproblems, branchings, Team(context.threads))
        seed = int(context.rng.integers(2**63))
        self._passes, self._schedule = Passes(bellman, seed, settings.tail_share), Schedule()
        self._training = Training(bellman, self._passes, lambda: self._seconds_left() <= 0)
        self._convergence = Convergence(settings, bellman, self._passes.length, seed)
        self._policy = CutPolicy(problem, expansion, subproblems, risk, bounds, ends, context.threads)
        self._log: list[list[float]] = []
        self._checked = self._first_number = 0
        self._seconds_a_pass = self._seconds_a_cut = 0.0
        if earlier:
            # Offset the iteration numbers, or the same seed would sample the same paths again.
            self._first_number = len(earlier["cuts"])
        if earlier and settings.start_from:
            stored_bounds = earlier.get("cost_to_go_bounds", bounds)
            if (stored_bounds > bounds + 1e-9 * np.abs(bounds)).any():
                context.warn(
                    f"the cuts of the run {settings.start_from} assume a tighter initial bound on the cost-to-go than "
                    "this run does. If that bound is invalid here, the results are wrong"
                )
        if context.resumed:
            self._resume(context.resumed)
        elif earlier:
            load_cuts(problem, subproblems, earlier)
        elif averaged := mean_value_problem(problem):
            self._start_from_means(averaged, ends, seed)

    def run(self) -> Solution:
        context, unit = self._context, self._problem.cost_unit
        saved_at = time.perf_counter()
        while not (reason := self._reason_to_stop()):
            if self._is_time_to_replay():
                self._replay()
            else:
                self._iterate()
            done, bound = len(self._log), self._log[-1][0]
            gap = self._convergence.live(done, bound, self._seconds(), self._seconds_left())
            context.progress(f"iteration {done:,}, bound {self._problem.sign * bound:,.9g} {unit}".rstrip() + gap)
            if time.perf_counter() - saved_at >= self._settings.checkpoint_seconds:
                with context.untimed("saving a checkpoint"):
                    context.checkpoint(self._checkpoint())
                saved_at = time.perf_counter()
        context.note(f"training stopped, since {reason}")
        self._check_future_bound()
        side = "An upper" if self._problem.maximise else "A lower"
        objective = Metric(
            self._problem.sign * self._log[-1][0],
            unit,
            f"{side} bound on the {self._problem.aim}",
            reward=self._problem.sign < 0,
        )
        results = self._results()
        warnings = [note.text for note in context.notes if note.warning]
        is_local = self._settings.future_bound is None and depends_on_initial_state(self._problem)
        return Solution(replace(self.policy, warnings=warnings, is_local=is_local), objective, results)

    @property
    def policy(self) -> CutPolicy:
        """The policy of the current cuts."""
        relaxed = partial(self._policy.on, method=self._settings.lp, most_rows=self._settings.most_kernel_rows)
        return replace(self._policy, relaxed=relaxed)

    def _start_from_means(self, averaged: StagedLp, ends: Mapping[int, EndValue], seed: int) -> None:
        """Warm-start from the mean-value problem. Its errors are ignored: training reports them with real outcomes."""
        original, most_passes = self._settings, _MEAN_PASSES if averaged.process.order else _MEAN_PASSES_IN_A_CYCLE
        limits = {
            "iterations": min(2 * original.iterations, most_passes),
            "seconds": original.seconds and _MEAN_TIME * original.seconds,
        }
        settings = original.model_copy(update=limits | {"gap": None, "check_paths": 0})
        context = Context(seed=seed, on_progress=lambda text: self._context.progress(f"mean-value problem, {text}"))
        with suppress(InfeasibleError, StudyError):
            cuts = SddpRun(settings, averaged, MeanCvar(), ends, context).run().policy.results().arrays
            load_cuts(self._problem, self._subproblems, cuts)
            self._context.note("initial cuts from the mean-value problem", len(cuts["cuts"]))

    def _iterate(self) -> None:
        done, started, cuts_before = len(self._log), self._seconds(), self._training.cuts_made
        count = min(self._passes.at_once(done), self._settings.iterations - done)
        if count * self._seconds_a_pass > max(self._seconds_left(), 0):
            count = max(int(self._seconds_left() / self._seconds_a_pass), 1)
        best = self._log[-1][0] if self._log else -np.inf
        bound = self._training.iterate(range(self._first_number + done, self._first_number + done + count))
        if bound - best <= 1e-9 * abs(bound) and (done + count) // _FORGET_EVERY > done // _FORGET_EVERY:
            for subproblem in self._subproblems:
                subproblem.forget_dropped_cuts()
        ended = self._seconds()
        self._log += [*([best, ended] for _ in range(count - 1)), [max(bound, best), ended]]
        self._seconds_a_pass = (ended - started) / count
        self._seconds_a_cut = (ended - started) / max(self._training.cuts_made - cuts_before, 1)

    def _is_time_to_replay(self) -> bool:
        if not (self._settings.replay and self._log):
            return False
        return self._schedule.is_due(len(self._log), self._passes.length, self._training.cuts_made, self._log[-1][0])

    def _replay(self) -> None:
        """Make one replay sweep, which is logged as part of the last iteration."""
        training, share = self._training, 1.0
        before = training.cuts_made, self._log[-1][0]
        if self._settings.seconds and (needed := training.sweep_size() * self._seconds_a_cut):
            share = min(max((1 - _LEFT_TO_PASSES) * self._seconds_left() / needed, 0.0), 1.0)
        self._log[-1] = [max(training.sweep(share), before[1]), self._seconds()]
        self._schedule.swept(before, (training.cuts_made, self._log[-1][0]))
        if share < 1:
            self._schedule.due = np.inf

    def _seconds(self) -> float:
        return time.perf_counter() - self._started - self._context.untimed_seconds

    def _seconds_left(self) -> float:
        return self._settings.seconds - self._seconds() if self._settings.seconds else np.inf

    def _checkpoint(self) -> dict[str, np.ndarray]:
        counts = np.array([self._checked, self._training.cuts_made, self._training.lowest_cut])
        parts = [np.array(self._log), counts, self._schedule.snapshot(), self._passes.snapshot()]
        return flattened([*parts, [subproblem.snapshot() for subproblem in self._subproblems]])

    def _resume(self, arrays: Mapping[str, np.ndarray]) -> None:
        log, counts, schedule, passes, subproblems = unflattened(arrays)
        self._log, self._schedule = log.tolist(), Schedule(*schedule.tolist())
        self._checked, self._training.cuts_made, self._training.lowest_cut = int(counts[0]), int(counts[1]), counts[2]
        self._passes.restore(passes)
        for subproblem, parts in zip(self._subproblems, subproblems, strict=True):
            subproblem.restore(parts)
        self._started = time.perf_counter() - self._context.untimed_seconds - self._log[-1][1]
        self._context.note("iterations restored from a checkpoint", len(self._log))

    def _check_future_bound(self) -> None:
        """Warn if the last cuts contradict `future_bound`. Training converges to a wrong value under an invalid one."""
        given = self._settings.future_bound
        if given is None:
            return
        margin, rounding = self._training.lowest_cut - self._problem.sign * given, 1e-6 * abs(given) + 1e-9
        caveat = f"future_bound = {given:g}. If that is not a valid bound on the cost-to-go, the results are wrong"
        if margin < -rounding:
            self._context.warn(f"the last cuts violate {caveat}")
        elif margin <= rounding:
            self._context.note(f"the last cuts reach {caveat}")

    def _reason_to_stop(self) -> str | None:
        settings, log, done = self._settings, self._log, len(self._log)
        if done >= settings.iterations:
            return f"it had reached the limit of {done:,} iterations"
        if log and self._seconds_left() <= 0:
            return f"{settings.seconds:g} seconds had passed"
        window = settings.stall_iterations
        if window and done > window and log[-1][0] - log[-1 - window][0] <= settings.stall_tolerance * abs(log[-1][0]):
            return f"the bound had stalled for {window:,} iterations"
        if settings.gap and done // settings.check_every > self._checked // settings.check_every:
            self._checked = done
            if self._convergence.is_within(done, log[-1][0], settings.gap, self._seconds_left()):
                return f"tree_gap was within {100 * settings.gap:g} %, with 97.5 % confidence"
        return None

    def _results(self) -> Results:
        problem, subproblems, (bounds, seconds) = self._problem, self._subproblems, np.array(self._log).T
        solves, highs_solves, pivots, mip_solves = np.sum([each.work() for each in subproblems], axis=0).tolist()
        metrics = {
            "iterations": Metric(len(bounds), "", "Iterations done"),
            "sweeps": Metric(self._schedule.sweeps, "", "Replay sweeps done"),
            "cuts": Metric(sum(each.pool.active.size for each in subproblems), "", "Optimality cuts kept"),
            "solves": Metric(solves, "", "Linear programs solved in training"),
            "highs_solves": Metric(
                highs_solves, "", "Linear programs solved in training by HiGHS rather than the compiled simplex"
            ),
            "pivots": Metric(pivots, "", "Pivots of the compiled simplex"),
            **self._convergence.metrics(len(bounds), float(bounds[-1]), self._context),
        }
        if is_discrete(problem):
            metrics["mip_solves"] = Metric(mip_solves, "", "Mixed-integer programs solved in training")
        if feasibility_cuts := sum(len(each.feasibility_cuts.cuts) for each in subproblems):
            metrics["feasibility_cuts"] = Metric(feasibility_cuts, "", "Feasibility cuts kept")
        columns = {
            "iteration": list(range(1, len(bounds) + 1)),
            "bound": (problem.sign * bounds).tolist(),
            "seconds": seconds.tolist(),
        }
        return Results(metrics, {"iterations": Table(columns, {"bound": problem.cost_unit, "seconds": "s"})})


def _initial_bounds(problem: StagedLp, future_bound: float | None, ends: Mapping[int, EndValue]) -> Floats:
    """The initial lower bound on each node's cost-to-go. It is NaN for a terminal node with no end value."""
    at_end, has_future = np.zeros(len(problem.programs)), problem.process.going_on[:-1] > 0
    at_end[list(ends)] = [end.bound for end in ends.values()]
    bounds = cost_to_go_bounds(problem, at_end) if future_bound is None else problem.sign * future_bound
    at_end[[node for node in np.flatnonzero(~has_future) if node not in ends]] = np.nan
    return np.where(has_future, bounds, at_end)
