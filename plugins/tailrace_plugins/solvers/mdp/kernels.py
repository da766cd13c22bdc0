"""The compiled Bellman backups. A "sweep" is one pass of backward induction over the periods of the cycle.

Each entry point has one signature, so it compiles once. Arguments that allow any strides take broadcast views without a
copy. An infinite cost forbids an action. An infinite value marks a "dead" state, from which no policy can avoid
forbidden actions for ever.

`values` is [regime, spell x state], where the spell counts consecutive steps with load shed, and is updated in place.
`transition` is [period, regime, next regime]. `future` [period, regime, spell x state] receives the expected cost-to-go
after each period. Its first axis may have length 1 if that is not to be kept.
"""

import numpy as np
from numba import boolean, float64, int16, int32, int64, njit, uint32
from numba.core.types import Array, Type
from numpy.typing import NDArray

from tailrace import Booleans, Floats

Indices = NDArray[np.int32]

DEAD = -1

# An action that costs this many temperatures more than the best has a probability under 1e-9, which is set to zero.
_SOFTMAX_CUTOFF = 21.0


def _view(dtype: Type, axes: int) -> Type:
    return Array(dtype, axes, "A", readonly=True)


def _contiguous(dtype: Type) -> Type:
    return Array(dtype, 3, "C", readonly=True)


_MOVES = (_view(int32, 5), _view(float64, 5))
_VALUES = (_view(float64, 3), float64[:, ::1], float64[:, :, ::1])


@njit(cache=True, forceinline=True)
def _expect_over_regimes(transition: Floats, period: int, values: Floats, future: Floats, stored: int) -> None:
    """Set future[stored, regime] to the expectation of values[next regime]."""
    regimes, entries = values.shape
    for regime in range(regimes):
        for entry in range(entries):
            future[stored, regime, entry] = 0.0
        for following in range(regimes):
            probability = transition[period, regime, following]
            if probability > 0:
                for entry in range(entries):
                    future[stored, regime, entry] += probability * values[following, entry]


@njit((int64, _contiguous(float64), _contiguous(uint32), *_VALUES, int16[:, ::1]), cache=True)
def sweep_deterministic(
    periods: int,
    cost: Floats,
    target: NDArray[np.uint32],
    transition: Floats,
    values: Floats,
    future: Floats,
    choice: NDArray[np.int16],
) -> None:
    """The fast path of `sweep_general`, for one slot, zero temperature and a deterministic next state.

    An entry is a (state, regime) pair. `cost` is [period, entry, action]. `target` [period, action, entry] is the index
    that the action leads to, in one period of `future` flattened. The period axis of either, and the action axis of
    `cost`, may have length 1. `choice` [period, entry] receives the best action. The inner loop is branch-free, since a
    misprediction costs more than the rest of its work.
    """
    regimes, states = values.shape
    flat_future, best = future.reshape(len(future), -1), np.empty(states * regimes)
    for period in range(periods - 1, -1, -1):
        stored, costs, targets = period * (len(future) > 1), period * (len(cost) > 1), period * (len(target) > 1)
        _expect_over_regimes(transition, period, values, future, stored)
        for entry in range(len(best)):
            best[entry], choice[period, entry] = np.inf, DEAD
        for action in range(target.shape[1]):
            cost_column = action * (cost.shape[2] > 1)
            for entry in range(len(best)):
                total = cost[costs, entry, cost_column] + flat_future[stored, target[targets, action, entry]]
                choice[period, entry] += (action - choice[period, entry]) * (total < best[entry])
                best[entry] = min(best[entry], total)
        for regime in range(regimes):
            for state in range(states):
                values[regime, state] = best[np.uint32(state * regimes + regime)]


@njit(cache=True, forceinline=True)
def _soft_minimum(totals: Floats, temperature: float, policy: Floats, at: tuple[int, int, int, int]) -> float:
    """Return the log-sum-exp soft minimum of `totals` [action], and write the softmax probabilities to `policy[at]`.

    At zero temperature this is the exact minimum, and the first best action has probability 1.
    """
    period, state, regime, slot = at
    best, chosen = np.inf, DEAD
    for action in range(len(totals)):
        if totals[action] < best:
            best, chosen = totals[action], action
    weights = 0.0
    for action in range(len(totals)):
        weight = 1.0 if action == chosen else 0.0
        if action != chosen and totals[action] - best < _SOFTMAX_CUTOFF * temperature:
            weight = np.exp((best - totals[action]) / temperature)
        policy[period, state, regime, slot, action] = weight
        weights += weight
    if weights <= 1:
        return best
    for action in range(len(totals)):
        policy[period, state, regime, slot, action] /= weights
    return float(best - temperature * np.log(weights))


@njit((int64, _view(float64, 5), *_MOVES, _view(boolean, 5), *_VALUES, float64, float64[:, :, :, :, ::1]), cache=True)
def sweep_general(
    periods: int,
    cost: Floats,
    next_state: Indices,
    probability: Floats,
    lost: Booleans,
    transition: Floats,
    values: Floats,
    future: Floats,
    temperature: float,
    policy: Floats,
) -> None:
    """Back up `values` through the first `periods` periods, choosing each action before any load shed is known.

    `cost` and the output `policy` (action probabilities) are [period, state, regime, slot, action]. `next_state`,
    `probability` and `lost` are `MdpTables.moves`, each [period, state, regime, action, branch].
    """
    _, states, regimes, slots, actions = policy.shape
    spells, totals = max(slots - 1, 1), np.empty(actions)
    for period in range(periods - 1, -1, -1):
        stored = period * (len(future) > 1)
        _expect_over_regimes(transition, period, values, future, stored)
        for state in range(states):
            for regime in range(regimes):
                for spell in range(spells):
                    slot, after_loss = min(spell + 1, slots - 1), min(spell + 1, spells - 1) * states
                    for action in range(actions):
                        total = cost[period, state, regime, 0, action]
                        total += cost[period, state, regime, slot, action] if slot else 0.0
                        for branch in range(probability.shape[4]):
                            move = (period, state, regime, action, branch)
                            if probability[move] > 0:
                                total += (
                                    probability[move]
                                    * future[stored, regime, np.uint32(after_loss * lost[move] + next_state[move])]
                                )
                        totals[action] = total
                    values[regime, spell * states + state] = _soft_minimum(
                        totals, temperature, policy, (period, state, regime, slot)
                    )


@njit((int64, _view(float64, 5), *_MOVES, *_VALUES, float64, float64[:, :, :, :, ::1]), cache=True)
def sweep_seeing_loss(
    periods: int,
    cost: Floats,
    next_state: Indices,
    probability: Floats,
    transition: Floats,
    values: Floats,
    future: Floats,
    temperature: float,
    policy: Floats,
) -> None:
    """Like `sweep_general`, but the action is chosen once the slot is known. Branch 1 has load shed, and 0 has none."""
    _, states, regimes, slots, actions = policy.shape
    totals = np.empty(actions)
    for period in range(periods - 1, -1, -1):
        stored = period * (len(future) > 1)
        _expect_over_regimes(transition, period, values, future, stored)
        for state in range(states):
            for regime in range(regimes):
                no_loss_value = 0.0
                for slot in range(slots):
                    slot_probability, after = (
                        probability[period, state, regime, 0, min(slot, 1)],
                        min(slot, slots - 2) * states,
                    )
                    # A slot of zero probability still gets its best action, since a backtest may reach it.
                    given_slot = 1 / slot_probability if slot_probability else 1.0
                    for action in range(actions):
                        target = np.uint32(after + next_state[period, state, regime, action, 0])
                        totals[action] = (
                            given_slot * cost[period, state, regime, slot, action] + future[stored, regime, target]
                        )
                    value = _soft_minimum(totals, temperature, policy, (period, state, regime, slot))
                    value = slot_probability * value if slot_probability else 0.0
                    if slot:
                        values[regime, (slot - 1) * states + state] = no_loss_value + value
                    else:
                        no_loss_value = value


@njit((float64[::1], float64[::1], float64[::1]), cache=True)
def update_gains(before: Floats, after: Floats, gains: Floats) -> tuple[float, float, float, float]:
    """Set `gains` to each state's change in value over one cycle, and return four measures of convergence.

    They are the lowest gain, the highest gain, the largest change in a gain, and the largest absolute value, over the
    states that are not dead. The highest gain is infinite if this sweep found a new dead state.
    """
    lowest, highest, change, size = np.inf, -np.inf, 0.0, 0.0
    for index in range(len(before)):
        gain = after[index] - before[index] if before[index] < np.inf else np.inf
        if after[index] < np.inf:
            lowest, change, size = (
                min(lowest, gain),
                max(change, abs(gain - gains[index])),
                max(size, abs(after[index])),
            )
        if before[index] < np.inf:
            highest = max(highest, gain)
        gains[index] = gain
    return lowest, highest, change, size
