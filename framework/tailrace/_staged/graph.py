"""The nodes of a staged problem, and the transition probabilities between them."""

from collections import defaultdict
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
_MOST_NODES = 100_000
_LONGEST_PATH = 100_000


@dataclass(frozen=True, eq=False)
class PolicyGraph:
    """A policy graph's structure. `root` gives the probability of each first node."""

    nodes: Sequence[Node]
    root: Mapping[int, float]

    def __post_init__(self) -> None:
        if len(self.nodes) > _MOST_NODES:
            raise StudyError(f"this graph has {len(self.nodes):,} nodes, and the limit is {_MOST_NODES:,}")
        if not any(self.root.values()):
            raise StudyError("the root leads to no node")
        for name, successors in [("the root", self.root), *((node.name, node.successors) for node in self.nodes)]:
            probabilities = list(successors.values())
            if not (min(probabilities, default=0) >= 0 and sum(probabilities) <= 1 + _ROUNDING):
                raise StudyError(
                    f"the probabilities of moving from {name} must be at least 0 and sum to at most 1: {probabilities}"
                )
            if not all(successor in range(len(self.nodes)) for successor in map(int, successors)):
                raise StudyError(f"{name} leads to a node that does not exist")
        for node in self.nodes:
            if not 0 < node.discount <= 1:
                raise StudyError(
                    f"the discount after {node.name} is a factor above 0 and at most 1, not {node.discount}"
                )

    @cached_property
    def order(self) -> list[int] | None:
        """The nodes in topological order, or None if the graph has a cycle."""
        try:
            graph = {index: node.successors for index, node in enumerate(self.nodes)}
            return list(TopologicalSorter(graph).static_order())[::-1]
        except CycleError:
            return None

    @cached_property
    def edges(self) -> Floats:
        """The dense transition matrix, [from, to]. The last row is the root's."""
        edges = np.zeros((len(self.nodes) + 1, len(self.nodes)))
        for origin, successors in enumerate(self._moves):
            edges[origin, list(successors)] = list(successors.values())
        return edges

    @cached_property
    def predecessors(self) -> Sequence[Sequence[int]]:
        """For each node, those that can lead to it. The root is the position after the last node."""
        found: list[list[int]] = [[] for _ in self.nodes]
        for origin, successors in enumerate(self._moves):
            for successor in successors:
                found[successor].append(origin)
        return found

    @cached_property
    def going_on(self) -> Floats:
        """The continuation probability of each node, and last of the root."""
        return np.array([sum(successors.values()) for successors in self._moves], np.float64)

    @cached_property
    def last_stage(self) -> int:
        """The number of the last stage, from 0."""
        return max(node.stage for node in self.nodes)

    @cached_property
    def width(self) -> int:
        """The largest number of random variables at any node."""
        return max(len(node.noise.names) for node in self.nodes)

    def route(self, node: int, steps: int) -> list[int]:
        """The most likely path from a node, which it includes, for so many more `steps` or until the graph ends."""
        route = [node]
        while len(route) <= steps and any((successors := self.nodes[route[-1]].successors).values()):
            route.append(max(successors, key=successors.__getitem__))
        return route

    @cached_property
    def _moves(self) -> Sequence[Mapping[int, float]]:
        """Each node's possible successors, in order, and last the root's."""
        every = [*(node.successors for node in self.nodes), self.root]
        return [{node: successors[node] for node in sorted(successors) if successors[node]} for successors in every]

    def _fades(self, factors: Floats) -> bool:
        """Whether every node can reach one whose discount factor times its continuation probability is below 1."""
        waiting = np.flatnonzero(factors * self.going_on[:-1] < 1 - _ROUNDING).tolist()
        fading = {len(self.nodes), *waiting}
        while waiting:
            earlier = set(self.predecessors[waiting.pop()]) - fading
            fading |= earlier
            waiting += earlier
        return len(fading) > len(self.nodes)

    def _steps_to_end(self) -> int:
        """The stages until every path has ended, or in a cycle until their discounted weight is negligible."""
        if self.order is not None:
            longest = [0] * len(self._moves)
            for node in [*reversed(self.order), len(self.nodes)]:
                longest[node] = max((1 + longest[successor] for successor in self._moves[node]), default=0)
            return longest[-1]
        reached = self._moves[-1]
        for steps in range(_LONGEST_PATH * self._fades(np.array([node.discount for node in self.nodes]))):
            if sum(reached.values()) <= _NEGLIGIBLE_WEIGHT:
                return steps
            later = defaultdict[int, float](float)
            for origin, weight in reached.items():
                for successor, probability in self._moves[origin].items():
                    later[successor] += weight * probability * self.nodes[origin].discount
            reached = later
        raise StudyError(
            f"this graph's cycle does not end, or fade, within {_LONGEST_PATH:,} stages. Say how many steps to simulate"
        )
