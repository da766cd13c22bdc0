"""Inputs with memory: each stage's values follow from the last one's, and from fresh shocks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Paths
from tailrace._staged.inputs import StagedInputs
from tailrace._staged.nodes import Noise
from tailrace._staged.process import StagedProcess

_SIMULATED_PAIRS = 50


class Evolution(ABC):
    """A Markov process with continuous values, given by its transition function.

    Any latent factor is one of the values. In every array the last axis is the value or the shock, and the other axes
    must broadcast.

    Attributes:
        names: The names of the values.
        initial: [value]. Those of the first stage, which are known.

    Example:
        >>> class RandomWalk(tailrace.Evolution):
        ...     names, initial, shocks = ["price"], np.array([50.0]), 1
        ...     def advance(self, stage, values, shocks):
        ...         return values + 2 * shocks
        >>> tailrace.EvolvingProcess.of(RandomWalk(), stages=12).has_memory
        True
    """

    names: Sequence[str]
    initial: Floats
    shocks: int
    """How many independent standard normal numbers a step takes."""
    subjects: Sequence[str] = ()
    """The values that it is meant to predict, if the others only drive them."""

    @abstractmethod
    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        """The next stage's values, from the `values` [..., value] of a `stage` and its `shocks` [..., shock]."""

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        """The conditional mean of the value at position `which`, `ahead` stages after a `stage` with some `values`.

        `ahead` may be 0. By default the mean is simulated, which is slow and inexact, so give a formula if there is
        one.
        """
        return self._simulated_means(stage, values, ahead)[..., which]

    def _simulated_means(self, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        shape, width = np.broadcast_shapes(np.shape(stage), values.shape[:-1]), values.shape[-1]
        stages, starts = (
            np.broadcast_to(stage, shape).ravel(),
            np.broadcast_to(values, (*shape, width)).reshape(-1, width),
        )
        means = np.repeat(starts[:, None], 1 + np.max(ahead, initial=0), axis=1)
        shocks = np.random.default_rng(0).standard_normal((means.shape[1] - 1, _SIMULATED_PAIRS, self.shocks))
        for first in np.unique(stages).tolist():
            now = starts[stages == first, None]
            for step, shock in enumerate(shocks):
                now = self.advance(first + step, now, np.vstack([shock, -shock]))
                means[stages == first, step + 1] = now.mean(axis=1)
        return means[np.arange(len(starts)).reshape(shape), ahead]


@dataclass(frozen=True, eq=False, kw_only=True)
class EvolvingProcess(StagedProcess):
    """A linear policy graph whose noise follows an `evolution`. Make one with `of`.

    It has no scenario tree, so SDDP needs it discretised as a Markov chain. Rolling-horizon solvers take it as it is.
    """

    label = "staged process with memory"

    evolution: Evolution
    """The transition function."""

    @classmethod
    def of(cls, evolution: Evolution, stages: int, **more: Any) -> Self:
        """Make a process of so many `stages`. `more` is as for `StagedProcess.chain`."""
        means = _means(evolution, 0, evolution.initial[None], np.arange(stages))[0]
        noises = [Noise(dict(zip(evolution.names, row, strict=True))) for row in means]
        return cls.chain(noises, evolution=evolution, steps=stages, **more)

    @property
    def has_memory(self) -> bool:
        return True

    def mean(self, name: str, nodes: Integers, noise: Floats, ahead: Integers) -> Floats:
        return self.evolution.mean(self.column(name), nodes, noise, ahead)

    def route(self, node: int, steps: int) -> list[int]:
        return list(range(node, min(node + steps + 1, len(self.nodes))))

    def forecast(self, node: int, noise: Floats, steps: int) -> Floats:
        return _means(self.evolution, node, noise, np.arange(1, min(steps + 1, len(self.nodes) - node)))

    def onward(
        self, node: int, noise: Floats, steps: int, rng: np.random.Generator, count: int
    ) -> tuple[Integers, Floats]:
        # Future by future, so that more of them extend fewer.
        shocks = rng.standard_normal((count, steps, self.evolution.shocks))
        futures, now = np.empty((len(noise), count, steps, self.width)), noise[:, None]
        for step in range(steps):
            futures[:, :, step] = now = self.evolution.advance(node + step, now, shocks[:, step])
        return np.tile(node + 1 + np.arange(steps), (count, 1)), futures

    def _sample(self, start: int, steps: int, rng: np.random.Generator, count: int) -> Paths:
        first = self.evolution.initial[None]
        later = self.onward(0, first, steps - 1, rng, count)[1][0]
        noise = np.concatenate([np.broadcast_to(first, (count, 1, self.width)), later], axis=1)
        return StagedInputs(np.tile(np.arange(steps), (count, 1)), noise, np.ones((count, steps))).paths()


def _means(evolution: Evolution, stage: int, values: Floats, ahead: Integers) -> Floats:
    if type(evolution).mean is Evolution.mean:
        return evolution._simulated_means(np.array(stage), values[:, None], ahead)
    means = np.empty((len(values), len(ahead), len(evolution.names)))
    for which in range(len(evolution.names)):
        means[..., which] = evolution.mean(which, np.array(stage), values[:, None], ahead)
    return means
