"""Measures a run's optimality gap, for the progress display, the stopping rule and the stored metrics."""

import time
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from tailrace import Context, Metric, StagedLp
from tailrace_plugins.solvers.lp.stages import StageInfeasibleError
from tailrace_plugins.solvers.sddp.bellman import Bellman
from tailrace_plugins.solvers.sddp.expansion import is_discrete
from tailrace_plugins.solvers.sddp.feasibility import cut_off, until_feasible
from tailrace_plugins.solvers.sddp.gap import Excess, affordable_paths, excess_cost
from tailrace_plugins.solvers.sddp.settings import SddpSettings

# Unless `gap` is set, a wider gap than the first gets a warning, and a policy within the second is called optimal.
WIDE_GAP, _CLOSED_GAP = 0.05, 1e-3
_MOST_FEASIBILITY_CUTS = 50
_FEWEST_PATHS, _MOST_PATHS, _ITERATIONS_A_PATH = 30, 200, 5
# A glance is a rough estimate from few paths. It feeds the progress display, and skips a full check that would fail.
_GLANCE_PATHS, _FIRST_GLANCE_SECONDS, _SECONDS_FOR_EACH_GLANCING = 8, 3.0, 40


class _Gap(NamedTuple):
    excess: Excess
    bound: float

    @property
    def scale(self) -> float:
        """The denominator of the relative gap: the bound, or the policy's cost if the bound is zero."""
        return abs(self.bound) or abs(self.excess.mean) or 1.0

    def relative(self, errors: float = 0.0) -> float:
        """The relative gap, plus this many standard errors."""
        return (self.excess.mean + errors * self.excess.standard_error) / self.scale


class Convergence:
    """Measures the gap with separate random streams and bases, so that measuring does not change training.

    The exception is a check that meets an infeasible stage, which adds a feasibility cut. `live` never adds one.
    Throughout, `done` is the number of iterations completed.
    """

    def __init__(self, settings: SddpSettings, bellman: Bellman, pass_length: int, seed: int) -> None:
        self._settings, self._bellman, self._pass_length, self._seed = settings, bellman, pass_length, seed
        self._latest: _Gap | None = None
        self._passed: _Gap | None = None
        self._glance_at = time.perf_counter() + _FIRST_GLANCE_SECONDS

    def live(self, done: int, bound: float, seconds_done: float, seconds_left: float) -> str:
        """The gap, as a suffix for the progress line. An estimate that would take long is abandoned."""
        started = time.perf_counter()
        if self._settings.check_paths != 0 and started >= self._glance_at:
            with suppress(TimeoutError, StageInfeasibleError):
                self._measure(done, bound, _GLANCE_PATHS, min(1 + seconds_done / 8, seconds_left / 8))
            self._glance_at = started + _SECONDS_FOR_EACH_GLANCING * (time.perf_counter() - started)
        if self._latest is None:
            return ""
        return f", gap about {_percent(self._latest.relative())}" + (
            "" if self._bellman.risk.is_neutral else " (no bound)"
        )

    def is_within(self, done: int, bound: float, gap: float, seconds_left: float) -> bool:
        """Whether the relative gap is at most `gap`, with 97.5 % one-sided confidence."""
        ends_at = time.perf_counter() + seconds_left
        try:
            if self._measure(done, bound, _GLANCE_PATHS, seconds_left).relative(-1) <= gap:
                paths = self._paths(done)
                measured = self._measure(done, bound, paths, ends_at - time.perf_counter())
                self._passed = measured if measured.relative(float(stdtrit(paths - 1, 0.975))) <= gap else None
        except StageInfeasibleError as error:
            cut_off(self._bellman.problem, self._bellman.subproblems, error)
        except TimeoutError:
            pass
        return self._passed is not None

    def metrics(self, done: int, bound: float, context: Context) -> dict[str, Metric]:
        problem, is_neutral = self._bellman.problem, self._bellman.risk.is_neutral
        if self._settings.check_paths == 0:
            context.note("check_paths is 0, so the gap is not measured and convergence is unknown")
            return {}
        try:
            with context.untimed("measuring the gap"):
                measure = partial(self._measure, done, bound, self._paths(done))
                gap = self._passed or until_feasible(
                    problem, self._bellman.subproblems, measure, _MOST_FEASIBILITY_CUTS
                )
        except StageInfeasibleError as infeasible:
            context.warn(
                "training has not converged: the policy is not yet feasible, so its gap cannot be measured. "
                f"{infeasible.diagnosis}. Raise iterations"
            )
            return {}
        if gap.excess.paths and any(each.feasibility_cuts.added for each in self._bellman.subproblems):
            context.note(
                "the problem lacks relatively complete recourse, and the policy's feasibility is checked only on "
                "sampled paths"
            )
        self._warn_if_unconverged(gap, context)
        error = gap.excess.standard_error
        if not is_neutral:
            meaning = (
                "Discounted Bellman residuals along risk-adjusted paths, as a share of the bound. It is 0 at "
                "convergence, but is no bound on the true gap"
            )
            return {"tree_gap": Metric(gap.relative(), "", meaning, error / gap.scale)}
        return gap_metrics(problem, bound + gap.excess.mean, gap.excess.mean, error, scale=gap.scale)

    def _warn_if_unconverged(self, gap: _Gap, context: Context) -> None:
        if gap.relative() > (self._settings.gap or WIDE_GAP):
            how_far = _percent(gap.relative())
            finding = (
                f"the optimality gap is {how_far}"
                if self._bellman.risk.is_neutral
                else f"the Bellman residuals are {how_far} of the bound, and the true gap may be larger"
            )
            integer_caveat = ". With integers a gap may remain, unless every state is binary or a small integer"
            context.warn(
                f"training has not converged: {finding}. Raise iterations"
                + integer_caveat * is_discrete(self._bellman.problem)
            )
        elif gap.excess.paths and (unvisited := self._bellman.unvisited()):
            name = self._bellman.problem.process.nodes[unvisited[0]].name
            others = f" or {len(unvisited) - 1:,} other nodes" if len(unvisited) > 1 else ""
            context.warn(
                f"training has not converged: no forward pass reached {name}{others}, "
                "so the gap may be understated. Raise iterations"
            )
        if self._bellman.risk.is_neutral and gap.relative(4) < -1e-6:
            context.warn("the policy does better than its bound, so the bound is invalid. Check future_bound")

    def _paths(self, done: int) -> int:
        usual = _MOST_PATHS if self._settings.gap else min(max(done // _ITERATIONS_A_PATH, _FEWEST_PATHS), _MOST_PATHS)
        if is_discrete(self._bellman.problem) and not self._settings.gap:
            # Residuals take one mixed-integer solve for each outcome of a stage, where a forward pass takes only one.
            outcomes = max(len(each.probability) for each in self._bellman.branchings)
            usual = min(max(2 * done // outcomes, _GLANCE_PATHS), usual)
        return self._settings.check_paths or affordable_paths(self._bellman, usual, self._pass_length)

    def _measure(self, done: int, bound: float, paths: int, time_limit: float = np.inf) -> _Gap:
        rng, ends_at = np.random.default_rng([self._seed, 0, done, paths]), time.perf_counter() + time_limit
        excess = excess_cost(self._bellman, bound, paths, self._pass_length, rng, lambda: time.perf_counter() > ends_at)
        self._latest = _Gap(excess, bound)
        return self._latest


def gap_metrics(problem: StagedLp, cost: float, excess: float, error: float, *, scale: float) -> dict[str, Metric]:
    """The metrics of a risk-neutral policy whose expected `cost` is `excess` above the bound, with a standard error."""
    value_meaning = "The policy's expected discounted value on the scenario tree it was trained on (in-sample)"
    gap_meaning = "The optimality gap: the distance between simulated_objective and the bound, as a share of the bound"
    return {
        "simulated_objective": Metric(
            problem.sign * cost, problem.cost_unit, value_meaning, error, reward=problem.maximise
        ),
        "tree_gap": Metric(excess / scale, "", gap_meaning, error / scale),
    }


def is_proved(gap: Metric | None, wanted: float | None) -> bool:
    """Whether the gap plus two standard errors is small enough to call the policy optimal."""
    return gap is not None and gap.value + 2 * (gap.standard_error or 0) <= (wanted or _CLOSED_GAP)


def _percent(share: float) -> str:
    return f"{100 * share:,.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"
