"""The distribution of a step's cost, for each entry of a table."""

from typing import Any

import numpy as np
from numba import boolean, float64, njit
from numba.core.types import Array
from numpy.typing import NDArray

from tailrace import Booleans, Floats, MdpPolicy, MdpTables


class StepCosts:
    """`mean`, `lowest` and `highest` are tables, and include any penalty on spells.

    An entry whose slot cannot happen has a lowest of infinity, and a highest of minus infinity.
    """

    def __init__(self, tables: MdpTables) -> None:
        events = [~tables.lost, tables.lost] if tables.slots > 1 else [np.ones((1,) * 5, np.bool_)]
        parts = [_Outcomes(tables, event) for event in events]
        self._slots = [(parts[min(slot, 1)], float(extra)) for slot, extra in enumerate(tables.spell_cost)]
        self.lowest = self._table([part.lowest + extra for part, extra in self._slots])
        self.highest = self._table([part.highest + extra for part, extra in self._slots])
        self.mean = self._table([part.mean + extra * part.mass for part, extra in self._slots])

    def above(self, cut: float) -> tuple[Floats, Floats]:
        """Tables of the chance of a cost above the cut, and of the mean excess over it."""
        tails = {(part, extra): part.above(cut - extra) for part, extra in set(self._slots)}
        chances, excesses = zip(*(tails[slot] for slot in self._slots), strict=True)
        return self._table(list(chances)), self._table(list(excesses))

    def under(self, policy: MdpPolicy) -> tuple[Floats, Floats]:
        """The costs that a policy meets in the long run, and their probabilities."""
        occupation = policy.slotted(policy.occupation)
        costs, chances = [], []
        for slot, (part, extra) in enumerate(self._slots):
            cost, chance = part.atoms(occupation[:, :, :, slot])
            costs.append(cost + extra)
            chances.append(chance / len(occupation))
        return np.concatenate(costs), np.concatenate(chances)

    def distinct(self) -> Floats:
        """Every cost that a step can have, rising."""
        return np.unique(np.concatenate([part.atoms(np.ones(part.cells))[0] + extra for part, extra in self._slots]))

    def _table(self, by_slot: list[Floats]) -> Floats:
        periods, states, _, actions = cells = self._slots[0][0].cells
        if len(by_slot) == 1:
            return by_slot[0].reshape(cells)
        return np.stack([rows.reshape(cells) for rows in by_slot], axis=3).reshape(periods, states, -1, actions)


class _Outcomes:
    """The outcomes in which an event happens, with a row for each of the `cells` that can differ."""

    def __init__(self, tables: MdpTables, event: Booleans) -> None:
        outcomes = max(tables.cost.shape[4], event.shape[4])
        chances = tables.probability if outcomes > 1 else np.ones((1,) * 5)
        every_regime = (1, 1, tables.outcome_shape[2] if tables.slots > 1 else 1, 1)
        self.cells = np.broadcast_shapes(tables.cost.shape[:4], chances.shape[:4], event.shape[:4], every_regime)

        def rows(array: NDArray[Any], *, may_share: bool) -> NDArray[Any]:
            cells = (1, 1, 1, 1) if may_share and array[..., 0].size == 1 else self.cells
            return np.ascontiguousarray(np.broadcast_to(array, (*cells, outcomes)).reshape(-1, outcomes))

        self._rows = rows(tables.cost, may_share=False), rows(chances, may_share=True), rows(event, may_share=True)
        self._summary = _summarise(*self._rows)
        self.lowest, self.highest, self.mass, self.mean = self._summary

    def above(self, cut: float) -> tuple[Floats, Floats]:
        chance, excess = _tail_above(*self._rows, self._summary, cut)
        return chance, excess

    def atoms(self, occupation: Floats) -> tuple[Floats, Floats]:
        cost, probability, event = self._rows
        share = occupation.sum(axis=tuple(axis for axis, size in enumerate(self.cells) if size == 1)).ravel()
        certain = np.flatnonzero((share > 0) & (self.lowest == self.highest))
        varied = np.flatnonzero((share > 0) & (self.lowest < self.highest))
        chances = share[varied, None] * probability[varied % len(probability)] * event[varied % len(event)]
        return (
            np.concatenate([self.lowest[certain], cost[varied][chances > 0]]),
            np.concatenate([share[certain] * self.mass[certain], chances[chances > 0]]),
        )


# Cost, probability and event, as [row, outcome]. The last two may have one row for all.
_ROWS = tuple(Array(dtype, 2, "C", readonly=True) for dtype in (float64, float64, boolean))


@njit(_ROWS, cache=True)
def _summarise(cost: Floats, probability: Floats, event: Booleans) -> Floats:
    """Each row's lowest and highest cost, its total probability, and its cost weighted by that."""
    summary = np.empty((4, len(cost)))
    for row in range(len(cost)):
        own_chances, own_event = row * (len(probability) > 1), row * (len(event) > 1)
        low, high, mass, mean = np.inf, -np.inf, 0.0, 0.0
        for outcome in range(cost.shape[1]):
            weight, value = probability[own_chances, outcome] * event[own_event, outcome], cost[row, outcome]
            if weight > 0:
                low, high, mass, mean = min(low, value), max(high, value), mass + weight, mean + weight * value
        summary[:, row] = low, high, mass, mean
    return summary


@njit((*_ROWS, float64[:, ::1], float64), cache=True, fastmath={"reassoc", "nsz"})
def _tail_above(cost: Floats, probability: Floats, event: Booleans, summary: Floats, cut: float) -> Floats:
    """Each row's chance of a cost above the cut, and its mean excess. Most rows lie to one side, and are not read."""
    tail = np.zeros((2, len(cost)))
    for row in range(len(cost)):
        if summary[1, row] <= cut:
            continue
        share, total = summary[2, row], summary[3, row] - cut * summary[2, row]
        if summary[0, row] <= cut:
            own_chances, own_event = row * (len(probability) > 1), row * (len(event) > 1)
            share = total = 0.0
            for outcome in range(cost.shape[1]):
                over = cost[row, outcome] - cut
                weight = probability[own_chances, outcome] * (event[own_event, outcome] & (over > 0))
                share, total = share + weight, total + weight * over
        tail[0, row], tail[1, row] = share, total
    return tail
