"""The base classes of the solver components for cyclic MDPs."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import NDArray

from tailrace import Context, CyclicMdp, MdpPolicy, MeanCvar, Policy, Solution, Solver, StudyError, setting

if TYPE_CHECKING:
    from tailrace_plugins.solvers.mdp.threshold_search import ThresholdSearch


class MdpSolver(Solver[CyclicMdp, MeanCvar]):
    is_exact = True
    risk_over = "of a step's cost in the long run"

    by_lp: ClassVar[bool] = False
    """Whether average costs are minimised by the occupation-measure LP, rather than by value iteration."""
    is_local: ClassVar[bool] = False
    """Whether the threshold search finds only a local optimum."""

    tie_break: float = setting(
        1e-6,
        description="The minimum weight on expected cost in mean-CVaR, to break ties between policies of equal CVaR",
        ge=0,
        lt=1,
    )
    deterministic: bool = setting(
        False,
        description="If the optimal policy is randomised, always take its most probable action, "
        "and report the effect on the objective and the caps",
    )

    @abstractmethod
    def search_threshold(self, search: "ThresholdSearch") -> None: ...

    def solve(self, problem: CyclicMdp, risk: MeanCvar, context: Context) -> Solution:
        with context.untimed("compiling and tabulating"):
            from tailrace_plugins.solvers.lp.solver import compile_for
            from tailrace_plugins.solvers.mdp.solving import Solving

            if self.by_lp or problem.caps:
                compile_for(None)
            _ = problem.tables.moves
        context.progress("solving")
        solving = Solving(problem, risk, context, by_lp=self.by_lp)
        is_local = self.is_local and not risk.is_neutral
        if is_local:
            context.warn(f"{self.name} finds a local optimum only. The solver 'cyclic-dp' finds the global one")
        return solving.solve(
            self.search_threshold, tie_break=self.tie_break, deterministic=self.deterministic, is_local=is_local
        )

    def restore(
        self, problem: CyclicMdp, risk: MeanCvar, arrays: Mapping[str, NDArray[Any]], context: Context
    ) -> Policy:
        return MdpPolicy.stored(problem, arrays)


class LpSolver(MdpSolver):
    by_lp = True

    most_variables: int = setting(
        200_000, description="The most variables that the LP may have. An LP of the default size takes minutes", ge=1
    )

    def check(self, problem: CyclicMdp, risk: MeanCvar, context: Context) -> None:
        periods, regimes, _ = problem.process.values.shape
        size = math.prod((periods, problem.states, regimes, problem.longest_spell + 1, len(problem.actions)))
        if size > self.most_variables:
            raise StudyError(
                f"the linear program would have {size:,} variables, and most_variables is {self.most_variables:,}. "
                "Increase it, or use the solver 'cyclic-dp', which finds the same optimum."
            )
