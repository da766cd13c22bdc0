"""A stored SDDP run's cuts, as the cost-to-go at the end of another problem's horizon or window."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace import Context, Floats, StagedLp, StudyError, suggest
from tailrace_plugins.solvers.limits import Limits, stored_limits

_Arrays = Mapping[str, NDArray[Any]]


class EndValue(NamedTuple):
    """The greatest of a `bound` and some `cuts`, [cut, slopes and then intercept], which were made at `points`.

    It is infinite beyond the `limits`.
    """

    bound: float
    cuts: Floats
    points: Floats
    limits: Limits


class StoredCuts:
    """Making one checks that the cuts mean something in this problem. Another step or risk is told by `tell`."""

    def __init__(
        self,
        problem: StagedLp,
        risk: object,
        run_id: str,
        stored: _Arrays,
        context: Context,
        tell: Callable[[str], None],
    ) -> None:
        if "cost_to_go_bounds" not in stored:
            why = "an earlier release made it, so run it again" if "cuts" in stored else "sddp did not solve it"
            raise StudyError(f"the run {run_id} has no cuts to end on: {why}.", setting="end_on")
        if stored.get("is_discrete", False):
            raise StudyError(
                f"the run {run_id} has integers, so its cuts hold only at the states that it can hand on. "
                "End on a run of its relaxation.",
                setting="end_on",
            )
        _compare_terms(terms(problem, risk), dict(stored["terms"].tolist()), run_id, tell)
        self._places = _places_of_states(list(problem.states), stored["states"].tolist(), run_id, context)
        _question_cuts(problem.initial_state[self._places], stored, run_id, context)
        self._problem, self._run_id, self._stored = problem, run_id, stored

    def at(self, source: int) -> EndValue:
        """Those of a stored node, in the problem's own order of states."""
        problem, stored, places = self._problem, self._stored, self._places
        own = stored["cut_nodes"] == source
        cuts, points = np.zeros((own.sum(), len(problem.states) + 1)), np.tile(problem.initial_state, (own.sum(), 1))
        cuts[:, [*places, -1]], points[:, places] = stored["cuts"][own], stored["cut_points"][own]
        limits = stored_limits(stored, source)
        placed = np.zeros((len(limits.cuts), len(problem.states) + 1))
        placed[:, [*places, -1]] = limits.cuts
        causes = [f"in the run {self._run_id}, {cause}" for cause in limits.causes]
        return EndValue(float(stored["cost_to_go_bounds"][source]), cuts, points, Limits(placed, causes))


def terms(problem: StagedLp, risk: object) -> dict[str, str]:
    """What a run's cuts are in terms of."""
    process = problem.process
    return {
        "cost unit": problem.cost_unit,
        "inputs' unit": process.unit,
        "step": str(process.step or ""),
        "risk measure": str(risk),
        **{f"input {name}'s unit": unit for name, unit in process.units.items()},
        **{f"quantity {name}'s unit": quantity.unit for name, quantity in problem.quantities.items()},
    }


def _question_cuts(initial: Floats, stored: _Arrays, run_id: str, context: Context) -> None:
    for text in stored["warnings"].tolist():
        context.warn(f"this run ends on the cuts of the run {run_id}, where {text}")
    if len(stored["valid_from"]) and (stored["valid_from"] != initial).any():
        context.warn(
            f"the cuts of the run {run_id} hold only for states within reach of its own initial state, since some "
            "have no bounds. Give those bounds, or give that run a future_bound"
        )


def _compare_terms(
    ours: Mapping[str, str], theirs: Mapping[str, str], run_id: str, tell: Callable[[str], None]
) -> None:
    """Cuts in other units are wrong. Those of another step or risk may be what the planner wants."""
    for name in (name for name in ours if ours[name] != theirs.get(name, ours[name])):
        text = f"the {name} of the run {run_id} is {theirs[name] or 'not given'}, and here {ours[name] or 'not given'}"
        if name.endswith("unit") and ours[name] and theirs[name]:
            raise StudyError(f"{text}, so its cuts mean something else.", setting="end_on")
        tell(f"{text}. The end value is that run's as it stands")


def _places_of_states(ours: list[str], theirs: list[str], run_id: str, context: Context) -> list[int]:
    for name in (name for name in theirs if name not in ours):
        raise StudyError(
            f"the run {run_id} has the state {name!r}, which this problem lacks. {suggest(name, ours)}",
            setting="end_on",
        )
    if unvalued := [name for name in ours if name not in theirs]:
        context.warn(f"the run {run_id} has no state {' or '.join(map(repr, unvalued))}, so that has no end value")
    return [ours.index(name) for name in theirs]
