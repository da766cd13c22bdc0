"""The least mean cost under many caps, such as one for each day.

Mixing whole policies would take thousands of them. But a day's use depends mostly on its own price, and a soft minimum
over actions makes that dependence smooth. So each price is steered toward its own cap, while the temperature falls.
"""

from collections.abc import Callable

import numpy as np

from tailrace import Floats, MdpPolicy
from tailrace_plugins.solvers.mdp.cap_rows import CapRows
from tailrace_plugins.solvers.mdp.mixing import Column, best_mix
from tailrace_plugins.solvers.mdp.optimum import Optimum
from tailrace_plugins.solvers.mdp.sweeps import Sweeper, finite

# Each stage's temperature, as a share of the mean cost at stake, and how near each cap it must come.
_STAGES = ((3e-2, 3e-1), (1e-2, 1e-1), (3e-3, 3e-2), (1e-3, 1e-4))
_MOST_STEPS = 150


def anneal_caps(
    sweeper: Sweeper,
    rows: CapRows,
    cost: Floats,
    within: MdpPolicy,
    prices: Floats,
    is_decided: Callable[[float, float], bool],
) -> Optimum:
    """Like `price_caps`. The policy meets the caps, and the bracket is as narrow as the last temperature allows."""
    plain_cost = finite(cost)
    safe = Column.of(within, plain_cost, rows)
    free = sweeper(cost)
    assert free.policy is not None
    if (rows.use(free.policy) <= rows.limits).all():
        return Optimum(free.lower, free.upper, free.policy, np.zeros(len(rows)))
    at_stake = max(safe.cost - free.lower, 1e-12 * abs(safe.cost))
    steering = _Steering(prices, at_stake / (len(rows) * rows.sizes))
    lower, best_prices = free.lower, prices
    for share, nearness in _STAGES:
        for _ in range(_MOST_STEPS):
            policy = sweeper.iterate(rows.priced(cost, steering.prices), temperature=share * at_stake).policy
            # Aiming a little under each cap means that coming near it meets it.
            miss = (rows.use(policy) - rows.limits) / rows.sizes + nearness * (share == _STAGES[-1][0])
            if steering.is_near(miss, nearness):
                break
            steering.steer(miss)
        bound = sweeper(rows.priced(cost, steering.prices)).lower - float(steering.prices @ rows.limits)
        if bound > lower:
            lower, best_prices = bound, steering.prices
        columns = [Column.of(policy, plain_cost, rows), safe]
        mix = best_mix(columns, np.maximum(rows.limits, safe.use), rows.sizes)
        if is_decided(lower, mix.value):
            return Optimum(lower, mix.value, None, best_prices)
    return Optimum(min(lower, mix.value), mix.value, mix.policy(columns), best_prices)


class _Steering:
    """Each price moves by a factor that follows its cap's miss, times a gain of its own. The gain grows while the
    miss keeps its sign, and shrinks when the sign flips. A price far below the `typical` one counts as zero."""

    def __init__(self, prices: Floats, typical: Floats) -> None:
        self._floor = 1e-6 * typical
        self._levels = np.maximum(prices, self._floor) if prices.any() else 0.1 * typical
        self._gains = np.ones(len(prices))
        self._last_miss = np.zeros(len(prices))

    @property
    def prices(self) -> Floats:
        return np.where(self._levels > self._floor, self._levels, 0)

    def is_near(self, miss: Floats, nearness: float) -> bool:
        """No row is far over, and the rows that are under leave little value unused."""
        prices = self.prices / self._floor
        return bool(miss.max() <= nearness and prices @ np.maximum(-miss, 0) <= nearness * prices.sum())

    def steer(self, miss: Floats) -> None:
        agreement = miss * self._last_miss
        self._gains *= np.where(agreement < 0, 0.5, np.where(abs(miss) > 0.5 * abs(self._last_miss), 1.5, 1.0))
        self._gains = np.clip(self._gains, 1e-6, 1 / np.maximum(abs(miss), 1e-12))
        self._levels = np.maximum(self._levels * np.exp(self._gains * miss), self._floor)
        self._last_miss = miss
