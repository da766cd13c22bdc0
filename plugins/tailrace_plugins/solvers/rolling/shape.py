"""A family of programs that share a matrix, its members, and their answers."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tailrace import Booleans, Floats, Integers


@dataclass(frozen=True, eq=False)
class Shape:
    """`row_lower` <= `matrix` x + shift <= `row_upper`. A case adds its own amount at each of the `varying` places."""

    matrix: "sparse.csr_array[np.float64]"
    row_lower: Floats
    row_upper: Floats
    integer: Booleans
    least: Floats
    varying: Integers

    @cached_property
    def key(self) -> bytes:
        """The same for equal shapes."""
        matrix = self.matrix
        parts = matrix.indptr, matrix.indices, matrix.data, self.row_lower, self.row_upper, self.least, self.varying
        return hashlib.sha256(b"|".join(part.tobytes() for part in (*parts, self.integer))).digest()

    @cached_property
    def is_discrete(self) -> bool:
        return bool(self.integer.any() or self.least.any())


class Cases(NamedTuple):
    """Each is [case, position]. `cost` ends with a constant. It and the bounds may have one row that stands for all."""

    cost: Floats
    lower: Floats
    upper: Floats
    shift: Floats
    varying: Floats

    def only(self, cases: Integers | Booleans) -> "Cases":
        count = len(self.shift)
        return Cases(*(part[cases] if len(part) == count else part for part in self))


class Answers(NamedTuple):
    """For each case: the optimal `value`, some first `columns`, and the `prices` of some first rows.

    The value is infinite for an infeasible case, and minus that for an unbounded one.
    """

    value: Floats
    columns: Floats
    prices: Floats
