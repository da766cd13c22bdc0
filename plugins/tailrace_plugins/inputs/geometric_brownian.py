"""Demand as geometric Brownian motion (Mohseni Taheri, equation 2.31)."""

from dataclasses import dataclass

import numpy as np

from tailrace import Context, Evolution, Floats, Integers, Interval, Results, setting
from tailrace_plugins.inputs.evolving import FittedInput, pairs


class GeometricBrownian(FittedInput):
    """Geometric Brownian motion, sampled exactly at each stage.

    Parameters that are not given are fitted by the method of moments, from the sample mean and variance of the log
    returns. That is maximum likelihood, except that the variance is the unbiased one.
    """

    name = "geometric-brownian"

    called: str = setting("demand", description="The name by which systems read this input", min_length=1)
    per: Interval = setting("year", description="The time unit of the parameters")
    drift: float | None = setting(None, description="The continuous growth rate of the mean: mu")
    volatility: float | None = setting(
        None, description="The standard deviation of the log return over one time unit: sigma", ge=0
    )

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        history, fitted = self._history(context, min_pairs=5), {}
        if history:
            before, after = pairs(np.log(history.values))
            variance = float((after - before).var(ddof=1))
            fitted = {"drift": float((after - before).mean()) + variance / 2, "volatility": variance**0.5}
        values, time = self._parameters(history, fitted, "drift", "volatility"), self.per.per_year / self.step.per_year
        growth = _Growth(
            [self.called], np.array([values["initial"]]), values["drift"] * time, values["volatility"] ** 2 * time
        )
        return growth, self._unit(history), self._as_metrics(values)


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
