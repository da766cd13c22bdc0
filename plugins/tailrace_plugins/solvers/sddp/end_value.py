"""The cost-to-go at the end of a horizon, from the cuts of a stored run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from tailrace import Booleans, Context, Node, RiskMeasure, StagedLp, StudyError, suggest
from tailrace_plugins.solvers.ends import EndValue, StoredCuts, terms
from tailrace_plugins.solvers.sddp.cost_to_go import moves_of
from tailrace_plugins.solvers.sddp.expansion import is_discrete

_Arrays = Mapping[str, NDArray[Any]]


def terms_of(problem: StagedLp, risk: RiskMeasure) -> dict[str, NDArray[Any]]:
    """What another run must know of this one, to end on its cuts."""
    nodes = problem.process.nodes
    return {
        "node_stages": np.array([node.stage for node in nodes]),
        "node_periods": np.array([node.period for node in nodes]),
        "node_discounts": problem.discounts,
        "is_discrete": np.array(is_discrete(problem)),
        "node_recurs": _recurs(problem),
        "terms": np.array([[name, value] for name, value in terms(problem, risk).items()]),
    }


def end_values(
    problem: StagedLp, risk: RiskMeasure, run_id: str, stored: _Arrays, node_name: str | None, context: Context
) -> dict[int, EndValue]:
    """For each node that nothing follows, by its position."""
    cuts = StoredCuts(problem, risk, run_id, stored, context, context.warn)
    nodes = problem.process.nodes
    last = [index for index in range(len(nodes)) if not problem.process.going_on[index]]
    if not last:
        raise StudyError("this problem never ends, so it has no use for an end value.", setting="end_on")
    _question_discounts(problem, stored, run_id, context)
    found = {}
    for index in last:
        peers = [other for other, node in enumerate(nodes) if node.stage == nodes[index].stage]
        source = _source(nodes[index], peers.index(index), len(peers), stored, node_name, run_id)
        found[index] = cuts.at(source)
        context.note(
            f"{nodes[index].name} ends on {stored['nodes'][source]} of the run {run_id}; cuts", len(found[index].cuts)
        )
    context.note("the objective includes that end value, and the evaluators' costs do not")
    return found


def _recurs(problem: StagedLp) -> Booleans:
    """Which nodes lie on a cycle."""
    moves = moves_of(problem)
    _, component = connected_components(moves, connection="strong")
    return np.asarray((np.bincount(component)[component] > 1) | (moves.diagonal() > 0))[:-1]


def _question_discounts(problem: StagedLp, stored: _Arrays, run_id: str, context: Context) -> None:
    theirs: dict[int, set[float]] = {}
    for period, discount in zip(stored["node_periods"].tolist(), stored["node_discounts"].tolist(), strict=True):
        theirs.setdefault(period, set()).add(discount)
    for node, discount in zip(problem.process.nodes, problem.discounts.tolist(), strict=True):
        if discount not in theirs.get(node.period, {discount}):
            context.warn(
                f"the discount after {node.name} is {discount:g}, and in the run {run_id} "
                f"{min(theirs[node.period]):g}. The end value is that run's as it stands"
            )
            break


def _source(node: Node, place: int, peers: int, stored: _Arrays, name: str | None, run_id: str) -> int:
    """The stored node of the same period of the year, in the same `place` among its stage's Markov states."""
    names, stages = stored["nodes"].tolist(), stored["node_stages"]
    with_cuts = np.unique(stored["cut_nodes"]).tolist()
    if name is not None:
        if name not in names or names.index(name) not in with_cuts:
            hint = suggest(name, [names[each] for each in with_cuts])
            raise StudyError(f"the run {run_id} has no node {name!r} with cuts. {hint}", setting="end_node")
        return int(names.index(name))
    # A cycle's first stages may only lead into its loop.
    usable = [each for each in with_cuts if stored["node_recurs"][each]] or with_cuts
    fitting = sorted({int(stages[each]) for each in usable if stored["node_periods"][each] == node.period})
    theirs = np.flatnonzero(np.isin(stages, fitting)).tolist()
    if len(fitting) != 1:
        cause = f"{len(fitting) or 'no'} stages with cuts in the period of {node.name}"
    elif len(theirs) not in (1, peers):
        cause = f"{len(theirs)} Markov states in the period of {node.name}, where this problem has {peers}"
    elif (source := theirs[place % len(theirs)]) in with_cuts:
        return int(source)
    else:
        cause = f"no cuts at {names[source]}"
    raise StudyError(
        f"the run {run_id} has {cause}. Say which node to end on, as in end_node = {names[with_cuts[0]]!r}."
        if with_cuts
        else f"the run {run_id} has no cuts.",
        setting="end_on",
    )
