"""The data types of the LP layer: a program, a batch of its instances, and their solutions. All are unscaled."""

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
    """Instances of one program that differ in right-hand sides, costs, bounds or some coefficients.

    The first axis of each array is the instance. Every array but `shift` may have length 1 there, and is then shared.

    - `shift` [instance, row] is added to each row's activity: row_lower <= matrix x + shift <= row_upper.
    - `gross` [instance, row] is the sum of the absolute values of the terms in `shift`, such as incoming storage and
      inflow. It bounds the rounding error in `shift`.
    - `cost`, `lower` and `upper` [instance, column] replace those of the program.
    - `coefficients` [instance, entry] are added to the matrix at the program's `varying` entries.
    - `constant` [instance] is added to the objective.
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
    """Benders cuts, x[0] >= intercept + slopes @ x[1 : 1 + states], where column 0 is the cost-to-go.

    `table` is [states + 1, cut], with the intercepts in its last row. Only the first `size` cuts are active. `ids`
    gives each cut an identifier that never changes.
    """

    table: Floats
    ids: Integers
    size: int


NO_CUTS = Cuts(np.zeros((1, 0)), np.zeros(0, np.int64), 0)


class Solutions(NamedTuple):
    """The solutions of a batch, with the instance as the first axis of each array.

    `value` is the optimal objective: +inf if the instance is infeasible, and -inf if it is unbounded. `columns` and
    `duals` hold only the leading primal values and row duals that the caller asked for. A dual is the derivative of the
    value with respect to the row's right-hand side. By weak duality, the value at any other shift is at least
    `intercept` - duals @ shift + constant, where `duals` covers every row.
    """

    value: Floats
    intercept: Floats
    columns: Floats
    duals: Floats


class Solution(NamedTuple):
    """The solution of a single program, with the fields of `Solutions`.

    For an infeasible LP, `duals` is a Farkas ray, or zero if a column's bounds cross. For an unbounded LP, `columns` is
    an improving ray.
    """

    value: float
    intercept: float
    columns: Floats
    duals: Floats


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost` x, subject to `row_lower` <= `matrix` x <= `row_upper` and `lower` <= x <= `upper`.

    - `names` returns the row names and the column names. It is called only to build a message.
    - `integer` and `semi_continuous` are column indices. `least` has the minimum non-zero value of each semi-continuous
      column.
    - `cut_width` is the number of leading columns that `Cuts` involve: the cost-to-go and the outgoing states.
    - `varying` [entry, 2] has the row and column of each matrix entry that differs between instances.
    - `gross` [row] is as in `Batch`, for terms that have already been moved into the row bounds.

    Two more fields are hints for scaling:

    - `totals` lists the columns that aggregate costs or losses, such as a cost-to-go, so that a penalty in their rows
      is not mistaken for a physical coefficient.
    - `shares_scale_with` [column] maps each column to one that must share its scale factor, such as the same state
      variable in another stage, or else to itself. Without it, a storage loss of 1 % an hour would compound into the
      scale factors over a year.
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
    shares_scale_with: Integers | None = None
    cut_width: int = 0
    varying: Integers = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    gross: Floats | None = None

    @property
    def is_discrete(self) -> bool:
        return bool(len(self.integer) or len(self.semi_continuous))

    @cached_property
    def entries(self) -> tuple[Integers, Integers, Floats, Integers]:
        """The matrix as row, column and value arrays in row-major order, and the positions in them of `varying`."""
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
        """One instance of the batch as a separate program, without its objective constant."""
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

    def with_cuts(self, cuts: Cuts) -> "Program":
        """The program with the active cuts appended as rows."""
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
    """The `integer`, `semi_continuous` and `least` fields of a `Program`, from arrays with one entry per column."""
    return np.flatnonzero(integer), np.flatnonzero(least), least[least != 0]


def row_starts(rows: Integers, count: int) -> Integers:
    """The CSR row pointers, of length `count` + 1, for entries whose sorted row indices are `rows`."""
    return np.searchsorted(rows, np.arange(count + 1)).astype(np.int64)


def from_entries(row: Integers, column: Integers, value: Floats, shape: tuple[int, int]) -> Matrix:
    """A CSR matrix from coordinate entries that are already sorted by row."""
    return cast(Matrix, sparse.csr_array((value, column, row_starts(row, shape[0])), shape))
