"""Sampling from a categorical distribution by inversion, for Python and for compiled code."""

import numpy as np
from numba import float64, njit
from numba.core.types import Array

from tailrace._model.arrays import Floats, Integers


def categorical(probabilities: Floats, draws: Floats) -> Integers:
    """Sample a categorical distribution by inversion. Rounding never picks an outcome of probability zero.

    Args:
        probabilities: [..., outcome].
        draws: [...]. Uniform numbers from 0 to 1, which broadcast against the probabilities.

    Example:
        >>> tailrace.categorical(np.array([0.2, 0.0, 0.8]), np.array([0.1, 0.2, 1.0])).tolist()
        [0, 2, 2]
    """
    if probabilities.ndim == draws.ndim == 1:
        return _pick_each(probabilities[None], draws)
    shape = np.broadcast_shapes(probabilities.shape[:-1], draws.shape)
    rows = np.broadcast_to(probabilities, (*shape, probabilities.shape[-1])).reshape(-1, probabilities.shape[-1])
    return _pick_each(rows, np.broadcast_to(draws, shape).ravel()).reshape(shape)


@njit(cache=True, forceinline=True)
def pick(probabilities: Floats, row: tuple[int, ...], draw: float) -> int:
    """`categorical` for one draw. The row is passed by index, since a view of it would cost more than the search."""
    picked = 0
    for outcome in range(probabilities.shape[-1]):
        probability = probabilities[row + (outcome,)]  # noqa: RUF005 - Numba adds tuples faster than it unpacks them
        if probability > 0:
            picked = outcome
            draw -= probability
            if draw < 0:
                break
    return picked


@njit((Array(float64, 2, "A", readonly=True), Array(float64, 1, "A", readonly=True)), cache=True)
def _pick_each(probabilities: Floats, draws: Floats) -> Integers:
    picked = np.empty(len(draws), np.int64)
    for index in range(len(draws)):
        picked[index] = pick(probabilities, (index * (len(probabilities) > 1),), draws[index])
    return picked
