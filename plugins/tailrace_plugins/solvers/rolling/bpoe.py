"""The plan with the least buffered probability of exceedance, and of those the cheapest.

bPOE is the least, over thresholds u below the given one z, of E[max(X - u, 0)] / (z - u). That is a ratio of linear
functions of a plan, so Dinkelbach's method finds its least exactly, in a few linear programs.
"""

from collections.abc import Callable

import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.lp.cvar import MEAN_EXCESS, THRESHOLD
from tailrace_plugins.solvers.lp.program import Batch, Solutions

_MOST_ROUNDS = 30
_ROUNDING = 1e-7


def least_bpoe(solve: Callable[..., Solutions], batch: Batch, limit: float) -> Solutions:
    """`solve` takes some instances of a fan, and perhaps how many columns to read."""
    count = len(batch.shift)
    # Most often no scenario need exceed the limit, and one solve shows it.
    solutions = solve(_held(batch, np.full(count, limit), np.zeros(count)))
    if (exposed := solutions.value == np.inf).any():
        own = batch.only(exposed)
        for whole, part in zip(solutions, solve(_held(own, *_least_ratio(solve, own, limit))), strict=True):
            whole[exposed] = part
    return solutions


def _least_ratio(solve: Callable[..., Solutions], batch: Batch, limit: float) -> tuple[Floats, Floats]:
    """The threshold and the mean excess of each instance's best plan. If every plan's bPOE is 1, any excess will do."""
    count, width = len(batch.shift), batch.lower.shape[1]
    chance, threshold, excess = np.ones(count), np.full(count, limit), np.full(count, np.inf)
    unsettled = np.arange(count)
    # The program is scaled for the plan's own costs, so these are made like them.
    price = np.quantile(np.abs(batch.cost[batch.cost != 0]), 0.25) if batch.cost.any() else 1.0
    for _ in range(_MOST_ROUNDS):
        own, cost = batch.only(unsettled), np.zeros((len(unsettled), width))
        cost[:, THRESHOLD], cost[:, MEAN_EXCESS] = chance[unsettled], 1
        found = solve(own._replace(cost=cost * price), width)
        room, mean = limit - found.columns[:, THRESHOLD], found.columns[:, MEAN_EXCESS]
        is_better = np.isfinite(found.value) & (room > 0) & (mean < (1 - _ROUNDING) * chance[unsettled] * room)
        unsettled, room, mean = unsettled[is_better], room[is_better], mean[is_better]
        chance[unsettled], threshold[unsettled], excess[unsettled] = (
            mean / room,
            limit - room,
            mean + _ROUNDING * (room + abs(limit)),
        )
        if not len(unsettled):
            break
    return threshold, excess


def _held(batch: Batch, threshold: Floats, excess: Floats) -> Batch:
    lower, upper = (
        np.broadcast_to(bounds, (len(excess), bounds.shape[1])).copy() for bounds in (batch.lower, batch.upper)
    )
    lower[:, THRESHOLD] = upper[:, THRESHOLD] = threshold
    upper[:, MEAN_EXCESS] = excess
    return batch._replace(lower=lower, upper=upper)
