"""A policy and a bound from information relaxation (Mohseni Taheri, sections 2.4.2 and 4.5.1)."""

from typing import Literal

from tailrace import Context, MeanCvar, Solution, StagedLp, StudyError, setting
from tailrace_plugins.solvers.rolling.solver import SamplingSolver


class DualReoptimisation(SamplingSolver):
    """A policy and a dual bound from information relaxation (Brown, Smith and Sun).

    At each stage it samples scenarios, optimises each with perfect foresight, and takes the mean or median decision. An
    information-relaxation penalty offsets the gain from foresight. The same optimisation over whole paths bounds the
    value of every policy. That dual bound is its objective, and its optimality gap is measured from it.
    """

    name = "dual-reoptimisation"
    risk_over = "of the total"
    gives_bound = True

    scenarios: int = setting(30, description="The number of scenarios sampled for each decision", ge=1, le=10_000)
    decision: Literal["mean", "median"] = setting(
        "mean",
        description="Take the mean of the scenarios' decisions, or those of the one scenario nearest their medians",
    )
    penalty: Literal["linear", "zero"] = setting(
        "linear", description="The information-relaxation penalty: the linear one that the system states, or zero"
    )
    relax: bool = setting(
        True, description="Plan on the LP relaxation of integer and semi-continuous variables, and round the decisions"
    )
    window: int | None = setting(
        None,
        description="The number of stages in each scenario, after the current one. By default, all that remain",
        ge=0,
    )

    def check(self, problem: StagedLp, risk: MeanCvar, context: Context) -> None:
        super().check(problem, risk, context)
        if self.window is None and problem.process.order is None:
            raise StudyError("the policy graph has a cycle, so the scenarios need a finite window.", setting="window")
        if self.penalty == "linear" and not problem.has_penalty:
            context.note("the system states no penalty, so the penalty is zero")
        elif self.penalty == "linear" and not (problem.penalty_holds and self.window is None):
            raise StudyError(
                'the penalty has zero mean only over the whole horizon. With fewer stages, use "zero".',
                setting="penalty",
            )

    def solve(self, problem: StagedLp, risk: MeanCvar, context: Context) -> Solution:
        from tailrace_plugins.solvers.rolling.planner import Planner, PlanObjective
        from tailrace_plugins.solvers.rolling.policy import replanning
        from tailrace_plugins.solvers.rolling.samples import Samples

        self._compile(context)
        seed, objective = int(context.rng.integers(2**63)), PlanObjective(penalised=self.penalty == "linear")
        steps = problem.process.last_stage if self.window is None else self.window
        bound = self._hindsight(problem, penalised=objective.penalised).values
        return Solution(
            replanning(
                problem,
                lambda variant: Samples(
                    Planner(variant, objective, self.lp), steps, self.scenarios, seed, self.decision
                ),
                relax=self.relax,
            ),
            self._objective(problem, bound(self._sample_paths(problem, context)), f"A bound on the {problem.aim}"),
            self._bans(problem),
            bound=bound,
        )
