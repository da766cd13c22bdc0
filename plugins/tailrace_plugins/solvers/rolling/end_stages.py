"""The cuts of a stored SDDP run, as an extra stage that gives a window its terminal cost-to-go."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tailrace import Context, Interval, StagedLp, StageProgram, StudyError, Terms
from tailrace_plugins.solvers.ends import EndValue, StoredCuts

_YEAR_HOURS = 8760


class EndStages:
    """Each window takes the cuts of the stored stage that ends nearest in time, so the runs' time steps may differ."""

    def __init__(
        self, problem: StagedLp, risk: object, run_id: str, stored: Mapping[str, NDArray[Any]], context: Context
    ) -> None:
        cuts, states = StoredCuts(problem, risk, run_id, stored, context, context.note), problem.states
        self._sources = _sources(problem, run_id, stored)
        self._program = cache(lambda source: _program(cuts.at(source), list(states), problem.process.width > 0))

    def after(self, node: int) -> StageProgram | None:
        """The cost-to-go stage that follows a node, or None if the problem ends there and no stored cuts are near."""
        return None if (source := self._sources[node]) is None else self._program(source)


def _sources(problem: StagedLp, run_id: str, stored: Mapping[str, NDArray[Any]]) -> list[int | None]:
    """For each node, the stored run's node whose cuts give its cost-to-go, or None if the problem ends with none."""
    process, stored_step = problem.process, dict(stored["terms"].tolist())["step"]
    if bool(process.step) != bool(stored_step):
        raise StudyError(f"only one of this problem and the run {run_id} says how long a stage is.", setting="end_on")
    step_hours, stored_hours = (process.step.hours, Interval.parse(stored_step).hours) if process.step else (1.0, 1.0)
    stages, periods, with_cuts = stored["node_stages"], stored["node_periods"], np.unique(stored["cut_nodes"])
    recurring = with_cuts[stored["node_recurs"][with_cuts]]
    usable = recurring if len(recurring) else with_cuts
    if not len(usable):
        raise StudyError(f"the run {run_id} has no cuts.", setting="end_on")
    year = _YEAR_HOURS if process.step else len(set(periods[usable]))
    # Time counts from the stored run's start.
    start = step_hours * process.nodes[next(iter(process.root))].period - stored_hours * periods[stages.argmin()]
    start = (start + step_hours) % year - step_hours if process.step else start
    nodes_by_stage: dict[int, list[int]] = {}
    for index, node in enumerate(process.nodes):
        nodes_by_stage.setdefault(node.stage, []).append(index)
    sources: list[int | None] = []
    for index, node in enumerate(process.nodes):
        if len(recurring):
            distance = np.abs(
                (stored_hours * (periods[usable] + 1) - step_hours * (node.period + 1) + year / 2) % year - year / 2
            )
        else:
            distance = np.abs(stored_hours * (stages[usable] + 1) - start - step_hours * (node.stage + 1))
        if not process.going_on[index] and distance.min() > stored_hours / 2:
            sources.append(None)
            continue
        if (
            distance.min()
            > stored_hours + min(stored_hours, step_hours) / 2 + (stored_hours > step_hours) * stored_hours / 2
        ):
            raise StudyError(f"the run {run_id} has no cuts near the time of {node.name}.", setting="end_on")
        nearest = np.flatnonzero(stages == stages[usable[distance.argmin()]])
        if len(nearest) not in (1, len(nodes_by_stage[node.stage])) or not np.isin(nearest, usable).all():
            raise StudyError(
                f"the run {run_id} has different Markov states at the time of {node.name}.", setting="end_on"
            )
        sources.append(int(nearest[nodes_by_stage[node.stage].index(index) % len(nearest)]))
    return sources


def _program(end: EndValue, states: list[str], has_noise: bool) -> StageProgram:
    """A stage whose only decision is the cost-to-go, which the optimality cuts bound from below.

    The feasibility cuts restrict its incoming states. Its outgoing states are fixed at zero.
    """
    count, cuts = len(states), np.vstack([end.cuts, end.limits.cuts])
    row, symbol = np.nonzero(cuts)
    shifts = Terms(row, np.where(symbol < count, symbol, -1), np.full(len(row), -1), -cuts[row, symbol])
    # A zero term in the noise marks these rows as random, so a fan gives each scenario a separate cost-to-go.
    rows = np.arange(len(end.cuts) * has_noise)
    random = Terms(rows, np.full(len(rows), -1), np.zeros(len(rows), np.int64), np.zeros(len(rows)))
    cost, none = np.append(np.zeros(count), 1.0), np.zeros(0, np.int64)
    return StageProgram(
        column_names=[*states, "the cost-to-go"],
        lower=np.append(np.zeros(count), end.bound),
        upper=np.append(np.zeros(count), np.inf),
        integer=np.zeros(count + 1, np.bool_),
        least=np.zeros(count + 1),
        cost=cost,
        random_cost=Terms(none, none, none, np.zeros(0)),
        row_names=[*["a stored cut"] * len(end.cuts), *end.limits.causes],
        row_lower=np.zeros(len(cuts)),
        row_upper=np.full(len(cuts), np.inf),
        matrix=sparse.csr_array(np.outer(np.arange(len(cuts)) < len(end.cuts), cost)),
        shifts=Terms._make(map(np.concatenate, zip(shifts, random, strict=True))),
        reports=Terms(np.array([0]), np.array([count]), np.array([-1]), np.ones(1)),
    )
