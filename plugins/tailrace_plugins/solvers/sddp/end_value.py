"""The end value (terminal cost-to-go) of a finite horizon, from the cuts of a stored run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from tailrace import Booleans, Context, Node, RiskMeasure, StagedLp, StudyError, suggest
from tailrace_plugins.solvers.ends import EndValue, StoredCuts, terms
from tailrace_plugins.solvers.sddp.cost_to_go import discounted_transitions
from tailrace_plugins.solvers.sddp.expansion import is_discrete

_Arrays = Mapping[str, NDArray[Any]]


def terms_of(problem: StagedLp, risk: RiskMeasure) -> dict[str, NDArray[Any]]:
    """The arrays that describe this run to a later one whose `end_on` names it."""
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
    """The end value of each terminal node, by node index."""
    cuts = StoredCuts(problem, risk, run_id, stored, context, context.warn)
    nodes = problem.process.nodes
    terminal = [index for index in range(len(nodes)) if not problem.process.going_on[index]]
    if not terminal:
        raise StudyError("this problem has no terminal stage, so it cannot take an end value.", setting="end_on")
    _warn_of_other_discounts(problem, stored, run_id, context)
    values = {}
    for index in terminal:
        peers = [other for other, node in enumerate(nodes) if node.stage == nodes[index].stage]
        source = _source(nodes[index], peers.index(index), len(peers), stored, node_name, run_id)
        values[index] = cuts.at(source)
        context.note(
            f"cuts in the end value of {nodes[index].name}, from {stored['nodes'][source]} of the run {run_id}",
            len(values[index].cuts),
        )
    context.note("the objective includes that end value, and the evaluators' costs do not")
    return values


def _recurs(problem: StagedLp) -> Booleans:
    """Which nodes lie on a cycle."""
    transitions = discounted_transitions(problem)
    _, component = connected_components(transitions, connection="strong")
    return np.asarray((np.bincount(component)[component] > 1) | (transitions.diagonal() > 0))[:-1]


def _warn_of_other_discounts(problem: StagedLp, stored: _Arrays, run_id: str, context: Context) -> None:
    stored_discounts: dict[int, set[float]] = {}
    for period, discount in zip(stored["node_periods"].tolist(), stored["node_discounts"].tolist(), strict=True):
        stored_discounts.setdefault(period, set()).add(discount)
    for node, discount in zip(problem.process.nodes, problem.discounts.tolist(), strict=True):
        if discount not in stored_discounts.get(node.period, {discount}):
            context.warn(
                f"the discount factor after {node.name} is {discount:g}, but "
                f"{min(stored_discounts[node.period]):g} in the run {run_id}. That run's cuts are used unadjusted"
            )
            break


def _source(node: Node, place: int, peers: int, stored: _Arrays, name: str | None, run_id: str) -> int:
    """The index of the stored node whose cuts value the end of `node`.

    Unless `name` is given, it is the node of the same period of the year and the same Markov state. `place` is the
    position of `node` among the `peers` Markov states of its stage.
    """
    names, stages = stored["nodes"].tolist(), stored["node_stages"]
    with_cuts = np.unique(stored["cut_nodes"]).tolist()
    if name is not None:
        if name not in names or names.index(name) not in with_cuts:
            hint = suggest(name, [names[each] for each in with_cuts])
            raise StudyError(f"the run {run_id} has no node {name!r} with cuts. {hint}", setting="end_node")
        return int(names.index(name))
    # Prefer nodes on the cycle, since a cyclic graph's first stages may be transient.
    usable = [each for each in with_cuts if stored["node_recurs"][each]] or with_cuts
    fitting = sorted({int(stages[each]) for each in usable if stored["node_periods"][each] == node.period})
    candidates = np.flatnonzero(np.isin(stages, fitting)).tolist()
    if len(fitting) != 1:
        cause = f"{len(fitting) or 'no'} stages with cuts in the period of {node.name}"
    elif len(candidates) not in (1, peers):
        cause = f"{len(candidates)} Markov states in the period of {node.name}, where this problem has {peers}"
    elif (source := candidates[place % len(candidates)]) in with_cuts:
        return int(source)
    else:
        cause = f"no cuts at {names[source]}"
    raise StudyError(
        f"the run {run_id} has {cause}. Say which node to end on, as in end_node = {names[with_cuts[0]]!r}."
        if with_cuts
        else f"the run {run_id} has no cuts.",
        setting="end_on",
    )
