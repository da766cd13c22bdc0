"""Mean-CVaR at a fixed threshold, which is an ordinary average-cost problem.

For a threshold eta, f(eta) = lambda eta + min over policies of E[(1 - lambda) c + (lambda / alpha)(c - eta)+], where c
is the one-step cost, lambda is `tail_weight` and alpha is `tail_size`. The optimum is the minimum of f (Khojaste et
al., equations 12 and 13).
"""

import numpy as np

from tailrace import Floats, MdpPolicy, MeanCvar
from tailrace_plugins.solvers.mdp.optimum import Minimiser, Optimum
from tailrace_plugins.solvers.mdp.step_costs import StepCosts


class Thresholds:
    """Evaluates and bounds f. If alpha is 0 (the worst case), a cost above the threshold is forbidden, not charged."""

    def __init__(self, costs: StepCosts, risk: MeanCvar, minimise: Minimiser) -> None:
        self.costs, self.risk = costs, risk
        self._minimise = minimise
        self._mean_part = (1 - risk.tail_weight) * costs.mean

    def table(self, threshold: float) -> Floats:
        """The cost table whose minimum average is f(eta) - lambda eta."""
        if self.risk.tail_size:
            return self._with_tail(self.costs.above(threshold)[1])
        return np.where(self.costs.highest > threshold, np.inf, self._mean_part)

    def at(self, threshold: float, stop_above: float = np.inf) -> Optimum:
        return self._solve(self.table(threshold), threshold, -np.inf, stop_above)

    def bound(self, low: float, high: float, point: float, cutoff: float) -> Optimum:
        """A lower bound on f over [low, high], computed only until it is known which side of `cutoff` it lies on.

        For any `point`, (c - eta)+ >= (c - eta) 1[c > point]. The right-hand side is linear in eta, so its minimum
        average over policies is concave in eta, and is lowest at an endpoint of the interval.
        """
        if not self.risk.tail_size:
            return self._solve(self.table(high), low, cutoff, cutoff)
        probability, excess = self.costs.above(point)
        ends = []
        for end in sorted((low, high), key=lambda end: -abs(end - point)):
            ends.append(self._solve(self._with_tail(excess + (point - end) * probability), end, cutoff, cutoff))
            if ends[-1].upper < cutoff:
                break
        return Optimum(min(end.lower for end in ends), min(end.upper for end in ends), None)

    def evaluate(self, policy: MdpPolicy) -> tuple[float, float]:
        """A policy's exact mean-CVaR, and its value at risk, which is the threshold that attains it."""
        costs, probabilities = self.costs.distribution(policy)
        tail = MeanCvar(1, self.risk.tail_size).weights(costs, probabilities)
        weight = self.risk.tail_weight
        return float(costs @ ((1 - weight) * probabilities + weight * tail)), float(costs[tail > 0].min())

    def _with_tail(self, excess: Floats) -> Floats:
        excess *= self.risk.tail_weight / self.risk.tail_size
        excess += self._mean_part
        return excess

    def _solve(self, table: Floats, threshold: float, stop_below: float, stop_above: float) -> Optimum:
        constant = self.risk.tail_weight * threshold
        return self._minimise(table, stop_below - constant, stop_above - constant).plus(constant)
