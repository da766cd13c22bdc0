"""Caps as linear rows, and bans as forbidden actions."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tailrace import Cap, Floats, MdpPolicy, MdpTables


def is_ban(tables: MdpTables, cap: Cap) -> bool:
    """No price is high enough for a cap of zero on what is never negative, so such a cap removes actions instead."""
    return cap.limit == 0 and tables.capped(cap).min() >= 0


def forbidding(tables: MdpTables, bans: Sequence[Cap]) -> Floats:
    """A table to add to a cost: infinite where the system or a ban forbids, and otherwise zero."""
    allowed = tables.allowed
    for ban in bans:
        allowed = allowed & (tables.capped(ban) == 0)
    return np.where(allowed, 0.0, np.inf)


class CapRows:
    """One row for each part of each cap, in the caps' order.

    A row's use is what its part adds to the whole cycle's mean per step. So a row's price is a cost per unit of the
    capped quantity, and is charged in its own periods only.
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
        """What counts as large in each row."""

    def __len__(self) -> int:
        return len(self.limits)

    def use(self, policy: MdpPolicy) -> Floats:
        total = np.zeros(len(self))
        for table, rows in zip(self.tables, self.row_of_period, strict=True):
            total += np.bincount(rows, policy.by_period(table), len(self)) / len(rows)
        return total

    def priced(self, cost: Floats, prices: Floats) -> Floats:
        for table, rows in zip(self.tables, self.row_of_period, strict=True):
            cost = cost + prices[rows, None, None, None] * table
        return cost

    def by_cap(self, values: Floats) -> dict[str, Floats]:
        return {cap.name: values[span] for cap, span in zip(self.caps, self.spans, strict=True)}

    def _by_row(self, per_step: list[float]) -> Floats:
        parts = [cap.parts for cap in self.caps]
        return np.repeat(np.divide(per_step, parts), np.array(parts, int))
