"""Demand that grows by a random share (Mohseni Taheri, equation 2.31)."""

from dataclasses import dataclass

import numpy as np

from tailrace import Context, Evolution, Floats, Integers, Interval, Results, setting
from tailrace_plugins.inputs.evolving import FittedInput, pairs


class GeometricBrownian(FittedInput):
    """Geometric Brownian motion."""

    name = "geometric-brownian"

    called: str = setting("demand", description="The name that systems know it by", min_length=1)
    per: Interval = setting("year", description="The time that the parameters are for")
    drift: float | None = setting(None, description="The rate at which the mean grows: mu")
    volatility: float | None = setting(None, description="The standard deviation of the logarithm's change", ge=0)

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        history, fitted = self._history(context, least=5), {}
        if history:
            before, after = pairs(np.log(history.values))
            variance = float((after - before).var(ddof=1))
            fitted = {"drift": float((after - before).mean()) + variance / 2, "volatility": variance**0.5}
        values, time = self._settled(history, fitted, "drift", "volatility"), self.per.per_year / self.step.per_year
        growth = _Growth(
            [self.called], np.array([values["initial"]]), values["drift"] * time, values["volatility"] ** 2 * time
        )
        return growth, self._unit(history), self._stored(values)


@dataclass(eq=False)
class _Growth(Evolution):
    names: list[str]
    initial: Floats
    rate: float
    variance: float
    shocks = 1

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        return np.asarray(values * np.exp(self.rate - self.variance / 2 + np.sqrt(self.variance) * shocks))

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        return np.asarray(values[..., 0] * np.exp(self.rate * ahead))
