"""A stage as its author states it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, NoReturn, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from tailrace._errors import StudyError, suggest
from tailrace._model.infinity import INFINITE_FROM, or_infinite
from tailrace._model.paths import Quantity
from tailrace._staged.arrays import ExpressionArray, Operand, RelationArray
from tailrace._staged.expressions import NONE, Expression, Key, Relation, as_expression

_COLUMN, _STATE, _PRICE = "decision", "incoming state", "price"

PENALTY, TIE_BREAK = "penalty", "tie_break"

Bound = Expression | float

Axes = Sequence[Sequence[object] | int]
"""For each axis of an array, its labels or its length."""

_Found = TypeVar("_Found")


@dataclass(frozen=True, repr=False)
class State:
    """What a stage is handed, and what it hands on."""

    before: Expression
    after: Expression

    def __repr__(self) -> str:
        return "a state. Write its .before or its .after"

    def _refuse(self, *_: object) -> NoReturn:
        raise StudyError(f"this computes with {self!r}")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __neg__ = __le__ = __ge__ = _refuse


class StateArray(NamedTuple):
    """State variables, incoming and outgoing."""

    before: ExpressionArray
    after: ExpressionArray

    def _refuse(self, *_: object) -> NoReturn:
        raise StudyError("this computes with an array of states. Write its .before or its .after")

    __add__ = __radd__ = __mul__ = __rmul__ = _refuse  # type: ignore[misc]


class _Lookup(dict[str, _Found]):
    """By name, with an error that suggests the right one."""

    def __init__(self, kind: str, found: Mapping[str, _Found]) -> None:
        super().__init__(found)
        self._kind = kind

    def __missing__(self, name: str) -> NoReturn:
        raise _UnknownNameError(f"there is no {self._kind} {name!r}. {suggest(name, self)}")


class _UnknownNameError(StudyError, KeyError):
    __str__ = StudyError.__str__


class _Row(NamedTuple):
    """`lower` <= `expression` <= `upper`, as the author's `relation` says. `price` is the symbol of its dual."""

    name: str
    relation: Relation | RelationArray
    expression: Expression
    lower: float
    upper: float
    price: int


class Stage:
    """Passed to a staged system's function, which states one stage on it. The stage's noise is seen before it decides.

    `index` counts stages from 0, `period` is the period of the year, and `node` is the name of the graph's node,
    which tells Markov states apart.
    """

    # So that `stage.cost = ...` is an error, and not a stage with no cost.
    __slots__ = (
        "_block_hours",
        "_by_block",
        "_columns",
        "_compared",
        "_costs",
        "_declared",
        "_hints",
        "_incoming",
        "_initial",
        "_noise",
        "_noise_names",
        "_reported",
        "_rows",
        "_symbols",
        "_traced",
        "index",
        "inputs",
        "node",
        "period",
    )

    def __init__(self, node: str, index: int, period: int, noise_names: Sequence[str]) -> None:
        self.node, self.index, self.period = node, index, period
        self.inputs: Mapping[str, Expression] = {
            name: Expression({(NONE, position): 1.0}, self) for position, name in enumerate(noise_names)
        }
        self._initial: dict[str, float] = {}
        self._noise_names = noise_names
        self._noise = np.zeros((1, len(noise_names)))
        self._declared: Mapping[str, Quantity] = {}
        self._block_hours = np.zeros(0)
        self._by_block: list[Expression] = []
        self._symbols: list[tuple[str, str]] = []
        self._columns: dict[str, tuple[int, float, float, bool, float]] = {}
        self._incoming: dict[str, int] = {}
        self._rows: list[_Row] = []
        self._costs: list[Expression] = []
        self._hints: dict[str, list[Expression]] = {PENALTY: [], TIE_BREAK: []}
        self._reported: dict[str, Expression] = {}
        self._compared: list[Any] = []
        self._traced: dict[str, ExpressionArray] = {}

    @property
    def variables(self) -> Mapping[str, Expression]:
        """The decisions so far, by name. A state's is its outgoing value."""
        own = {name: Expression({(column[0], NONE): 1.0}, self) for name, column in self._columns.items()}
        return _Lookup("variable", own)

    @property
    def states(self) -> Mapping[str, State]:
        """The state variables so far, by name."""
        outgoing = self.variables
        own = {name: State(Expression({(at, NONE): 1.0}, self), outgoing[name]) for name, at in self._incoming.items()}
        return _Lookup("state", own)

    @property
    def quantities(self) -> Mapping[str, Expression]:
        """The stage's `cost` so far, and what it has reported of each quantity, by name.

        stage.require(stage.quantities["thermal_energy"] <= 0.3 * stage.quantities["hydro_energy"])
        """
        nothing = Expression({}, self)
        own = dict.fromkeys(self._declared, nothing) | self._reported
        return _Lookup("quantity", {"cost": Expression.total([nothing, *self._costs]), **own})

    def input(self, name: str) -> Expression:
        """One of the uncertain inputs."""
        if name not in self.inputs:
            raise StudyError(f"there is no input {name!r}. {suggest(name, self.inputs)}")
        return self.inputs[name]

    def variable(
        self, name: str, lower: Bound = 0.0, upper: Bound = math.inf, *, integer: bool = False, or_zero: bool = False
    ) -> Expression:
        """A decision. With `or_zero` it is semi-continuous: it may also be zero, below its bounds.

        A bound of 1e20 or more is no bound. One that is an expression, such as `upper=stage.input("wind")`, becomes a
        constraint.
        """
        if name in self._columns:
            raise StudyError(f"there are two variables called {name!r}")
        if isinstance(lower, Expression):
            if or_zero:
                raise StudyError(f"with or_zero, the lower bound of {name!r} must be a number")
            made = self.variable(name, -math.inf, upper, integer=integer)
            self.require(made >= lower, f"the lower bound of {name}")
            return made
        if isinstance(upper, Expression):
            made = self.variable(name, lower, integer=integer, or_zero=or_zero)
            self.require(made <= upper, f"the upper bound of {name}")
            return made
        lower, upper = or_infinite(lower), or_infinite(upper)
        if integer:
            lower, upper = float(np.ceil(lower)), float(np.floor(upper))
        if not (lower <= upper and lower < math.inf and upper > -math.inf):
            raise StudyError(f"{name!r} cannot lie between {lower} and {upper}")
        if or_zero and lower < 0:
            raise StudyError(f"with or_zero, {name!r} needs bounds that are not negative")
        self._columns[name] = len(self._symbols), 0.0 if or_zero else lower, upper, integer, lower if or_zero else 0.0
        return self._symbol(_COLUMN, name)

    def state(
        self, name: str, initial: float, lower: Bound = 0.0, upper: Bound = math.inf, *, integer: bool = False
    ) -> State:
        """Something that carries over. Every stage must have the same states. The bounds are on what it hands on."""
        if not abs(initial) < INFINITE_FROM:
            raise StudyError(f"the state {name!r} starts at {initial:g}, and must start at a finite number, below 1e20")
        after = self.variable(name, lower, upper, integer=integer)
        self._initial[name], self._incoming[name] = float(initial), len(self._symbols)
        return State(self._symbol(_STATE, name), after)

    def input_array(self, names: Sequence[str]) -> ExpressionArray:
        """Some of the uncertain inputs, as a vector."""
        return ExpressionArray.of([self.input(name) for name in names])

    def variable_array(
        self, name: str, axes: Axes, lower: ArrayLike = 0.0, upper: ArrayLike = math.inf, *, integer: bool = False
    ) -> ExpressionArray:
        """Decisions, each named by its labels, as `flow[canal, peak]` is. The bounds broadcast to the `axes`.

        stage.variable_array("flow", [["river", "canal"], 24], upper=np.array([[np.inf], [130]]))
        """
        names, shape = _labelled(name, axes)
        try:
            lower, upper = (np.broadcast_to(np.asarray(own, np.float64), shape).ravel() for own in (lower, upper))
        except (ValueError, TypeError):
            raise StudyError(f"the bounds of {name!r} must be numbers that broadcast to the shape {shape}") from None
        first, is_plain = len(self._symbols), (lower <= upper) & (np.abs(lower) < INFINITE_FROM) & (not integer)
        if is_plain.all() and len(set(names) - self._columns.keys()) == len(names):
            limits = lower.tolist(), np.where(upper < INFINITE_FROM, upper, np.inf).tolist()
            each = zip(range(first, first + len(names)), *limits, [False] * len(names), [0.0] * len(names), strict=True)
            self._columns.update(zip(names, each, strict=True))
            self._symbols += [(_COLUMN, own) for own in names]
        else:
            for own, low, high in zip(names, lower.tolist(), upper.tolist(), strict=True):
                self.variable(own, low, high, integer=integer)
        return self._symbols_from(first, shape)

    def state_array(
        self, name: str, axes: Axes, initial: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = math.inf
    ) -> StateArray:
        """State variables, named and bounded as in `variable_array`."""
        after, (names, shape) = self.variable_array(name, axes, lower, upper), _labelled(name, axes)
        values, first = np.asarray(initial, np.float64), len(self._symbols)
        if values.shape not in (shape, ()) or not (np.abs(values) < INFINITE_FROM).all():
            raise StudyError(f"the states {name!r} must start at finite numbers, in the shape {shape}")
        self._initial.update(zip(names, np.broadcast_to(values, shape).ravel().tolist(), strict=True))
        self._incoming.update(zip(names, range(first, first + len(names)), strict=True))
        self._symbols += [(_STATE, own) for own in names]
        return StateArray(self._symbols_from(first, shape), after)

    def blocks(self, hours: ArrayLike) -> None:
        """Say that the stage is some load blocks, or hours, of these lengths, before any shortfall is reported.

        A shortfall is then reported with the blocks as its last axis, and LOLP and LOLH count those that have any.
        """
        own = np.array(hours, np.float64)
        if own.ndim != 1 or not (np.isfinite(own).all() and own.sum() > 0 and own.min() >= 0):
            raise StudyError(f"blocks takes the hours of each, which are not negative or all zero, and not {hours!r}")
        if self._by_block or any(self._is_shortfall(name) for name in self._reported):
            raise StudyError("blocks is called once, before any shortfall is reported")
        self._block_hours, self._by_block = own, [Expression({}, self)] * len(own)

    @overload
    def require(self, relation: Relation, name: str | None = None) -> Expression: ...

    @overload
    def require(self, relation: RelationArray, name: str | None = None, axes: Axes = ()) -> ExpressionArray: ...

    def require(
        self, relation: Relation | RelationArray, name: str | None = None, axes: Axes = ()
    ) -> Expression | ExpressionArray:
        """A constraint. Returns its price, to `report`: what one more unit on its right side would add to the cost.

        A limit of 1e20 or more is no limit. An array gives an array of duals, and its `axes` name its rows in messages.
        """
        if isinstance(relation, RelationArray):
            return self._require_each(relation, name or f"constraint {len(self._rows) + 1}", axes)
        if not isinstance(relation, Relation):
            raise StudyError(
                f"require takes a comparison that has a variable in it, such as a + b <= c, not {relation!r}"
            )
        name = name or f"constraint {len(self._rows) + 1}"
        expression, lower, upper = _without_infinite_constant(relation)
        if not (lower <= upper and lower < math.inf and upper > -math.inf):
            raise StudyError(
                f"the constraint {name!r} can never hold, since its variables' side must lie between {lower:g} and "
                f"{upper:g}. A number is infinite from 1e20"
            )
        self._own(expression, f"the constraint {name!r}")
        self._rows.append(_Row(name, relation, expression, lower, upper, len(self._symbols)))
        return self._symbol(_PRICE, name)

    def cost(self, amount: Operand) -> None:
        """Add to the stage's cost. An array is summed."""
        self._costs.append(self._own(total_of(amount), "the cost"))

    def reward(self, amount: Operand) -> None:
        """Take from the stage's cost."""
        self.cost(-total_of(amount))

    def tie_break(self, amount: Expression) -> None:
        """Add a tiny cost that settles ties in a look-ahead plan, and is not paid. Of equals, later is preferred."""
        self._hints[TIE_BREAK].append(self._own(amount, "the tie-break"))

    def penalty(self, amount: Expression) -> None:
        """Add to the part of the cost that is luck, which a planner who sees the future is not allowed to gain from.

        Discounted and summed over all stages, it must have a mean of zero under any policy that does not see ahead.
        """
        self._hints[PENALTY].append(self._own(amount, "the penalty"))

    def report(self, name: str | Sequence[str], amount: Operand) -> None:
        """Add to one of the problem's quantities. An array is summed, unless there is a name for each of its rows."""
        if not isinstance(name, str):
            rows = ExpressionArray.of(amount)
            if rows.shape[:1] != (len(name),):
                raise StudyError(f"there are {len(name)} names to report, and an array of the shape {rows.shape}")
            is_by_block = self._by_block and any(map(self._is_shortfall, name))
            each = rows if is_by_block else rows.sum(tuple(range(1, rows.ndim))).elements()
            for own, row in zip(name, each, strict=True):
                self.report(own, row)
            return
        if self._by_block and self._is_shortfall(name):
            self._add_to_blocks(name, ExpressionArray.of(amount))
        total = self._finite(total_of(amount), f"the quantity {name!r}")
        self._reported[name] = self._reported[name] + total if name in self._reported else self._adopted(total)

    def trace(self, name: str, values: Operand) -> None:
        """Keep an array of decisions or duals in full, when history is replayed. Its last axis is time in the stage.

        Every stage traces the same names, and `backtest` stores each as [episode, ..., time in the horizon].

            stage.trace("output", output)  # [generator, hour]
        """
        array = ExpressionArray.of(values)
        if not array.ndim or name in self._traced or array.owner not in (None, self):
            raise StudyError(f"{name!r} must be an array of this stage's, with an axis of time, and be traced once")
        self._traced[name] = array

    def _is_shortfall(self, name: str) -> bool:
        return name in self._declared and self._declared[name].kind == "shortfall"

    def _add_to_blocks(self, name: str, amount: ExpressionArray) -> None:
        if amount.shape[-1:] != (count := len(self._by_block),):
            raise StudyError(f"the stage has {count} blocks, so those must be the last axis of the shortfall {name!r}")
        each = amount.sum(tuple(range(amount.ndim - 1))).elements()
        self._by_block = [known + more for known, more in zip(self._by_block, each, strict=True)]

    def _require_each(self, relation: RelationArray, name: str, axes: Axes) -> ExpressionArray:
        array, first = relation.expression, len(self._symbols)
        names, shape = _labelled(name, axes or array.shape)
        if shape != array.shape:
            raise StudyError(f"the constraint {name!r} has the shape {array.shape}, and its axes {shape}")
        has_dual = (array.value != 0) & np.isin(array.symbol, [row.price for row in self._rows])
        if array.owner is self and np.isfinite(array.value).all() and not has_dual.any():
            each = enumerate(zip(names, array.elements(), strict=True), first)
            self._rows += [_Row(own, relation, row, relation.lower, relation.upper, at) for at, (own, row) in each]
            self._symbols += [(_PRICE, own) for own in names]
        else:
            for own, row in zip(names, array.elements(), strict=True):
                self.require(row._within(relation.lower, relation.upper), own)
        self._compared = [each for each in self._compared if each is not relation]
        return self._symbols_from(first, shape)

    def _symbols_from(self, first: int, shape: tuple[int, ...]) -> ExpressionArray:
        symbol = np.arange(first, len(self._symbols)).reshape(*shape, 1)
        return ExpressionArray(symbol, np.full(symbol.shape, NONE), np.ones(symbol.shape), self)

    def _as_array(self, expression: Expression) -> ExpressionArray:
        return ExpressionArray.of(expression)

    def _describe(self, key: Key) -> str:
        factors = [f"the random {self._noise_names[key[1]]!r}"] if key[1] != NONE else []
        factors += ["the {} {!r}".format(*self._symbols[key[0]])] if key[0] != NONE else []
        return " times ".join(factors)

    def _symbol(self, kind: str, name: str) -> Expression:
        self._symbols.append((kind, name))
        return Expression({(len(self._symbols) - 1, NONE): 1.0}, self)

    def _adopted(self, expression: Expression) -> Expression:
        """A constant becomes this stage's, and another stage's expression is refused."""
        return Expression(expression.terms, Expression({}, self)._owner_with(expression))

    def _own(self, expression: Expression, user: str) -> Expression:
        expression = self._adopted(expression)
        if any(symbol != NONE and self._symbols[symbol][0] == _PRICE for symbol, _ in expression.terms):
            raise StudyError(f"{user} uses a constraint's price, which can only be reported")
        return self._finite(expression, user)

    def _finite(self, expression: Expression, user: str) -> Expression:
        for key, value in () if math.isfinite(sum(expression.terms.values())) else expression.terms.items():
            if not math.isfinite(value):
                what = f"coefficient on {self._describe(key)}" if key != (NONE, NONE) else "constant"
                raise StudyError(f"{user} has an infinite {what}. It takes only finite numbers, below 1e20")
        return expression


def total_of(amount: Operand) -> Expression:
    if isinstance(amount, Expression | float) or not getattr(amount, "ndim", 0):
        return as_expression(amount)  # type: ignore[arg-type]
    total: Expression = ExpressionArray.of(amount).sum()
    return total


def _labelled(name: str, axes: Axes) -> tuple[list[str], tuple[int, ...]]:
    if isinstance(axes, str | int) or any(isinstance(axis, str) for axis in axes):
        raise StudyError(f"the axes of {name!r} are a list with the labels or the length of each, such as [lakes, 24]")
    labels = [list(map(str, range(axis) if isinstance(axis, int | np.integer) else axis)) for axis in axes]
    return [f"{name}[{each}]" for each in map(", ".join, product(*labels))], tuple(map(len, labels))


def _without_infinite_constant(relation: Relation) -> tuple[Expression, float, float]:
    """The relation's expression and bounds. In `x <= 1e30` the limit is a constant, and becomes the bound."""
    expression, bounds = relation.expression, (or_infinite(relation.lower), or_infinite(relation.upper))
    constant = or_infinite(expression.terms.get((NONE, NONE), 0.0))
    if not math.isinf(constant):
        return expression, *bounds
    terms = {key: value for key, value in expression.terms.items() if key != (NONE, NONE)}
    lower, upper = (bound if math.isinf(bound) else -constant for bound in bounds)
    return Expression(terms, expression.owner), lower, upper
