"""Feasibility cuts, which exclude the outgoing states that make some later outcome infeasible."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from tailrace import Floats, InfeasibleError, StagedLp, StudyError
from tailrace_plugins.solvers.lp.stages import StageInfeasibleError
from tailrace_plugins.solvers.sddp.subproblem import Subproblem

_Result = TypeVar("_Result")

# On a cyclic graph each cut can imply a slightly tighter one, without end, so their number is limited.
_MOST_CUTS = 5000
_ROUNDING = 1e-12


def cut_off(problem: StagedLp, subproblems: Sequence[Subproblem], error: StageInfeasibleError) -> None:
    """Add a cut that excludes the infeasible state to each predecessor of the infeasible node.

    Raises `InfeasibleError` if that state is the initial one, or if the node is infeasible in every state.
    """
    infeasible, predecessors = subproblems[error.node], problem.process.predecessors[error.node]
    cut, cause = infeasible.feasibility_cut(error)
    is_start = len(subproblems) in predecessors and (error.state == problem.initial_state).all()
    if is_start or (cut is not None and not cut[:-1].any()):
        raise InfeasibleError(f"no policy meets the constraints in every scenario. For example, {cause}.")
    if cut is None:
        raise StudyError(
            f"{error.diagnosis}. No linear feasibility cut separates that state from the feasible ones. Add a slack "
            "variable with a high cost, or make the states binary or small integers."
        )
    cut = _deep_enough(cut, error.state)
    for predecessor in (subproblems[each] for each in predecessors if each < len(subproblems)):
        if predecessor.feasibility_cuts.added >= _MOST_CUTS:
            raise StudyError(
                f"{_MOST_CUTS:,} feasibility cuts at one node have not found a feasible policy, so there may be none. "
                f"For example, {cause}. Add a slack variable with a high cost."
            )
        predecessor.set_feasibility_cuts(predecessor.feasibility_cuts.with_cut(cut, cause))


def until_feasible(
    problem: StagedLp, subproblems: Sequence[Subproblem], attempt: Callable[[], _Result], most_tries: float = np.inf
) -> _Result:
    """Call `attempt` until no stage is infeasible, adding a feasibility cut after each failure.

    After `most_tries` failures, the last cut is added and its `StageInfeasibleError` is raised.
    """
    while True:
        try:
            return attempt()
        except StageInfeasibleError as error:
            cut_off(problem, subproblems, error)
            if (most_tries := most_tries - 1) <= 0:
                raise


def _deep_enough(cut: Floats, state: Floats) -> Floats:
    """Shift a cut until `state` violates it by more than rounding error, or else that state could recur."""
    terms = cut * np.append(state, 1.0)
    shortfall = _ROUNDING * np.abs(terms).sum() - terms.sum()
    return np.append(cut[:-1], cut[-1] + max(shortfall, 0.0))
