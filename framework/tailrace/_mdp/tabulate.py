"""From a step function to tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace._mdp.regimes import Regimes
from tailrace._mdp.tables import MdpTables, expectation
from tailrace._model.arrays import Booleans, Floats, Integers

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
    lost: Booleans


def along(axis: str, values: NDArray[Any]) -> NDArray[Any]:
    """A list of values, laid along one of the five axes."""
    return values.reshape([-1 if name == axis else 1 for name in AXES])


def tabulate(
    step: Callable[[Integers, Floats], StepArrays],
    process: Regimes,
    states: int,
    actions: int,
    spell_cost: Floats,
    charges: Sequence[str],
) -> MdpTables:
    periods, regimes, outcomes = process.values.shape
    slots = len(spell_cost)

    def block(rows: Integers) -> dict[str, NDArray[Any]]:
        arrays = step(rows, process.values[rows])
        probability = np.ones((1, 1, 1, 1, 1)) if arrays.probability is None else arrays.probability
        probability = _summing_to_one(np.broadcast_to(probability, (*probability.shape[:4], outcomes)))
        allowed = (arrays.allowed | (probability == 0)).all(axis=-1)

        def table(values: NDArray[Any]) -> Floats:
            if slots == 1:
                return expectation(values, probability)
            spared, lost = (expectation(values * event, probability) for event in (~arrays.lost, arrays.lost))
            return _in_slots([spared, *[lost] * (slots - 1)], regimes)

        return {
            "probability": probability,
            "next_state": arrays.next_state.astype(np.int32),
            "cost": sum((arrays.values[name] for name in charges), arrays.values["cost"]),
            "lost": arrays.lost,
            "allowed": allowed if slots == 1 else _in_slots([allowed] * slots, regimes),
            "loss_probability": table(arrays.lost),
            **{f".{name}": table(values) for name, values in arrays.values.items()},
        }

    wholes = in_blocks(block, periods, states * regimes * actions * outcomes)
    expected = {name[1:]: wholes.pop(name) for name in list(wholes) if name.startswith(".")}
    within_step = [*expected.values(), wholes["cost"], wholes["lost"], wholes["probability"]]
    return MdpTables(
        (periods, states, regimes, actions, outcomes),
        _summing_to_one(process.transition),
        **wholes,
        expected=expected,
        spell_cost=spell_cost,
        charges=charges,
        sees_loss=slots > 1
        and wholes["next_state"].shape[4] == 1
        and all((array == array[:, :, :, :1]).all() for array in within_step),
    )


def in_blocks(
    function: Callable[[Integers], dict[str, NDArray[Any]]], rows: int, entries_per_row: int
) -> dict[str, NDArray[Any]]:
    """`function(arange(rows))`, worked out a block of rows at a time. An array that ignores the rows keeps one."""
    size = max(2, _ENTRIES_AT_ONCE // entries_per_row)
    wholes: dict[str, NDArray[Any]] = {}
    for start in range(0, rows, size):
        for name, part in function(np.arange(start, min(start + size, rows))).items():
            if not start:
                wholes[name] = part if len(part) == 1 else np.empty((rows, *part.shape[1:]), part.dtype)
            if len(wholes[name]) > 1:
                wholes[name][start : start + size] = part
    return wholes


def _in_slots(tables: list[NDArray[Any]], regimes: int) -> NDArray[Any]:
    periods, states, _, actions = tables[0].shape
    stacked = np.broadcast_to(np.stack(tables, axis=3), (periods, states, regimes, len(tables), actions))
    return stacked.reshape(periods, states, -1, actions)


def _summing_to_one(probabilities: Floats) -> Floats:
    """Checks let a sum be off by rounding, which a sweep of thousands of periods would compound."""
    return np.asarray(probabilities / probabilities.sum(axis=-1, keepdims=True))
