"""Where numbers stop being finite."""

import math

INFINITE_FROM = 1e20
"""A number of this size or more is infinite, as it is in HiGHS: as a bound, it means no limit."""


def or_infinite(number: float) -> float:
    return math.copysign(math.inf, number) if abs(number) >= INFINITE_FROM else number
