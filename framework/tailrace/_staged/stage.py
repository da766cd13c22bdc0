"""The modelling interface of one stage's subproblem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import product
from typing import Any, NamedTuple, NoReturn, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from tailrace._errors import StudyError, suggest
from tailrace._model.infinity import INFINITE_FROM, or_infinite
from tailrace._model.paths import Quantity
from tailrace._staged.arrays import ExpressionArray, Operand, RelationArray
from tailrace._staged.expressions import NONE, Expression, Key, Relation, as_expression

_COLUMN, _STATE, _DUAL = "decision", "incoming state", "dual"

PENALTY, TIE_BREAK = "penalty", "tie_break"

Bound = Expression | float

Axes = Sequence[Sequence[object] | int]
"""For each axis of an array, its labels or its length."""

_Found = TypeVar("_Found")


@dataclass(frozen=True, repr=False)
class State:
    """A state variable.

    Attributes:
        before: The incoming value, which the previous stage decided.
        after: The outgoing value, which this stage decides.
    """

    before: Expression
    after: Expression

    def __repr__(self) -> str:
        return "a state. Write its .before or its .after"

    def _refuse(self, *_: object) -> NoReturn:
        raise StudyError(f"this computes with {self!r}")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __neg__ = __le__ = __ge__ = _refuse


class StateArray(NamedTuple):
    """An array of state variables.

    Attributes:
        before: The incoming values.
        after: The outgoing values.
    """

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
        # Names in an array differ by a word or two, so the single nearest is often the wrong one.
        nearest = get_close_matches(str(name), self, n=5, cutoff=0.3) if len(self) > 5 else []
        hint = f"The nearest are {', '.join(map(repr, nearest))}." if nearest else suggest(name, self)
        raise _UnknownNameError(f"there is no {self._kind} {name!r}. {hint}")


class _UnknownNameError(StudyError, KeyError):
    __str__ = StudyError.__str__


class _Row(NamedTuple):
    """`lower` <= `expression` <= `upper`, as the author's `relation` says. `dual` is the symbol of its dual."""

    name: str
    relation: Relation | RelationArray
    expression: Expression
    lower: float
    upper: float
    dual: int


class Stage:
    """The subproblem of one node, as it is being stated. A `StagedLp` passes one to its `stage` function.

    The stage is hazard-decision: its inputs are observed before it decides. A here-and-now decision is a state variable
    that the next stage reads.

    Attributes:
        index: The stage's number, from 0.
        period: The period of the year, from 0, for seasonal data.
        node: The name of the node, which tells Markov states apart.
        inputs: The random inputs by name.

    Example:
        >>> def state(stage):
        ...     storage = stage.state("storage", initial=50, upper=200)
        ...     hydro, thermal = stage.variable("hydro", upper=80), stage.variable("thermal")
        ...     stage.require(storage.after <= storage.before + stage.input("inflow") - hydro, "water balance")
        ...     stage.report("price", stage.require(hydro + thermal == 100, "demand"))
        ...     stage.cost(30 * thermal)
        >>> price = tailrace.Quantity("USD/MWh", "The marginal price", kind="level")
        >>> problem = tailrace.StagedLp(tailrace.testing.example_stages(inflow=60), state, {"price": price}, "USD")
        >>> problem.programs[0].row_names
        ['water balance', 'demand']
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
        """The decision variables so far, by name. For a state variable, this is the outgoing value."""
        columns = {name: Expression({(column[0], NONE): 1.0}, self) for name, column in self._columns.items()}
        return _Lookup("variable", columns)

    @property
    def states(self) -> Mapping[str, State]:
        """The state variables so far, by name."""
        outgoing = self.variables
        states = {
            name: State(Expression({(at, NONE): 1.0}, self), outgoing[name]) for name, at in self._incoming.items()
        }
        return _Lookup("state", states)

    @property
    def quantities(self) -> Mapping[str, Expression]:
        """The stage's "cost" so far, and each quantity that it has reported, by name. A constraint builds on these."""
        nothing = Expression({}, self)
        reported = dict.fromkeys(self._declared, nothing) | self._reported
        return _Lookup("quantity", {"cost": Expression.total([nothing, *self._costs]), **reported})

    def input(self, name: str) -> Expression:
        """One of the random inputs. It may appear in right-hand sides, costs and coefficients."""
        if name not in self.inputs:
            raise StudyError(f"there is no input {name!r}. {suggest(name, self.inputs)}")
        return self.inputs[name]

    def variable(
        self, name: str, lower: Bound = 0.0, upper: Bound = math.inf, *, integer: bool = False, or_zero: bool = False
    ) -> Expression:
        """Add a decision variable, and return it.

        Args:
            name: Unique within the stage.
            lower: The lower bound. A bound that is an expression, such as `stage.input("wind")`, becomes a constraint.
            upper: The upper bound. From 1e20, a bound is infinite.
            integer: Whether it takes only whole numbers.
            or_zero: Whether it is semi-continuous: either zero, or within its bounds.
        """
        if name in self._columns:
            raise StudyError(f"there are two variables called {name!r}")
        if isinstance(lower, Expression):
            if or_zero:
                raise StudyError(f"with or_zero, the lower bound of {name!r} must be a number")
            variable = self.variable(name, -math.inf, upper, integer=integer)
            self.require(variable >= lower, f"the lower bound of {name}")
            return variable
        if isinstance(upper, Expression):
            variable = self.variable(name, lower, integer=integer, or_zero=or_zero)
            self.require(variable <= upper, f"the upper bound of {name}")
            return variable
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
        """Add a state variable, and return its incoming and outgoing values. Every stage must have the same states.

        Args:
            name: Unique within the stage.
            initial: The incoming value of the first stage.
            lower: The lower bound on the outgoing value.
            upper: The upper bound on the outgoing value.
            integer: Whether it takes only whole numbers.
        """
        if not abs(initial) < INFINITE_FROM:
            raise StudyError(f"the state {name!r} starts at {initial:g}, and must start at a finite number, below 1e20")
        after = self.variable(name, lower, upper, integer=integer)
        self._initial[name], self._incoming[name] = float(initial), len(self._symbols)
        return State(self._symbol(_STATE, name), after)

    def input_array(self, names: Sequence[str]) -> ExpressionArray:
        """Some of the random inputs, as a vector."""
        return ExpressionArray.of([self.input(name) for name in names])

    def variable_array(
        self, name: str, axes: Axes, lower: ArrayLike = 0.0, upper: ArrayLike = math.inf, *, integer: bool = False
    ) -> ExpressionArray:
        """Add an array of decision variables, each named by its labels, as in `flow[canal, 3]`.

        Args:
            name: The name before the labels.
            axes: For each axis, its labels or its length, as in `[["river", "canal"], 24]`.
            lower: Lower bounds, which broadcast to the shape of the axes.
            upper: Upper bounds, likewise.
            integer: Whether they take only whole numbers.
        """
        names, shape = _labelled(name, axes)
        try:
            lower, upper = (
                np.broadcast_to(np.asarray(element, np.float64), shape).ravel() for element in (lower, upper)
            )
        except (ValueError, TypeError):
            raise StudyError(f"the bounds of {name!r} must be numbers that broadcast to the shape {shape}") from None
        first, is_plain = len(self._symbols), (lower <= upper) & (np.abs(lower) < INFINITE_FROM) & (not integer)
        if is_plain.all() and len(set(names) - self._columns.keys()) == len(names):
            limits = lower.tolist(), np.where(upper < INFINITE_FROM, upper, np.inf).tolist()
            each = zip(range(first, first + len(names)), *limits, [False] * len(names), [0.0] * len(names), strict=True)
            self._columns.update(zip(names, each, strict=True))
            self._symbols += [(_COLUMN, element) for element in names]
        else:
            for element, low, high in zip(names, lower.tolist(), upper.tolist(), strict=True):
                self.variable(element, low, high, integer=integer)
        return self._symbols_from(first, shape)

    def state_array(
        self, name: str, axes: Axes, initial: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = math.inf
    ) -> StateArray:
        """Add an array of state variables. `initial` is one number or has the shape of the axes.

        The other arguments are those of `variable_array`.
        """
        after, (names, shape) = self.variable_array(name, axes, lower, upper), _labelled(name, axes)
        values, first = np.asarray(initial, np.float64), len(self._symbols)
        if values.shape not in (shape, ()) or not (np.abs(values) < INFINITE_FROM).all():
            raise StudyError(f"the states {name!r} must start at finite numbers, in the shape {shape}")
        self._initial.update(zip(names, np.broadcast_to(values, shape).ravel().tolist(), strict=True))
        self._incoming.update(zip(names, range(first, first + len(names)), strict=True))
        self._symbols += [(_STATE, element) for element in names]
        return StateArray(self._symbols_from(first, shape), after)

    def blocks(self, hours: ArrayLike) -> None:
        """Divide the stage into load blocks, so that LOLP and LOLH count only the blocks that shed load.

        Call it once, before any shortfall is reported. A shortfall then has the blocks as its last axis.

        Args:
            hours: [block]. The length of each.
        """
        lengths = np.array(hours, np.float64)
        if lengths.ndim != 1 or not (np.isfinite(lengths).all() and lengths.sum() > 0 and lengths.min() >= 0):
            raise StudyError(f"blocks takes the hours of each, which are not negative or all zero, and not {hours!r}")
        if self._by_block or any(self._is_shortfall(name) for name in self._reported):
            raise StudyError("blocks is called once, before any shortfall is reported")
        self._block_hours, self._by_block = lengths, [Expression({}, self)] * len(lengths)

    @overload
    def require(self, relation: Relation, name: str | None = None) -> Expression: ...

    @overload
    def require(self, relation: RelationArray, name: str | None = None, axes: Axes = ()) -> ExpressionArray: ...

    def require(
        self, relation: Relation | RelationArray, name: str | None = None, axes: Axes = ()
    ) -> Expression | ExpressionArray:
        """Add a constraint, or an array of them.

        Args:
            relation: A comparison such as `a + b <= c`. A limit of 1e20 or more is no limit.
            name: What messages about infeasibility or scaling call it.
            axes: For an array, the labels of its rows, as for `variable_array`.

        Returns:
            Its dual, in the same shape: what one more unit on the right-hand side would add to the cost. A dual can
            only be passed to `report` or `trace`.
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
        self._primal(expression, f"the constraint {name!r}")
        self._rows.append(_Row(name, relation, expression, lower, upper, len(self._symbols)))
        return self._symbol(_DUAL, name)

    def cost(self, amount: Operand) -> None:
        """Add to the stage's cost. An array is summed."""
        self._costs.append(self._primal(total_of(amount), "the cost"))

    def reward(self, amount: Operand) -> None:
        """Subtract from the stage's cost. An array is summed."""
        self.cost(-total_of(amount))

    def tie_break(self, amount: Expression) -> None:
        """Add a tiny cost that only selects among the optima of a rolling-horizon plan. It is never paid.

        Among plans that still tie, the one that incurs it later is preferred.
        """
        self._hints[TIE_BREAK].append(self._primal(amount, "the tie-break"))

    def penalty(self, amount: Expression) -> None:
        """Add to the information-relaxation penalty, which charges a planner with perfect foresight for using it.

        It must be dual feasible: discounted and summed over all stages, its mean is zero under any non-anticipative
        policy.
        """
        self._hints[PENALTY].append(self._primal(amount, "the penalty"))

    def report(self, name: str | Sequence[str], amount: Operand) -> None:
        """Add to one of the problem's declared quantities.

        Args:
            name: The quantity, or a list with one for each row of an array.
            amount: An expression in variables, inputs and duals. An array is summed.
        """
        if not isinstance(name, str):
            rows = ExpressionArray.of(amount)
            if rows.shape[:1] != (len(name),):
                raise StudyError(f"there are {len(name)} names to report, and an array of the shape {rows.shape}")
            is_by_block = self._by_block and any(map(self._is_shortfall, name))
            each = rows if is_by_block else rows.sum(tuple(range(1, rows.ndim))).elements()
            for quantity, row in zip(name, each, strict=True):
                self.report(quantity, row)
            return
        if self._by_block and self._is_shortfall(name):
            self._add_to_blocks(name, ExpressionArray.of(amount))
        total = self._finite(total_of(amount), f"the quantity {name!r}")
        self._reported[name] = self._reported[name] + total if name in self._reported else self._adopted(total)

    def trace(self, name: str, values: Operand) -> None:
        """Keep an array in full when history is replayed, such as the output of each generator in each hour.

        Every stage must trace the same names. A backtest stores each as [episode, ..., time in the horizon].

        Args:
            name: The stored array's name.
            values: [..., time in the stage]. Expressions in variables and duals.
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
        has_dual = (array.value != 0) & np.isin(array.symbol, [row.dual for row in self._rows])
        if array.owner is self and np.isfinite(array.value).all() and not has_dual.any():
            each = enumerate(zip(names, array.elements(), strict=True), first)
            self._rows += [
                _Row(row_name, relation, row, relation.lower, relation.upper, at) for at, (row_name, row) in each
            ]
            self._symbols += [(_DUAL, row_name) for row_name in names]
        else:
            for row_name, row in zip(names, array.elements(), strict=True):
                self.require(row._within(relation.lower, relation.upper), row_name)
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

    def _primal(self, expression: Expression, user: str) -> Expression:
        expression = self._adopted(expression)
        if any(symbol != NONE and self._symbols[symbol][0] == _DUAL for symbol, _ in expression.terms):
            raise StudyError(f"{user} uses a constraint's dual, which can only be reported")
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
