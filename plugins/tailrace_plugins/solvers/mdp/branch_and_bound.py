"""The global mean-CVaR optimum, by branch and bound on the threshold.

f is not convex, so a local search may miss it.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tailrace import MdpPolicy
from tailrace_plugins.solvers.mdp.optimum import Optimum
from tailrace_plugins.solvers.mdp.tails import Thresholds


@dataclass
class ThresholdSearch:
    """No policy is below `lower`. The best threshold found is `threshold`, where f is at most `upper`.

    `log` has a row for each value of f that was worked out: the threshold, f there, and the bracket then.
    """

    thresholds: Thresholds
    tolerance: float
    on_progress: Callable[[str], None]
    lower: float = -np.inf
    upper: float = np.inf
    threshold: float = np.nan
    log: list[tuple[float, float, float, float]] = field(default_factory=list)

    def run(self, neutral: Optimum) -> None:
        """Search, starting from the policy of least mean cost."""
        assert neutral.policy is not None
        self.lower = neutral.lower
        self._descend(neutral.policy)
        costs, weight = self.thresholds.costs, self.thresholds.risk.tail_weight
        # f(eta) >= lambda eta + (1 - lambda) times the least mean, which rules out higher thresholds.
        highest = min(costs.highest.max(), (self.upper - (1 - weight) * neutral.lower) / weight)
        open_intervals = [(self.lower, float(costs.lowest.min()), max(float(highest), self.threshold))]
        closed_lower = np.inf
        while open_intervals:
            inherited, low, high = heapq.heappop(open_intervals)
            self.lower = min(inherited, closed_lower, self.upper)
            self.on_progress(f"between {self.lower:.7g} and {self.upper:.7g}")
            if low < self.threshold < high:
                split, lower = self.threshold, inherited
            else:
                split = (low + high) / 2
                enough = self.upper - self.tolerance * abs(self.upper)
                bound = self.thresholds.bound(low, high, self._cut(low, high), enough)
                # Splitting cannot narrow a solve's own bracket, so the test is on the top of that.
                if bound.upper >= enough or high - low <= 1e-14 * max(abs(low), abs(high), abs(highest)):
                    closed_lower = min(closed_lower, max(bound.lower, inherited))
                    continue
                lower = inherited
                self._try(split)
            heapq.heappush(open_intervals, (lower, low, split))
            heapq.heappush(open_intervals, (lower, split, high))
        self.lower = min(closed_lower, self.upper)

    def _cut(self, low: float, high: float) -> float:
        """f has a kink at the best threshold. A cut there, on the interval's side, follows f's own slope."""
        if low == self.threshold:
            return low
        return float(np.nextafter(high, -np.inf)) if high == self.threshold else (low + high) / 2

    def _try(self, threshold: float) -> None:
        optimum = self._at(threshold)
        if optimum.policy and optimum.upper < self.upper:
            self.upper, self.threshold = optimum.upper, threshold
            self._descend(optimum.policy)

    def _descend(self, policy: MdpPolicy) -> None:
        """Alternate between a policy's best threshold and a threshold's best policy, while that gains."""
        while True:
            value, threshold = self.thresholds.judge(policy)
            settled = threshold == self.threshold or value > self.upper - self.tolerance * abs(value)
            if value <= self.upper:
                self.upper, self.threshold = value, threshold
            if settled or (better := self._at(threshold).policy) is None:
                return
            policy = better

    def _at(self, threshold: float) -> Optimum:
        optimum = self.thresholds.at(threshold)
        self.log.append((threshold, optimum.upper, self.lower, min(self.upper, optimum.upper)))
        return optimum
