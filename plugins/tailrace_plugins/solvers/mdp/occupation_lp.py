"""The linear program of Khojaste et al., section 2.2."""

from typing import TYPE_CHECKING

from tailrace import setting
from tailrace_plugins.solvers.mdp.solver import LpSolver

if TYPE_CHECKING:
    from tailrace_plugins.solvers.mdp.threshold_search import ThresholdSearch


class OccupationLp(LpSolver):
    """Solves a small cyclic MDP as an LP over occupation measures, as a cross-check on `cyclic-dp`.

    The variables are long-run state-action frequencies, and caps are linear constraints on them. HiGHS solves the LP. A
    mean-CVaR objective adds branch and bound on the CVaR threshold, with one LP for each evaluation.
    """

    name = "occupation-lp"

    tolerance: float = setting(
        1e-6, description="The relative gap at which branch and bound on the CVaR threshold stops", ge=1e-9, lt=1
    )

    def search_threshold(self, search: "ThresholdSearch") -> None:
        search.branch_and_bound(self.tolerance)
