"""Mean-CVaR at a fixed threshold, which is a mean cost like any other.

With the threshold eta, f(eta) = lambda eta + the least mean of (1 - lambda) c + (lambda / alpha)(c - eta)+,
and the optimum is the least f (Khojaste et al., equations 12 and 13).
"""

import numpy as np

from tailrace import Floats, MdpPolicy, MeanCvar
from tailrace_plugins.solvers.mdp.optimum import Minimiser, Optimum
from tailrace_plugins.solvers.mdp.step_costs import StepCosts


class Thresholds:
    """f, and bounds on it. With a tail of size 0, a cost above the threshold is forbidden instead of charged."""

    def __init__(self, costs: StepCosts, risk: MeanCvar, minimise: Minimiser) -> None:
        self.costs, self.risk = costs, risk
        self._minimise = minimise
        self._mean_part = (1 - risk.tail_weight) * costs.mean

    def table(self, threshold: float) -> Floats:
        """The cost whose least mean is f, less lambda eta."""
        if self.risk.tail_size:
            return self._with_tail(self.costs.above(threshold)[1])
        return np.where(self.costs.highest > threshold, np.inf, self._mean_part)

    def at(self, threshold: float, stop_above: float = np.inf) -> Optimum:
        return self._least(self.table(threshold), threshold, -np.inf, stop_above)

    def bound(self, low: float, high: float, cut: float, enough: float) -> Optimum:
        """A bound on f over [low, high], worked out only until it is seen to be below `enough` or not.

        For any cut, (c - eta)+ >= (c - eta) 1[c > cut]. That is linear in eta, so its least mean over
        policies is concave in eta, and lowest at an end of the interval.
        """
        if not self.risk.tail_size:
            return self._least(self.table(high), low, enough, enough)
        chance, excess = self.costs.above(cut)
        ends = []
        for end in sorted((low, high), key=lambda end: -abs(end - cut)):
            ends.append(self._least(self._with_tail(excess + (cut - end) * chance), end, enough, enough))
            if ends[-1].upper < enough:
                break
        return Optimum(min(end.lower for end in ends), min(end.upper for end in ends), None)

    def judge(self, policy: MdpPolicy) -> tuple[float, float]:
        """A policy's exact mean-CVaR, and the threshold that attains it: its value at risk."""
        costs, probabilities = self.costs.under(policy)
        tail = MeanCvar(1, self.risk.tail_size).weights(costs, probabilities)
        weight = self.risk.tail_weight
        return float(costs @ ((1 - weight) * probabilities + weight * tail)), float(costs[tail > 0].min())

    def _with_tail(self, excess: Floats) -> Floats:
        excess *= self.risk.tail_weight / self.risk.tail_size
        excess += self._mean_part
        return excess

    def _least(self, table: Floats, threshold: float, stop_below: float, stop_above: float) -> Optimum:
        constant = self.risk.tail_weight * threshold
        return self._minimise(table, stop_below - constant, stop_above - constant).plus(constant)
