"""The least mean cost under caps, by pricing them.

At any prices, one sweep gives a lower bound and a policy. Any mix of policies within the caps gives an upper bound,
and its shadow prices are the next to try. This is Dantzig and Wolfe's column generation.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from tailrace import Floats, MdpPolicy
from tailrace_plugins.solvers.mdp.cap_rows import CapRows
from tailrace_plugins.solvers.mdp.mixing import Column, best_mix
from tailrace_plugins.solvers.mdp.optimum import INFEASIBLE, Optimum
from tailrace_plugins.solvers.mdp.sweeps import Sweeper, finite

_TOLERANCE = 1e-9
_MOST_COLUMNS = 500


def price_caps(
    sweeper: Sweeper,
    rows: CapRows,
    cost: Floats,
    within: MdpPolicy,
    prices: Floats,
    is_decided: Callable[[float, float], bool],
) -> Optimum:
    """Start from a policy that is `within` the caps, and from some `prices`. Stop early if the bounds decide."""
    columns = [Column.of(within, finite(cost), rows)]
    # That policy may be over by a rounding error, and must still count.
    limits = np.maximum(rows.limits, columns[0].use)
    lower = -np.inf
    while True:
        optimum, column = _column(sweeper, rows, cost, prices)
        lower = max(lower, optimum.lower - float(prices @ limits))
        columns.append(column)
        mix = best_mix(columns, limits, rows.sizes)
        if is_decided(lower, mix.value):
            return Optimum(lower, mix.value, None, prices)
        allowance = _TOLERANCE * abs(mix.value) + 2 * (optimum.upper - optimum.lower)
        if mix.value - lower <= allowance or np.array_equal(mix.prices, prices) or len(columns) > _MOST_COLUMNS:
            return Optimum(min(lower, mix.value), mix.value, mix.policy(columns), mix.prices)
        prices = mix.prices


def least_use(sweeper: Sweeper, rows: CapRows, forbidden: Floats, within: MdpPolicy | None) -> Optimum:
    """The least that the last cap's worst row can use, starting from a policy that is `within` the earlier caps.

    It stops as soon as the last cap is met too. Only then is there a policy.
    """
    elastic = np.arange(len(rows)) >= rows.spans[-1].start
    columns = [] if within is None else [Column.of(within, finite(forbidden), rows)]
    limits = np.maximum(rows.limits, columns[0].use) if columns else rows.limits
    goal = rows.limits[-1] + _TOLERANCE * rows.sizes[-1] * (rows.limits[-1] != 0 or 1e-6)
    prices, lower = elastic / elastic.sum(), -np.inf
    while True:
        optimum, column = _column(sweeper, rows, forbidden, prices)
        if optimum.policy is None:
            return INFEASIBLE
        lower = max(lower, optimum.lower - float(prices[~elastic] @ limits[~elastic]))
        columns.append(column)
        mix = best_mix(columns, limits, rows.sizes, elastic)
        if mix.value <= goal:
            return Optimum(lower, mix.value, mix.policy(columns))
        if mix.value - lower <= _TOLERANCE * abs(mix.value) or np.array_equal(mix.prices, prices):
            return Optimum(lower, mix.value, None)
        if len(columns) > _MOST_COLUMNS:
            if lower > goal:
                return Optimum(lower, mix.value, None)
            raise ArithmeticError(f"{rows.caps[-1].name} is too near the least that can be met to tell if it can be")
        prices = mix.prices


def _column(sweeper: Sweeper, rows: CapRows, cost: Floats, prices: Floats) -> tuple[Optimum, Column]:
    optimum = sweeper(rows.priced(cost, prices))
    remake = partial(_policy_at, sweeper, rows, cost, prices)
    if optimum.policy is None:
        return optimum, Column(np.inf, rows.limits, remake)
    return optimum, Column(optimum.policy.mean(finite(cost)), rows.use(optimum.policy), remake)


def _policy_at(sweeper: Sweeper, rows: CapRows, cost: Floats, prices: Floats) -> MdpPolicy:
    policy = sweeper(rows.priced(cost, prices)).policy
    assert policy is not None
    return policy
