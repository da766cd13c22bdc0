"""Binary variables that say whether a stage loses load, and for how many stages in a row."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tailrace._model.infinity import INFINITE_FROM
from tailrace._staged.expressions import NONE, Expression
from tailrace._staged.stage import Stage

# Where nothing bounds a shortfall, its big M is so many times the largest amount that the stage must deal with.
_MARGIN = 1e3


def in_spell(stage: Stage, length: int, shortfalls: Sequence[str]) -> Expression:
    """A binary variable that is 1 if this is at least the `length`-th consecutive stage to shed load. It is added once.

    It may also be 1 where being 0 gains nothing, so simulation measures caps on the shortfall itself.
    """
    if _name(length) not in stage.variables:
        lost = stage.variable(_name(1), upper=1, integer=True) if _name(1) not in stage.variables else None
        for name in shortfalls if lost is not None else ():
            shortfall = stage.quantities[name]
            stage.require(shortfall <= _big_m(stage, shortfall) * stage.variables[_name(1)], f"{name} is lost load")
        known = stage.variables
        for count in (count for count in range(2, length + 1) if _name(count) not in known):
            _lengthen(stage, count)
    return stage.variables[_name(length)]


def share_lost(stage: Stage, shortfalls: Sequence[str]) -> Expression:
    """The share of the stage's hours that lose load, by a binary for each of its blocks, or one for all of it."""
    if not stage._by_block:
        return in_spell(stage, 1, shortfalls)
    names, known = [f"{_name(1)} in block {number + 1}" for number in range(len(stage._by_block))], stage.variables
    for name, shortfall in zip(names, stage._by_block, strict=True):
        if name not in known:
            stage.require(shortfall <= _big_m(stage, shortfall) * stage.variable(name, upper=1, integer=True), name)
    known, shares = stage.variables, (stage._block_hours / stage._block_hours.sum()).tolist()
    return Expression.total(share * known[name] for share, name in zip(shares, names, strict=True))


def _name(length: int) -> str:
    return "load is lost" if length == 1 else f"load is lost {length} times in a row"


def _lengthen(stage: Stage, length: int) -> None:
    known, name = stage.variables, _name(length)
    earlier = stage.state(f"{_name(length - 1)} so far", 0, upper=1, integer=True)
    stage.require(earlier.after == known[_name(length - 1)], f"the count of stages toward {length}")
    stage.require(stage.variable(name, upper=1, integer=True) >= known[_name(1)] + earlier.before - 1, name)


def _big_m(stage: Stage, shortfall: Expression) -> float:
    """An upper bound on a shortfall, from its variables' bounds or from one row, and at most a heuristic multiple."""
    bounds = {symbol: (lower, upper) for symbol, lower, upper, *_ in stage._columns.values()}
    tight = bounds | {
        symbol: (bounds[symbol][0], min([bounds[symbol][1], *_implied_uppers(stage, symbol, bounds)]))
        for symbol, _ in shortfall.terms
        if symbol in bounds
    }
    return max(min(-_least(-shortfall, tight), _MARGIN * _size(stage, shortfall)), 0.0)


def _least(amount: Expression, bounds: dict[int, tuple[float, float]]) -> float:
    """A lower bound on an expression. Inputs and incoming states are unbounded, since a path may be out of sample."""
    known = bounds | {NONE: (1.0, 1.0)}
    return sum(
        value * known[symbol][value < 0] if noise == NONE and symbol in known else -math.inf
        for (symbol, noise), value in amount.terms.items()
        if value
    )


def _implied_uppers(stage: Stage, symbol: int, bounds: dict[int, tuple[float, float]]) -> Iterator[float]:
    for row in stage._rows:
        if factor := row.expression.terms.get((symbol, NONE)):
            rest = Expression({key: value / factor for key, value in row.expression.terms.items()})
            del rest.terms[symbol, NONE]
            yield (row.upper if factor > 0 else row.lower) / factor - _least(rest, bounds)


def _size(stage: Stage, shortfall: Expression) -> float:
    """The largest input, constant, initial state or forced decision, in the shortfall's unit."""
    inputs = np.append(np.abs(stage._noise).max(axis=0), 1.0)
    terms = [term for each in (shortfall, *(row.expression for row in stage._rows)) for term in each.terms.items()]
    amounts = [
        *(abs(value) * inputs[noise] for (symbol, noise), value in terms if symbol == NONE),
        *(abs(side) for row in stage._rows for side in (row.lower, row.upper)),
        *(max(lower, -upper) for _, lower, upper, *_ in stage._columns.values()),
        *map(abs, stage._initial.values()),
    ]
    coefficients = {key: abs(value) for key, value in shortfall.terms.items() if value and key[0] != NONE}
    weakest = min([1.0, *(abs(value) for key, value in terms if value and key in coefficients)])
    largest = max((amount for amount in amounts if 0 < amount < INFINITE_FROM), default=1.0)
    return float(largest * max(coefficients.values(), default=1.0) / weakest)
