"""Three ways to the best threshold. f is not convex, so only two of them are sure to find it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tailrace import Floats, MdpPolicy
from tailrace_plugins.solvers.mdp.optimum import Optimum
from tailrace_plugins.solvers.mdp.thresholds import Thresholds


@dataclass
class ThresholdSearch:
    """No policy is below `lower`. The best threshold found is `threshold`, where f is at most `upper`.

    `neutral` is the least mean cost. `log` has a row for each value of f that was worked out: the threshold, f there,
    and the bracket then.
    """

    thresholds: Thresholds
    neutral: Optimum
    on_progress: Callable[[str], None]
    lower: float = field(init=False)
    upper: float = np.inf
    threshold: float = np.nan
    log: list[tuple[float, float, float, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.lower = self.neutral.lower

    def descend(self, policy: MdpPolicy, tolerance: float) -> None:
        """Alternate between a policy's best threshold and a threshold's best policy, while that gains."""
        while True:
            value, threshold = self.thresholds.judge(policy)
            settled = threshold == self.threshold or value > self.upper - tolerance * abs(value)
            if value <= self.upper:
                self.upper, self.threshold = value, threshold
            if settled or (better := self._at(threshold).policy) is None:
                return
            policy = better

    def try_each(self, candidates: Floats) -> None:
        """The paper's Algorithm 1: every candidate in rising order, until no higher one can be better."""
        lowest = np.inf
        for threshold in candidates:
            if threshold > self._highest_worth_trying():
                break
            optimum = self._at(threshold)
            lowest = min(lowest, optimum.lower)
            if optimum.upper < self.upper:
                self.upper, self.threshold = optimum.upper, threshold
        self.lower = lowest

    def branch_and_bound(self, tolerance: float) -> None:
        assert self.neutral.policy is not None
        self.descend(self.neutral.policy, tolerance)
        costs = self.thresholds.costs
        highest = max(min(float(costs.highest.max()), self._highest_worth_trying()), self.threshold)
        # Widest first, so that a good threshold is found before much is spent near a poor one.
        open_intervals = deque([(float(costs.lowest.min()), highest)])
        closed_lower = np.inf
        while open_intervals:
            low, high = open_intervals.popleft()
            split = self.threshold
            if not low < split < high:
                enough = self.upper - tolerance * abs(self.upper)
                bound = self.thresholds.bound(low, high, self._cut(low, high), enough)
                # Splitting cannot narrow a solve's own bracket, so the test is on the top of that.
                if bound.upper >= enough or high - low <= 1e-14 * max(abs(low), abs(high), abs(highest)):
                    closed_lower = min(closed_lower, bound.lower)
                    continue
                split = (low + high) / 2
                optimum = self._at(split, stop_above=self.upper)
                if optimum.policy and optimum.upper < self.upper:
                    self.upper, self.threshold = optimum.upper, split
                    self.descend(optimum.policy, tolerance)
            open_intervals += [(low, split), (split, high)]
        self.lower = max(self.lower, min(closed_lower, self.upper))

    def _highest_worth_trying(self) -> float:
        """f(eta) is at least lambda eta + (1 - lambda) times the least mean."""
        weight = self.thresholds.risk.tail_weight
        return (self.upper - (1 - weight) * self.neutral.lower) / weight

    def _cut(self, low: float, high: float) -> float:
        """f has a kink at the best threshold. A cut there, on the interval's side, follows f's own slope."""
        if low == self.threshold:
            return low
        return high - 1e-15 * abs(high) - 1e-300 if high == self.threshold else (low + high) / 2

    def _at(self, threshold: float, stop_above: float = np.inf) -> Optimum:
        optimum = self.thresholds.at(threshold, stop_above)
        best = min(self.upper, optimum.upper)
        if optimum.policy:
            self.log.append((float(threshold), optimum.upper, self.lower, best))
        self.on_progress(f"{best:.7g} so far, after {len(self.log)} thresholds")
        return optimum
