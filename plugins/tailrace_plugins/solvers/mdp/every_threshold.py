"""Algorithm 1 of Khojaste et al."""

from typing import TYPE_CHECKING

from tailrace import Context, CyclicMdp, MeanCvar, StudyError, setting
from tailrace_plugins.solvers.mdp.solver import LpSolver

if TYPE_CHECKING:
    from tailrace_plugins.solvers.mdp.threshold_search import ThresholdSearch


class EveryThreshold(LpSolver):
    """Solves a small cyclic MDP by enumerating CVaR thresholds, as a cross-check on `cyclic-dp`.

    This is Algorithm 1 of Khojaste et al. It solves one occupation-measure LP for each distinct one-step cost, in
    ascending order, until no higher threshold can be better.
    """

    name = "every-threshold"

    most_thresholds: int = setting(
        5_000, description="The most thresholds to enumerate. A problem with more distinct costs is refused", ge=1
    )

    def search_threshold(self, search: "ThresholdSearch") -> None:
        search.try_each(search.thresholds.costs.distinct())

    def check(self, problem: CyclicMdp, risk: MeanCvar, context: Context) -> None:
        super().check(problem, risk, context)
        if risk.is_neutral:
            return
        from tailrace_plugins.solvers.mdp.step_costs import StepCosts

        if (count := len(StepCosts(problem.tables).distinct())) > self.most_thresholds:
            raise StudyError(
                f"there are {count:,} distinct costs to try, and most_thresholds is {self.most_thresholds:,}. "
                "Increase it, or use the solver 'cyclic-dp', which finds the same optimum."
            )
