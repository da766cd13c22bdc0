"""The uncertainty of a staged problem: a policy graph whose nodes each have their own noise."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tailrace._data.calendar import Interval
from tailrace._errors import StudyError, suggest
from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Paths, Timescale
from tailrace._model.problem import Process
from tailrace._model.results import Results
from tailrace._staged.expressions import Expression
from tailrace._staged.graph import PolicyGraph
from tailrace._staged.inputs import StagedInputs
from tailrace._staged.nodes import ENDED, Node, Noise
from tailrace._staged.scenarios import Scenarios, as_arrays
from tailrace._staged.stage import Stage
from tailrace._staged.walks import all_paths, sample_paths

_MOST_SAMPLED_STEPS = 20_000_000


@dataclass(frozen=True, eq=False)
class StagedProcess(PolicyGraph, Process):
    """A policy graph (Dowson): nodes with finite noise, and transition probabilities between them.

    Make a linear, Markovian or cyclic one with `chain`. Its paths have the arrays of `StagedInputs`.

    Attributes:
        nodes: The nodes. Solvers train on their outcomes.
        root: By position, the probability of each first node.
        unit: The unit of the inputs.
        step: The length of a stage.
        steps: The number of stages that are simulated and scored. By default, all.
        draw: If the outcomes are a sample of a richer distribution, `draw(node, rng, count)` gives fresh noise [path,
            variable] for out-of-sample simulation.
        declare: `declare(stage)` returns the inputs that a system sees, as expressions in the noise. It may add state
            variables, such as the lags of an autoregression.
        inputs_of: With `declare`, the same map on whole paths of noise, [path, step, variable].
        noise_for: The inverse of `inputs_of`, which stress tests and given paths need.
        observed: History, as one path of episodes that each start from the initial state.
        fit: What to store of the fit.
        units: By name, the unit of each input that is not in `unit`.
        validation: Scenarios that came with the problem, to evaluate a policy on.
        observed_throughout: If `observed` covers only some seasons, a function that gives episodes from all.

    Example:
        >>> inflow = tailrace.Noise({"inflow": [20.0, 100.0]}, probability=[0.3, 0.7])
        >>> process = tailrace.StagedProcess.chain([inflow] * 12, unit="GWh", step=tailrace.Interval.parse("month"))
        >>> tailrace.StagedInputs.of(process.sample(np.random.default_rng(1), 5)).noise.shape
        (5, 12, 1)
    """

    label = "staged process"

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
    validation: Scenarios = field(default_factory=dict)
    observed_throughout: Callable[[], Paths | None] | None = None

    @classmethod
    def chain(
        cls,
        stages: Sequence[Noise | Sequence[Noise]],
        transitions: Sequence[ArrayLike] | None = None,
        *,
        loop_to: int | None = None,
        periods: Sequence[int] | None = None,
        discounts: Mapping[int, float] | None = None,
        **more: Any,
    ) -> Self:
        """Make a linear, Markovian or cyclic policy graph.

        Args:
            stages: The noise of each stage. A list gives a stage one Markov state for each entry.
            transitions: With Markov states, a matrix [from, to] into each stage, the first with one row, and one more
                for a loop.
            loop_to: For an infinite horizon, the position of the stage that follows the last.
            periods: The period of the year of each stage. By default, its position.
            discounts: By a stage's position, a discount factor on its cost-to-go. `{51: 0.95}` discounts a loop of 52
                weeks once a year.
            **more: Other attributes, such as `step`.

        Example:
            >>> dry, wet = tailrace.Noise({"inflow": [20.0]}), tailrace.Noise({"inflow": [100.0]})
            >>> markov = tailrace.StagedProcess.chain([dry, [dry, wet]], [[[1.0]], [[0.8, 0.2]]])
            >>> markov.nodes[0].successors
            {1: 0.8, 2: 0.2}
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
        if not set(discounts := discounts or {}) <= set(range(len(layers))):
            raise StudyError(f"discounts go by the positions of stages, from 0 to {len(layers) - 1}")

        def into(step: int, origin: int) -> dict[int, float]:
            row = matrices[step][origin] if step < len(targets) else []
            return {
                starts[targets[step]] + state: float(probability)
                for state, probability in enumerate(row)
                if probability
            }

        nodes = [
            Node(
                f"stage {stage + 1}" + (f", Markov state {state + 1}" if len(layer) > 1 else ""),
                stage,
                noise,
                into(stage + 1, state),
                periods[stage] if periods else stage,
                discounts.get(stage, 1.0),
            )
            for stage, layer in enumerate(layers)
            for state, noise in enumerate(layer)
        ]
        return cls(nodes, into(0, 0), **more)

    @property
    def has_memory(self) -> bool:
        """Whether a stage's noise depends on earlier noise. The nodes then hold only its means, and form no tree."""
        return False

    @cached_property
    def timescale(self) -> Timescale:
        return Timescale(self.step.hours if self.step else None, "horizon", self.steps or self._steps_to_end())

    def sample(self, rng: np.random.Generator, count: int) -> Paths:
        steps = self.timescale.span_steps
        if count * steps > _MOST_SAMPLED_STEPS:
            raise StudyError(
                f"{count:,} paths of {steps:,} stages are too many to hold. The most is "
                f"{_MOST_SAMPLED_STEPS // steps:,}"
            )
        return self._sample(len(self.nodes), steps, rng, count)

    def forecast(self, node: int, noise: Floats, steps: int) -> Floats:
        """The conditional mean of the noise along the `route` after a node, [instance, step, variable].

        `noise` [instance, variable] is what was observed at that node.
        """
        route, distribution = self.route(node, steps)[1:], {node: 1.0}
        means = np.zeros((len(route), self.width))
        for step, index in enumerate(route):
            earlier, distribution = distribution, defaultdict(float)
            for origin, probability in earlier.items():
                for successor, edge in self.nodes[origin].successors.items():
                    distribution[successor] += probability * edge
            names = self.nodes[index].noise.names
            alike = [other for other in distribution if self.nodes[other].noise.names == names]
            node_means = [self.nodes[other].noise.probability @ self.nodes[other].noise.values for other in alike]
            probabilities = np.array([distribution[other] for other in alike])
            means[step, : len(names)] = probabilities @ np.array(node_means) / probabilities.sum()
        return np.broadcast_to(means, (len(noise), *means.shape))

    def onward(
        self, node: int, noise: Floats, steps: int, rng: np.random.Generator, count: int
    ) -> tuple[Integers, Floats]:
        """Sample `count` futures after a node, given the `noise` [instance, variable] that was observed there.

        All instances use common random numbers, so none depends on which others there are.

        Returns:
            The nodes, [future, step], and the noise, [instance, future, step, variable].
        """
        futures = StagedInputs.of(self._sample(node, steps, rng, count))
        return futures.node, np.broadcast_to(futures.noise, (len(noise), *futures.noise.shape))

    def mean(self, name: str, nodes: Integers, noise: Floats, ahead: Integers) -> Floats:
        """The conditional mean of an input, `ahead` stages after `nodes` at which `noise` [..., variable] was observed.

        The three arrays broadcast together. Beyond the graph's end, this is the last stage's mean.
        """
        which, steps = self.column(name), int(np.max(ahead, initial=0))
        table = np.zeros((len(self.nodes), steps + 1))
        for node in set(np.ravel(nodes).tolist()) - {ENDED}:
            forecast = self.forecast(node, np.zeros((1, self.width)), steps)[0, :, which]
            table[node, 1:] = np.pad(forecast, (0, steps - len(forecast)), "edge") if len(forecast) else 0
        return np.where(ahead == 0, noise[..., which], table[nodes, ahead])

    def scaled(self, nodes: Integers, noise: Floats, factors: Floats) -> Floats:
        """The noise of some nodes, with each random variable multiplied by a factor."""
        return noise * factors

    def unit_of(self, name: str) -> str:
        """The unit of an input: its entry in `units`, or else `unit`."""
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
        return None if self.has_memory or self.order is None else all_paths(self, self.timescale.span_steps, most)

    def tree_paths(self, rng: np.random.Generator, most: int) -> Paths:
        """In-sample paths through the tree that solvers train on, to its end, whichever stages are scored.

        These are all its scenarios with their probabilities, or a sample of `most` if there are more.
        """
        steps = self.timescale.span_steps if self.order is None else self._steps_to_end()
        paths = None if self.order is None else all_paths(self, steps, most)
        return replace(paths or sample_paths(self, len(self.nodes), steps, rng, most, None), are_given=True)

    def locate(self, noise: Floats) -> Integers | None:
        """The nodes [path, step] that paths of `noise` [path, step, variable] visit, or None if the noise does not
        tell.
        """
        if any(len(successors) > 1 for successors in self._moves):
            return None
        route = self.route(next(iter(self._moves[-1])), noise.shape[1] - 1)
        return np.tile(route + [ENDED] * (noise.shape[1] - len(route)), (len(noise), 1))

    def paths_of(self, scenarios: Scenarios) -> Paths:
        """Make paths from named scenarios, such as `{"dry": [Visit({"inflow": 40}), Visit({"inflow": 5})]}`."""
        if self.declare and not self.noise_for:
            raise StudyError("this input model does not say which noise gives which values, so it takes no paths.")
        route = self.locate(np.zeros((1, max(map(len, scenarios.values())) or 1, self.width)))
        nodes, values = as_arrays(
            self, scenarios, None if route is None else route[0].tolist(), self.timescale.span_steps
        )
        noise = self.noise_for(values) if self.noise_for else values
        if (located := self.locate(noise)) is not None:
            for path, (name, visits) in enumerate(scenarios.items()):
                for step, visit in enumerate(visits):
                    if visit.node is not None and located[path, step] != nodes[path, step]:
                        raise StudyError(f"path {name}, stage {step + 1}: it cannot be at {visit.node} there.")
            nodes = np.where(nodes == ENDED, ENDED, located)
        names = np.broadcast_to(np.array(list(scenarios))[:, None], nodes.shape)
        return StagedInputs(nodes, noise, 1.0 * (nodes != ENDED), name=names).paths(are_given=True)

    def adopt(self, other: Self, paths: Paths) -> Paths:
        """For a stress test: the `other` process's paths, with inputs matched by name, at this process's nodes."""
        steps, inputs = self._steps_of(paths), StagedInputs.of(paths)
        if (other.timescale, other.unit, other.units) != (self.timescale, self.unit, self.units):
            raise StudyError("a stress must have the same stages, step and unit as the input.")
        if (self.declare and not self.noise_for) or (other.declare and not other.inputs_of):
            raise StudyError("this input model does not say which noise gives which values, so it cannot be stressed.")
        other_nodes = inputs.node.reshape(-1, steps)
        nodes = self.locate(np.zeros((*other_nodes.shape, self.width)))
        if [node.name for node in self.nodes] == [node.name for node in other.nodes]:
            nodes = other_nodes
        if nodes is None:
            raise StudyError("the input's graph branches, so a stress must have the same nodes.")
        values = inputs.noise.reshape(*other_nodes.shape, other.width)
        values, noise = (
            other.inputs_of(values) if other.inputs_of else values,
            np.zeros((*other_nodes.shape, self.width)),
        )
        for step in range(steps):
            pairs = set(zip(nodes[:, step].tolist(), other_nodes[:, step].tolist(), strict=True))
            for node, other_node in pairs - {(ENDED, ENDED)}:
                names, known = self.nodes[node].noise.names, other.nodes[other_node].noise.names
                if missing := [name for name in names if name not in known]:
                    name = missing[0]
                    raise StudyError(f"the policy needs the input {name!r}, which this lacks. {suggest(name, known)}")
                here = (nodes[:, step] == node) & (other_nodes[:, step] == other_node)
                noise[here, step, : len(names)] = values[here, step][:, [known.index(name) for name in names]]
        noise = self.noise_for(noise) if self.noise_for else noise
        if (located := self.locate(noise)) is not None:
            nodes = np.where(nodes == ENDED, ENDED, located)
        shape = inputs.node.shape
        return replace(inputs, node=nodes.reshape(shape), noise=noise.reshape(*shape, self.width)).into(paths)

    def _steps_of(self, paths: Paths) -> int:
        """History is one path of whole episodes, and given paths round a cycle may have any length."""
        return StagedInputs.of(paths).node.shape[1] if paths.are_given else self.timescale.span_steps

    def _sample(self, start: int, steps: int, rng: np.random.Generator, count: int) -> Paths:
        return sample_paths(self, start, steps, rng, count, self.draw)

    def history(self) -> Paths | None:
        return self.observed

    def whole_history(self) -> Paths | None:
        return self.observed_throughout() if self.observed_throughout else None

    def results(self) -> Results:
        return self.fit
