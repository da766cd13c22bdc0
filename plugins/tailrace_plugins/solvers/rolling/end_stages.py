"""A stored SDDP run's cuts as one more stage, which ends a window."""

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
    """A window ends on the stored stage that ends nearest in time, so the two runs may have different steps."""

    def __init__(
        self, problem: StagedLp, risk: object, run_id: str, stored: Mapping[str, NDArray[Any]], context: Context
    ) -> None:
        cuts, states = StoredCuts(problem, risk, run_id, stored, context, context.note), problem.states
        self._sources = _sources(problem, run_id, stored)
        self._program = cache(lambda source: _program(cuts.at(source), list(states), problem.process.width > 0))

    def after(self, node: int) -> StageProgram | None:
        """None if the problem ends there, and the stored run does too."""
        return None if (source := self._sources[node]) is None else self._program(source)


def _sources(problem: StagedLp, run_id: str, stored: Mapping[str, NDArray[Any]]) -> list[int | None]:
    """For each node, the stored one whose cost-to-go follows it."""
    process, their_step = problem.process, dict(stored["terms"].tolist())["step"]
    if bool(process.step) != bool(their_step):
        raise StudyError(f"only one of this problem and the run {run_id} says how long a stage is.", setting="end_on")
    ours, theirs = (process.step.hours, Interval.parse(their_step).hours) if process.step else (1.0, 1.0)
    stages, periods, with_cuts = stored["node_stages"], stored["node_periods"], np.unique(stored["cut_nodes"])
    recurring = with_cuts[stored["node_recurs"][with_cuts]]
    usable = recurring if len(recurring) else with_cuts
    if not len(usable):
        raise StudyError(f"the run {run_id} has no cuts.", setting="end_on")
    year = _YEAR_HOURS if process.step else len(set(periods[usable]))
    # Time counts from the stored run's start.
    start = ours * process.nodes[next(iter(process.root))].period - theirs * periods[stages.argmin()]
    start = (start + ours) % year - ours if process.step else start
    peers: dict[int, list[int]] = {}
    for index, node in enumerate(process.nodes):
        peers.setdefault(node.stage, []).append(index)
    sources: list[int | None] = []
    for index, node in enumerate(process.nodes):
        if len(recurring):
            apart = np.abs((theirs * (periods[usable] + 1) - ours * (node.period + 1) + year / 2) % year - year / 2)
        else:
            apart = np.abs(theirs * (stages[usable] + 1) - start - ours * (node.stage + 1))
        if not process.going_on[index] and apart.min() > theirs / 2:
            sources.append(None)
            continue
        if apart.min() > theirs + min(theirs, ours) / 2 + (theirs > ours) * theirs / 2:
            raise StudyError(f"the run {run_id} has no cuts near the time of {node.name}.", setting="end_on")
        nearest = np.flatnonzero(stages == stages[usable[apart.argmin()]])
        if len(nearest) not in (1, len(peers[node.stage])) or not np.isin(nearest, usable).all():
            raise StudyError(f"the run {run_id} has other Markov states at the time of {node.name}.", setting="end_on")
        sources.append(int(nearest[peers[node.stage].index(index) % len(nearest)]))
    return sources


def _program(end: EndValue, states: list[str], has_noise: bool) -> StageProgram:
    """It hands on nothing, and its one decision is the cost-to-go: at least each cut, within the feasibility cuts."""
    count, cuts = len(states), np.vstack([end.cuts, end.limits.cuts])
    row, symbol = np.nonzero(cuts)
    shifts = Terms(row, np.where(symbol < count, symbol, -1), np.full(len(row), -1), -cuts[row, symbol])
    # A term of zero in the noise tells a fan that each scenario has a cost-to-go of its own.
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
