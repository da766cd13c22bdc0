"""Arrays of linear expressions, with NumPy's operators."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NoReturn, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from tailrace._errors import StudyError
from tailrace._model.arrays import Floats, Integers
from tailrace._model.infinity import INFINITE_FROM
from tailrace._staged.expressions import NONE, Comparison, Expression, Key, Names


class ExpressionArray:
    """An array of expressions, which broadcasts, indexes, sums and multiplies by matrices as in NumPy.

    Combine it with numbers, arrays and expressions by `+`, `-`, `*` and `/`, and with dense or sparse matrices by `@`.
    A result with no axes is an `Expression`.

    Attributes:
        symbol: [..., term]. The variable of each term, or -1.
        noise: [..., term]. The random input of each term, or -1.
        value: [..., term]. The coefficients, padded with zeros.
        owner: The stage that it belongs to.

    Example:
        >>> stage = tailrace.Stage("week 1", 0, 0, [])
        >>> output = stage.variable_array("output", [["coal", "gas"], 24], upper=np.array([[300], [200]]))
        >>> stage.require(output.sum(axis=0) == np.full(24, 400.0), "balance").shape
        (24,)
        >>> (np.array([20.0, 45.0]) @ output).shape
        (24,)
    """

    __slots__ = ("noise", "owner", "symbol", "value")
    __array_ufunc__ = None
    __pandas_priority__ = 5000  # Above a DataFrame's, so that pandas leaves arithmetic to this.

    def __init__(self, symbol: Integers, noise: Integers, value: Floats, owner: Names | None = None) -> None:
        self.symbol, self.noise, self.value, self.owner = symbol, noise, value, owner

    @classmethod
    def of(cls, values: "Operand | Sequence[Expression | float]") -> "ExpressionArray":
        """Make one from numbers, an expression, or a list of either."""
        if isinstance(values, ExpressionArray):
            return values
        if isinstance(values, Expression):
            return cls._padded([values], ())
        if isinstance(values, list | tuple) and any(isinstance(element, Expression | cls) for element in values):
            if all(isinstance(element, Expression) for element in values):
                return cls._padded(cast(Sequence[Expression], values), (len(values),))
            return cls.concatenate([cls.of(element)[None] for element in values])
        numbers = _numbers(values)[..., None]
        none = np.full(numbers.shape, NONE)
        return cls(none, none, numbers)

    @classmethod
    def _padded(cls, expressions: Sequence[Expression], shape: tuple[int, ...]) -> "ExpressionArray":
        counts = np.array([len(expression.terms) for expression in expressions])
        is_term = (np.arange(counts.max()) < counts[:, None]).reshape(*shape, counts.max())
        keys, value = np.full((*is_term.shape, 2), NONE), np.zeros(is_term.shape)
        keys[is_term] = np.reshape([key for expression in expressions for key in expression.terms], (-1, 2))
        value[is_term] = [each for expression in expressions for each in expression.terms.values()]
        return cls(keys[..., 0], keys[..., 1], value, _owner(*expressions))

    @classmethod
    def concatenate(cls, parts: "Sequence[Operand]", axis: int = 0) -> "ExpressionArray":
        """Join arrays along an axis. `np.concatenate` calls this."""
        arrays = list(map(cls.of, parts))
        terms, axis = max(array.value.shape[-1] for array in arrays), normalize_axis_index(axis, arrays[0].ndim)

        def joined(name: str, filler: int) -> NDArray[Any]:
            padded = [np.full((*array.shape, terms), filler, getattr(array, name).dtype) for array in arrays]
            for target, array in zip(padded, arrays, strict=True):
                target[..., : array.value.shape[-1]] = getattr(array, name)
            return np.concatenate(padded, axis)

        return cls(joined("symbol", NONE), joined("noise", NONE), joined("value", 0), _owner(*arrays))

    @property
    def shape(self) -> tuple[int, ...]:
        """As in NumPy."""
        return self.value.shape[:-1]

    @property
    def ndim(self) -> int:
        """As in NumPy."""
        return self.value.ndim - 1

    @property
    def T(self) -> Any:  # noqa: N802 - NumPy's name
        """The transpose."""
        return self._each(lambda part: part.transpose(*reversed(range(self.ndim)), self.ndim))

    def reshape(self, *shape: Any) -> Any:
        """As in NumPy."""
        sizes = np.empty(self.shape, np.bool_).reshape(*shape).shape
        return self._each(lambda part: part.reshape(*sizes, part.shape[-1]))

    def sum(self, axis: int | tuple[int, ...] | None = None) -> Any:
        """The sum along some axes, or by default along all."""
        if axis is None or (self.ndim == 1 and axis in (0, -1)):
            return self._each(np.ravel)
        axes = normalize_axis_tuple(axis, self.ndim)
        kept = [each for each in range(self.ndim) if each not in axes]
        shape = *(self.shape[each] for each in kept), prod(self.value.shape[each] for each in (*axes, -1))
        return self._each(lambda part: part.transpose(*kept, *axes, self.ndim).reshape(shape))

    def elements(self) -> list[Expression]:
        """Its expressions, in C order."""
        is_used = self.value != 0
        keys = list(zip(self.symbol[is_used].tolist(), self.noise[is_used].tolist(), strict=True))
        values, start, found = self.value[is_used].tolist(), 0, []
        for end in is_used.sum(axis=-1).cumsum().tolist() if self.ndim else [len(keys)]:
            terms: dict[Key, float] = dict(zip(keys[start:end], values[start:end], strict=True))
            if len(terms) < end - start:
                terms = dict.fromkeys(terms, 0.0)
                for key, value in zip(keys[start:end], values[start:end], strict=True):
                    terms[key] += value
            found.append(Expression(terms, self.owner))
            start = end
        return found

    def __getitem__(self, key: Any) -> Any:
        places = np.arange(prod(self.shape)).reshape(self.shape)[key]
        return self._each(lambda part: part.reshape(prod(self.shape), part.shape[-1])[places])

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[at] for at in range(len(self)))

    def __add__(self, other: "Operand") -> "ExpressionArray":
        theirs = self.of(other)
        shape, count = _common_shape(self.shape, theirs.shape), self.value.shape[-1]
        symbol, noise = np.empty((2, *shape, count + theirs.value.shape[-1]), np.int64)
        value = np.empty(symbol.shape)
        symbol[..., :count], noise[..., :count], value[..., :count] = self.symbol, self.noise, self.value
        symbol[..., count:], noise[..., count:], value[..., count:] = theirs.symbol, theirs.noise, theirs.value
        return ExpressionArray(symbol, noise, value, _owner(self, theirs))

    def __mul__(self, other: "Operand") -> "ExpressionArray":
        if isinstance(other, Expression | ExpressionArray):
            return self._times(self.of(other))
        factors = _numbers(other)
        shape = *_common_shape(self.shape, factors.shape), self.value.shape[-1]
        # Padding times an infinite factor is still nothing.
        value = np.multiply(self.value, factors[..., None], out=np.zeros(shape), where=self.value != 0)
        return ExpressionArray(_spread(self.symbol, shape), _spread(self.noise, shape), value, self.owner)

    def __truediv__(self, other: ArrayLike) -> "ExpressionArray":
        if isinstance(other, Expression | ExpressionArray):
            raise StudyError("dividing by a variable or an input is not linear")
        if not (divisors := _numbers(other)).all():
            raise StudyError("this divides by zero")
        return self * (1 / divisors)

    def __neg__(self) -> "ExpressionArray":
        return ExpressionArray(self.symbol, self.noise, -self.value, self.owner)

    def __sub__(self, other: "Operand") -> "ExpressionArray":
        return self + -self.of(other)

    def __rsub__(self, other: "Operand") -> "ExpressionArray":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __rmatmul__(self, matrix: Any) -> Any:
        """Only the matrix's nonzeros become terms."""
        if not sparse.issparse(matrix) and np.shape(matrix) == self.shape[:1] and self.ndim <= 2:
            return (self * _numbers(matrix).reshape(-1, *[1] * (self.ndim - 1))).sum(axis=0)
        if sparse.issparse(matrix):
            compressed = cast(Any, matrix).tocsr()
            counts, columns, factors = np.diff(compressed.indptr), compressed.indices, _numbers(compressed.data)
        else:
            matrix = _numbers(matrix)
            counts, columns, factors = np.count_nonzero(matrix, axis=-1), np.nonzero(matrix)[-1], matrix[matrix != 0]
        if matrix.ndim != 2 or self.ndim > 2 or matrix.shape[1] != len(self):
            raise StudyError(f"@ cannot multiply the shapes {matrix.shape} and {self.shape}")
        is_entry = np.arange(counts.max(initial=0)) < counts[:, None]
        picked, weights = np.zeros(is_entry.shape, np.int64), np.zeros(is_entry.shape)
        picked[is_entry], weights[is_entry] = columns, factors
        value = self.value[picked] * weights.reshape(*weights.shape, *[1] * self.ndim)
        return ExpressionArray(self.symbol[picked], self.noise[picked], value, self.owner).sum(axis=1)

    def __matmul__(self, matrix: Any) -> Any:
        if isinstance(matrix, ExpressionArray):
            if not self.ndim == matrix.ndim == 1:
                raise StudyError("@ multiplies two arrays of expressions only if both are vectors")
            return (self * matrix).sum()
        if not sparse.issparse(matrix) and np.shape(matrix) == self.shape[-1:]:
            return (self * matrix).sum(axis=-1)
        found = self.T.__rmatmul__(cast(Any, matrix).T if sparse.issparse(matrix) else _numbers(matrix).T)
        return found.T

    def __le__(self, other: "Operand") -> "RelationArray":
        return (self - other)._within(-np.inf, 0.0)

    def __ge__(self, other: "Operand") -> "RelationArray":
        return (self - other)._within(0.0, np.inf)

    def __eq__(self, other: "Operand") -> "RelationArray":  # type: ignore[override]
        return (self - other)._within(0.0, 0.0)

    def __lt__(self, other: object) -> NoReturn:
        raise StudyError("< and > of variables are not linear. Use <= and >=")

    __gt__ = __lt__

    def __bool__(self) -> bool:
        raise StudyError("variables have no values while a stage is being stated, so they cannot decide an `if`")

    def __array__(self, *_: Any, **__: Any) -> NDArray[Any]:
        """One opaque object, which is what makes SciPy's sparse matrices leave @ to this."""
        opaque = np.empty((), object)
        opaque[()] = self
        return opaque

    def __array_function__(self, function: Any, types: Any, args: Any, more: Any) -> Any:
        known = {np.sum: ExpressionArray.sum, np.concatenate: self.concatenate, np.reshape: ExpressionArray.reshape}
        if function is np.stack:
            parts = list(map(self.of, args[0]))
            axis = normalize_axis_index(args[1] if args[1:] else more.get("axis", 0), parts[0].ndim + 1)
            return self.concatenate([part[(*[slice(None)] * axis, None)] for part in parts], axis)
        if function not in known:
            raise StudyError(
                f"np.{function.__name__} does not take variables. Use +, -, *, @, sum, stack and concatenate"
            )
        return known[function](*args, **more)  # type: ignore[operator]

    def _within(self, lower: float, upper: float) -> "RelationArray":
        return RelationArray(self, lower, upper)

    def _each(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Any:
        made = ExpressionArray(change(self.symbol), change(self.noise), change(self.value), self.owner)
        return made if made.ndim else made.elements()[0]

    def _times(self, other: "ExpressionArray") -> "ExpressionArray":
        """The elementwise product. Each resulting term may have at most one variable and one random input."""
        shape, owner = _common_shape(self.shape, other.shape), _owner(self, other)
        left = (part[..., :, None] for part in (self.symbol, self.noise, self.value))
        right = (part[..., None, :] for part in (other.symbol, other.noise, other.value))
        symbol, noise, value, their_symbol, their_noise, their_value = np.broadcast_arrays(*left, *right)
        is_square = (np.minimum(symbol, their_symbol) != NONE) | (np.minimum(noise, their_noise) != NONE)
        if owner and len(wrong := np.argwhere(is_square & (value != 0) & (their_value != 0))):
            at = tuple(wrong[0])
            keys = (int(symbol[at]), int(noise[at])), (int(their_symbol[at]), int(their_noise[at]))
            raise StudyError(f"{' times '.join(map(owner._describe, keys))} is not linear")
        parts = np.maximum(symbol, their_symbol), np.maximum(noise, their_noise), value * their_value
        symbols, noises, values = (part.reshape(*shape, prod(part.shape[-2:])) for part in parts)
        return ExpressionArray(symbols, noises, values, owner)


Operand = ExpressionArray | Expression | ArrayLike


@dataclass(frozen=True, eq=False)
class RelationArray(Comparison):
    """An array of linear constraints, to pass to `Stage.require`. Comparing arrays of expressions makes one.

    Attributes:
        expression: The left side less the right.
        lower: The lower limit of every element.
        upper: The upper limit of every element.
    """

    expression: ExpressionArray
    lower: float
    upper: float


def _numbers(values: Any) -> Floats:
    try:
        numbers = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise StudyError(f"an array of expressions takes numbers and expressions, not {values!r}") from None
    if not (np.abs(numbers) < INFINITE_FROM).all():
        if np.isnan(numbers).any():
            raise StudyError("an expression takes finite numbers, or an infinite limit, not nan")
        return np.where(np.abs(numbers) < INFINITE_FROM, numbers, np.copysign(np.inf, numbers))
    return numbers


def _common_shape(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return first if first == second or not second else np.broadcast_shapes(first, second)
    except ValueError:
        raise StudyError(f"the shapes {first} and {second} do not broadcast together") from None


def _spread(part: Integers, shape: tuple[int, ...]) -> Integers:
    return part if part.shape == shape else np.broadcast_to(part, shape)


def _owner(*arrays: ExpressionArray | Expression) -> Names | None:
    owners = {id(array.owner): array.owner for array in arrays if array.owner}
    if len(owners) > 1:
        raise StudyError("this mixes the variables of two stages. Only a state carries over from one to the next")
    return next(iter(owners.values()), None)
