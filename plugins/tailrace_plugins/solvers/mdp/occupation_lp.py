"""The linear program of Khojaste et al., section 2.2."""

from typing import TYPE_CHECKING

from tailrace import setting
from tailrace_plugins.solvers.mdp.solver import LpSolver

if TYPE_CHECKING:
    from tailrace_plugins.solvers.mdp.threshold_search import ThresholdSearch


class OccupationLp(LpSolver):
    """The linear program over long-run frequencies, in HiGHS: a cross-check for small MDPs.

    Caps are its rows. Mean-CVaR adds branch and bound on the CVaR threshold, with a program for each solve.
    """

    name = "occupation-lp"

    tolerance: float = setting(1e-6, description="The relative gap at which branch and bound stops", ge=1e-9, lt=1)

    def seek_threshold(self, search: "ThresholdSearch") -> None:
        search.branch_and_bound(self.tolerance)
