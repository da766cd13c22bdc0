"""Big-M coefficient tightening. All numbers are scaled.

A big M can make HiGHS return a wrong solution, and one of 1e16 can crash it.
"""

from dataclasses import dataclass

import numpy as np

from tailrace import Booleans, Floats, Integers
from tailrace_plugins.solvers.lp.highs import Bounds

BIG_M_FROM = 1e5
"""A coefficient of an integer column counts as a big M if its magnitude exceeds this."""
_MAX_BIG_M = 1e7
_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class Rows:
    """The constraints `lower` <= A x <= `upper`, with A in coordinate form as `row`, `column` and `value`."""

    row: Integers
    column: Integers
    value: Floats
    lower: Floats
    upper: Floats

    def without(self, dropped: Booleans) -> "Rows":
        """The constraints with the `dropped` rows made empty and free, so that row numbers do not change."""
        kept, bounds = (
            ~dropped[self.row],
            (np.where(dropped, -np.inf, self.lower), np.where(dropped, np.inf, self.upper)),
        )
        return Rows(self.row[kept], self.column[kept], self.value[kept], *bounds)

    def having(self, entries: Booleans) -> Booleans:
        """A mask of the rows that contain any of the masked `entries`."""
        return np.bincount(self.row[entries], minlength=len(self.lower)) > 0


def implied_bounds(rows: Rows, bounds: Bounds, cost: Floats, cutoff: float) -> Bounds:
    """Column bounds tightened by activity-based propagation, valid for points whose cost is at most `cutoff`."""
    rows, used = rows.without(rows.having(np.abs(rows.value) > BIG_M_FROM)), np.flatnonzero(cost)
    row, column = np.append(rows.row, np.full(len(used), len(rows.lower))), np.append(rows.column, used)
    values, lower, upper = np.append(rows.value, cost[used]), bounds[0].copy(), bounds[1].copy()
    for value, limit in [(values, np.append(rows.upper, cutoff)), (-values, np.append(-rows.lower, np.inf))] * _ROUNDS:
        min_term = value * np.where(value > 0, lower[column], upper[column])
        is_unbounded = np.isinf(min_term)
        min_term[is_unbounded] = 0.0
        rounding = 1e-9 * np.bincount(row, np.abs(min_term), len(limit))
        room = (limit - np.bincount(row, min_term, len(limit)) + rounding)[row] + min_term
        room[np.bincount(row, is_unbounded, len(limit))[row] > is_unbounded] = np.inf
        np.minimum.at(upper, column[value > 0], (room / value)[value > 0])
        np.maximum.at(lower, column[value < 0], (room / value)[value < 0])
        if (lower - upper > 1e-6 * (1 + np.abs(upper))).any():
            # No feasible point meets the cutoff, so any bounds are valid.
            return np.clip(0.0, *bounds), np.clip(0.0, *bounds)
    return lower, upper


def tighten_big_ms(rows: Rows, bounds: Bounds, implied: Bounds, is_integer: Booleans) -> tuple[Rows, Booleans]:
    """Rows that are valid for every feasible integer point within the `implied` bounds, and a mask of dropped rows.

    A big M that deactivates a row is reduced to about twice the largest violation that the rest of the row can reach. A
    row that still has one above `_MAX_BIG_M` is dropped.
    """
    row, column, value, height, (lower, upper) = rows.row, rows.column, rows.value, len(rows.lower), implied
    is_big = (np.abs(value) > BIG_M_FROM) & is_integer[column]
    # Each row is read as rest - M y <= limit. A binary with a positive coefficient is complemented to fit that form.
    sign = np.where(rows.lower == -np.inf, 1.0, -1.0)
    signed = sign[row] * value
    is_switch = is_big & (bounds[0][column] == 0) & ((signed < 0) | (bounds[1][column] == 1))
    is_switch &= (np.isinf(rows.lower) != np.isinf(rows.upper))[row]
    is_flipped = is_switch & (signed > 0)
    limit = np.where(sign > 0, rows.upper, -rows.lower) - np.bincount(row, signed * is_flipped, height)
    max_term = signed * np.where(is_switch, 0.0, np.where(signed > 0, upper[column], lower[column]))
    need = np.bincount(row, max_term, height) - np.where(np.isfinite(limit), limit, 0.0)
    lowered = np.where(is_switch, np.sign(value) * np.minimum(np.abs(value), 2 * np.maximum(need, 0)[row] + 1), value)
    limit += np.bincount(row, np.abs(lowered) * is_flipped, height)
    is_changed = rows.having(is_flipped)
    sides = np.where(is_changed & (sign < 0), -limit, rows.lower), np.where(is_changed & (sign > 0), limit, rows.upper)
    dropped = rows.having(is_big & (np.abs(lowered) > _MAX_BIG_M))
    return Rows(row, column, lowered, *sides).without(dropped), dropped
