"""The distribution of the one-step cost, for each entry of a table."""

from typing import Any

import numpy as np
from numba import boolean, float64, njit
from numba.core.types import Array
from numpy.typing import NDArray

from tailrace import Booleans, Floats, MdpPolicy, MdpTables


class StepCosts:
    """The one-step costs. `mean`, `lowest` and `highest` are tables, and include any penalty on load-shed spells.

    For an entry whose slot has zero probability, `lowest` is +inf and `highest` is -inf.
    """

    def __init__(self, tables: MdpTables) -> None:
        events = [~tables.lost, tables.lost] if tables.slots > 1 else [np.ones((1,) * 5, np.bool_)]
        parts = [_Outcomes(tables, event) for event in events]
        self._slots = [(parts[min(slot, 1)], float(extra)) for slot, extra in enumerate(tables.spell_cost)]
        self.lowest = self._table([part.lowest + extra for part, extra in self._slots])
        self.highest = self._table([part.highest + extra for part, extra in self._slots])
        self.mean = self._table([part.mean + extra * part.mass for part, extra in self._slots])

    def above(self, threshold: float) -> tuple[Floats, Floats]:
        """The tables of P(cost > threshold) and E[(cost - threshold)+]."""
        tails = {(part, extra): part.above(threshold - extra) for part, extra in set(self._slots)}
        probabilities, excesses = zip(*(tails[slot] for slot in self._slots), strict=True)
        return self._table(list(probabilities)), self._table(list(excesses))

    def distribution(self, policy: MdpPolicy) -> tuple[Floats, Floats]:
        """The long-run distribution of the one-step cost under a policy, as values and their probabilities."""
        occupation = policy.slotted(policy.occupation)
        costs, probabilities = [], []
        for slot, (part, extra) in enumerate(self._slots):
            cost, probability = part.atoms(occupation[:, :, :, slot])
            costs.append(cost + extra)
            probabilities.append(probability / len(occupation))
        return np.concatenate(costs), np.concatenate(probabilities)

    def distinct(self) -> Floats:
        """Every possible one-step cost, in ascending order."""
        return np.unique(np.concatenate([part.atoms(np.ones(part.cells))[0] + extra for part, extra in self._slots]))

    def _table(self, by_slot: list[Floats]) -> Floats:
        periods, states, _, actions = cells = self._slots[0][0].cells
        if len(by_slot) == 1:
            return by_slot[0].reshape(cells)
        return np.stack([rows.reshape(cells) for rows in by_slot], axis=3).reshape(periods, states, -1, actions)


class _Outcomes:
    """The cost outcomes within an event, such as load shed.

    There is one row for each element of `cells`: the shape [period, state, regime, action], with length 1 along any
    axis that the data do not depend on.
    """

    def __init__(self, tables: MdpTables, event: Booleans) -> None:
        outcomes = max(tables.cost.shape[4], event.shape[4])
        probabilities = tables.probability if outcomes > 1 else np.ones((1,) * 5)
        every_regime = (1, 1, tables.outcome_shape[2] if tables.slots > 1 else 1, 1)
        self.cells = np.broadcast_shapes(tables.cost.shape[:4], probabilities.shape[:4], event.shape[:4], every_regime)

        def rows(array: NDArray[Any], *, may_share: bool) -> NDArray[Any]:
            cells = (1, 1, 1, 1) if may_share and array[..., 0].size == 1 else self.cells
            return np.ascontiguousarray(np.broadcast_to(array, (*cells, outcomes)).reshape(-1, outcomes))

        self._rows = (
            rows(tables.cost, may_share=False),
            rows(probabilities, may_share=True),
            rows(event, may_share=True),
        )
        self._summary = _summarise(*self._rows)
        self.lowest, self.highest, self.mass, self.mean = self._summary

    def above(self, threshold: float) -> tuple[Floats, Floats]:
        probability, excess = _tail_above(*self._rows, self._summary, threshold)
        return probability, excess

    def atoms(self, occupation: Floats) -> tuple[Floats, Floats]:
        cost, probability, event = self._rows
        share = occupation.sum(axis=tuple(axis for axis, size in enumerate(self.cells) if size == 1)).ravel()
        certain = np.flatnonzero((share > 0) & (self.lowest == self.highest))
        varied = np.flatnonzero((share > 0) & (self.lowest < self.highest))
        probabilities = share[varied, None] * probability[varied % len(probability)] * event[varied % len(event)]
        return (
            np.concatenate([self.lowest[certain], cost[varied][probabilities > 0]]),
            np.concatenate([share[certain] * self.mass[certain], probabilities[probabilities > 0]]),
        )


# The types of cost, probability and event, each [row, outcome]. The last two may have a single shared row.
_ROWS = tuple(Array(dtype, 2, "C", readonly=True) for dtype in (float64, float64, boolean))


@njit(_ROWS, cache=True)
def _summarise(cost: Floats, probability: Floats, event: Booleans) -> Floats:
    """[4, row]: the lowest cost, highest cost, total probability and probability-weighted cost within the event."""
    summary = np.empty((4, len(cost)))
    for row in range(len(cost)):
        probability_row, event_row = row * (len(probability) > 1), row * (len(event) > 1)
        low, high, mass, mean = np.inf, -np.inf, 0.0, 0.0
        for outcome in range(cost.shape[1]):
            weight, value = probability[probability_row, outcome] * event[event_row, outcome], cost[row, outcome]
            if weight > 0:
                low, high, mass, mean = min(low, value), max(high, value), mass + weight, mean + weight * value
        summary[:, row] = low, high, mass, mean
    return summary


@njit((*_ROWS, float64[:, ::1], float64), cache=True, fastmath={"reassoc", "nsz"})
def _tail_above(cost: Floats, probability: Floats, event: Booleans, summary: Floats, threshold: float) -> Floats:
    """[2, row]: the probability and the expected excess of a cost above the threshold, within the event.

    Most rows lie wholly on one side of the threshold, and are computed from `summary` alone.
    """
    tail = np.zeros((2, len(cost)))
    for row in range(len(cost)):
        if summary[1, row] <= threshold:
            continue
        mass, total = summary[2, row], summary[3, row] - threshold * summary[2, row]
        if summary[0, row] <= threshold:
            probability_row, event_row = row * (len(probability) > 1), row * (len(event) > 1)
            mass = total = 0.0
            for outcome in range(cost.shape[1]):
                over = cost[row, outcome] - threshold
                weight = probability[probability_row, outcome] * (event[event_row, outcome] & (over > 0))
                mass, total = mass + weight, total + weight * over
        tail[0, row], tail[1, row] = mass, total
    return tail
