"""Mean-CVaR at a fixed threshold, which is a mean cost like any other.

With the threshold eta, f(eta) = lambda eta + the least mean of (1 - lambda) c + (lambda / alpha)(c - eta)+,
and the optimum is the least f (Khojaste et al., equations 12 and 13).
"""

import numpy as np

from tailrace import Floats, MdpPolicy, MdpTables, MeanCvar
from tailrace_plugins.solvers.mdp.kernels import cost_ranges, tail_above
from tailrace_plugins.solvers.mdp.optimum import Minimiser, Optimum


class StepCosts:
    """The distribution of a step's cost, for each action."""

    def __init__(self, tables: MdpTables) -> None:
        outcomes = tables.cost.shape[4]
        chances = tables.probability if outcomes > 1 else np.ones((1,) * 5)
        cells = np.broadcast_shapes(tables.cost.shape[:4], chances.shape[:4])

        def rows(array: Floats, shape: tuple[int, ...]) -> Floats:
            return np.ascontiguousarray(np.broadcast_to(array, (*shape, outcomes)).reshape(-1, outcomes))

        self._cost = rows(tables.cost, cells)
        self._probability = rows(chances, cells if chances[..., 0].size > 1 else (1, 1, 1, 1))
        self.mean = np.broadcast_to(tables.expected["cost"], cells).copy()
        self.lowest, self.highest = np.empty(cells), np.empty(cells)
        cost_ranges(self._cost, self._probability, self.lowest.ravel(), self.highest.ravel())

    def above(self, cut: float) -> tuple[Floats, Floats]:
        """The chance of a cost above the cut, and the mean excess over it."""
        chance, excess = np.empty_like(self.mean), np.empty_like(self.mean)
        ranges = self.lowest.ravel(), self.highest.ravel(), self.mean.ravel()
        tail_above(self._cost, self._probability, *ranges, cut, chance.ravel(), excess.ravel())
        return chance, excess

    def under(self, policy: MdpPolicy) -> tuple[Floats, Floats]:
        """The costs that a policy meets in the long run, and their probabilities."""
        merged = tuple(axis for axis, size in enumerate(self.mean.shape) if size == 1)
        share = policy.occupation.sum(axis=merged).ravel() / len(policy.occupation)
        is_certain = (self.lowest == self.highest).ravel()
        certain, varied = np.flatnonzero((share > 0) & is_certain), np.flatnonzero((share > 0) & ~is_certain)
        probabilities = share[varied, None] * self._probability[varied % len(self._probability)]
        return (
            np.concatenate([self.lowest.ravel()[certain], self._cost[varied][probabilities > 0]]),
            np.concatenate([share[certain], probabilities[probabilities > 0]]),
        )


class Thresholds:
    """f, and bounds on it. With a tail of size 0, a cost above the threshold is forbidden instead of charged."""

    def __init__(self, costs: StepCosts, risk: MeanCvar, minimise: Minimiser) -> None:
        self.costs, self.risk = costs, risk
        self._minimise = minimise
        self._mean_part = (1 - risk.tail_weight) * costs.mean

    def at(self, threshold: float) -> Optimum:
        if self.risk.tail_size:
            return self._with_tail(threshold, self.costs.above(threshold)[1])
        cost = np.where(self.costs.highest > threshold, np.inf, self._mean_part)
        return self._minimise(cost).plus(self.risk.tail_weight * threshold)

    def bound(self, low: float, high: float, cut: float, enough: float) -> Optimum:
        """A bound on f over [low, high], or any value below `enough` as soon as the bound is seen to be.

        For any cut, (c - eta)+ >= (c - eta) 1[c > cut]. That is linear in eta, so its least mean over
        policies is concave in eta, and lowest at an end of the interval.
        """
        if not self.risk.tail_size:
            return self.at(high).plus(self.risk.tail_weight * (low - high))
        chance, excess = self.costs.above(cut)
        far, near = sorted((low, high), key=lambda end: -abs(end - cut))
        first = self._with_tail(far, excess + (cut - far) * chance)
        if first.upper < enough:
            return first
        second = self._with_tail(near, excess + (cut - near) * chance)
        return Optimum(min(first.lower, second.lower), min(first.upper, second.upper), None)

    def judge(self, policy: MdpPolicy) -> tuple[float, float]:
        """A policy's exact mean-CVaR, and the threshold that attains it: its value at risk."""
        costs, probabilities = self.costs.under(policy)
        tail = MeanCvar(1, self.risk.tail_size).weights(costs, probabilities)
        weight = self.risk.tail_weight
        return float(costs @ ((1 - weight) * probabilities + weight * tail)), float(costs[tail > 0].min())

    def _with_tail(self, threshold: float, excess: Floats) -> Optimum:
        excess *= self.risk.tail_weight / self.risk.tail_size
        excess += self._mean_part
        return self._minimise(excess).plus(self.risk.tail_weight * threshold)
