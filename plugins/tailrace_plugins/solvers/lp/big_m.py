"""Keeping a big M from HiGHS, which can be misled by one, and can crash on one of 1e16. All numbers are scaled."""

from dataclasses import dataclass

import numpy as np

from tailrace import Booleans, Floats, Integers
from tailrace_plugins.solvers.lp.highs import Bounds

LARGEST = 1e5
"""A coefficient on an integer column is a big M beyond this."""
_LARGEST_KEPT = 1e7
_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower` <= the sum of `value` x <= `upper`, with an entry for each `row` and `column`."""

    row: Integers
    column: Integers
    value: Floats
    lower: Floats
    upper: Floats

    def without(self, dropped: Booleans) -> "Rows":
        """Those rows keep their numbers, and have no entries or bounds."""
        kept, bounds = (
            ~dropped[self.row],
            (np.where(dropped, -np.inf, self.lower), np.where(dropped, np.inf, self.upper)),
        )
        return Rows(self.row[kept], self.column[kept], self.value[kept], *bounds)

    def having(self, entries: Booleans) -> Booleans:
        """The rows that have any of those entries."""
        return np.bincount(self.row[entries], minlength=len(self.lower)) > 0


def implied_bounds(rows: Rows, bounds: Bounds, cost: Floats, cutoff: float) -> Bounds:
    """The columns' bounds, tightened by what each row leaves room for, among points that cost at most the cutoff."""
    rows, used = rows.without(rows.having(np.abs(rows.value) > LARGEST)), np.flatnonzero(cost)
    row, column = np.append(rows.row, np.full(len(used), len(rows.lower))), np.append(rows.column, used)
    values, lower, upper = np.append(rows.value, cost[used]), bounds[0].copy(), bounds[1].copy()
    for value, limit in [(values, np.append(rows.upper, cutoff)), (-values, np.append(-rows.lower, np.inf))] * _ROUNDS:
        least = value * np.where(value > 0, lower[column], upper[column])
        is_open = np.isinf(least)
        least[is_open] = 0.0
        rounding = 1e-9 * np.bincount(row, np.abs(least), len(limit))
        room = (limit - np.bincount(row, least, len(limit)) + rounding)[row] + least
        room[np.bincount(row, is_open, len(limit))[row] > is_open] = np.inf
        np.minimum.at(upper, column[value > 0], (room / value)[value > 0])
        np.maximum.at(lower, column[value < 0], (room / value)[value < 0])
        if (lower - upper > 1e-6 * (1 + np.abs(upper))).any():
            # There is no such point, so any bounds hold for them all.
            return np.clip(0.0, *bounds), np.clip(0.0, *bounds)
    return lower, upper


def tamed(rows: Rows, bounds: Bounds, implied: Bounds, is_integer: Booleans) -> tuple[Rows, Booleans]:
    """Rows that every integer point within the implied bounds meets, and which of them had to be dropped.

    A big M that switches a row off is lowered to what the rest of the row can need. A row that still has a
    very big one is dropped.
    """
    row, column, value, height, (lower, upper) = rows.row, rows.column, rows.value, len(rows.lower), implied
    is_big = (np.abs(value) > LARGEST) & is_integer[column]
    # Each row is read as rest - M y <= limit. Where its M is positive, y stands for 1 less a binary column.
    sign = np.where(rows.lower == -np.inf, 1.0, -1.0)
    signed = sign[row] * value
    is_switch = is_big & (bounds[0][column] == 0) & ((signed < 0) | (bounds[1][column] == 1))
    is_switch &= (np.isinf(rows.lower) != np.isinf(rows.upper))[row]
    is_flipped = is_switch & (signed > 0)
    limit = np.where(sign > 0, rows.upper, -rows.lower) - np.bincount(row, signed * is_flipped, height)
    most = signed * np.where(is_switch, 0.0, np.where(signed > 0, upper[column], lower[column]))
    need = np.bincount(row, most, height) - np.where(np.isfinite(limit), limit, 0.0)
    lowered = np.where(is_switch, np.sign(value) * np.minimum(np.abs(value), 2 * np.maximum(need, 0)[row] + 1), value)
    limit += np.bincount(row, np.abs(lowered) * is_flipped, height)
    is_changed = rows.having(is_flipped)
    sides = np.where(is_changed & (sign < 0), -limit, rows.lower), np.where(is_changed & (sign > 0), limit, rows.upper)
    dropped = rows.having(is_big & (np.abs(lowered) > _LARGEST_KEPT))
    return Rows(row, column, lowered, *sides).without(dropped), dropped
