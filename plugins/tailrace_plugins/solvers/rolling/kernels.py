"""Putting states and noise into a window's program. `chain.Sums` describes the arrays."""

import numpy as np
from numba import njit

from tailrace import Floats, Integers

# Each term is looked up once for so many, which stay in the cache.
_INSTANCES_AT_ONCE = 16


@njit(cache=True)
def add_up(
    places: Integers,
    amounts: Floats,
    first_stage: int,
    first_target: int,
    first_state: int,
    weights: Floats,
    states: Floats,
    noise: Floats,
    totals: Floats,
    gross: Floats,
) -> None:
    """Add each term to `totals` [instance, target], in order.

    A target of -1 is the last, and one before the first is none.
    `gross` gets their absolute values, unless it is empty. `states` is [instance, stage and state], and may be
    `totals` itself. `noise` is [instance, stage, variable].
    """
    for start in range(0, len(totals), _INSTANCES_AT_ONCE):
        instances = range(np.uint32(start), np.uint32(min(start + _INSTANCES_AT_ONCE, len(totals))))
        for term in range(len(amounts)):
            stage, target, state, which = (
                places[term, 0] - first_stage,
                places[term, 1],
                places[term, 2],
                places[term, 3],
            )
            if target >= first_target or target == -1:
                into = np.uint32(target - first_target if target >= 0 else totals.shape[1] - 1)
                amount = amounts[term] * weights[stage]
                for instance in instances:
                    own = amount * (states[instance, np.uint32(state - first_state)] if state >= 0 else 1.0)
                    own *= noise[instance, np.uint32(stage), np.uint32(which)] if which >= 0 else 1.0
                    totals[instance, into] += own
                    if len(gross):
                        gross[instance, into] += abs(own)
