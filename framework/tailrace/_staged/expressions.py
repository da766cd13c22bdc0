"""Linear expressions, whose coefficients may be random."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol

from tailrace._errors import StudyError
from tailrace._model.infinity import or_infinite

NONE = -1

Key = tuple[int, int]
"""A term's symbol and its random variable, either of which may be NONE. A symbol is a variable, state or dual."""


class Names(Protocol):
    """The stage that an expression belongs to."""

    _compared: list[Any]

    def _describe(self, key: Key) -> str: ...

    def _as_array(self, expression: "Expression") -> Any: ...


class Expression:
    """An affine expression in a stage's variables, whose coefficients may be affine in its random inputs.

    Combine expressions and numbers with `+`, `-`, `*` and `/`. Comparing them with `<=`, `>=` or `==` gives a
    `Relation`. Anything nonlinear raises `StudyError`.

    Attributes:
        terms: The coefficients, by the position of a variable and of an input.
        owner: The stage that it belongs to.
    """

    __slots__ = ("owner", "terms")
    # This makes NumPy's numbers leave their arithmetic with an expression to it.
    __array_ufunc__ = None

    def __init__(self, terms: dict[Key, float], owner: Names | None = None) -> None:
        self.terms, self.owner = terms, owner

    @staticmethod
    def total(parts: Iterable["Expression | float"]) -> "Expression":
        """The sum of some expressions. It is faster than `sum` for many."""
        total = Expression({})
        for part in map(as_expression, parts):
            total.owner = total._owner_with(part)
            for key, value in part.terms.items():
                total.terms[key] = total.terms.get(key, 0.0) + value
        return total

    def __add__(self, other: "Expression | float") -> "Expression":
        return self._as_array() + other if getattr(other, "ndim", 0) else self.total([self, other])

    def __mul__(self, other: "Expression | float") -> "Expression":
        if getattr(other, "ndim", 0):
            return self._as_array() * other  # type: ignore[no-any-return]
        other = as_expression(other)
        owner = self._owner_with(other)
        terms: dict[Key, float] = {}
        for left, first in self.terms.items():
            for right, second in other.terms.items():
                if not (first and second):
                    continue
                if owner and (NONE not in (left[0], right[0]) or NONE not in (left[1], right[1])):
                    raise StudyError(f"{owner._describe(left)} times {owner._describe(right)} is not linear")
                key = max(left[0], right[0]), max(left[1], right[1])
                terms[key] = terms.get(key, 0.0) + first * second
        return Expression(terms, owner)

    def __truediv__(self, other: float) -> "Expression":
        if isinstance(other, Expression):
            raise StudyError("dividing by a variable or an input is not linear")
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> "Expression":
        raise StudyError("dividing by a variable or an input is not linear")

    def __pow__(self, other: float) -> "Expression":
        raise StudyError("a power of a variable is not linear")

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: "Expression | float") -> "Expression":
        return self + -(other if getattr(other, "ndim", 0) else as_expression(other))

    def __rsub__(self, other: float) -> "Expression":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __le__(self, other: "Expression | float") -> "Relation":
        return (self - other)._within(-math.inf, 0.0)

    def __ge__(self, other: "Expression | float") -> "Relation":
        return (self - other)._within(0.0, math.inf)

    def __lt__(self, other: "Expression | float") -> "Relation":
        raise StudyError("<, >, min and max of a variable are not linear. Use <= and >=, with a variable of your own")

    __gt__ = __lt__

    def __eq__(self, other: "Expression | float") -> "Relation":  # type: ignore[override]
        return (self - other)._within(0.0, 0.0)

    def __bool__(self) -> bool:
        raise StudyError(
            "a variable or an input has no value while a stage is being stated, so it cannot decide an `if`"
        )

    def _within(self, lower: float, upper: float) -> "Relation":
        return Relation(self, lower, upper)

    def _as_array(self) -> Any:
        """For arithmetic with an array. An expression that belongs to no stage is a constant."""
        return self.owner._as_array(self) if self.owner else self.terms.get((NONE, NONE), 0.0)

    def _owner_with(self, other: "Expression") -> Names | None:
        if self.owner and other.owner and self.owner is not other.owner:
            raise StudyError("this mixes the variables of two stages. Only a state carries over from one to the next")
        return self.owner or other.owner


class Comparison:
    """A comparison registers with its stage, so that one that is never passed to `require` is an error."""

    expression: Any

    def __post_init__(self) -> None:
        if self.expression.owner:
            self.expression.owner._compared.append(self)

    def __bool__(self) -> bool:
        raise StudyError("a comparison of variables is for Stage.require. Write a <= x <= b as two")


@dataclass(frozen=True, eq=False)
class Relation(Comparison):
    """A linear constraint, to pass to `Stage.require`. Comparing expressions makes one.

    Attributes:
        expression: The left side less the right.
        lower: Its lower limit.
        upper: Its upper limit.
    """

    expression: Expression
    lower: float
    upper: float


def as_expression(value: "Expression | float") -> Expression:
    if isinstance(value, Expression):
        return value
    if not isinstance(value, float | Real) or math.isnan(value):
        raise StudyError(f"an expression takes finite numbers, or an infinite limit, not {value!r}")
    return Expression({(NONE, NONE): or_infinite(float(value))} if value else {})
