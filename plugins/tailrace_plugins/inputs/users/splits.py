"""Made-up users whose inventories add up to a real total (Mohseni Taheri, section 3.6.1)."""

from typing import Literal

import numpy as np

from tailrace import Floats

Split = Literal["proportional", "sticky", "random"]


def split(totals: Floats, contracts: Floats, how: Split, rng: np.random.Generator) -> Floats:
    """[step, user]. A user who moves draws a level at random, and the movers' levels are scaled to meet the total.

    If it is "sticky", each holds still half of the time, unless the others could not meet the total.
    """
    levels = np.outer(totals, contracts / contracts.sum())
    for step in range(1, len(totals)) if how != "proportional" else ():
        holds, draws = (rng.random(len(contracts)) < 0.5) & (how == "sticky"), 1 - rng.random(len(contracts))
        rest = totals[step] - levels[step - 1, holds].sum()
        if holds.all() or not 0 <= rest <= contracts[~holds].sum():
            holds[:], rest = False, totals[step]
        levels[step, holds] = levels[step - 1, holds]
        levels[step, ~holds] = _scaled(draws[~holds], contracts[~holds], rest)
    return levels


def _scaled(shares: Floats, contracts: Floats, total: float) -> Floats:
    """The sum is linear in the factor, between those at which one more user is full."""
    factors = np.append(0, np.sort(1 / shares))
    sums = np.minimum(np.outer(factors, shares), 1) @ contracts
    return np.asarray(contracts * np.minimum(np.interp(total, sums, factors) * shares, 1))
