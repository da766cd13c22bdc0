"""Checks on a model's arrays that say which entry is wrong."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace._errors import StudyError
from tailrace._model.arrays import Booleans, Floats

_SUM_TOLERANCE = 1e-9

Axes = Mapping[str, Sequence[Any] | NDArray[Any] | None]
"""The name of each axis, with the labels of its positions, or None to count them from 0."""


def refuse_where(wrong: Booleans, array: NDArray[Any], message: str, axes: Axes) -> None:
    """Raise at the first wrong entry. `message` has a `{}` for the entry's value."""
    if wrong.any():
        index = np.unravel_index(wrong.argmax(), wrong.shape)
        place = ", ".join(
            f"{axis} {position if labels is None else labels[position]}"
            for (axis, labels), position in zip(axes.items(), map(int, index), strict=False)
        )
        found = message.format(np.broadcast_to(array, wrong.shape)[index])
        raise StudyError(f"{found} at {place}" if place else found.rstrip(","))


def check_finite(name: str, array: Floats, axes: Axes) -> None:
    refuse_where(~np.isfinite(array), array, f"{name} is {{}}", axes)


def check_distributions(name: str, array: Floats, axes: Axes) -> None:
    """The last axis must hold probabilities."""
    check_finite(name, array, axes)
    refuse_where(array < 0, array, f"{name} has the negative probability {{:g}}", axes)
    total = array.sum(axis=-1)
    refuse_where(
        abs(total - 1) > _SUM_TOLERANCE, total, f"{name} has probabilities that sum to {{:.10g}}, not 1,", axes
    )
