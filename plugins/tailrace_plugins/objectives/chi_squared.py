"""The worst-case expectation over an ambiguity set.

See Philpott, de Matos and Kapelevich, "Distributionally robust SDDP".
"""

from dataclasses import dataclass

import numpy as np

from tailrace import Context, Floats, MeanCvar, Objective, RiskMeasure, setting

_TIED = 1e-13


@dataclass(frozen=True)
class ChiSquared(RiskMeasure):
    radius: float

    def weights(self, outcomes: Floats, probabilities: Floats) -> Floats:
        """The worst-case probabilities [outcome].

        They are the projection of probabilities + t x outcomes onto the simplex, at the t that reaches the radius. The
        projection is piecewise linear in t. Each piece ends where a weight falls to zero, and that weight stays zero.
        """
        costs, nominal = np.asarray(outcomes, np.float64), np.asarray(probabilities, np.float64)
        support, weights = np.flatnonzero(nominal > 0), np.zeros(len(costs))
        while True:
            dropped = np.delete(nominal, support)
            weights[:] = 0
            weights[support] = nearest = nominal[support] + dropped.sum() / len(support)
            if (spread := np.ptp(costs[support])) <= _TIED * np.abs(costs[support]).max():
                return weights
            direction = (costs[support] - costs[support].min()) / spread
            direction -= direction.mean()
            slack = self.radius**2 - dropped @ dropped - dropped.sum() ** 2 / len(support)
            step = np.sqrt(max(slack, 0) / (direction @ direction))
            to_zero = np.divide(nearest, -direction, out=np.full(len(support), np.inf), where=direction < 0)
            if step <= to_zero.min():
                weights[support] = np.maximum(nearest + step * direction, 0)
                return weights
            support = np.delete(support, to_zero.argmin())

    def __str__(self) -> str:
        return f"worst mean within a radius of {self.radius:.10g} of the probabilities"


class ChiSquaredObjective(Objective[RiskMeasure]):
    """Distributionally robust: minimises the worst expected cost over a Euclidean ball of probabilities.

    The ambiguity set is centred on the scenario tree's probabilities, and its distance is the modified chi-squared
    distance of Philpott, de Matos and Kapelevich. A given radius is more risk-averse at a stage with more outcomes.
    """

    name = "chi-squared"
    gives_way = True

    radius: float = setting(
        description="The radius of the ambiguity set. 0 is risk-neutral, and 1.42 or more gives the worst case", ge=0
    )

    def risk(self, context: Context) -> RiskMeasure:
        return ChiSquared(self.radius) if self.radius else MeanCvar()
