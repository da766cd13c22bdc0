"""A Markov chain that approximates a process with memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Paths
from tailrace._staged.inputs import StagedInputs
from tailrace._staged.process import StagedProcess


@dataclass(frozen=True, eq=False, kw_only=True)
class MarkovChainProcess(StagedProcess):
    """A Markov chain for solvers to train on. Simulation, history and means come from the true process.

    Attributes:
        source: The true process, with one node for each stage.
        cells: For each stage, a function from the inputs [path, input] to the position of the chain's node [path].
    """

    source: StagedProcess
    cells: Sequence[Callable[[Floats], Integers]]

    def sample(self, rng: np.random.Generator, count: int) -> Paths:
        return self._along(self.source.sample(rng, count))

    def history(self) -> Paths | None:
        paths = self.source.history()
        return paths and self._along(paths)

    def whole_history(self) -> Paths | None:
        paths = self.source.whole_history()
        return paths and self._along(paths)

    def scenarios(self, most: int) -> None:
        """None: the chain has a tree, but figures on it would not be those of the true process."""

    def mean(self, name: str, nodes: Integers, noise: Floats, ahead: Integers) -> Floats:
        if not self.source.has_memory:
            # Its lags are states, so the noise alone does not give its mean.
            return super().mean(name, nodes, noise, ahead)
        return self.source.mean(name, np.array([node.stage for node in self.nodes])[nodes], noise, ahead)

    def locate(self, noise: Floats) -> Integers:
        return np.column_stack([cell(values) for cell, values in zip(self.cells, noise.swapaxes(0, 1), strict=False)])

    def _along(self, paths: Paths) -> Paths:
        inputs = StagedInputs.of(paths)
        shape, values = inputs.node.shape, inputs.noise.reshape(-1, self._steps_of(paths), self.width)
        values = self.source.inputs_of(values) if self.source.inputs_of else values
        node, noise = self.locate(values).reshape(shape), values.reshape(*shape, self.width)
        return replace(inputs, node=node, noise=noise).into(paths)
