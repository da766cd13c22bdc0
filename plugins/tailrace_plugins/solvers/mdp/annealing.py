"""Minimises the average cost under many cap rows, such as one for each day, by entropic smoothing of the dual.

Column generation would need thousands of policies. Instead, a soft minimum (log-sum-exp) over actions makes the
Lagrangian dual smooth in the prices, and its gradient is each row's excess over its limit. L-BFGS-B maximises that dual
at a falling sequence of temperatures. The softmax policy at the maximiser satisfies the caps, and unsmoothed value
iteration at the same prices gives a lower bound.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from tailrace import Floats, MdpPolicy
from tailrace_plugins.solvers.mdp.cap_rows import CapRows
from tailrace_plugins.solvers.mdp.mixing import Column, best_mix
from tailrace_plugins.solvers.mdp.optimum import Optimum
from tailrace_plugins.solvers.mdp.sweeps import ValueIteration, finite

# Each stage's temperature, as a fraction of the initial gap between the bounds, and its relative tolerance on the caps.
_STAGES = ((1e-1, 3e-1), (3e-2, 1e-1), (1e-2, 3e-2), (3e-3, 1e-2), (1e-3, 2e-4))
# These narrow the gap from about 1e-5 to 1e-6, for several times the work, so only small models use them.
_FINE_STAGES = ((3e-4, 5e-5), (1e-4, 1e-5))
_LARGEST_FOR_FINE_STAGES = 200_000
_MAX_SOLVES_PER_STAGE = 600


def anneal_caps(
    value_iteration: ValueIteration,
    rows: CapRows,
    cost: Floats,
    feasible: MdpPolicy,
    prices: Floats,
    can_stop: Callable[[float, float], bool],
) -> Optimum:
    """Like `generate_columns`. The policy satisfies the caps, and the last temperature determines the final gap."""
    unconstrained = value_iteration(cost)
    assert unconstrained.policy is not None
    if (rows.use(unconstrained.policy) <= rows.limits).all():
        return Optimum(unconstrained.lower, unconstrained.upper, unconstrained.policy, np.zeros(len(rows)))
    columns = [Column.of(feasible, finite(cost), rows)]
    limits, upper = np.maximum(rows.limits, columns[0].use), columns[0].cost
    initial_gap = max(upper - unconstrained.lower, 1e-12 * abs(upper)) or 1.0
    lower, best_prices = unconstrained.lower, prices
    if prices.any():
        lower = max(lower, _dual_bound(value_iteration, rows, cost, prices))
    ascent = _DualAscent(
        value_iteration, rows, cost, prices if prices.any() else 0.05 * initial_gap / (len(rows) * rows.sizes)
    )
    is_small = math.prod(value_iteration.mdp.tables.shape) <= _LARGEST_FOR_FINE_STAGES
    for fraction, tolerance in _STAGES + _FINE_STAGES * is_small:
        if can_stop(lower, upper):
            return Optimum(lower, upper, None, best_prices)
        ascent.maximise(fraction * initial_gap, tolerance)
        if (bound := _dual_bound(value_iteration, rows, cost, ascent.prices)) > lower:
            lower, best_prices = bound, ascent.prices
        # If this stage's policy violates a cap, mixing in an earlier policy restores feasibility.
        columns = [Column.of(ascent.policy, finite(cost), rows), *columns[:1], *columns[1:][-1:]]
        mix = best_mix(columns, limits, rows.sizes)
        upper = mix.value
    return Optimum(min(lower, upper), upper, mix.policy(columns), best_prices)


def _dual_bound(value_iteration: ValueIteration, rows: CapRows, cost: Floats, prices: Floats) -> float:
    return value_iteration(rows.priced(cost, prices)).lower - float(prices @ rows.limits)


class _ConvergedError(Exception):
    """Stops L-BFGS-B, whose termination tests cannot express a tolerance on each cap."""


@dataclass
class _DualAscent:
    """Maximises the smoothed dual. `prices` is the latest iterate, and `policy` the softmax policy there."""

    value_iteration: ValueIteration
    rows: CapRows
    cost: Floats
    prices: Floats
    policy: MdpPolicy = field(init=False)

    def maximise(self, temperature: float, tolerance: float) -> None:
        from scipy.optimize import Bounds, minimize

        rows = self.rows
        # In the tighter stages the target is just under each cap, so that reaching it within tolerance satisfies the
        # cap.
        target = rows.limits - tolerance * rows.sizes * (tolerance < 1e-3)
        # Diagonal preconditioning: the dual's curvature in a row is about the row's size divided by its price.
        row_value = self.prices * rows.sizes
        typical = float(row_value.mean()) or temperature / len(rows)
        price_scale = np.sqrt((row_value + 0.1 * typical) * typical) / rows.sizes

        def descent(scaled_prices: Floats) -> tuple[float, Floats]:
            self.prices = prices = scaled_prices * price_scale
            result = self.value_iteration.iterate(rows.priced(self.cost, prices), temperature=temperature)
            self.policy = result.policy
            excess = rows.use(result.policy) - target
            slackness = prices @ np.maximum(-excess, 0)
            if (excess <= tolerance * rows.sizes).all() and slackness <= tolerance * (prices @ rows.sizes):
                raise _ConvergedError
            return (float(prices @ target) - result.lower) / typical, -excess * price_scale / typical

        with suppress(_ConvergedError):
            minimize(
                descent,
                self.prices / price_scale,
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(0, np.inf),
                options={"maxfun": _MAX_SOLVES_PER_STAGE, "ftol": 0, "gtol": 0, "maxcor": 30},
            )
