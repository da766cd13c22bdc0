"""A window with a copy of its later stages for each of some scenarios (Mortimer and Mieth, equations 11 to 13)."""

from typing import Any

import numpy as np
from scipy import sparse

from tailrace import Booleans, Floats
from tailrace_plugins.solvers.rolling.shape import Cases, Shape
from tailrace_plugins.solvers.rolling.window import Window

THRESHOLD, MEAN_EXCESS = -2, -1
"""The last columns of a fan with a tail."""


class Fan:
    """The scenarios have one first stage, and one copy of each `shared` column.

    With some `tail` columns, it also measures how far a sum of those exceeds a threshold in each scenario, as in
    Rockafellar and Uryasev's form of CVaR.
    """

    def __init__(self, window: Window, count: int, shared: Booleans, tail: Booleans | None) -> None:
        self._count, self._shared, self._tail = count, shared, tail
        single = window.shape
        is_common = window.steady & ~((abs(single.matrix) @ ~shared) > 0)
        is_common[: window.first[0]] = True
        row_of, self._rows = _numbered(is_common, count)
        column_of, self._columns = _numbered(shared, count)
        height, width = len(self._rows), len(self._columns)
        self._spread = sparse.csr_array(
            (np.full(column_of.size, 1 / count), (column_of.ravel(), np.arange(column_of.size)))
        )

        scenario, row = np.divmod(self._rows, len(is_common))
        entries = single.matrix[row].tocoo()
        matrix = sparse.csr_array(
            (entries.data, (entries.row, column_of[scenario[entries.row], entries.col])), shape=(height, width)
        )
        varying = np.stack([row_of[:, single.varying[:, 0]], column_of[:, single.varying[:, 1]]], axis=-1).reshape(
            -1, 2
        )
        lower, upper, more = single.row_lower[row], single.row_upper[row], 0
        if tail is not None:
            more, ones = count + 2, np.ones((count, 1))
            blocks: Any = [
                [matrix, None, None, None],
                [None, sparse.eye_array(count), ones, None],
                [None, -ones.T / count, None, ones[:1]],
            ]
            matrix = sparse.csr_array(sparse.block_array(blocks))
            own = np.broadcast_arrays(height + np.arange(count)[:, None], column_of[:, tail])
            varying = np.vstack([varying, np.stack(own, axis=-1).reshape(-1, 2)])
            lower, upper = np.append(lower, np.zeros(count + 1)), np.r_[upper, np.full(count, np.inf), 0]
        integer, least = (
            np.pad(part[self._columns % len(shared)], (0, more)) for part in (single.integer, single.least)
        )
        self.shape = Shape(matrix, lower, upper, integer, least, varying)

    def cases(self, singles: Cases, tail: Floats | None) -> Cases:
        """From the window's cases, with each one's scenarios together. The cost is the mean of theirs.

        `tail` is an account of those cases. The threshold and the mean excess cost nothing, and have no upper bound.
        """
        count = self._count
        cost, lower, upper, shift, varying = (self._by_scenario(part) for part in singles)
        lower = np.where(self._shared, lower.max(axis=1, keepdims=True), lower)
        upper = np.where(self._shared, upper.min(axis=1, keepdims=True), upper)
        lower, upper = (_flat(bounds)[:, self._columns] for bounds in (lower, upper))
        constant, cost = cost[..., -1].mean(axis=1), (self._spread @ _flat(cost[..., :-1]).T).T
        shift, varying = _flat(shift)[:, self._rows], _flat(varying)
        if tail is not None:
            tail = np.broadcast_to(self._by_scenario(tail), (len(shift), count, tail.shape[1]))
            shift = np.column_stack([shift, -tail[..., -1], np.zeros(len(shift))])
            varying = np.column_stack([varying, -_flat(tail[..., :-1][..., self._tail])])
            more = ((0, 0), (0, count + 2))
            cost, lower, upper = np.pad(cost, more), np.pad(lower, more), np.pad(upper, more, constant_values=np.inf)
            lower[:, THRESHOLD] = -np.inf
        return Cases(np.column_stack([cost, constant]), lower, upper, shift, varying)

    def _by_scenario(self, part: Floats) -> Floats:
        """[case, scenario, position]."""
        if len(part) == 1:
            return np.broadcast_to(part, (1, self._count, part.shape[1]))
        return part.reshape(len(part) // self._count, self._count, part.shape[1])


def _flat(values: Floats) -> Floats:
    return values.reshape(len(values), values.shape[1] * values.shape[2])


def _numbered(is_common: Booleans, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The fan's number for each [scenario, position], and for each number the first of those that has it, flattened."""
    size = len(is_common)
    source = np.where(is_common, 0, size * np.arange(count)[:, None]) + np.arange(size)
    first, numbers = np.unique(source, return_inverse=True)
    return numbers.reshape(count, size), first
