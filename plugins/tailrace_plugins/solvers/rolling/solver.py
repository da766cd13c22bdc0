"""What the solvers that plan over windows share."""

from typing import TYPE_CHECKING, Any, Literal

from tailrace import Context, Floats, MeanCvar, Metric, Paths, Results, Solver, StagedLp, StudyError, setting
from tailrace_plugins.solvers.caps import listing

if TYPE_CHECKING:
    from tailrace_plugins.solvers.rolling.foresight import Hindsight


class PlanningSolver(Solver[StagedLp, Any]):
    relax: bool = setting(
        False, description="Plan as if integers and least sizes were continuous, which is far quicker"
    )
    lp: Literal["kernel", "highs", "cold"] = setting(
        "kernel", description="The compiled simplex for small windows, HiGHS for all, or HiGHS with no warm start"
    )

    def _bans(self, problem: StagedLp) -> Results:
        """Nothing is promised of them. Evaluators show how they were kept."""
        return listing(problem, keeps_bans=False)

    def _compile(self, context: Context) -> None:
        with context.untimed("compiling"):
            from tailrace_plugins.solvers.lp.solver import compile_for

            compile_for(self.lp)


class SamplingSolver(PlanningSolver):
    """One that takes no risk into account, and whose objective is a mean over some paths."""

    paths: int = setting(20, description="How many paths of its own the objective is estimated on", ge=2)

    def check(self, problem: StagedLp, risk: MeanCvar, context: Context) -> None:
        if not risk.is_neutral:
            raise StudyError(
                "this solver weighs no risk. Use the objective 'mean', or the solver 'look-ahead' with some scenarios."
            )

    def _objective(self, problem: StagedLp, costs: Floats, meaning: str) -> Metric:
        error = float(costs.std(ddof=1)) / len(costs) ** 0.5
        description = f"{meaning}, from {len(costs):,} paths"
        return Metric(
            problem.sign * float(costs.mean()), problem.cost_unit, description, error, reward=problem.maximise
        )

    def _own_paths(self, problem: StagedLp, context: Context) -> Paths:
        return problem.process.sample(context.rng, self.paths)

    def _hindsight(self, problem: StagedLp, *, penalised: bool) -> "Hindsight":
        from tailrace_plugins.solvers.rolling.foresight import Hindsight
        from tailrace_plugins.solvers.rolling.planner import Aim, Planner

        aim = Aim(break_ties=False, penalised=penalised)
        return Hindsight(problem, lambda: Planner(problem, aim, self.lp), self.relax)
