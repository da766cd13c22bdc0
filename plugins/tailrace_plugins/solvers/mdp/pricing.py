"""Minimises the average cost under caps, by Dantzig-Wolfe column generation.

The pricing subproblem is the unconstrained MDP at given cap prices, which yields a Lagrangian lower bound and a new
policy. The master LP mixes the policies found so far, which yields an upper bound, and its duals are the next prices.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from tailrace import Floats, MdpPolicy
from tailrace_plugins.solvers.mdp.cap_rows import CapRows
from tailrace_plugins.solvers.mdp.mixing import Column, best_mix
from tailrace_plugins.solvers.mdp.optimum import INFEASIBLE, Optimum
from tailrace_plugins.solvers.mdp.sweeps import ValueIteration, finite

_TOLERANCE = 1e-9
_MAX_COLUMNS = 500


def generate_columns(
    value_iteration: ValueIteration,
    rows: CapRows,
    cost: Floats,
    feasible: MdpPolicy,
    prices: Floats,
    can_stop: Callable[[float, float], bool],
) -> Optimum:
    """Minimise the average of `cost` under the caps, starting from a `feasible` policy and initial `prices` [row].

    If `can_stop(lower, upper)` holds, it returns early with no policy.
    """
    columns = [Column.of(feasible, finite(cost), rows)]
    # The starting policy may exceed a limit by a rounding error, and must still be feasible in the master LP.
    limits = np.maximum(rows.limits, columns[0].use)
    lower = -np.inf
    while True:
        optimum, column = _price_column(value_iteration, rows, cost, prices)
        lower = max(lower, optimum.lower - float(prices @ limits))
        columns.append(column)
        mix = best_mix(columns, limits, rows.sizes)
        if can_stop(lower, mix.value):
            return Optimum(lower, mix.value, None, prices)
        allowance = _TOLERANCE * abs(mix.value) + 2 * (optimum.upper - optimum.lower)
        if mix.value - lower <= allowance or np.array_equal(mix.prices, prices) or len(columns) > _MAX_COLUMNS:
            return Optimum(min(lower, mix.value), mix.value, mix.policy(columns), mix.prices)
        prices = mix.prices


def minimise_use(
    value_iteration: ValueIteration, rows: CapRows, forbidden: Floats, feasible: MdpPolicy | None
) -> Optimum:
    """Phase 1: minimise the largest use among the last cap's rows, from a policy `feasible` for the earlier caps.

    It stops as soon as the last cap is satisfied too. The result has a policy only in that case.
    """
    elastic = np.arange(len(rows)) >= rows.spans[-1].start
    columns = [] if feasible is None else [Column.of(feasible, finite(forbidden), rows)]
    limits = np.maximum(rows.limits, columns[0].use) if columns else rows.limits
    goal = rows.limits[-1] + _TOLERANCE * rows.sizes[-1] * (rows.limits[-1] != 0 or 1e-6)
    prices, lower = elastic / elastic.sum(), -np.inf
    while True:
        optimum, column = _price_column(value_iteration, rows, forbidden, prices)
        if optimum.policy is None:
            return INFEASIBLE
        lower = max(lower, optimum.lower - float(prices[~elastic] @ limits[~elastic]))
        columns.append(column)
        mix = best_mix(columns, limits, rows.sizes, elastic)
        if mix.value <= goal:
            return Optimum(lower, mix.value, mix.policy(columns))
        if mix.value - lower <= _TOLERANCE * abs(mix.value) or np.array_equal(mix.prices, prices):
            return Optimum(lower, mix.value, None)
        if len(columns) > _MAX_COLUMNS:
            if lower > goal:
                return Optimum(lower, mix.value, None)
            raise ArithmeticError(
                f"{rows.caps[-1].name} is too close to the lowest feasible limit to tell whether it can be met"
            )
        prices = mix.prices


def _price_column(
    value_iteration: ValueIteration, rows: CapRows, cost: Floats, prices: Floats
) -> tuple[Optimum, Column]:
    optimum = value_iteration(rows.priced(cost, prices))
    remake = partial(_policy_at, value_iteration, rows, cost, prices)
    if optimum.policy is None:
        return optimum, Column(np.inf, rows.limits, remake)
    return optimum, Column(optimum.policy.mean(finite(cost)), rows.use(optimum.policy), remake)


def _policy_at(value_iteration: ValueIteration, rows: CapRows, cost: Floats, prices: Floats) -> MdpPolicy:
    policy = value_iteration(rows.priced(cost, prices)).policy
    assert policy is not None
    return policy
