"""A price that stays between zero and a cap (Mohseni Taheri, equation 2.30)."""

from dataclasses import dataclass

import numpy as np

from tailrace import Context, Evolution, Floats, Integers, Results, StudyError, setting
from tailrace_plugins.inputs.evolving import FittedInput, pairs


class Jacobi(FittedInput):
    """A Jacobi diffusion, times a cap: it reverts to cap x drift / reversion, and moves less as it nears 0 or the cap.

    Each per has the diffusion's own mean, and a normal shock. One that would cross 0 or the cap is shortened, on both
    sides alike, which keeps the mean.
    """

    name = "jacobi"

    called: str = setting("certificate", description="The name that systems know it by", min_length=1)
    cap: float = setting(description="The most that it can be", gt=0)
    reversion: float | None = setting(None, description="The speed of reversion: kappa", gt=0)
    drift: float | None = setting(None, description="The pull upward, as a share of the cap: nu", ge=0)
    volatility: float | None = setting(None, description="sigma, in sigma x sqrt(share x (1 - share))", ge=0)

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        history = self._history(context)
        if history and np.nanmax(history.values) >= self.cap:
            raise StudyError(
                f"this must be above the series, which reaches {np.nanmax(history.values):g}.", setting="cap"
            )
        fitted = _fit(*pairs(history.values / self.cap)) if history else {}
        if history and self.reversion:
            # Another speed is not meant to move the long-run mean.
            fitted["drift"] *= self.reversion / fitted["reversion"]
        values = self._settled(history, fitted, "reversion", "drift", "volatility")
        if values["initial"] > self.cap or not 0 <= values["drift"] <= values["reversion"]:
            raise StudyError("the first value and the long-run mean must lie between 0 and this.", setting="cap")
        share = _Share(
            [self.called],
            np.array([values["initial"]]),
            self.cap,
            self._substeps,
            values["drift"] / values["reversion"],
            values["reversion"],
            values["volatility"],
        )
        return share, self._unit(history), self._stored(values)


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
            room = np.minimum(mean, 1 - mean)
            share = mean + np.clip(self.volatility * _spread(mean, self.reversion) * shocks[..., substep], -room, room)
        return np.asarray(self.cap * share[..., None])

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        long_run = self.cap * self.long_run
        return np.asarray(long_run + (values[..., 0] - long_run) * np.exp(-self.reversion * self.shocks * ahead))


def _spread(mean: Floats, reversion: float) -> Floats:
    """The standard deviation of one per's shock, at a volatility of 1."""
    return np.asarray(np.sqrt(mean * (1 - mean) * -np.expm1(-2 * reversion) / (2 * reversion)))


def _fit(before: Floats, after: Floats) -> dict[str, float]:
    """By least squares on the conditional mean, and then on the conditional variance."""
    kept, intercept = np.polyfit(before, after, 1) if np.ptp(before) else (0, 0)
    mean = kept * before + intercept
    if not (0 < kept < 1 and 0 < intercept < 1 - kept):
        raise StudyError(
            "this does not revert to a mean between 0 and the cap, so it cannot be fitted.", setting="series"
        )
    reversion = float(-np.log(kept))
    volatility = float(np.sqrt(np.mean(((after - mean) / _spread(mean, reversion)) ** 2)))
    return {"reversion": reversion, "drift": float(reversion * intercept / (1 - kept)), "volatility": volatility}
