"""Converting between units."""

import re
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailrace._errors import StudyError


def convert(values: ArrayLike, unit: str, to: str) -> NDArray[np.float64]:
    """Convert values between physical units. Units of different dimensions raise `StudyError`.

    Args:
        values: Numbers of any shape.
        unit: Their unit.
        to: The unit wanted. If it is the same text, that may be anything, such as a currency.

    Example:
        >>> tailrace.convert([1.5], "GWh", "MWh").tolist()
        [1500.0]
    """
    numbers = np.asarray(values, dtype=np.float64)
    if unit == to:
        return numbers
    source, target = _parse(unit), _parse(to)
    if not source.is_compatible_with(target):
        is_rate = (source / target).is_compatible_with("hour")
        advice = (
            f". If it is an amount in each step, write it like {unit}/day, or resample a power by its mean"
            if is_rate
            else ""
        )
        raise StudyError(f"{unit} cannot be converted to {to}: they measure different things{advice}")
    return np.asarray(_registry().convert(numbers, source, target))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _parse(unit: str) -> Any:
    try:
        return _registry().parse_units(re.sub(r"(?<=m)([23])\b", r"^\1", unit))
    except Exception:  # Pint's parser raises many kinds of error on text that is no unit.
        raise StudyError(f"{unit!r} is not a unit that can be converted. Write it like MW, GWh, m/s or m3/s") from None
