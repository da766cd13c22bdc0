"""The default solver for cyclic MDPs: relative value iteration over the cycle."""

from typing import TYPE_CHECKING

from tailrace import setting
from tailrace_plugins.solvers.mdp.solver import MdpSolver

if TYPE_CHECKING:
    from tailrace_plugins.solvers.mdp.threshold_search import ThresholdSearch


class CyclicDp(MdpSolver):
    """Solves a cyclic MDP to global optimality by dynamic programming, and reports lower and upper bounds.

    Relative value iteration minimises the long-run average cost. Caps are enforced by Lagrangian relaxation, and may
    make the optimal policy randomised. A mean-CVaR objective adds branch and bound on the CVaR threshold.
    """

    name = "cyclic-dp"
    default = True

    tolerance: float = setting(
        1e-6, description="The relative gap at which branch and bound on the CVaR threshold stops", ge=1e-9, lt=1
    )

    def search_threshold(self, search: "ThresholdSearch") -> None:
        search.branch_and_bound(self.tolerance)
