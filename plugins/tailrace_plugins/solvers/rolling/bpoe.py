"""Minimise the buffered probability of exceedance (bPOE) first, and the cost second.

The bPOE of X at a limit z is the minimum over u < z of E[max(X - u, 0)] / (z - u). That is a ratio of linear functions
of the plan and u, so Dinkelbach's method minimises it exactly, in a few linear programs.
"""

from collections.abc import Callable

import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.lp.cvar import MEAN_EXCESS, THRESHOLD
from tailrace_plugins.solvers.lp.program import Batch, Solutions

_MAX_ITERATIONS = 30
_TOLERANCE = 1e-7


def minimise_bpoe(solve: Callable[..., Solutions], batch: Batch, limit: float) -> Solutions:
    """`solve` takes a batch of a fan's instances and, optionally, the number of columns to return."""
    count = len(batch.shift)
    # Most often no scenario need exceed the limit, and one solve shows it.
    solutions = solve(_with_tail_bounds(batch, np.full(count, limit), np.zeros(count)))
    if (exceeds := solutions.value == np.inf).any():
        exceeding = batch.only(exceeds)
        for whole, part in zip(
            solutions, solve(_with_tail_bounds(exceeding, *_dinkelbach(solve, exceeding, limit))), strict=True
        ):
            whole[exceeds] = part
    return solutions


def _dinkelbach(solve: Callable[..., Solutions], batch: Batch, limit: float) -> tuple[Floats, Floats]:
    """The threshold u and the mean excess over u at each instance's minimum bPOE.

    The excess is infinite, and so restricts nothing, if every plan has a bPOE of 1.
    """
    count, width = len(batch.shift), batch.lower.shape[1]
    ratio, threshold, excess = np.ones(count), np.full(count, limit), np.full(count, np.inf)
    active = np.arange(count)
    # The program is scaled for the plan's costs, so this objective is given a similar magnitude.
    scale = np.quantile(np.abs(batch.cost[batch.cost != 0]), 0.25) if batch.cost.any() else 1.0
    for _ in range(_MAX_ITERATIONS):
        remaining, cost = batch.only(active), np.zeros((len(active), width))
        cost[:, THRESHOLD], cost[:, MEAN_EXCESS] = ratio[active], 1
        solutions = solve(remaining._replace(cost=cost * scale), width)
        buffer, mean_excess = limit - solutions.columns[:, THRESHOLD], solutions.columns[:, MEAN_EXCESS]
        is_better = (
            np.isfinite(solutions.value) & (buffer > 0) & (mean_excess < (1 - _TOLERANCE) * ratio[active] * buffer)
        )
        active, buffer, mean_excess = active[is_better], buffer[is_better], mean_excess[is_better]
        ratio[active], threshold[active], excess[active] = (
            mean_excess / buffer,
            limit - buffer,
            mean_excess + _TOLERANCE * (buffer + abs(limit)),
        )
        if not len(active):
            break
    return threshold, excess


def _with_tail_bounds(batch: Batch, threshold: Floats, excess: Floats) -> Batch:
    """Fix each instance's threshold, and put an upper bound on its mean excess."""
    lower, upper = (
        np.broadcast_to(bounds, (len(excess), bounds.shape[1])).copy() for bounds in (batch.lower, batch.upper)
    )
    lower[:, THRESHOLD] = upper[:, THRESHOLD] = threshold
    upper[:, MEAN_EXCESS] = excess
    return batch._replace(lower=lower, upper=upper)
