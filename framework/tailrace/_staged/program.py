"""One stage as a solver sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tailrace._model.arrays import Booleans, Floats, Integers

# From here, a loop over the terms is quicker than gathering them all at once.
_MANY_INSTANCES = 400


class Terms(NamedTuple):
    """A sparse bilinear map. Each term adds `value` times a symbol times a random variable to a `row`.

    Attributes:
        row: [term].
        symbol: [term]. A position among the symbols, or -1 for the number 1.
        noise: [term]. A position among the random variables, or -1 for the number 1.
        value: [term]. The coefficient.

    Example:
        >>> terms = tailrace.Terms(np.array([0, 0]), np.array([0, -1]), np.array([-1, 0]), np.array([2.0, 1.0]))
        >>> terms.evaluate(1, symbols=np.array([[10.0]]), noise=np.array([[5.0]])).tolist()
        [[25.0]]
    """

    row: Integers
    symbol: Integers
    noise: Integers
    value: Floats

    def evaluate(self, rows: int, symbols: Floats, noise: Floats) -> Floats:
        """The sums, [instance, row], from `symbols` [instance, symbol] and `noise` [instance, variable]."""
        instances = len(noise) if len(symbols) == 1 else len(symbols)
        if instances >= _MANY_INSTANCES:
            return self._term_by_term(np.zeros((rows, instances)), np.ascontiguousarray(symbols.T), noise.T.copy())
        amounts = _with_one(symbols)[:, self.symbol] * _with_one(noise)[:, self.noise] * self.value
        places = np.add.outer(rows * np.arange(instances), self.row)
        return (
            np.bincount(places.ravel(), amounts.ravel(), instances * rows).astype(np.float64).reshape(instances, rows)
        )

    def _term_by_term(self, totals: Floats, symbols: Floats, noise: Floats) -> Floats:
        """The same sums, from arrays that have a column for each instance."""
        for row, symbol, which, value in zip(*(part.tolist() for part in self), strict=True):
            amount = symbols[symbol] if symbol >= 0 else 1.0
            totals[row] += (amount * noise[which] if which >= 0 else amount) * value
        return totals.T.copy()


def _no_terms() -> Terms:
    none = np.zeros(0, np.int64)
    return Terms(none, none, none, np.zeros(0))


def _with_one(values: Floats) -> Floats:
    padded = np.ones((len(values), values.shape[1] + 1))
    padded[:, :-1] = values
    return padded


@dataclass(frozen=True, eq=False)
class StageProgram:
    """One node's subproblem as arrays: minimise `cost` x, with `row_lower <= matrix x + shift <= row_upper`.

    Attributes:
        column_names: The first columns are the outgoing state variables.
        lower: [column]. Lower bounds.
        upper: [column]. Upper bounds.
        integer: [column]. Whether it is an integer variable.
        least: [column]. If positive, the variable is semi-continuous: zero, or at least this.
        cost: [column]. The deterministic part of the objective.
        random_cost: The random part of the objective. Its rows are columns.
        row_names: The names of the constraints.
        row_lower: [row].
        row_upper: [row].
        matrix: [row, column]. The deterministic coefficients.
        shifts: The terms in incoming states and noise. Its symbols are the incoming states. An extra last row is the
            constant of the objective.
        reports: Its rows are `StagedLp.accounts`. Its symbols are the columns, then the incoming states, then the
            duals.
        random_matrix: Random coefficients, added to `matrix`. Its symbols are columns.
        block_hours: [block]. The lengths of the load blocks, if there are any.
        traces: By name, a shape, and terms in the symbols of `reports` whose rows are its elements.

    Example:
        >>> def state(stage):
        ...     stage.require(stage.variable("gas") >= stage.input("demand"))
        >>> program = tailrace.StagedLp(tailrace.testing.example_stages(demand=50), state).programs[0]
        >>> program.shape, program.shift(states=np.zeros((1, 0)), noise=np.array([[70.0]])).tolist()
        ((1, 1), [[-70.0, 0.0]])
    """

    column_names: Sequence[str]
    lower: Floats
    upper: Floats
    integer: Booleans
    least: Floats
    cost: Floats
    random_cost: Terms
    row_names: Sequence[str]
    row_lower: Floats
    row_upper: Floats
    matrix: "sparse.csr_array[np.float64]"
    shifts: Terms
    reports: Terms
    random_matrix: Terms = field(default_factory=_no_terms)
    block_hours: Floats = field(default_factory=lambda: np.zeros(0))
    traces: Mapping[str, tuple[tuple[int, ...], Terms]] = field(default_factory=dict)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.row_names), len(self.column_names)

    @cached_property
    def discrete(self) -> Booleans:
        """Whether each column is integer or semi-continuous."""
        return self.integer | (self.least > 0)

    @cached_property
    def random_places(self) -> tuple[Integers, Integers]:
        """The random entries of the matrix, [entry, (row, column)], and the entry of each term of `random_matrix`."""
        terms, width = self.random_matrix, self.shape[1]
        keys, place = np.unique(terms.row * width + terms.symbol, return_inverse=True)
        return np.column_stack(np.divmod(keys, max(width, 1))), place

    def random_entries(self, noise: Floats) -> Floats:
        """What is added at each of the `random_places`, [instance, entry], for `noise` [instance, input]."""
        places, place = self.random_places
        terms = self.random_matrix._replace(row=place, symbol=np.full_like(place, -1))
        return terms.evaluate(len(places), noise[:, :0], noise)

    def shift(self, states: Floats, noise: Floats) -> Floats:
        """Each row's shift and last the objective's constant, [instance, row + 1], for incoming states and noise."""
        return self.shifts.evaluate(self.shape[0] + 1, states, noise)

    def costs(self, noise: Floats) -> Floats:
        """The objective's coefficients, [instance, column], for `noise` [instance, input]."""
        return self.cost + self.random_cost.evaluate(self.shape[1], noise[:, :0], noise)


def symbols_of(program: StageProgram, columns: Floats, incoming: Floats, duals: Floats) -> Floats:
    """The symbols of a program's `reports`, [path, symbol], in Fortran order."""
    width = columns.shape[1]
    symbols = np.empty((width + incoming.shape[1] + duals.shape[1], len(columns)))
    np.concatenate([columns.T, incoming.T, duals.T], out=symbols)
    # A solver may leave a bound by a rounding error, which could make the next stage infeasible.
    np.maximum(symbols[:width], program.lower[:, None], out=symbols[:width])
    np.minimum(symbols[:width], program.upper[:, None], out=symbols[:width])
    return symbols.T
