"""The solver `rule`: a fixed decision rule."""

from tailrace import Context, MeanCvar, Solution, StagedLp, StudyError, setting, suggest
from tailrace_plugins.solvers.rolling.solver import SamplingSolver


class FixedRule(SamplingSolver):
    """A baseline policy that follows one of the system's decision rules.

    Decisions that the rule does not fix are optimised myopically, for the current stage alone. Its objective is the
    policy's mean cost or reward over sampled paths.
    """

    name = "rule"
    risk_over = "of the total"

    follow: str = setting(
        "", description="The name of the system's rule. By default there is none, and the policy is myopic"
    )

    def check(self, problem: StagedLp, risk: MeanCvar, context: Context) -> None:
        super().check(problem, risk, context)
        if self.follow and self.follow not in problem.rules:
            raise StudyError(
                f"the system has no rule {self.follow!r}. {suggest(self.follow, problem.rules)}", setting="follow"
            )

    def solve(self, problem: StagedLp, risk: MeanCvar, context: Context) -> Solution:
        from tailrace_plugins.solvers.rolling.planner import Planner, PlanObjective
        from tailrace_plugins.solvers.rolling.planning_models import RuleBased
        from tailrace_plugins.solvers.rolling.policy import replanning

        self._compile(context)
        rule = problem.rules.get(self.follow)
        policy = replanning(
            problem,
            lambda variant: RuleBased(Planner(variant, PlanObjective(), self.lp), 0, rule=rule),
            relax=self.relax,
        )
        costs = policy.simulate(self._sample_paths(problem, context), context.rng).total
        assert costs is not None
        return Solution(policy, self._objective(problem, costs, "The rule's mean value"), self._bans(problem))
