"""Numbers with sensible digits."""

import math
from collections.abc import Mapping
from typing import Any

from tailrace_store.codec import to_json


def figure(value: float, digits: int = 4) -> str:
    """A number to at least `digits` significant digits, with thousands separators. Only extremes get an exponent."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}"
    if float(value).is_integer():
        return f"{value:,.0f}"
    return f"{value:,.{_decimals(value, digits)}f}"


def estimate(value: float, error: float | None, *, signed: bool = False) -> str:
    """A value and its error, both to the error's second significant digit. M is millions."""
    sign = "+" if signed and value > 0 else ""
    if not error or not math.isfinite(error + value) or error < 1e-12 * abs(value):
        return sign + figure(value)
    if not 1e-7 <= error < 1e15:
        return f"{sign}{figure(value)} ± {error:.1e}"
    if error >= 1e5:
        return f"{estimate(value / 1e6, error / 1e6, signed=signed).replace(' ±', 'M ±')}M"
    decimals = _decimals(error, 2)
    if error >= 1000:
        value, error = (round(number, 1 - math.floor(math.log10(error))) for number in (value, error))
    return f"{sign}{value:,.{decimals}f} ± {error:,.{decimals}f}"


def rounded(value: float, *, short: bool = False) -> str:
    """Three significant digits for a sentence ("1.23 million"), or if `short`, four for a table ("1.234M")."""
    for scale, word in [(1e6, "M")] if short else [(1e9, " billion"), (1e6, " million")]:
        if scale <= abs(value) < 1e15:
            return f"{figure(value / scale, 3 + short)}{word}"
    return figure(float(f"{value:.{3 + short}g}"), 3 + short)


def value_text(value: Any) -> str:
    """A setting's value, with every digit."""
    return value if isinstance(value, str) else to_json(value)


def parameters_text(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in parameters.items())


def _decimals(value: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(abs(value))))
