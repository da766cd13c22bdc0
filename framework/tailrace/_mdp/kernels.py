"""The compiled loops that follow a policy forward in time.

Each has one signature, in which arrays may have any strides. So it compiles once, and takes broadcast
views without copying them.
"""

import numpy as np
from numba import float64, int32, int64, njit
from numba.core.types import Array, Type
from numpy.typing import NDArray

from tailrace._model.arrays import Floats, Integers


def _view(dtype: Type, axes: int) -> Type:
    return Array(dtype, axes, "A", readonly=True)


@njit(cache=True, inline="always")
def _pick(probabilities: Floats, draw: float) -> int:
    """The entry that a uniform draw falls in. Rounding never picks one of probability zero."""
    picked = 0
    for entry in range(len(probabilities)):
        if probabilities[entry] > 0:
            picked = entry
            draw -= probabilities[entry]
            if draw < 0:
                break
    return picked


@njit((_view(float64, 3), _view(float64, 1), _view(float64, 2)), cache=True)
def draw_regimes(transition: Floats, first: Floats, draws: Floats) -> Integers:
    """Regimes [path, step] from period 0 on, by uniform `draws` of that shape. `first` has the first's chances."""
    regime = np.empty(draws.shape, np.int64)
    for path in range(draws.shape[0]):
        regime[path, 0] = _pick(first, draws[path, 0])
        for step in range(1, draws.shape[1]):
            chances = transition[(step - 1) % len(transition), regime[path, step - 1]]
            regime[path, step] = _pick(chances, draws[path, step])
    return regime


@njit(
    (
        _view(float64, 4),
        _view(int32, 5),
        _view(float64, 5),
        _view(float64, 2),
        *[_view(int64, 1)] * 3,
        _view(float64, 2),
    ),
    cache=True,
)
def walk(
    choice: Floats,
    next_state: NDArray[np.int32],
    probability: Floats,
    start: Floats,
    period: Integers,
    row: Integers,
    regime: Integers,
    draws: Floats,
) -> Integers:
    """The state, action and outcome at each step of one path, as [3, step].

    `row` indexes the first axis of `next_state` and `probability`. `start` is [regime, state], the chances
    of the first state. `draws` is [3, step], to pick the first state, the actions and the outcomes.
    """
    taken = np.empty((3, len(period)), np.int64)
    state = _pick(start[regime[0]], draws[0, 0])
    for step in range(len(period)):
        action = _pick(choice[period[step], state, regime[step]], draws[1, step])
        outcome = _pick(probability[row[step], state, regime[step], action], draws[2, step])
        taken[0, step], taken[1, step], taken[2, step] = state, action, outcome
        state = next_state[row[step], state, regime[step], action, outcome]
    return taken


@njit(
    (
        _view(float64, 4),
        _view(int32, 5),
        _view(float64, 5),
        _view(float64, 3),
        _view(float64, 2),
        float64[:, :, :, ::1],
    ),
    cache=True,
)
def flow_round(
    choice: Floats, next_state: NDArray[np.int32], chance: Floats, transition: Floats, start: Floats, occupation: Floats
) -> Floats:
    """Carry a distribution over [state, regime] once round the cycle, filling in `occupation` on the way."""
    periods, states, regimes, actions, outcomes = next_state.shape
    mass, moved = start.copy(), np.empty((states, regimes))
    for period in range(periods):
        moved[:] = 0.0
        for state in range(states):
            for regime in range(regimes):
                for action in range(actions):
                    share = mass[state, regime] * choice[period, state, regime, action]
                    occupation[period, state, regime, action] = share
                    if share > 0:
                        for outcome in range(outcomes):
                            entry = (period, state, regime, action, outcome)
                            moved[next_state[entry], regime] += share * chance[entry]
        mass[:] = 0.0
        for state in range(states):
            for regime in range(regimes):
                for following in range(regimes):
                    mass[state, following] += moved[state, regime] * transition[period, regime, following]
    return mass
