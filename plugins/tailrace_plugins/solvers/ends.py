"""A stored SDDP run's cuts, as the terminal cost-to-go of another problem's horizon or rolling-horizon window."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace import Context, Floats, StagedLp, StudyError, suggest
from tailrace_plugins.solvers.limits import FeasibilityCuts, stored_feasibility_cuts

_Arrays = Mapping[str, NDArray[Any]]


class EndValue(NamedTuple):
    """A terminal cost-to-go: the maximum of `bound` and `cuts`, which is [cut, slopes and then intercept].

    `points` has a trial point for each cut. The value is infinite at states that violate the feasibility cuts,
    `limits`.
    """

    bound: float
    cuts: Floats
    points: Floats
    limits: FeasibilityCuts


class StoredCuts:
    """A stored run's cuts, checked on construction for compatibility with `problem`.

    A difference in the time step or the risk measure is allowed, and is reported through `tell`.
    """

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
                f"the run {run_id} has integer variables, so its cuts are valid only at its own feasible states. End "
                "on a run of its LP relaxation.",
                setting="end_on",
            )
        _compare_terms(terms(problem, risk), dict(stored["terms"].tolist()), run_id, tell)
        self._places = _places_of_states(list(problem.states), stored["states"].tolist(), run_id, context)
        _warn_about_cuts(problem.initial_state[self._places], stored, run_id, context)
        self._problem, self._run_id, self._stored = problem, run_id, stored

    def at(self, source: int) -> EndValue:
        """The end value from the stored node `source`, with the states in this problem's order."""
        problem, stored, places = self._problem, self._stored, self._places
        at_source = stored["cut_nodes"] == source
        cuts, points = (
            np.zeros((at_source.sum(), len(problem.states) + 1)),
            np.tile(problem.initial_state, (at_source.sum(), 1)),
        )
        cuts[:, [*places, -1]], points[:, places] = stored["cuts"][at_source], stored["cut_points"][at_source]
        feasibility = stored_feasibility_cuts(stored, source)
        placed = np.zeros((len(feasibility.cuts), len(problem.states) + 1))
        placed[:, [*places, -1]] = feasibility.cuts
        causes = [f"in the run {self._run_id}, {cause}" for cause in feasibility.causes]
        return EndValue(float(stored["cost_to_go_bounds"][source]), cuts, points, FeasibilityCuts(placed, causes))


def terms(problem: StagedLp, risk: object) -> dict[str, str]:
    """The units, time step and risk measure that a run's cuts depend on."""
    process = problem.process
    return {
        "cost unit": problem.cost_unit,
        "inputs' unit": process.unit,
        "step": str(process.step or ""),
        "risk measure": str(risk),
        **{f"input {name}'s unit": unit for name, unit in process.units.items()},
        **{f"quantity {name}'s unit": quantity.unit for name, quantity in problem.quantities.items()},
    }


def _warn_about_cuts(initial: Floats, stored: _Arrays, run_id: str, context: Context) -> None:
    for text in stored["warnings"].tolist():
        context.warn(f"the end value comes from the run {run_id}, where {text}")
    if len(stored["valid_from"]) and (stored["valid_from"] != initial).any():
        context.warn(
            f"the cuts of the run {run_id} are valid only at states reachable from its initial state, since some "
            "variables are unbounded. Bound them, or give that run a future_bound"
        )


def _compare_terms(
    ours: Mapping[str, str], theirs: Mapping[str, str], run_id: str, tell: Callable[[str], None]
) -> None:
    """Refuse cuts in other units. Only report another time step or risk measure, which may be intended."""
    for name in (name for name in ours if ours[name] != theirs.get(name, ours[name])):
        text = f"the {name} of the run {run_id} is {theirs[name] or 'not given'}, and here {ours[name] or 'not given'}"
        if name.endswith("unit") and ours[name] and theirs[name]:
            raise StudyError(f"{text}, so its cuts cannot be used.", setting="end_on")
        tell(f"{text}. That run's cuts are used unadjusted")


def _places_of_states(ours: list[str], theirs: list[str], run_id: str, context: Context) -> list[int]:
    """The index in this problem of each of the stored run's states."""
    if missing := [name for name in theirs if name not in ours]:
        raise StudyError(
            f"the run {run_id} has the state {missing[0]!r}, which this problem lacks. {suggest(missing[0], ours)}",
            setting="end_on",
        )
    if unvalued := [name for name in ours if name not in theirs]:
        context.warn(
            f"the run {run_id} has no state {' or '.join(map(repr, unvalued))}, which therefore gets no end value"
        )
    return [ours.index(name) for name in theirs]
