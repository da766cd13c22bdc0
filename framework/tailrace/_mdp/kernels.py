"""The compiled loops that follow a policy forward in time.

Each has one signature, in which arrays may have any strides. So it compiles once, and takes broadcast
views without copying them.
"""

import numpy as np
from numba import boolean, float64, int32, int64, njit
from numba.core.types import Array, Type
from numpy.typing import NDArray

from tailrace._model.arrays import Booleans, Floats, Integers
from tailrace._model.sampling import pick


def _view(dtype: Type, axes: int) -> Type:
    return Array(dtype, axes, "A", readonly=True)


@njit((_view(float64, 3), _view(float64, 1), _view(float64, 2)), cache=True)
def draw_regimes(transition: Floats, first: Floats, draws: Floats) -> Integers:
    """Regimes [path, step] from period 0 on, by uniform `draws` of that shape. They start from `first`."""
    regime = np.empty(draws.shape, np.int64)
    for path in range(draws.shape[0]):
        regime[path, 0] = pick(first, (), draws[path, 0])
        for step in range(1, draws.shape[1]):
            row = (step - 1) % len(transition), regime[path, step - 1]
            regime[path, step] = pick(transition, row, draws[path, step])
    return regime


_MOVES = (_view(int32, 5), _view(float64, 5), _view(boolean, 5))


@njit((_view(float64, 5), *_MOVES, boolean, _view(float64, 3), *[_view(int64, 2)] * 3, _view(float64, 3)), cache=True)
def walk(
    choice: Floats,
    next_state: NDArray[np.int32],
    probability: Floats,
    lost: Booleans,
    sees_loss: bool,
    start: Floats,
    period: Integers,
    row: Integers,
    regime: Integers,
    draws: Floats,
) -> NDArray[np.int32]:
    """Follow some paths. Returns [5, path, step]: the state, the slot that the action was listed under, the action,
    the outcome, and the slot that the step turned out to be in.

    `choice` is [period, state, regime, slot, action]. `row` indexes the first axis of the three arrays of moves.
    `start` is [regime, spell, state], the initial distribution. `draws` is [path, 3, step], to pick that,
    the actions and the outcomes. Paths advance together, so that they share the part of each table that is in cache.
    """
    (paths, steps), longest = period.shape, choice.shape[3] - 1
    taken, begins = np.empty((5, paths, steps), np.int32), start.copy().reshape(len(start), -1)
    spells, states = np.empty(paths, np.int64), np.empty(paths, np.int64)
    for path in range(paths):
        spells[path], states[path] = divmod(pick(begins, (regime[path, 0],), draws[path, 0, 0]), start.shape[2])
    for step in range(steps):
        for path in range(paths):
            at, state, now, draw = row[path, step], states[path], regime[path, step], draws[path, 2, step]
            on_loss = listed = min(spells[path] + 1, longest)
            if sees_loss and not lost[at, state, now, 0, pick(probability, (at, state, now, 0), draw)]:
                listed = 0
            action = pick(choice, (period[path, step], state, now, listed), draws[path, 1, step])
            outcome = pick(probability, (at, state, now, action), draw)
            spells[path] = on_loss if longest and lost[at, state, now, action, outcome] else 0
            states[path] = next_state[at, state, now, action, outcome]
            for part, value in enumerate((state, listed, action, outcome, spells[path])):
                taken[part, path, step] = value
    return taken


@njit(cache=True, forceinline=True)
def _occupy(choice: Floats, mass: Floats, sees_loss: bool, here: tuple[int, int, int], occupation: Floats) -> None:
    """Share the mass of one period, state and regime among the slots and actions."""
    period, state, regime = here
    slots, actions = choice.shape[3:]
    for action in range(actions):
        spared = 0.0
        for slot in range(1, slots):
            arriving = mass[regime, slot - 1, state]
            occupation[period, state, regime, slot, action] = arriving * choice[period, state, regime, slot, action]
            spared += arriving * choice[period, state, regime, 0 if sees_loss else slot, action]
        if slots == 1:
            spared = mass[regime, 0, state] * choice[period, state, regime, 0, action]
        occupation[period, state, regime, 0, action] = spared


@njit(cache=True, forceinline=True)
def _change_regime(transition: Floats, period: int, before: Floats, after: Floats) -> None:
    after[:] = 0.0
    for regime in range(len(before)):
        for following in range(len(before)):
            for entry in range(before.shape[1]):
                after[following, entry] += before[regime, entry] * transition[period, regime, following]


@njit((_view(float64, 5), *_MOVES, boolean, _view(float64, 3), _view(float64, 3), float64[:, :, :, :, ::1]), cache=True)
def flow_round(
    choice: Floats,
    next_state: NDArray[np.int32],
    probability: Floats,
    lost: Booleans,
    sees_loss: bool,
    transition: Floats,
    start: Floats,
    occupation: Floats,
) -> Floats:
    """Carry a distribution over [regime, spell, state] once round the cycle, filling in `occupation` on the way.

    That and `choice` are [period, state, regime, slot, action].
    """
    periods, states, regimes, slots, actions = choice.shape
    mass, moved = start.copy(), np.empty(start.shape)
    flat_mass, flat_moved = mass.reshape(regimes, -1), moved.reshape(regimes, -1)
    for period in range(periods):
        moved[:] = 0.0
        for state in range(states):
            for regime in range(regimes):
                _occupy(choice, mass, sees_loss, (period, state, regime), occupation)
                for slot in range(slots):
                    spell = min(slot, start.shape[1] - 1)
                    for action in range(actions):
                        share = occupation[period, state, regime, slot, action]
                        for branch in range(probability.shape[4] if share > 0 else 0):
                            move = (period, state, regime, action, branch)
                            if slots == 1 or lost[move] == (slot > 0):
                                moved[regime, spell, next_state[move]] += share * probability[move]
        _change_regime(transition, period, flat_moved, flat_mass)
    return mass
