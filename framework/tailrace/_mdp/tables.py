"""A cyclic MDP as a solver sees it: arrays, each expanded only along the axes that it depends on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace._mdp.regimes import RegimeProcess
from tailrace._model.arrays import Booleans, Floats, Integers
from tailrace._model.paths import Quantity, lost_load

AXES = ("period", "state", "regime", "action", "outcome")

# The step function is called on a few periods at a time, so that its temporaries stay in the cache.
_ENTRIES_AT_ONCE = 400_000


@dataclass(frozen=True, eq=False)
class StepArrays:
    """A `Step` whose parts are all arrays with the same number of axes. `values` includes the cost."""

    next_state: NDArray[Any]
    allowed: Booleans
    probability: Floats | None
    values: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class MdpTables:
    """The axes are period, state, regime, action and outcome, with the sizes in `shape`.

    An array has size 1 along any axis that it does not depend on. `cost`, `probability` and `next_state`
    have all five axes. `allowed`, `loss_probability`, and the `expected` value of the cost and of each
    quantity have the first four. `transition` is the regime process's own.
    """

    shape: tuple[int, int, int, int, int]
    transition: Floats
    probability: Floats
    next_state: NDArray[np.int32]
    cost: Floats
    allowed: Booleans
    expected: Mapping[str, Floats]
    loss_probability: Floats

    def spread(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view of the array at its full size, which takes no more memory."""
        return np.broadcast_to(array, self.shape[: array.ndim])

    def moves(self) -> tuple[NDArray[np.int32], Floats]:
        """Next states and their chances, spread out. They have one outcome if the outcome cannot matter."""
        if self.next_state.shape[-1] > 1:
            return self.spread(self.next_state), self.spread(self.probability)
        shape = (*self.shape[:4], 1)
        return np.broadcast_to(self.next_state, shape), np.broadcast_to(1.0, shape)


def along(axis: str, values: NDArray[Any]) -> NDArray[Any]:
    """A list of values, laid along one of the five axes."""
    return values.reshape([-1 if name == axis else 1 for name in AXES])


def tabulate(
    step: Callable[[Integers, Floats], StepArrays],
    process: RegimeProcess,
    states: int,
    actions: int,
    quantities: Mapping[str, Quantity],
) -> MdpTables:
    periods, regimes, outcomes = process.values.shape
    names = ["cost", *quantities]

    def arrays_for(rows: Integers) -> list[NDArray[Any]]:
        arrays = step(rows, process.values[rows])
        chances = np.ones((1, 1, 1, 1, 1)) if arrays.probability is None else arrays.probability
        chances = _summing_to_one(np.broadcast_to(chances, (*chances.shape[:4], outcomes)))
        return [
            chances,
            arrays.next_state.astype(np.int32),
            arrays.values["cost"],
            (arrays.allowed | (chances == 0)).all(axis=-1),
            _expectation(lost_load(arrays.values, quantities), chances),
            *(_expectation(arrays.values[name], chances) for name in names),
        ]

    chances, next_state, cost, allowed, loss, *means = in_blocks(
        arrays_for, periods, states * regimes * actions * outcomes
    )
    shape = (periods, states, regimes, actions, outcomes)
    return MdpTables(
        shape,
        _summing_to_one(process.transition),
        chances,
        next_state,
        cost,
        allowed,
        dict(zip(names, means, strict=True)),
        loss,
    )


def in_blocks(
    function: Callable[[Integers], list[NDArray[Any]]], rows: int, entries_per_row: int
) -> list[NDArray[Any]]:
    """`function(arange(rows))`, worked out a block of rows at a time. An array that ignores the rows keeps one."""
    size = max(2, _ENTRIES_AT_ONCE // entries_per_row)
    wholes: list[NDArray[Any]] = []
    for start in range(0, rows, size):
        parts = function(np.arange(start, min(start + size, rows)))
        wholes = wholes or [part if len(part) == 1 else np.empty((rows, *part.shape[1:]), part.dtype) for part in parts]
        for whole, part in zip(wholes, parts, strict=True):
            if len(whole) > 1:
                whole[start : start + size] = part
    return wholes


def _summing_to_one(probabilities: Floats) -> Floats:
    """Checks let a sum be off by rounding, which a sweep of thousands of periods would compound."""
    return np.asarray(probabilities / probabilities.sum(axis=-1, keepdims=True))


def _expectation(values: NDArray[Any], probability: Floats) -> Floats:
    if values.shape[-1] == 1:
        return values[..., 0].astype(np.float64)
    return np.asarray(np.einsum("...k,...k->...", values, probability))
