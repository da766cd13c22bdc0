"""A program, a batch of changes to it, and the solutions. All are in the author's own units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from scipy import sparse

from tailrace import Booleans, Floats, Integers

Matrix: TypeAlias = "sparse.csr_array[np.float64]"
Names = Callable[[], tuple[Sequence[str], Sequence[str]]]


class Batch(NamedTuple):
    """Some instances of a program. Each part is [instance, ...], or has one row for all. `shift` never does.

    `shift` is added to each row. `gross` is the sum of the absolute values of the terms that make it up, such as
    the incoming storage and the inflow, which says how much of it is rounding. `coefficients` are added to the matrix
    at the program's `varying` places, and `constant` to the objective.
    """

    shift: Floats
    gross: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    coefficients: Floats
    constant: Floats

    def only(self, instances: Integers | Booleans | slice) -> "Batch":
        count = len(self.shift)
        return Batch(*(part[instances] if len(part) == count else part for part in self))


class Cuts(NamedTuple):
    """Each cut says that column 0 is at least its intercept, plus its slopes times the next columns.

    `table` is [slopes and then intercept, cut], of which the first `size` cuts count. A cut keeps its number in
    `ids` for ever.
    """

    table: Floats
    ids: Integers
    size: int


NO_CUTS = Cuts(np.zeros((1, 0)), np.zeros(0, np.int64), 0)


class Solutions(NamedTuple):
    """For each instance: the optimal `value`, some first `columns`, and the `duals` of some first rows.

    A dual is what one more unit on the row's right side would add to the value. At any other shift, the value is at
    least `intercept` - duals @ shift + constant. It is infinite if the instance is infeasible, and minus that if it
    is unbounded.
    """

    value: Floats
    intercept: Floats
    columns: Floats
    duals: Floats


class Solution(NamedTuple):
    """One of `Solutions`. With no optimum, it holds the proof: `duals` are a Farkas ray, or `columns` a direction."""

    value: float
    intercept: float
    columns: Floats
    duals: Floats


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost` x, with `row_lower` <= `matrix` x <= `row_upper` and `lower` <= x <= `upper`.

    `integer` lists the integer columns. A column in `semi_continuous` is either zero, or at least its entry of
    `least`. The first `cut_width` columns are those of any `Cuts`. `varying` is [place, row and column]. `gross` is as
    in a `Batch`, for what has been moved into the rows' bounds. `names` gives those of the rows and of the columns,
    and is called only for a message.

    The rest guide the scaling. `totals` lists the columns that add up costs or losses, such as a cost-to-go, so that a
    penalty in their rows is not taken for a physical coefficient. `alike` gives for each column one that is known to
    have its unit, such as the same state in another stage, or else itself. Without that, a loss of 1 % an hour would
    compound into the scales along a year.
    """

    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    names: Names
    integer: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    semi_continuous: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    least: Floats = field(default_factory=lambda: np.zeros(0))
    totals: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    alike: Integers | None = None
    cut_width: int = 0
    varying: Integers = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    gross: Floats | None = None

    @property
    def is_discrete(self) -> bool:
        return bool(len(self.integer) or len(self.semi_continuous))

    @cached_property
    def entries(self) -> tuple[Integers, Integers, Floats, Integers]:
        """The row, column and value of each entry, row by row, and then which of them are the `varying` places."""
        (height, width), matrix = self.matrix.shape, self.matrix
        row, column = np.repeat(np.arange(height), np.diff(matrix.indptr)), matrix.indices.astype(np.int64)
        if not len(self.varying) and matrix.has_canonical_format and matrix.data.all():
            return row, column, matrix.data.astype(np.float64), np.zeros(0, np.int64)
        kept, places = matrix.data != 0, self.varying @ [width, 1]
        keys, where = np.unique(np.append(places, (row * width + column)[kept]), return_inverse=True)
        values = np.bincount(where[len(places) :], matrix.data[kept], len(keys)).astype(np.float64)
        return keys // width, keys % width, values, where[: len(places)]

    def unchanged(self) -> Batch:
        """A batch of one instance, which is the program itself."""
        shift = np.zeros((1, len(self.row_lower)))
        gross = shift if self.gross is None else self.gross[None]
        bounds = self.lower[None], self.upper[None]
        return Batch(shift, gross, self.cost[None], *bounds, np.zeros((1, len(self.varying))), np.zeros(1))

    def instance(self, batch: Batch, index: int) -> "Program":
        """One instance, as a program of its own, without its constant."""
        shift, gross, cost, lower, upper, coefficients, _ = (part[index % len(part)] for part in batch)
        matrix = self.matrix
        if len(self.varying):
            matrix = matrix + sparse.csr_array((coefficients, tuple(self.varying.T)), shape=matrix.shape)
        return replace(
            self,
            matrix=matrix,
            row_lower=self.row_lower - shift,
            row_upper=self.row_upper - shift,
            cost=cost,
            lower=lower,
            upper=upper,
            varying=self.varying[:0],
            gross=gross,
        )

    def under(self, cuts: Cuts) -> "Program":
        """The program with the cuts as its last rows."""
        if not cuts.size:
            return self
        table, width = cuts.table[:, : cuts.size], len(self.cost)
        dense = sparse.csr_array(np.column_stack([np.ones(cuts.size), -table[:-1].T]))
        rows = cast(Matrix, sparse.csr_array((dense.data, dense.indices, dense.indptr), (cuts.size, width)))

        def names() -> tuple[Sequence[str], Sequence[str]]:
            row_names, column_names = self.names()
            return [*row_names, *["a cut"] * cuts.size], column_names

        return replace(
            self,
            matrix=sparse.csr_array(sparse.vstack([self.matrix, rows])),
            row_lower=np.append(self.row_lower, table[-1]),
            row_upper=np.append(self.row_upper, np.full(cuts.size, np.inf)),
            names=names,
            gross=np.append(self.unchanged().gross[0], np.abs(table[-1])),
        )

    def relaxed(self) -> "Program":
        """The LP relaxation."""
        none = self.integer[:0]
        return replace(self, integer=none, semi_continuous=none, least=self.least[:0]) if self.is_discrete else self


def discrete_columns(integer: Booleans, least: Floats) -> tuple[Integers, Integers, Floats]:
    """A `Program`'s `integer`, `semi_continuous` and `least`, from a stage's arrays over all its columns."""
    return np.flatnonzero(integer), np.flatnonzero(least), least[least != 0]


def row_starts(rows: Integers, count: int) -> Integers:
    """Where each row's entries begin, and where the last ends, given the row of each entry in order."""
    return np.searchsorted(rows, np.arange(count + 1)).astype(np.int64)


def from_entries(row: Integers, column: Integers, value: Floats, shape: tuple[int, int]) -> Matrix:
    """Of entries that are in order of row."""
    return cast(Matrix, sparse.csr_array((value, column, row_starts(row, shape[0])), shape))
