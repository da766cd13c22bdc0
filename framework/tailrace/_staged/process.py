"""The uncertainty of a staged problem: a graph of nodes, each with its own noise."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tailrace._data.calendar import Interval
from tailrace._errors import StudyError, suggest
from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Paths, Timescale
from tailrace._model.problem import Process
from tailrace._model.results import Results
from tailrace._staged.adoption import adopted
from tailrace._staged.expressions import Expression
from tailrace._staged.nodes import ENDED, Node, Noise
from tailrace._staged.stage import Stage
from tailrace._staged.walks import every_path, some_paths

_ROUNDING = 1e-9
_NEGLIGIBLE_WEIGHT = 1e-6
_MOST_NODES = 10_000
_LONGEST_PATH = 5_000
_MOST_SAMPLED_STEPS = 20_000_000


@dataclass(frozen=True, eq=False)
class StagedProcess(Process):
    """A policy graph. `root` gives the chance of each first node.

    The nodes' outcomes are what solvers train on. If they are a sample of something richer, `draw(node, rng, count)`
    gives fresh noise for evaluation, as [path, random variable]. `declare(stage)` turns the noise into the inputs
    that a system sees, and may add states of its own. Then `inputs_of` does the same for whole paths, [path, step,
    variable], and `noise_for` undoes it, so that a stress can be tried. `steps` is how many stages a path has: by
    default, all.

    Paths have the inputs `node`, `noise`, and `weight`, the chance of not having ended. `observed` is history,
    as one such path in which each of the record's episodes starts afresh.
    """

    label = "staged process"

    nodes: Sequence[Node]
    root: Mapping[int, float]
    unit: str = ""
    step: Interval | None = None
    steps: int | None = None
    draw: Callable[[Node, np.random.Generator, int], Floats] | None = None
    declare: Callable[[Stage], Mapping[str, Expression]] | None = None
    inputs_of: Callable[[Floats], Floats] | None = None
    noise_for: Callable[[Floats], Floats] | None = None
    observed: Paths | None = None
    fit: Results = field(default_factory=Results)
    units: Mapping[str, str] = field(default_factory=dict)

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

    @classmethod
    def chain(
        cls,
        stages: Sequence[Noise | Sequence[Noise]],
        transitions: Sequence[ArrayLike] | None = None,
        *,
        loop_to: int | None = None,
        periods: Sequence[int] | None = None,
        **more: Any,
    ) -> Self:
        """One stage after another, and then back to the stage `loop_to` for ever, if that is given.

        A stage that is a list has a Markov state for each entry. Then `transitions` has a matrix [from, to] into each
        stage, the first with one row, and one more for the loop.
        """
        layers = [[stage] if isinstance(stage, Noise) else list(stage) for stage in stages]
        starts = np.cumsum([0, *map(len, layers)]).tolist()
        targets = [*range(len(layers)), *([] if loop_to is None else [loop_to])]
        shapes = [(len(layers[step - 1]) if step else 1, len(layers[target])) for step, target in enumerate(targets)]
        matrices = (
            [np.ones((1, 1))] * len(targets) if transitions is None else [np.atleast_2d(each) for each in transitions]
        )
        if [matrix.shape for matrix in matrices] != shapes:
            raise StudyError(f"the transitions should have the shapes {shapes}")

        def into(step: int, origin: int) -> dict[int, float]:
            row = matrices[step][origin] if step < len(targets) else []
            return {starts[targets[step]] + state: float(chance) for state, chance in enumerate(row) if chance}

        nodes = [
            Node(
                f"stage {stage + 1}" + (f", Markov state {state + 1}" if len(layer) > 1 else ""),
                stage,
                noise,
                into(stage + 1, state),
                periods[stage] if periods else stage,
            )
            for stage, layer in enumerate(layers)
            for state, noise in enumerate(layer)
        ]
        return cls(nodes, into(0, 0), **more)

    @property
    def has_memory(self) -> bool:
        """Whether a stage's noise depends on the last one's. Then the nodes hold only its means, and are no tree."""
        return False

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
    def timescale(self) -> Timescale:
        return Timescale(self.step.hours if self.step else None, "horizon", self.steps or self._steps_to_end())

    @cached_property
    def last_stage(self) -> int:
        return max(node.stage for node in self.nodes)

    @cached_property
    def width(self) -> int:
        """The most random variables that a node has."""
        return max(len(node.noise.names) for node in self.nodes)

    def sample(self, rng: np.random.Generator, count: int) -> Paths:
        steps = self.timescale.span_steps
        if count * steps > _MOST_SAMPLED_STEPS:
            raise StudyError(
                f"{count:,} paths of {steps:,} stages are too many to hold. The most is "
                f"{_MOST_SAMPLED_STEPS // steps:,}"
            )
        return self._sample(len(self.nodes), steps, rng, count)

    def route(self, node: int, steps: int) -> list[int]:
        """A node, and then each one's likeliest successor, for that many more steps or until the graph ends."""
        route = [node]
        while len(route) <= steps and any((successors := self.nodes[route[-1]].successors).values()):
            route.append(max(successors, key=successors.__getitem__))
        return route

    def forecast(self, node: int, noise: Floats, steps: int) -> Floats:
        """The mean noise along the `route` after a node, given each case's `noise` there, as [case, step, variable]."""
        route, reach = self.route(node, steps)[1:], {node: 1.0}
        means = np.zeros((len(route), self.width))
        for step, index in enumerate(route):
            earlier, reach = reach, defaultdict(float)
            for origin, chance in earlier.items():
                for successor, edge in self.nodes[origin].successors.items():
                    reach[successor] += chance * edge
            names = self.nodes[index].noise.names
            alike = [other for other in reach if self.nodes[other].noise.names == names]
            own = [self.nodes[other].noise.probability @ self.nodes[other].noise.values for other in alike]
            chances = np.array([reach[other] for other in alike])
            means[step, : len(names)] = chances @ np.array(own) / chances.sum()
        return np.broadcast_to(means, (len(noise), *means.shape))

    def onward(
        self, node: int, noise: Floats, steps: int, rng: np.random.Generator, count: int
    ) -> tuple[Integers, Floats]:
        """Some futures after a node: their nodes [future, step], and their noise [case, future, step, variable].

        All cases use the same random numbers, so none depends on which others there are.
        """
        futures = self._sample(node, steps, rng, count).inputs
        return futures["node"], np.broadcast_to(futures["noise"], (len(noise), *futures["noise"].shape))

    def mean(self, name: str, nodes: Integers, noise: Floats, ahead: Integers) -> Floats:
        """The mean of a random variable `ahead` stages after `nodes` that had some `noise` [..., variable].

        The three broadcast together. Beyond the graph's end, this is the last stage's mean.
        """
        which, steps = self.column(name), int(np.max(ahead, initial=0))
        table = np.zeros((len(self.nodes), steps + 1))
        for node in set(np.ravel(nodes).tolist()) - {ENDED}:
            own = self.forecast(node, np.zeros((1, self.width)), steps)[0, :, which]
            table[node, 1:] = np.pad(own, (0, steps - len(own)), "edge") if len(own) else 0
        return np.where(ahead == 0, noise[..., which], table[nodes, ahead])

    def scaled(self, nodes: Integers, noise: Floats, factors: Floats) -> Floats:
        """Some nodes' noise, with each random variable multiplied by a factor."""
        return noise * factors

    def unit_of(self, name: str) -> str:
        """An input's own entry in `units`, or else the `unit` of all."""
        return self.units.get(name, self.unit)

    def column(self, name: str) -> int:
        """The position of a random variable, in a process whose nodes all have the same ones."""
        names = self.nodes[0].noise.names
        if not self._is_plain:
            raise StudyError(
                "this system computes with its inputs, so every stage must have the same ones, and none may be a "
                "state of the problem, as an autoregression's lags are. Use an input with memory of its own"
            )
        if name not in names:
            raise StudyError(f"there is no input {name!r}. {suggest(name, names)}")
        return names.index(name)

    @cached_property
    def _is_plain(self) -> bool:
        return not self.declare and all(node.noise.names == self.nodes[0].noise.names for node in self.nodes)

    def scenarios(self, most: int) -> Paths | None:
        return None if self.has_memory or self.order is None else every_path(self, most)

    def adopt(self, other: Self, paths: Paths) -> Paths:
        return adopted(self, other, paths)

    def _sample(self, start: int, steps: int, rng: np.random.Generator, count: int) -> Paths:
        return some_paths(self, start, steps, rng, count)

    def history(self) -> Paths | None:
        return self.observed

    def results(self) -> Results:
        return self.fit

    def _steps_to_end(self) -> int:
        """Until every path has ended, or in a cycle all but a negligible weight of them."""
        reached, steps = self.edges[-1], 0
        while reached.sum() > (_NEGLIGIBLE_WEIGHT if self.order is None else 0):
            reached, steps = reached @ self.edges[:-1], steps + 1
            if steps > max(_LONGEST_PATH, len(self.nodes)):
                raise StudyError(f"this graph's cycle does not end, or fade, within {_LONGEST_PATH:,} stages")
        return steps
