"""Dynamic programming round the cycle."""

from typing import TYPE_CHECKING

from tailrace import setting
from tailrace_plugins.solvers.mdp.solver import MdpSolver

if TYPE_CHECKING:
    from tailrace_plugins.solvers.mdp.threshold_search import ThresholdSearch


class CyclicDp(MdpSolver):
    """The global optimum of a cyclic MDP, with a bracket that proves it.

    The least mean cost comes from backward sweeps round the cycle. Caps are priced, and mean-CVaR adds branch and
    bound on the CVaR threshold.
    """

    name = "cyclic-dp"
    default = True

    tolerance: float = setting(1e-6, description="The relative gap at which branch and bound stops", ge=1e-9, lt=1)

    def seek_threshold(self, search: "ThresholdSearch") -> None:
        search.branch_and_bound(self.tolerance)
