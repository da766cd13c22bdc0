"""Inputs that a system computes from those that it is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Paths
from tailrace._staged.inputs import StagedInputs
from tailrace._staged.nodes import Noise
from tailrace._staged.process import StagedProcess
from tailrace._staged.scenarios import Scenarios

Derive = Callable[[Integers, Floats], Floats]
Foresee = Callable[[int, Floats, Integers, Floats], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class DerivedProcess(StagedProcess):
    """A process with extra inputs that are functions, possibly nonlinear, of a node and its noise.

    Make one with `of`.

    Attributes:
        source: The process that it extends.
        derive: The function that gives the extra inputs.
        foresee: Their forecast, if there is a better one than `derive` gives.
        beliefs: Those of them that are expectations.

    Example:
        >>> prices = tailrace.testing.example_stages(price=40)
        >>> floored = tailrace.DerivedProcess.of(prices, ["paid"], lambda nodes, noise: np.maximum(noise, 30))
        >>> floored.nodes[0].noise.values[:, 1].tolist()
        [30.0, 30.0, 40.0, 60.0, 80.0]
    """

    source: StagedProcess
    derive: Derive
    foresee: Foresee | None
    beliefs: Sequence[str]

    @classmethod
    def of(
        cls,
        source: StagedProcess,
        names: Sequence[str],
        derive: Derive,
        *,
        foresee: Foresee | None = None,
        beliefs: Sequence[str] = (),
    ) -> Self:
        """Add derived inputs to a process.

        Args:
            source: The process.
            names: The names of the new inputs.
            derive: A function from nodes [...] and their noise [..., variable], which broadcast, to [..., name].
            foresee: A better forecast of the new inputs than `derive` at the forecast of the others. It takes a node
                and its noise, and then the nodes ahead and their forecast.
            beliefs: The new inputs that are the planner's expectations, not realisations. Under a stress test they are
                still computed by the planner's own model.
        """
        given = source.nodes[0].noise.names
        source.column(given[0] if given else "")
        nodes = []
        for index, node in enumerate(source.nodes):
            values = _extended(derive, np.array([index]), node.noise.values)
            noise = Noise(dict(zip([*given, *names], values.T, strict=True)), node.noise.probability)
            nodes.append(replace(node, noise=noise))
        return cls(
            nodes,
            source.root,
            source.unit,
            source.step,
            source.steps,
            fit=source.fit,
            units=source.units,
            source=source,
            derive=derive,
            foresee=foresee,
            beliefs=beliefs,
        )

    @property
    def has_memory(self) -> bool:
        return self.source.has_memory

    def sample(self, rng: np.random.Generator, count: int) -> Paths:
        return self._along(self.source.sample(rng, count))

    def history(self) -> Paths | None:
        paths = self.source.history()
        return paths and self._along(paths)

    def whole_history(self) -> Paths | None:
        paths = self.source.whole_history()
        return paths and self._along(paths)

    def scenarios(self, most: int) -> Paths | None:
        return self.source.scenarios(most) and super().scenarios(most)

    def locate(self, noise: Floats) -> Integers | None:
        return self.source.locate(noise[..., : self.source.width])

    def paths_of(self, scenarios: Scenarios) -> Paths:
        return self._along(self.source.paths_of(scenarios))

    def route(self, node: int, steps: int) -> list[int]:
        return self.source.route(node, steps)

    def forecast(self, node: int, noise: Floats, steps: int) -> Floats:
        given, nodes = noise[:, : self.source.width], np.array(self.route(node, steps)[1:], np.int64)
        derive = partial(self.foresee, node, given) if self.foresee else self.derive
        return _extended(derive, nodes, self.source.forecast(node, given, steps))

    def onward(
        self, node: int, noise: Floats, steps: int, rng: np.random.Generator, count: int
    ) -> tuple[Integers, Floats]:
        nodes, futures = self.source.onward(node, noise[:, : self.source.width], steps, rng, count)
        return nodes, _extended(self.derive, nodes, futures)

    def mean(self, name: str, nodes: Integers, noise: Floats, ahead: Integers) -> Floats:
        return self.source.mean(name, nodes, noise[..., : self.source.width], ahead)

    def scaled(self, nodes: Integers, noise: Floats, factors: Floats) -> Floats:
        given = slice(self.source.width)
        return _extended(self.derive, nodes, noise[..., given] * factors[..., given])

    def adopt(self, other: Self, paths: Paths) -> Paths:
        adopted, columns = super().adopt(other, paths), list(map(self.column, self.beliefs))
        inputs = StagedInputs.of(adopted)
        believed = _extended(self.derive, inputs.node, inputs.noise[..., : self.source.width])
        inputs.noise[..., columns] = believed[..., columns]
        return adopted

    def _along(self, paths: Paths) -> Paths:
        inputs = StagedInputs.of(paths)
        return replace(inputs, noise=_extended(self.derive, inputs.node, inputs.noise)).into(paths)


def _extended(derive: Derive, nodes: Integers, noise: Floats) -> Floats:
    more = derive(nodes, noise)
    return np.concatenate([noise, np.broadcast_to(more, (*noise.shape[:-1], more.shape[-1]))], axis=-1)
