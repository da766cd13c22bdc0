"""What knowing the future would be worth."""

from tailrace import Context, MeanCvar, Metric, Solution, StagedLp, StudyError, setting
from tailrace_plugins.solvers.planning import PlanningSolver


class PerfectForesight(PlanningSolver):
    """Plans each whole path knowing all of it. No policy does better on any path, so this is a bound and no policy.

    Its objective is the mean of that bound, on paths of its own.
    """

    name = "perfect-foresight"
    risk_over = "over paths that are known in advance"

    paths: int = setting(20, description="How many paths its objective is estimated on", ge=2)

    def check(self, problem: StagedLp, risk: MeanCvar, context: Context) -> None:
        if not risk.is_neutral:
            raise StudyError("a known future has no risk to weigh. Use the objective 'mean'.")

    def solve(self, problem: StagedLp, risk: MeanCvar, context: Context) -> Solution:
        from tailrace_plugins.solvers.window.hindsight import Hindsight
        from tailrace_plugins.solvers.window.planner import Aim, Planner

        self._compile(context)
        policy = Hindsight(problem, lambda: Planner(problem, Aim(break_ties=False), self.lp), self.relax)
        paths = problem.process.sample(context.rng, self.paths).inputs
        values = problem.sign * policy.values(paths["node"], paths["noise"])
        error = float(values.std(ddof=1)) / self.paths**0.5
        meaning = f"A bound on the {problem.aim}, from {self.paths:,} paths"
        return Solution(
            policy, Metric(float(values.mean()), problem.cost_unit, meaning, error, reward=problem.maximise)
        )
