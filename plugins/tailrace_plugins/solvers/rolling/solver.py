"""Base classes of the solvers that plan over windows of stages."""

from typing import TYPE_CHECKING, Any, Literal

from tailrace import Context, Floats, MeanCvar, Metric, Paths, Results, Solver, StagedLp, StudyError, setting
from tailrace_plugins.solvers.caps import listing

if TYPE_CHECKING:
    from tailrace_plugins.solvers.rolling.foresight import Hindsight


class PlanningSolver(Solver[StagedLp, Any]):
    relax: bool = setting(
        False, description="Plan on the LP relaxation of integer and semi-continuous variables, which is much faster"
    )
    lp: Literal["kernel", "highs", "cold"] = setting(
        "kernel",
        description="The LP method: the compiled simplex for small windows and HiGHS for large ones (kernel), HiGHS "
        "for all (highs), or HiGHS with no warm start (cold)",
    )

    def _bans(self, problem: StagedLp) -> Results:
        """List the problem's bans, with no guarantee that the policy keeps them. Evaluators measure violations."""
        return listing(problem, keeps_bans=False)

    def _compile(self, context: Context) -> None:
        with context.untimed("compiling"):
            from tailrace_plugins.solvers.lp.solver import compile_for

            compile_for(self.lp)


class SamplingSolver(PlanningSolver):
    """A risk-neutral solver whose objective is a sample mean over simulated paths."""

    paths: int = setting(
        20, description="The number of paths sampled to estimate the objective, apart from any evaluator's paths", ge=2
    )

    def check(self, problem: StagedLp, risk: MeanCvar, context: Context) -> None:
        if not risk.is_neutral:
            raise StudyError(
                "this solver is risk-neutral. Use the objective 'mean', or the solver 'look-ahead' with scenarios."
            )

    def _objective(self, problem: StagedLp, costs: Floats, meaning: str) -> Metric:
        error = float(costs.std(ddof=1)) / len(costs) ** 0.5
        description = f"{meaning}, from {len(costs):,} paths"
        return Metric(
            problem.sign * float(costs.mean()), problem.cost_unit, description, error, reward=problem.maximise
        )

    def _sample_paths(self, problem: StagedLp, context: Context) -> Paths:
        return problem.process.sample(context.rng, self.paths)

    def _hindsight(self, problem: StagedLp, *, penalised: bool) -> "Hindsight":
        from tailrace_plugins.solvers.rolling.foresight import Hindsight
        from tailrace_plugins.solvers.rolling.planner import Planner, PlanObjective

        objective = PlanObjective(break_ties=False, penalised=penalised)
        return Hindsight(problem, lambda: Planner(problem, objective, self.lp), self.relax)
