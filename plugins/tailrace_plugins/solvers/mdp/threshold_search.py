"""Three searches for the CVaR threshold that minimises f, as `thresholds.py` defines it.

f is not convex. Enumeration and branch and bound find the global minimum, and descent finds a local one.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tailrace import Floats, MdpPolicy
from tailrace_plugins.solvers.mdp.optimum import Optimum
from tailrace_plugins.solvers.mdp.thresholds import Thresholds


@dataclass
class ThresholdSearch:
    """The state of a search. `lower` bounds the optimum, and `threshold` is the incumbent, where f <= `upper`.

    `neutral` is the risk-neutral optimum. `log` has a row for each completed evaluation of f: the threshold, f there,
    and the lower and upper bounds at that time.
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
        """DCA: alternate between a policy's value at risk and that threshold's optimal policy, while f improves."""
        while True:
            value, threshold = self.thresholds.evaluate(policy)
            settled = threshold == self.threshold or value > self.upper - tolerance * abs(value)
            if value <= self.upper:
                self.upper, self.threshold = value, threshold
            if settled or (better := self._at(threshold).policy) is None:
                return
            policy = better

    def try_each(self, candidates: Floats) -> None:
        """Algorithm 1 of Khojaste et al.: evaluate ascending `candidates` until no higher one can be better."""
        lowest = np.inf
        for threshold in candidates:
            if threshold > self._max_useful_threshold():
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
        highest = max(min(float(costs.highest.max()), self._max_useful_threshold()), self.threshold)
        # Breadth first, so that a good incumbent is found before much work is spent near a poor one.
        open_intervals = deque([(float(costs.lowest.min()), highest)])
        closed_lower = np.inf
        while open_intervals:
            low, high = open_intervals.popleft()
            split = self.threshold
            if not low < split < high:
                cutoff = self.upper - tolerance * abs(self.upper)
                bound = self.thresholds.bound(low, high, self._linearisation_point(low, high), cutoff)
                # Branching cannot narrow the gap of a single solve, so pruning tests that solve's upper bound.
                if bound.upper >= cutoff or high - low <= 1e-14 * max(abs(low), abs(high), abs(highest)):
                    closed_lower = min(closed_lower, bound.lower)
                    continue
                split = (low + high) / 2
                optimum = self._at(split, stop_above=self.upper)
                if optimum.policy and optimum.upper < self.upper:
                    self.upper, self.threshold = optimum.upper, split
                    self.descend(optimum.policy, tolerance)
            open_intervals += [(low, split), (split, high)]
        self.lower = max(self.lower, min(closed_lower, self.upper))

    def _max_useful_threshold(self) -> float:
        """No higher threshold can improve, since f(eta) >= lambda eta + (1 - lambda) times the risk-neutral optimum."""
        weight = self.thresholds.risk.tail_weight
        return (self.upper - (1 - weight) * self.neutral.lower) / weight

    def _linearisation_point(self, low: float, high: float) -> float:
        """Where to linearise for the bound on [low, high]: the midpoint, unless the incumbent is an endpoint.

        f has a kink at the incumbent. Linearising there, on the interval's side, matches f's one-sided slope.
        """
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
