"""Stochastic dual dynamic programming, with nested risk (Shapiro, Cabral and da Costa, section 2)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from tailrace import Context, Policy, RiskMeasure, Solution, Solver, StagedLp, StudyError, Table
from tailrace_plugins.solvers.caps import listing, verdict
from tailrace_plugins.solvers.refusals import refuse_memory
from tailrace_plugins.solvers.sddp.settings import SddpSettings

if TYPE_CHECKING:
    from tailrace_plugins.solvers.ends import EndValue


class Sddp(SddpSettings, Solver[StagedLp, RiskMeasure]):
    """Stochastic dual dynamic programming (SDDP), on linear, Markov and cyclic policy graphs, with integers too.

    Risk is nested stage by stage. The reported objective is a bound on the optimal value, which tightens with training:
    a lower bound on a cost, or an upper bound on a reward. Training stops at the first of `iterations`, `seconds`,
    `stall_iterations` and `gap` to be reached. The metric `tree_gap` measures convergence: for a risk-neutral run it is
    the relative optimality gap on the scenario tree.
    """

    name = "sddp"
    takes_caps = True
    risk_over = "of the cost-to-go, nested at each stage"
    default = True

    def check(self, problem: StagedLp, risk: RiskMeasure, context: Context) -> None:
        refuse_memory(problem, risk)
        if problem.caps and (self.start_from or self.end_on):
            raise StudyError(
                "stored cuts cannot be used under a cap on a mean, since they do not include its price. Leave this "
                "setting out, or use the constraint 'floor'.",
                setting="start_from" if self.start_from else "end_on",
            )
        if self.future_bound is not None and not all(map(problem.is_never_negative, problem.caps)):
            raise StudyError(
                "a capped quantity can be negative, so pricing it could make this bound invalid. Leave this setting "
                "out, or use the solver 'extensive-form'.",
                setting="future_bound",
            )
        if self.future_bound is None:
            from tailrace_plugins.solvers.sddp.cost_to_go import cost_to_go_bounds

            cost_to_go_bounds(problem)
        ends = self._end_values(problem, risk, context)
        if self.start_from:
            from tailrace_plugins.solvers.sddp.expansion import expansion_of
            from tailrace_plugins.solvers.sddp.policy import has_cuts_for

            if not has_cuts_for(context.stored_arrays(self.start_from), expansion_of(problem).problem, risk, ends):
                raise StudyError(
                    f"the run {self.start_from} has no cuts for this problem. Its system, scenario tree, end value "
                    "and objective must be the same as this run's.",
                    setting="start_from",
                )

    def solve(self, problem: StagedLp, risk: RiskMeasure, context: Context) -> Solution:
        with context.untimed("compiling"):
            from tailrace_plugins.solvers.lp.solver import compile_for
            from tailrace_plugins.solvers.sddp.cap_feasibility import explained
            from tailrace_plugins.solvers.sddp.capped import CappedRun
            from tailrace_plugins.solvers.sddp.convergence import is_proved
            from tailrace_plugins.solvers.sddp.expansion import is_discrete
            from tailrace_plugins.solvers.sddp.run import SddpRun
            from tailrace_plugins.solvers.sddp.warm_up import warm_up

            warm_up(self.lp)
            if is_discrete(problem) or problem.caps:
                compile_for(None)
        earlier = context.stored_arrays(self.start_from) if self.start_from else None
        with explained(self, problem, context):
            if problem.caps:
                return CappedRun(self, problem, risk, context).run()
            solution = SddpRun(self, problem, risk, self._end_values(problem, risk, context), context, earlier).run()
        gap = solution.results.metrics.get("tree_gap")
        proved = verdict(is_optimal=risk.is_neutral and is_proved(gap, self.gap))
        results = solution.results | listing(problem, proved, keeps_bans=bool(gap))
        return replace(solution, results=results, values_end=bool(self.end_on))

    def restore(
        self, problem: StagedLp, risk: RiskMeasure, arrays: Mapping[str, NDArray[Any]], context: Context
    ) -> Policy:
        from tailrace_plugins.solvers.sddp.stored import stored_policy

        return stored_policy(self, problem, risk, self._end_values(problem, risk, context), arrays, context)

    @classmethod
    def policy_table(cls, arrays: Mapping[str, NDArray[Any]]) -> Table:
        """A row for each cut: its node, its intercept and its slope in each state variable."""
        *slopes, intercepts = arrays["cuts"].T.tolist()
        named = {f"slope in {state}": column for state, column in zip(arrays["states"], slopes, strict=True)}
        return Table({"node": arrays["nodes"][arrays["cut_nodes"]].tolist(), "intercept": intercepts, **named})

    def _end_values(self, problem: StagedLp, risk: RiskMeasure, context: Context) -> "dict[int, EndValue]":
        if not self.end_on:
            return {}
        from tailrace_plugins.solvers.sddp.end_value import end_values

        return end_values(problem, risk, self.end_on, context.stored_arrays(self.end_on), self.end_node, context)
