"""The compiled loops of the cyclic DP.

Each entry point has one signature, in which arrays may have any strides. So it compiles once, and takes
broadcast views without copying them. An infinite cost forbids an action, and an infinite value marks a dead
state: one from which a forbidden action cannot be avoided for ever.
"""

import numpy as np
from numba import float64, int32, njit
from numba.core.types import Array, Type
from numpy.typing import NDArray

from tailrace import Floats

Indices = NDArray[np.int32]

DEAD = -1

_RELATIVE_TOLERANCE = 1e-10
_ROUNDING = 2e-15
_STALL_SWEEPS = 100
_STALL_RATIO = 0.9
_WARM_UP_SHARE = 16

_ROWS = Array(float64, 2, "C", readonly=True)


def _view(dtype: Type, axes: int) -> Type:
    return Array(dtype, axes, "A", readonly=True)


@njit(cache=True, inline="always")
def _expect_over_regimes(transition: Floats, values: Floats, ahead: Floats) -> None:
    """ahead[regime, state] is the mean of values[next regime, state]."""
    regimes, states = values.shape
    for regime in range(regimes):
        for state in range(states):
            ahead[regime, state] = 0.0
        for following in range(regimes):
            chance = transition[regime, following]
            if chance > 0:
                for state in range(states):
                    ahead[regime, state] += chance * values[following, state]


@njit(cache=True, inline="always")
def _choose(cost: Floats, next_state: Indices, chance: Floats, ahead: Floats, values: Floats, choice: Indices) -> None:
    """The best action of each state and regime in one period, and its value. Ties go to the first."""
    states, regimes, actions, outcomes = next_state.shape
    for state in range(states):
        for regime in range(regimes):
            best, chosen = np.inf, DEAD
            for action in range(actions):
                total = cost[state, regime, action]
                if outcomes == 1:
                    total += ahead[regime, np.uint32(next_state[state, regime, action, 0])]
                else:
                    for outcome in range(outcomes):
                        if chance[state, regime, action, outcome] > 0:
                            target = np.uint32(next_state[state, regime, action, outcome])
                            total += chance[state, regime, action, outcome] * ahead[regime, target]
                chosen = action if total < best else chosen
                best = min(best, total)
            values[regime, state], choice[state, regime] = best, chosen


@njit(cache=True)
def _sweep(
    periods: int, cost: Floats, next_state: Indices, chance: Floats, transition: Floats, end: Floats, choice: Indices
) -> Floats:
    """The values [regime, state] in period 0, given those at the `end` of the first `periods`."""
    values, ahead = end.copy(), np.empty_like(end)
    for period in range(periods - 1, -1, -1):
        _expect_over_regimes(transition[period], values, ahead)
        _choose(cost[period], next_state[period], chance[period], ahead, values, choice[period])
    return values


@njit(cache=True)
def _gains(before: Floats, after: Floats, gains: Floats) -> tuple[float, float, float, float]:
    """Update each living state's gain over a cycle. Returns the least, the greatest, the most that one
    changed, and the size of the values. The greatest is infinite while states are still dying."""
    least, greatest, change, size = np.inf, -np.inf, 0.0, 0.0
    before, after, gains = before.ravel(), after.ravel(), gains.ravel()
    for index in range(len(before)):
        gain = after[index] - before[index] if before[index] < np.inf else np.inf
        if after[index] < np.inf:
            least, change, size = (
                min(least, gain),
                max(change, abs(gain - gains[index])),
                max(size, abs(after[index])),
            )
        if before[index] < np.inf:
            greatest = max(greatest, gain)
        gains[index] = gain
    return least, greatest, change, size


@njit(
    (_view(float64, 4), _view(int32, 5), _view(float64, 5), _view(float64, 3), int32[:, :, ::1], float64[:, ::1]),
    cache=True,
)
def relative_value_iteration(
    cost: Floats, next_state: Indices, chance: Floats, transition: Floats, choice: Indices, gains: Floats
) -> tuple[float, float, float]:
    """Sweep backward round the cycle until the least and greatest gain meet, or stop closing in.

    Fills in `choice` [period, state, regime] and `gains` [regime, state]. Returns the least and greatest gain
    per step, which bracket the optimum, and the tolerance that they were held to.
    """
    periods = len(cost)
    # A long cycle forgets its end, so its first part alone gives values that one full sweep can certify.
    values = _sweep(periods // _WARM_UP_SHARE, cost, next_state, chance, transition, np.zeros(gains.shape), choice)
    gains[:] = np.inf
    width = checked_width = np.inf
    sweeps = 0
    while True:
        swept = _sweep(periods, cost, next_state, chance, transition, values, choice)
        least, greatest, change, size = _gains(values, swept, gains)
        if least == np.inf:
            return np.inf, np.inf, 0.0
        tolerance = _RELATIVE_TOLERANCE * abs(least) + _ROUNDING * size
        if greatest < np.inf:
            sweeps += 1
            stalled = sweeps % _STALL_SWEEPS == 0 and greatest - least > _STALL_RATIO * checked_width
            if greatest - least <= tolerance or change <= tolerance / _STALL_SWEEPS or stalled:
                return least / periods, greatest / periods, tolerance / periods
            if sweeps % _STALL_SWEEPS == 0:
                checked_width = greatest - least
        # Full steps never settle on a periodic chain, so take half steps whenever progress is slow.
        values = (values + swept) / 2 if greatest - least > width / 2 else swept
        values -= values.min()
        width = greatest - least


@njit((_ROWS, _ROWS, float64[::1], float64[::1]), cache=True)
def cost_ranges(cost: Floats, probability: Floats, lowest: Floats, highest: Floats) -> None:
    """The lowest and highest cost that each row can have. `probability` has a row for each, or one for all."""
    for row in range(len(cost)):
        chances = probability[row % len(probability)]
        low, high = np.inf, -np.inf
        for outcome in range(cost.shape[1]):
            if chances[outcome] > 0:
                low, high = min(low, cost[row, outcome]), max(high, cost[row, outcome])
        lowest[row], highest[row] = low, high


@njit((_ROWS, _ROWS, *[float64[::1]] * 3, float64, *[float64[::1]] * 2), cache=True, fastmath={"reassoc", "nsz"})
def tail_above(
    cost: Floats,
    probability: Floats,
    lowest: Floats,
    highest: Floats,
    mean: Floats,
    cut: float,
    chance: Floats,
    excess: Floats,
) -> None:
    """For each row, the `chance` that its cost is above the `cut`, and its mean `excess` over it.

    Most rows lie wholly to one side, and their outcomes are not read.
    """
    stride = 1 if len(probability) > 1 else 0
    for row in range(len(cost)):
        if highest[row] <= cut:
            chance[row], excess[row] = 0.0, 0.0
        elif lowest[row] > cut:
            chance[row], excess[row] = 1.0, mean[row] - cut
        else:
            share = total = 0.0
            for outcome in range(cost.shape[1]):
                over = cost[row, outcome] - cut
                weight = probability[row * stride, outcome] * (over > 0)
                share, total = share + weight, total + weight * over
            chance[row], excess[row] = share, total
