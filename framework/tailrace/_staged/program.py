"""One stage as a solver sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tailrace._model.arrays import Booleans, Floats, Integers

# From here, a loop over the terms is quicker than gathering them all at once.
_MANY_CASES = 400


class Terms(NamedTuple):
    """Each term adds `value` x a symbol x a random variable to a `row`. An index of -1 stands for the number 1."""

    row: Integers
    symbol: Integers
    noise: Integers
    value: Floats

    def evaluate(self, rows: int, symbols: Floats, noise: Floats) -> Floats:
        """[case, row], for `symbols` and `noise` that have a row for each case."""
        cases = len(noise) if len(symbols) == 1 else len(symbols)
        if cases >= _MANY_CASES:
            return self._term_by_term(np.zeros((rows, cases)), np.ascontiguousarray(symbols.T), noise.T.copy())
        amounts = _with_one(symbols)[:, self.symbol] * _with_one(noise)[:, self.noise] * self.value
        places = np.add.outer(rows * np.arange(cases), self.row)
        return np.bincount(places.ravel(), amounts.ravel(), cases * rows).astype(np.float64).reshape(cases, rows)

    def _term_by_term(self, totals: Floats, symbols: Floats, noise: Floats) -> Floats:
        """The same sums, from arrays that have a column for each case."""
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
    """Minimise `cost` x, with `row_lower` <= `matrix` x + shift <= `row_upper`, and x within its bounds.

    The first columns are the outgoing states. The symbols of `shifts` are the incoming states, and it has one row
    more than the matrix: the part of the cost that no decision changes. The rows of `random_cost` are columns.
    The rows of `reports` are the problem's `accounts`. Its symbols are the columns, then the incoming states, then
    the rows' prices. A column is either zero, or at least its `least`. `random_matrix` is added to the matrix, and
    its symbols are columns. A stage with load blocks has their `block_hours`. Each of the `traces` is a shape,
    and terms in the reports' symbols whose rows are its elements.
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
        return len(self.row_names), len(self.column_names)

    @cached_property
    def discrete(self) -> Booleans:
        """The columns that make this more than a linear program."""
        return self.integer | (self.least > 0)

    @cached_property
    def random_places(self) -> tuple[Integers, Integers]:
        """The entries that `random_matrix` adds to, as [place, row and column], and the place of each of its terms."""
        terms, width = self.random_matrix, self.shape[1]
        keys, place = np.unique(terms.row * width + terms.symbol, return_inverse=True)
        return np.column_stack(np.divmod(keys, max(width, 1))), place

    def random_entries(self, noise: Floats) -> Floats:
        """What is added at each of the `random_places`, [case, place]."""
        places, place = self.random_places
        terms = self.random_matrix._replace(row=place, symbol=np.full_like(place, -1))
        return terms.evaluate(len(places), noise[:, :0], noise)

    def shift(self, states: Floats, noise: Floats) -> Floats:
        """[case, row], with the cost's shift last."""
        return self.shifts.evaluate(self.shape[0] + 1, states, noise)

    def costs(self, noise: Floats) -> Floats:
        """[case, column]."""
        return self.cost + self.random_cost.evaluate(self.shape[1], noise[:, :0], noise)


def symbols_of(program: StageProgram, columns: Floats, incoming: Floats, prices: Floats) -> Floats:
    """Those of a program's reports, [path, symbol], symbol by symbol in memory."""
    width = columns.shape[1]
    symbols = np.empty((width + incoming.shape[1] + prices.shape[1], len(columns)))
    np.concatenate([columns.T, incoming.T, prices.T], out=symbols)
    # A solver may leave a bound by a rounding error, which could make the next stage infeasible.
    np.maximum(symbols[:width], program.lower[:, None], out=symbols[:width])
    np.minimum(symbols[:width], program.upper[:, None], out=symbols[:width])
    return symbols.T
