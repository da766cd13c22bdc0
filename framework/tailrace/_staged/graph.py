"""The nodes of a staged problem, and the chances of moving between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from tailrace._errors import StudyError
from tailrace._model.arrays import Floats
from tailrace._staged.nodes import Node

_ROUNDING = 1e-9
_NEGLIGIBLE_WEIGHT = 1e-6
_MOST_NODES = 10_000
_LONGEST_PATH = 5_000


@dataclass(frozen=True, eq=False)
class PolicyGraph:
    """`root` gives the probability of each first node."""

    nodes: Sequence[Node]
    root: Mapping[int, float]

    def __post_init__(self) -> None:
        if len(self.nodes) > _MOST_NODES:
            raise StudyError(f"this graph has {len(self.nodes):,} nodes, and the limit is {_MOST_NODES:,}")
        if not any(self.root.values()):
            raise StudyError("the root leads to no node")
        for name, successors in [("the root", self.root), *((node.name, node.successors) for node in self.nodes)]:
            chances = list(successors.values())
            if not (min(chances, default=0) >= 0 and sum(chances) <= 1 + _ROUNDING):
                raise StudyError(
                    f"the chances of the nodes after {name} must be at least 0 and sum to at most 1: {chances}"
                )
            if not set(successors) <= set(range(len(self.nodes))):
                raise StudyError(f"{name} leads to a node that does not exist")

    @cached_property
    def order(self) -> list[int] | None:
        """The nodes with each before its successors, or None if the graph has a cycle."""
        try:
            graph = {index: node.successors for index, node in enumerate(self.nodes)}
            return list(TopologicalSorter(graph).static_order())[::-1]
        except CycleError:
            return None

    @cached_property
    def edges(self) -> Floats:
        """The chance of each move, [from, to]. The last row is the root's."""
        edges = np.zeros((len(self.nodes) + 1, len(self.nodes)))
        for origin, successors in enumerate([*(node.successors for node in self.nodes), self.root]):
            edges[origin, list(successors)] = list(successors.values())
        return edges

    @cached_property
    def going_on(self) -> Floats:
        """Each node's chance of having a successor, and last the root's."""
        return np.asarray(self.edges.sum(axis=1))

    @cached_property
    def last_stage(self) -> int:
        return max(node.stage for node in self.nodes)

    @cached_property
    def width(self) -> int:
        """The most random variables that a node has."""
        return max(len(node.noise.names) for node in self.nodes)

    def route(self, node: int, steps: int) -> list[int]:
        """A node, and then each one's likeliest successor, for that many more steps or until the graph ends."""
        route = [node]
        while len(route) <= steps and any((successors := self.nodes[route[-1]].successors).values()):
            route.append(max(successors, key=successors.__getitem__))
        return route

    def _steps_to_end(self) -> int:
        """Until every path has ended, or in a cycle all but a negligible weight of them."""
        reached, steps = self.edges[-1], 0
        while reached.sum() > (_NEGLIGIBLE_WEIGHT if self.order is None else 0):
            reached, steps = reached @ self.edges[:-1], steps + 1
            if steps > max(_LONGEST_PATH, len(self.nodes)):
                raise StudyError(f"this graph's cycle does not end, or fade, within {_LONGEST_PATH:,} stages")
        return steps
