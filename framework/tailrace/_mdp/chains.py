"""The limiting distribution of a small Markov chain."""

import numpy as np

from tailrace._model.arrays import Floats

_SQUARINGS = 64


def cycle_matrix(transitions: Floats) -> Floats:
    """The product of one cycle's transition matrices, multiplied in pairs to keep the work in NumPy."""
    while len(transitions) > 1:
        paired = len(transitions) // 2 * 2
        transitions = np.concatenate([transitions[:paired:2] @ transitions[1:paired:2], transitions[paired:]])
    return np.asarray(transitions[0])


def long_run_limit(matrix: Floats) -> Floats:
    """The Cesàro limit: row i is the long-run share of time in each state, starting from state i.

    The lazy chain has the same limit, and is aperiodic, so its powers converge.
    """
    power = (matrix + np.eye(len(matrix))) / 2
    for _ in range(_SQUARINGS):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return power
