"""A cyclic MDP as a solver sees it: arrays, each expanded only along the axes that it depends on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace._model.arrays import Booleans, Floats
from tailrace._model.caps import Cap


@dataclass(frozen=True, eq=False)
class MdpTables:
    """A `CyclicMdp` as arrays. Each has size 1 along any axis that it does not depend on.

    A table is [period, state, augmented regime, action]. The augmented regime is just the regime, unless a cost or cap
    depends on consecutive load shed. Each regime then has several slots: slot 0 is a step that sheds no load, and slot
    n the n-th in a row that does, or later if n is the last. An entry covers only the outcomes that lead to its slot,
    weighted by their probability. So a long-run mean is always a table times the occupation measure, and code that
    works on tables can ignore slots.

    Attributes:
        outcome_shape: (periods, states, regimes, actions, outcomes).
        transition: [period, regime, next regime].
        probability: The probability of each outcome, in `outcome_shape`.
        next_state: In `outcome_shape`.
        cost: In `outcome_shape`, including the `charges`.
        lost: Whether load is shed, in `outcome_shape`.
        allowed: A table of the feasible actions.
        loss_probability: A table of LOLP.
        expected: By name, a table of the expectation of each quantity, and of the cost without the `charges`.
        spell_cost: [slot]. The penalty on a step in each slot.
        sees_loss: Whether the action has no effect within its own step, and so is chosen knowing the slot. Otherwise it
            is chosen first, and a policy lists it under the slot that shedding would lead to.
        charges: The names of the penalties that are in the objective.
    """

    outcome_shape: tuple[int, int, int, int, int]
    transition: Floats
    probability: Floats
    next_state: NDArray[np.int32]
    cost: Floats
    lost: Booleans
    allowed: Booleans
    loss_probability: Floats
    expected: Mapping[str, Floats]
    spell_cost: Floats
    sees_loss: bool
    charges: Sequence[str] = ()

    @property
    def slots(self) -> int:
        """The number of slots in each regime."""
        return len(self.spell_cost)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """A table's full shape."""
        periods, states, regimes, actions, _ = self.outcome_shape
        return periods, states, regimes * self.slots, actions

    @property
    def start_shape(self) -> tuple[int, int, int]:
        """The shape of a distribution at the start of a step: (regimes, consecutive steps of load shed, states)."""
        return self.outcome_shape[2], max(self.slots - 1, 1), self.outcome_shape[1]

    def spread(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view of a table or five-axis array at its full size, which takes no more memory."""
        return np.broadcast_to(array, self.shape if array.ndim == 4 else self.outcome_shape)

    def by_slot(self, values: NDArray[Any]) -> NDArray[Any]:
        """A table that has one of the values for each slot."""
        return np.tile(values, self.outcome_shape[2] if self.slots > 1 else 1)[None, None, :, None]

    @cached_property
    def spell_penalty(self) -> Floats:
        """The table of `spell_cost`."""
        return np.asarray(self.loss_probability * self.by_slot(self.spell_cost))

    @cached_property
    def objective_cost(self) -> Floats:
        """The table whose mean a risk-neutral solver minimises."""
        cost = sum((self.expected[name] for name in self.charges), self.expected["cost"])
        return cost + self.spell_penalty if self.spell_cost.any() else cost

    def capped(self, cap: Cap) -> Floats:
        """The table whose mean the cap limits."""
        if cap.quantity:
            return self.expected[cap.quantity]
        if cap.spell == 1:
            return self.loss_probability
        return np.asarray(self.loss_probability * self.by_slot(np.arange(self.slots) >= cap.spell))

    @cached_property
    def moves(self) -> tuple[NDArray[np.int32], Floats, Booleans]:
        """The next state, its probability, and whether load is shed: each [period, state, regime, action, branch].

        If the outcome cannot change the next state, outcomes are merged into one branch for each slot's event.
        """
        if self.next_state.shape[-1] > 1:
            probability, lost = self.probability, self.lost
        elif self.slots > 1:
            probability = np.stack([expectation(event, self.probability) for event in (~self.lost, self.lost)], axis=-1)
            lost = np.array([False, True])
        else:
            probability, lost = np.ones(1), np.zeros(1, np.bool_)
        shape = (*self.outcome_shape[:4], probability.shape[-1])
        return (
            np.broadcast_to(self.next_state, shape),
            np.broadcast_to(probability, shape),
            np.broadcast_to(lost, shape),
        )


def expectation(values: NDArray[Any], probability: Floats) -> Floats:
    """The mean over the last axis."""
    if values.shape[-1] == 1:
        return values[..., 0].astype(np.float64)
    return np.asarray(np.einsum("...k,...k->...", values, probability))
