"""The least mean cost under many caps, such as one for each day.

Mixing whole policies would take thousands of them. Instead a soft minimum over actions makes the Lagrangian dual
smooth in the prices, with each cap's excess as its gradient. A quasi-Newton method climbs it, in stages of falling
temperature. The soft policy at the top meets every cap, and a plain sweep at its prices bounds the optimum.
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
from tailrace_plugins.solvers.mdp.sweeps import Sweeper, finite

# Each stage's temperature, as a share of the mean cost at stake, and how near each cap it must come.
_STAGES = ((1e-1, 3e-1), (3e-2, 1e-1), (1e-2, 3e-2), (3e-3, 1e-2), (1e-3, 2e-4))
# These close the bracket from about 1e-5 to 1e-6, at several times the work, so only small models get them.
_FINE_STAGES = ((3e-4, 5e-5), (1e-4, 1e-5))
_LARGEST_FOR_FINE_STAGES = 200_000
_MOST_SWEEPS_A_STAGE = 600


def anneal_caps(
    sweeper: Sweeper,
    rows: CapRows,
    cost: Floats,
    within: MdpPolicy,
    prices: Floats,
    is_decided: Callable[[float, float], bool],
) -> Optimum:
    """Like `price_caps`. The policy meets the caps, and the bracket is as narrow as the last temperature allows."""
    free = sweeper(cost)
    assert free.policy is not None
    if (rows.use(free.policy) <= rows.limits).all():
        return Optimum(free.lower, free.upper, free.policy, np.zeros(len(rows)))
    columns = [Column.of(within, finite(cost), rows)]
    limits, upper = np.maximum(rows.limits, columns[0].use), columns[0].cost
    at_stake = max(upper - free.lower, 1e-12 * abs(upper)) or 1.0
    lower, best_prices = free.lower, prices
    if prices.any():
        lower = max(lower, _bound(sweeper, rows, cost, prices))
    climb = _Climb(sweeper, rows, cost, prices if prices.any() else 0.05 * at_stake / (len(rows) * rows.sizes))
    is_small = math.prod(sweeper.mdp.tables.shape) <= _LARGEST_FOR_FINE_STAGES
    for share, nearness in _STAGES + _FINE_STAGES * is_small:
        if is_decided(lower, upper):
            return Optimum(lower, upper, None, best_prices)
        climb.to_top(share * at_stake, nearness)
        if (bound := _bound(sweeper, rows, cost, climb.prices)) > lower:
            lower, best_prices = bound, climb.prices
        # Should a stage fall short of the caps, a little of an earlier policy makes up for it.
        columns = [Column.of(climb.policy, finite(cost), rows), *columns[:1], *columns[1:][-1:]]
        mix = best_mix(columns, limits, rows.sizes)
        upper = mix.value
    return Optimum(min(lower, upper), upper, mix.policy(columns), best_prices)


def _bound(sweeper: Sweeper, rows: CapRows, cost: Floats, prices: Floats) -> float:
    return sweeper(rows.priced(cost, prices)).lower - float(prices @ rows.limits)


class _NearEnoughError(Exception):
    """Ends a climb. The optimiser's own tests know nothing of how near each cap is."""


@dataclass
class _Climb:
    """The latest `prices`, and the soft `policy` at them."""

    sweeper: Sweeper
    rows: CapRows
    cost: Floats
    prices: Floats
    policy: MdpPolicy = field(init=False)

    def to_top(self, temperature: float, nearness: float) -> None:
        from scipy.optimize import Bounds, minimize

        rows = self.rows
        # Aiming a little under each cap means that coming near the aim meets the cap.
        aim = rows.limits - nearness * rows.sizes * (nearness < 1e-3)
        # A row's curvature is about its size over its price. These units make all rows' alike.
        worth = self.prices * rows.sizes
        typical = float(worth.mean()) or temperature / len(rows)
        unit = np.sqrt((worth + 0.1 * typical) * typical) / rows.sizes

        def descent(scaled_prices: Floats) -> tuple[float, Floats]:
            self.prices = prices = scaled_prices * unit
            swept = self.sweeper.iterate(rows.priced(self.cost, prices), temperature=temperature)
            self.policy = swept.policy
            excess = rows.use(swept.policy) - aim
            unused_worth = prices @ np.maximum(-excess, 0)
            if (excess <= nearness * rows.sizes).all() and unused_worth <= nearness * (prices @ rows.sizes):
                raise _NearEnoughError
            return (float(prices @ aim) - swept.least) / typical, -excess * unit / typical

        with suppress(_NearEnoughError):
            minimize(
                descent,
                self.prices / unit,
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(0, np.inf),
                options={"maxfun": _MOST_SWEEPS_A_STAGE, "ftol": 0, "gtol": 0, "maxcor": 30},
            )
