"""The compiled evaluation of `chain.Sums`, which puts states and noise into a window's LP."""

import numpy as np
from numba import njit

from tailrace import Floats, Integers

# Each term is decoded once for a block of instances, whose data stay in the CPU cache.
_BLOCK_SIZE = 16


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
    """Add each term, times its stage's weight, to `totals` [instance, target], in order.

    A target of -1 means the last column of `totals`, and other targets below `first_target` are skipped. Unless `gross`
    is empty, it accumulates the terms' absolute values. `states` is [instance, stage and state], and may be `totals`
    itself. `noise` is [instance, stage, variable].
    """
    for start in range(0, len(totals), _BLOCK_SIZE):
        instances = range(np.uint32(start), np.uint32(min(start + _BLOCK_SIZE, len(totals))))
        for term in range(len(amounts)):
            stage, target, state, variable = (
                places[term, 0] - first_stage,
                places[term, 1],
                places[term, 2],
                places[term, 3],
            )
            if target >= first_target or target == -1:
                into = np.uint32(target - first_target if target >= 0 else totals.shape[1] - 1)
                amount = amounts[term] * weights[stage]
                for instance in instances:
                    value = amount * (states[instance, np.uint32(state - first_state)] if state >= 0 else 1.0)
                    value *= noise[instance, np.uint32(stage), np.uint32(variable)] if variable >= 0 else 1.0
                    totals[instance, into] += value
                    if len(gross):
                        gross[instance, into] += abs(value)
