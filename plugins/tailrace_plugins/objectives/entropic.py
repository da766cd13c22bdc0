"""The entropic risk measure (Dowson, Morton and Pagnoncelli, "Incorporating convex risk measures into multistage
stochastic programming algorithms")."""

from dataclasses import dataclass

import numpy as np

from tailrace import Context, Floats, MeanCvar, Objective, RiskMeasure, setting


@dataclass(frozen=True)
class Entropic(RiskMeasure):
    """Convex but not coherent, so its value is below the mean under its `weights`, by a relative-entropy penalty."""

    gamma: float

    def weights(self, outcomes: Floats, probabilities: Floats) -> Floats:
        tilted = probabilities * np.exp(self._exponents(outcomes, probabilities)[1])
        return np.asarray(tilted / tilted.sum())

    def value(self, outcomes: Floats, probabilities: Floats) -> float:
        worst, exponents = self._exponents(outcomes, probabilities)
        # With a small gamma the mean of the exponentials is near 1, and expm1 and log1p avoid the cancellation.
        less_one = probabilities @ np.expm1(exponents)
        logarithm = np.log1p(less_one) if less_one > -0.5 else np.log(probabilities @ np.exp(exponents))
        return float(worst + logarithm / self.gamma)

    def _exponents(self, outcomes: Floats, probabilities: Floats) -> tuple[float, Floats]:
        """The worst outcome of positive probability, and gamma x (outcomes - worst), whose exp cannot overflow."""
        worst = float(np.max(outcomes, where=np.greater(probabilities, 0), initial=-np.inf))
        return worst, self.gamma * np.minimum(np.subtract(outcomes, worst), 0)

    def __str__(self) -> str:
        return f"entropic risk at gamma {self.gamma:.10g}"


class EntropicObjective(Objective[RiskMeasure]):
    """Minimises the entropic risk measure, log E[exp(gamma x cost)] / gamma.

    This is the certainty equivalent under exponential utility. Without discounting, the nested measure equals the same
    measure of the total cost.
    """

    name = "entropic"
    gives_way = True

    gamma: float = setting(
        description="The risk aversion, per unit of cost. Try 1 / the standard deviation of cost. 0 is risk-neutral",
        ge=0,
    )

    def risk(self, context: Context) -> RiskMeasure:
        return Entropic(self.gamma) if self.gamma else MeanCvar()
