"""The entropic risk measure (Dowson, Morton and Pagnoncelli, "Incorporating convex risk measures into multistage
stochastic programming algorithms")."""

from dataclasses import dataclass

import numpy as np

from tailrace import Context, Floats, MeanCvar, Objective, RiskMeasure, setting


@dataclass(frozen=True)
class Entropic(RiskMeasure):
    """Convex, but not coherent: its value is below the weighted mean."""

    gamma: float

    def weights(self, outcomes: Floats, probabilities: Floats) -> Floats:
        tilted = probabilities * np.exp(self._exponents(outcomes, probabilities)[1])
        return np.asarray(tilted / tilted.sum())

    def value(self, outcomes: Floats, probabilities: Floats) -> float:
        worst, exponents = self._exponents(outcomes, probabilities)
        # Near 1, the mean of the exponentials would lose the digits that a small gamma then magnifies.
        less_one = probabilities @ np.expm1(exponents)
        logarithm = np.log1p(less_one) if less_one > -0.5 else np.log(probabilities @ np.exp(exponents))
        return float(worst + logarithm / self.gamma)

    def _exponents(self, outcomes: Floats, probabilities: Floats) -> tuple[float, Floats]:
        """From the worst possible outcome, so that none overflows."""
        worst = float(np.max(outcomes, where=np.greater(probabilities, 0), initial=-np.inf))
        return worst, self.gamma * np.minimum(np.subtract(outcomes, worst), 0)

    def __str__(self) -> str:
        return f"entropic risk at gamma {self.gamma:.10g}"


class EntropicObjective(Objective[RiskMeasure]):
    """The certainty equivalent under exponential utility: log E[exp(gamma x cost)] / gamma.

    Nested, it equals the same measure of the total cost, if there is no discount.
    """

    name = "entropic"
    gives_way = True

    gamma: float = setting(description="Per unit of cost. Try one over the spread of the cost. 0 is risk-neutral", ge=0)

    def risk(self, context: Context) -> RiskMeasure:
        return Entropic(self.gamma) if self.gamma else MeanCvar()
