"""Synthetic users whose inventories sum to an observed total (Mohseni Taheri, section 3.6.1)."""

from typing import Literal

import numpy as np

from tailrace import Floats

Split = Literal["proportional", "sticky", "random"]


def split(totals: Floats, contracts: Floats, how: Split, rng: np.random.Generator) -> Floats:
    """Split `totals` [step] into inventories [step, user].

    Unless the split is "proportional", each user that moves draws a uniform fill, and those fills are scaled to meet
    the total. In a "sticky" split, each user stays unchanged with probability 0.5, unless the others could not then
    meet the total.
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
    """Scale the fills `shares` by one factor, capping each at 1, so that the inventories sum to `total`.

    The sum is piecewise linear in the factor, with a breakpoint wherever a user becomes full.
    """
    factors = np.append(0, np.sort(1 / shares))
    sums = np.minimum(np.outer(factors, shares), 1) @ contracts
    return np.asarray(contracts * np.minimum(np.interp(total, sums, factors) * shares, 1))
