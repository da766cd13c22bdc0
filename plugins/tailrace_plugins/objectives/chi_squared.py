"""The worst mean over nearby probabilities (Philpott, de Matos and Kapelevich, "Distributionally robust SDDP")."""

from dataclasses import dataclass

import numpy as np

from tailrace import Context, Floats, MeanCvar, Objective, RiskMeasure, setting

_TIED = 1e-13


@dataclass(frozen=True)
class ChiSquared(RiskMeasure):
    radius: float

    def weights(self, outcomes: Floats, probabilities: Floats) -> Floats:
        """The projection of probabilities + t x outcomes on the simplex, at the t that reaches the radius.

        It is piecewise linear in t. Each piece ends where a weight falls to zero, and that weight then stays there.
        """
        costs, chances = np.asarray(outcomes, np.float64), np.asarray(probabilities, np.float64)
        kept, weights = np.flatnonzero(chances > 0), np.zeros(len(costs))
        while True:
            dropped = np.delete(chances, kept)
            weights[:] = 0
            weights[kept] = nearest = chances[kept] + dropped.sum() / len(kept)
            if (spread := np.ptp(costs[kept])) <= _TIED * np.abs(costs[kept]).max():
                return weights
            direction = (costs[kept] - costs[kept].min()) / spread
            direction -= direction.mean()
            room = self.radius**2 - dropped @ dropped - dropped.sum() ** 2 / len(kept)
            step = np.sqrt(max(room, 0) / (direction @ direction))
            to_zero = np.divide(nearest, -direction, out=np.full(len(kept), np.inf), where=direction < 0)
            if step <= to_zero.min():
                weights[kept] = np.maximum(nearest + step * direction, 0)
                return weights
            kept = np.delete(kept, to_zero.argmin())

    def __str__(self) -> str:
        return f"worst mean within a radius of {self.radius:.10g} of the probabilities"


class ChiSquaredObjective(Objective[RiskMeasure]):
    """Distributionally robust: the worst mean over all probabilities within a Euclidean radius of the tree's.

    That is the modified chi-squared distance. A radius means more aversion where a stage has more outcomes.
    """

    name = "chi-squared"
    gives_way = True

    radius: float = setting(description="0 is risk-neutral, and from 1.42 it is the worst outcome", ge=0)

    def risk(self, context: Context) -> RiskMeasure:
        return ChiSquared(self.radius) if self.radius else MeanCvar()
