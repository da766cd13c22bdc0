"""One run of SDDP: training until a rule stops it, with checkpoints, and what is reported of it."""

import time
from dataclasses import replace

import numpy as np

from tailrace import Context, Floats, MeanCvar, Metric, Results, Solution, StagedLp, Table
from tailrace_plugins.solvers.sddp.cost_to_go import cost_to_go_bounds
from tailrace_plugins.solvers.sddp.policy import CutPolicy, load_cuts
from tailrace_plugins.solvers.sddp.settings import SddpSettings
from tailrace_plugins.solvers.sddp.subproblem import new_subproblems
from tailrace_plugins.solvers.sddp.training import Training

_NORMAL_95 = 1.96
_WIDE_GAP = 0.05


class SddpRun:
    """The `log` has the best bound so far, as a cost, and the seconds taken, after each iteration."""

    def __init__(self, settings: SddpSettings, problem: StagedLp, risk: MeanCvar, context: Context) -> None:
        self._settings, self._problem, self._risk, self._context = settings, problem, risk, context
        self._started = time.perf_counter() - context.untimed_seconds
        given = settings.future_bound
        bounds = cost_to_go_bounds(problem) if given is None else np.full(len(problem.programs), problem.sign * given)
        most_rows, select_cuts = settings.most_kernel_rows, settings.cut_selection
        subproblems = new_subproblems(problem, bounds, settings.lp, most_rows, select_cuts=select_cuts)
        self._seed = int(context.rng.integers(2**63))
        self._training = Training(problem, risk, subproblems, self._seed, settings.tail_share)
        self._policy = CutPolicy(problem, subproblems, risk)
        self._log: list[list[float]] = []
        if context.resumed:
            self._training.restore(context.resumed)
            self._log = context.resumed["log"].tolist()
            self._started -= self._log[-1][1]
            context.note("resumed from a checkpoint, after iterations", len(self._log))
        elif settings.start_from:
            stored = context.stored_arrays(settings.start_from)
            load_cuts(subproblems, stored)
            # The same seed would lead training down the same paths again.
            self._training.iteration = len(stored["cuts"])

    def run(self) -> Solution:
        context, unit = self._context, self._problem.cost_unit
        saved_at = time.perf_counter()
        while not (reason := self._reason_to_stop()):
            bound = max(self._training.iterate(), self._log[-1][0] if self._log else -np.inf)
            self._log.append([bound, time.perf_counter() - self._started - context.untimed_seconds])
            context.progress(f"iteration {len(self._log):,}, bound {self._problem.sign * bound:,.9g} {unit}")
            if time.perf_counter() - saved_at >= self._settings.checkpoint_seconds:
                with context.untimed("saving a checkpoint"):
                    context.checkpoint(self._training.snapshot() | {"log": np.array(self._log)})
                saved_at = time.perf_counter()
        context.note(f"training stopped, since {reason}")
        self._question_future_bound()
        side = "An upper" if self._problem.maximise else "A lower"
        objective = Metric(
            self._problem.sign * self._log[-1][0],
            unit,
            f"{side} bound on the {self._problem.aim}",
            reward=self._problem.sign < 0,
        )
        return Solution(self._policy, objective, self._results())

    def _question_future_bound(self) -> None:
        """A bound that the future can pass hides the best plans, and training then settles against it."""
        given = self._settings.future_bound
        if given is None:
            return
        room, rounding = self._training.lowest_cut - self._problem.sign * given, 1e-6 * abs(given) + 1e-9
        doubt = f"future_bound = {given:g}. If the future can truly pass that, the results are wrong"
        if room < -rounding:
            self._context.warn(f"the last cuts pass {doubt}")
        elif room <= rounding:
            self._context.note(f"the last cuts reach {doubt}")

    def _reason_to_stop(self) -> str | None:
        settings, log, done = self._settings, self._log, len(self._log)
        if done >= settings.iterations:
            return f"it had done {done:,} iterations"
        if log and settings.seconds and log[-1][1] >= settings.seconds:
            return f"{settings.seconds:g} seconds had passed"
        window = settings.stall_iterations
        if window and done > window and log[-1][0] - log[-1 - window][0] <= settings.stall_tolerance * abs(log[-1][0]):
            return f"the bound had stalled for {window:,} iterations"
        if log and settings.gap is not None and done % settings.check_every == 0:
            costs = self._simulated_costs()
            if costs.mean() + _NORMAL_95 * _error(costs) - log[-1][0] <= settings.gap * abs(log[-1][0]):
                return f"simulation put the policy within {100 * settings.gap:g} % of the bound, with 97.5 % confidence"
        return None

    def _simulated_costs(self) -> Floats:
        """The discounted cost of fresh paths through the tree that the bound is for."""
        problem, rng = self._problem, np.random.default_rng([self._seed, 0, len(self._log)])
        if problem.process.order is None and problem.discount < 1:
            steps = int(np.ceil(np.log(1e-5) / np.log(problem.discount)))
        else:
            steps = None
        tree = replace(problem.process, draw=None, steps=steps)
        costs = self._policy.costs(tree.sample(rng, self._settings.check_paths))
        return np.asarray(costs @ problem.discount ** np.arange(costs.shape[1]))

    def _results(self) -> Results:
        problem, subproblems = self._problem, self._training.subproblems
        bounds, seconds = np.array(self._log).T
        metrics = {
            "iterations": Metric(len(bounds), "", "Iterations done"),
            "cuts": Metric(sum(each.pool.active.size for each in subproblems), "", "Cuts kept"),
            "solves": Metric(sum(each.solver.solves for each in subproblems), "", "Linear programs solved in training"),
            "highs_solves": Metric(
                sum(each.solver.highs_solves for each in subproblems), "", "Of those, the ones that HiGHS solved"
            ),
            "pivots": Metric(sum(each.solver.pivots for each in subproblems), "", "Pivots of the compiled simplex"),
        }
        # A nested bound and a simulated mean are different things, unless the risk measure is the mean.
        if self._risk.is_neutral and self._settings.check_paths:
            with self._context.untimed("simulating on the tree"):
                costs = self._simulated_costs()
            meaning = "The policy's discounted value on paths through its own tree"
            metrics["simulated_objective"] = Metric(
                problem.sign * float(costs.mean()), problem.cost_unit, meaning, _error(costs), reward=problem.sign < 0
            )
            if bound := abs(bounds[-1]):
                meaning = "How far that is from the bound, as a share of the bound"
                gap = float(costs.mean() - bounds[-1]) / bound
                metrics["tree_gap"] = Metric(gap, "", meaning, _error(costs) / bound)
                if costs.mean() - _NORMAL_95 * _error(costs) - bounds[-1] > _WIDE_GAP * bound:
                    self._context.warn(
                        f"training has not converged: the policy simulates {100 * gap:.0f} % from its bound"
                    )
        columns = {
            "iteration": list(range(1, len(bounds) + 1)),
            "bound": (problem.sign * bounds).tolist(),
            "seconds": seconds.tolist(),
        }
        return Results(metrics, {"iterations": Table(columns, {"bound": problem.cost_unit, "seconds": "s"})})


def _error(costs: Floats) -> float:
    return float(costs.std(ddof=1) / np.sqrt(len(costs)))
