"""A bounded price as a Jacobi diffusion (Mohseni Taheri, equation 2.30)."""

from dataclasses import dataclass

import numpy as np

from tailrace import Context, Evolution, Floats, Integers, Results, StudyError, setting
from tailrace_plugins.inputs.evolving import FittedInput, pairs


class Jacobi(FittedInput):
    """A mean-reverting price between 0 and a cap: the cap times a Jacobi diffusion.

    The share r = price / cap follows dr = (drift - reversion x r) dt + volatility x sqrt(r (1 - r)) dW. Each time unit
    is simulated as the exact conditional mean plus a normal shock, which is clipped symmetrically to stay within the
    bounds and preserve that mean.

    Reversion and drift are fitted by conditional least squares, and volatility by the method of moments on the
    standardised residuals. Mohseni Taheri uses maximum likelihood, which gives different estimates.
    """

    name = "jacobi"

    called: str = setting("certificate", description="The name by which systems read this input", min_length=1)
    cap: float = setting(description="The upper bound on the price", gt=0)
    reversion: float | None = setting(None, description="The rate of mean reversion: kappa", gt=0)
    drift: float | None = setting(
        None,
        description="The constant in the drift of price / cap: nu. The long-run mean is cap x drift / reversion",
        ge=0,
    )
    volatility: float | None = setting(
        None, description="The volatility of r = price / cap: sigma, in sigma x sqrt(r (1 - r))", ge=0
    )

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        history = self._history(context)
        if history and np.nanmax(history.values) >= self.cap:
            raise StudyError(
                f"the cap must be above the series, which reaches {np.nanmax(history.values):g}.", setting="cap"
            )
        fitted = _fit(*pairs(history.values / self.cap)) if history else {}
        if history and self.reversion:
            # Overriding the reversion rate must not move the fitted long-run mean.
            fitted["drift"] *= self.reversion / fitted["reversion"]
        values = self._parameters(history, fitted, "reversion", "drift", "volatility")
        if values["initial"] > self.cap or not 0 <= values["drift"] <= values["reversion"]:
            raise StudyError("the initial value and the long-run mean must lie between 0 and the cap.", setting="cap")
        share = _Share(
            [self.called],
            np.array([values["initial"]]),
            self.cap,
            self._substeps,
            values["drift"] / values["reversion"],
            values["reversion"],
            values["volatility"],
        )
        return share, self._unit(history), self._as_metrics(values)


@dataclass(eq=False)
class _Share(Evolution):
    names: list[str]
    initial: Floats
    cap: float
    shocks: int
    long_run: float
    reversion: float
    volatility: float

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        share = values[..., 0] / self.cap
        for substep in range(self.shocks):
            mean = self.long_run + (share - self.long_run) * np.exp(-self.reversion)
            headroom = np.minimum(mean, 1 - mean)
            share = mean + np.clip(
                self.volatility * _shock_deviation(mean, self.reversion) * shocks[..., substep], -headroom, headroom
            )
        return np.asarray(self.cap * share[..., None])

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        long_run = self.cap * self.long_run
        return np.asarray(long_run + (values[..., 0] - long_run) * np.exp(-self.reversion * self.shocks * ahead))


def _shock_deviation(mean: Floats, reversion: float) -> Floats:
    """The approximate standard deviation of one time unit's shock at unit volatility, given the conditional `mean`."""
    return np.asarray(np.sqrt(mean * (1 - mean) * -np.expm1(-2 * reversion) / (2 * reversion)))


def _fit(before: Floats, after: Floats) -> dict[str, float]:
    """Regress each share on the one before, by least squares, and match the second moment of the residuals."""
    slope, intercept = np.polyfit(before, after, 1) if np.ptp(before) else (0, 0)
    mean = slope * before + intercept
    if not (0 < slope < 1 and 0 < intercept < 1 - slope):
        raise StudyError(
            "the series does not revert to a mean between 0 and the cap, so it cannot be fitted.", setting="series"
        )
    reversion = float(-np.log(slope))
    volatility = float(np.sqrt(np.mean(((after - mean) / _shock_deviation(mean, reversion)) ** 2)))
    return {"reversion": reversion, "drift": float(reversion * intercept / (1 - slope)), "volatility": volatility}
