"""The difference-of-convex algorithm (Khojaste et al., section 3.4)."""

from typing import TYPE_CHECKING

from tailrace import setting
from tailrace_plugins.solvers.mdp.solver import MdpSolver

if TYPE_CHECKING:
    from tailrace_plugins.solvers.mdp.threshold_search import ThresholdSearch


class Dca(MdpSolver):
    """Finds a local optimum of mean-CVaR for a cyclic MDP, by the difference-of-convex algorithm (DCA).

    Mean-CVaR is concave in the occupation measure. Each iteration linearises it, by fixing the CVaR threshold at the
    current policy's value at risk, and solves the resulting average-cost MDP. The result may be far from the global
    optimum, which the solver `cyclic-dp` finds.
    """

    name = "dca"
    is_local = True
    is_exact = False

    start: float | None = setting(
        None,
        description="The initial CVaR threshold, as a cost per step. "
        "By default, the risk-neutral policy's value at risk",
    )
    tolerance: float = setting(
        1e-9, description="Stop when an iteration improves the objective by less than this fraction", ge=0, lt=1
    )

    def search_threshold(self, search: "ThresholdSearch") -> None:
        first = None if self.start is None else search.thresholds.at(self.start).policy
        policy = first or search.neutral.policy
        assert policy is not None
        search.descend(policy, self.tolerance)
