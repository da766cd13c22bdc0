"""Caps as linear constraints on the occupation measure, and bans (caps of zero) as forbidden actions."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tailrace import Cap, Floats, MdpPolicy, MdpTables


def is_ban(tables: MdpTables, cap: Cap) -> bool:
    """Whether the cap is zero on a non-negative quantity. Such a cap removes actions, and has no price."""
    return cap.limit == 0 and tables.capped(cap).min() >= 0


def forbidden_costs(tables: MdpTables, bans: Sequence[Cap]) -> Floats:
    """A table to add to the cost: infinite for actions that the system or a ban forbids, and zero elsewhere."""
    allowed = tables.allowed
    for ban in bans:
        allowed = allowed & (tables.capped(ban) == 0)
    return np.where(allowed, 0.0, np.inf)


class CapRows:
    """The constraint rows of some caps, in order, with one row for each part (such as a day) of each cap.

    A row's "use" is its activity: its part's contribution to the mean per step over the whole cycle. A row's price (its
    Lagrange multiplier) is therefore a cost per unit of the capped quantity, charged only in that part's periods.
    """

    def __init__(self, tables: MdpTables, caps: Sequence[Cap]) -> None:
        self.caps = caps
        self.tables = [tables.capped(cap) for cap in caps]
        ends = np.cumsum([0, *(cap.parts for cap in caps)])
        self.spans = [slice(start, end) for start, end in pairwise(ends)]
        periods = tables.shape[0]
        self.row_of_period = [
            span.start + cap.part_of(np.arange(periods), periods) for cap, span in zip(caps, self.spans, strict=True)
        ]
        self.limits = self._by_row([cap.limit / cap.scale for cap in caps])
        sizes = [
            abs(cap.limit) / cap.scale or float(np.abs(table).max()) or 1.0
            for cap, table in zip(caps, self.tables, strict=True)
        ]
        self.sizes = self._by_row(sizes)
        """The scale factor of each row, which its tolerances are relative to."""

    def __len__(self) -> int:
        return len(self.limits)

    def use(self, policy: MdpPolicy) -> Floats:
        total = np.zeros(len(self))
        for table, rows in zip(self.tables, self.row_of_period, strict=True):
            total += np.bincount(rows, policy.by_period(table), len(self)) / len(rows)
        return total

    def priced(self, cost: Floats, prices: Floats) -> Floats:
        """The Lagrangian cost table: `cost` plus each capped quantity at its row's price."""
        for table, rows in zip(self.tables, self.row_of_period, strict=True):
            cost = cost + prices[rows, None, None, None] * table
        return cost

    def by_cap(self, values: Floats) -> dict[str, Floats]:
        return {cap.name: values[span] for cap, span in zip(self.caps, self.spans, strict=True)}

    def _by_row(self, per_step: list[float]) -> Floats:
        parts = [cap.parts for cap in self.caps]
        return np.repeat(np.divide(per_step, parts), np.array(parts, int))
