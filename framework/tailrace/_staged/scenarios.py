"""Paths that a user gives, stage by stage and by name."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tailrace._errors import StudyError, suggest
from tailrace._model.arrays import Floats, Integers
from tailrace._staged.graph import PolicyGraph
from tailrace._staged.nodes import ENDED, Node


class Visit(NamedTuple):
    """One stage of a given scenario.

    Attributes:
        values: The inputs, by name.
        node: The node's name, which is needed only where the graph branches.
    """

    values: Mapping[str, float]
    node: str | None = None


Scenarios = Mapping[str, Sequence[Visit]]
"""Given scenarios by name, each a list with a `Visit` for every stage."""


def as_arrays(
    graph: PolicyGraph, scenarios: Scenarios, route: Sequence[int] | None, steps: int
) -> tuple[Integers, Floats]:
    """Nodes [path, step] and values [path, step, input]. A visit that names no node takes that of the `route`.

    With no cycle a path has the horizon's `steps`, unless the graph lets it end sooner.
    """
    positions = {node.name: position for position, node in enumerate(graph.nodes)}
    longest = max(map(len, scenarios.values())) if graph.order is None else steps
    nodes, values = np.full((len(scenarios), longest), ENDED), np.zeros((len(scenarios), longest, graph.width))
    for path, (name, visits) in enumerate(scenarios.items()):
        if not 0 < len(visits) <= longest:
            raise StudyError(f"path {name} has {len(visits):,} stages, and the horizon has {longest:,}.")
        for step, visit in enumerate(visits):
            try:
                nodes[path, step] = position = _position(visit.node, positions, route, step)
                inputs = _values(visit, graph.nodes[position])
            except StudyError as error:
                raise StudyError(f"path {name}, stage {step + 1}: {error}") from None
            values[path, step, : len(inputs)] = inputs
        if graph.order is not None and len(visits) < longest and graph.going_on[position] > 1 - 1e-9:
            raise StudyError(f"path {name} has {len(visits):,} stages, and the horizon has {longest:,}.")
    return nodes, values


def _position(name: str | None, positions: Mapping[str, int], route: Sequence[int] | None, step: int) -> int:
    if name is None and route is None:
        raise StudyError(f"the graph branches, so name the node, such as {next(reversed([*positions]))!r}.")
    if name is None:
        assert route is not None
        if route[step] == ENDED:
            raise StudyError("the graph has ended by then.")
        return route[step]
    if name not in positions:
        raise StudyError(f"there is no node {name!r}. {suggest(name, positions)}")
    return positions[name]


def _values(visit: Visit, node: Node) -> Sequence[float]:
    """The visit's inputs in the node's order. At a deterministic node, they may be left out."""
    names = node.noise.names
    if not visit.values and len(node.noise.values) == 1:
        return list(node.noise.values[0])
    if unknown := [name for name in visit.values if name not in names]:
        raise StudyError(f"{node.name} has no input {unknown[0]!r}. {suggest(unknown[0], names)}")
    if missing := [name for name in names if name not in visit.values]:
        raise StudyError(f"there is no value of the input {missing[0]!r}.")
    return [visit.values[name] for name in names]
