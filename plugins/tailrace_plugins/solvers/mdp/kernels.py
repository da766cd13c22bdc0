"""The compiled backward sweeps.

Each entry point has one signature, so it compiles once. Where that allows any strides, it takes broadcast
views without copying them. An infinite cost forbids an action, and an infinite value marks a dead state: one from
which a forbidden action cannot be avoided for ever.

Values are [regime, spell x state]. A sweep writes the values to come after each period into `future`, which needs
only one period's room if they are not to be kept.
"""

import numpy as np
from numba import boolean, float64, int16, int32, int64, njit, uint32
from numba.core.types import Array, Type
from numpy.typing import NDArray

from tailrace import Booleans, Floats

Indices = NDArray[np.int32]

DEAD = -1

# An action this many temperatures dearer than the best has a chance under 1e-9, and is given none.
_HOPELESS = 21.0


def _view(dtype: Type, axes: int) -> Type:
    return Array(dtype, axes, "A", readonly=True)


def _packed(dtype: Type) -> Type:
    return Array(dtype, 3, "C", readonly=True)


_MOVES = (_view(int32, 5), _view(float64, 5))
_VALUES = (_view(float64, 3), float64[:, ::1], float64[:, :, ::1])


@njit(cache=True, forceinline=True)
def _expect_over_regimes(transition: Floats, period: int, values: Floats, future: Floats, kept: int) -> None:
    """future[kept, regime] is the mean of values[next regime]."""
    regimes, entries = values.shape
    for regime in range(regimes):
        for entry in range(entries):
            future[kept, regime, entry] = 0.0
        for following in range(regimes):
            chance = transition[period, regime, following]
            if chance > 0:
                for entry in range(entries):
                    future[kept, regime, entry] += chance * values[following, entry]


@njit((int64, _packed(float64), _packed(uint32), *_VALUES, int16[:, ::1]), cache=True)
def sweep_certain(
    periods: int,
    cost: Floats,
    target: NDArray[np.uint32],
    transition: Floats,
    values: Floats,
    future: Floats,
    choice: NDArray[np.int16],
) -> None:
    """`sweep_in_general` for one slot, no temperature and a certain next state: the case that must be fastest.

    An entry is a state and a regime. `cost` is [period, entry, action], and `target` is [period, action, entry], the
    place in one period's `future` that the action leads to. Each has size 1 along an axis that it ignores. The inner
    loop runs over all entries with no branch, since a mispredicted one costs more than the rest of its work.
    """
    regimes, states = values.shape
    flat_future, best = future.reshape(len(future), -1), np.empty(states * regimes)
    for period in range(periods - 1, -1, -1):
        kept, costs, targets = period * (len(future) > 1), period * (len(cost) > 1), period * (len(target) > 1)
        _expect_over_regimes(transition, period, values, future, kept)
        for entry in range(len(best)):
            best[entry], choice[period, entry] = np.inf, DEAD
        for action in range(target.shape[1]):
            priced = action * (cost.shape[2] > 1)
            for entry in range(len(best)):
                total = cost[costs, entry, priced] + flat_future[kept, target[targets, action, entry]]
                choice[period, entry] += (action - choice[period, entry]) * (total < best[entry])
                best[entry] = min(best[entry], total)
        for regime in range(regimes):
            for state in range(states):
                values[regime, state] = best[np.uint32(state * regimes + regime)]


@njit(cache=True, forceinline=True)
def _soft_minimum(totals: Floats, temperature: float, chances: Floats, at: tuple[int, int, int, int]) -> float:
    """The least total, smoothed. Sets the chance of each action, which at temperature 0 is 1 for the first best."""
    period, state, regime, slot = at
    best, chosen = np.inf, DEAD
    for action in range(len(totals)):
        if totals[action] < best:
            best, chosen = totals[action], action
    weights = 0.0
    for action in range(len(totals)):
        weight = 1.0 if action == chosen else 0.0
        if action != chosen and totals[action] - best < _HOPELESS * temperature:
            weight = np.exp((best - totals[action]) / temperature)
        chances[period, state, regime, slot, action] = weight
        weights += weight
    if weights <= 1:
        return best
    for action in range(len(totals)):
        chances[period, state, regime, slot, action] /= weights
    return float(best - temperature * np.log(weights))


@njit((int64, _view(float64, 5), *_MOVES, _view(boolean, 5), *_VALUES, float64, float64[:, :, :, :, ::1]), cache=True)
def sweep_in_general(
    periods: int,
    cost: Floats,
    next_state: Indices,
    chance: Floats,
    lost: Booleans,
    transition: Floats,
    values: Floats,
    future: Floats,
    temperature: float,
    chances: Floats,
) -> None:
    """Carry `values` back from the end of the first `periods`, where the action is chosen before any loss is known.

    `cost` and `chances` are [period, state, regime, slot, action].
    """
    _, states, regimes, slots, actions = chances.shape
    spells, totals = max(slots - 1, 1), np.empty(actions)
    for period in range(periods - 1, -1, -1):
        kept = period * (len(future) > 1)
        _expect_over_regimes(transition, period, values, future, kept)
        for state in range(states):
            for regime in range(regimes):
                for spell in range(spells):
                    slot, after_loss = min(spell + 1, slots - 1), min(spell + 1, spells - 1) * states
                    for action in range(actions):
                        total = cost[period, state, regime, 0, action]
                        total += cost[period, state, regime, slot, action] if slot else 0.0
                        for branch in range(chance.shape[4]):
                            move = (period, state, regime, action, branch)
                            if chance[move] > 0:
                                total += (
                                    chance[move]
                                    * future[kept, regime, np.uint32(after_loss * lost[move] + next_state[move])]
                                )
                        totals[action] = total
                    values[regime, spell * states + state] = _soft_minimum(
                        totals, temperature, chances, (period, state, regime, slot)
                    )


@njit((int64, _view(float64, 5), *_MOVES, *_VALUES, float64, float64[:, :, :, :, ::1]), cache=True)
def sweep_seeing_loss(
    periods: int,
    cost: Floats,
    next_state: Indices,
    chance: Floats,
    transition: Floats,
    values: Floats,
    future: Floats,
    temperature: float,
    chances: Floats,
) -> None:
    """`sweep_in_general` where the action is chosen knowing the slot. The two branches are no loss and loss."""
    _, states, regimes, slots, actions = chances.shape
    totals = np.empty(actions)
    for period in range(periods - 1, -1, -1):
        kept = period * (len(future) > 1)
        _expect_over_regimes(transition, period, values, future, kept)
        for state in range(states):
            for regime in range(regimes):
                spared = 0.0
                for slot in range(slots):
                    share, after = chance[period, state, regime, 0, min(slot, 1)], min(slot, slots - 2) * states
                    # A slot that the model rules out still gets its best action, since history may reach it.
                    given_slot = 1 / share if share else 1.0
                    for action in range(actions):
                        target = np.uint32(after + next_state[period, state, regime, action, 0])
                        totals[action] = (
                            given_slot * cost[period, state, regime, slot, action] + future[kept, regime, target]
                        )
                    value = _soft_minimum(totals, temperature, chances, (period, state, regime, slot))
                    value = share * value if share else 0.0
                    if slot:
                        values[regime, (slot - 1) * states + state] = spared + value
                    else:
                        spared = value


@njit((float64[::1], float64[::1], float64[::1]), cache=True)
def update_gains(before: Floats, after: Floats, gains: Floats) -> tuple[float, float, float, float]:
    """Set each state's gain over a cycle. Returns, of living states, the least and the greatest, the most that one
    changed, and the size of the values. The greatest is infinite while states are still dying."""
    least, greatest, change, size = np.inf, -np.inf, 0.0, 0.0
    for index in range(len(before)):
        gain = after[index] - before[index] if before[index] < np.inf else np.inf
        if after[index] < np.inf:
            least, change, size = min(least, gain), max(change, abs(gain - gains[index])), max(size, abs(after[index]))
        if before[index] < np.inf:
            greatest = max(greatest, gain)
        gains[index] = gain
    return least, greatest, change, size
