"""The plan with the least buffered probability of exceedance, and of those the cheapest.

bPOE is the least, over thresholds u below the given one z, of E[max(X - u, 0)] / (z - u). That is a ratio of linear
functions of a plan, so Dinkelbach's method finds its least exactly, in a few linear programs.
"""

from collections.abc import Callable

import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.rolling.fan import MEAN_EXCESS, THRESHOLD
from tailrace_plugins.solvers.rolling.shape import Answers, Cases

_MOST_ROUNDS = 30
_ROUNDING = 1e-7


def least_bpoe(solve: Callable[..., Answers], cases: Cases, limit: float) -> Answers:
    """`solve` takes some cases of a fan, and perhaps how many columns to read."""
    count = len(cases.shift)
    # Most often no scenario need exceed the limit, and one solve shows it.
    answers = solve(_held(cases, np.full(count, limit), np.zeros(count)))
    if (exposed := answers.value == np.inf).any():
        own = cases.only(exposed)
        for whole, part in zip(answers, solve(_held(own, *_least_ratio(solve, own, limit))), strict=True):
            whole[exposed] = part
    return answers


def _least_ratio(solve: Callable[..., Answers], cases: Cases, limit: float) -> tuple[Floats, Floats]:
    """The threshold and the mean excess of each case's best plan. If every plan's bPOE is 1, any excess will do."""
    count, width = len(cases.shift), cases.lower.shape[1]
    chance, threshold, excess = np.ones(count), np.full(count, limit), np.full(count, np.inf)
    open_cases = np.arange(count)
    for _ in range(_MOST_ROUNDS):
        own, cost = cases.only(open_cases), np.zeros((len(open_cases), width + 1))
        cost[:, :-1][:, THRESHOLD], cost[:, :-1][:, MEAN_EXCESS] = chance[open_cases], 1
        # In units of the plan's own cost, for which the program is scaled.
        found = solve(own._replace(cost=cost * (np.abs(own.cost[:, :-1]).max() or 1)), width)
        room, mean = limit - found.columns[:, THRESHOLD], found.columns[:, MEAN_EXCESS]
        is_better = np.isfinite(found.value) & (room > 0) & (mean < (1 - _ROUNDING) * chance[open_cases] * room)
        open_cases, room, mean = open_cases[is_better], room[is_better], mean[is_better]
        chance[open_cases], threshold[open_cases], excess[open_cases] = (
            mean / room,
            limit - room,
            mean + _ROUNDING * (room + abs(limit)),
        )
        if not len(open_cases):
            break
    return threshold, excess


def _held(cases: Cases, threshold: Floats, excess: Floats) -> Cases:
    lower, upper = (np.broadcast_to(bounds, (len(excess), bounds.shape[1])).copy() for bounds in cases[1:3])
    lower[:, THRESHOLD] = upper[:, THRESHOLD] = threshold
    upper[:, MEAN_EXCESS] = excess
    return cases._replace(lower=lower, upper=upper)
