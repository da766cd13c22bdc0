"""A seasonal, mean-reverting log price with jumps (Mohseni Taheri, equation 2.29)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from tailrace import Context, Evolution, Floats, Integers, Results, Series, StudyError, Table, setting
from tailrace_plugins.inputs.evolving import FittedInput, pairs
from tailrace_plugins.inputs.gaussian import ar1_coefficient

_PARAMETERS = ("level", "reversion", "volatility")
_OPTIONAL = ("drift", "jump_chance", "jump_mean", "jump_deviation")
_MAX_SUBSTEPS = 200_000


class MeanReverting(FittedInput):
    """A seasonal, mean-reverting log price, with optional jumps.

    ln(price) = level + seasonal term + deviation. In each time unit (per), the deviation changes by drift - reversion x
    deviation, plus a normal shock, plus a normal jump with probability jump_chance. This is the Euler form of an
    Ornstein-Uhlenbeck process with jumps.

    The level and seasonal terms are fitted by least squares on period dummies. Without fit_jumps, the deviation is
    fitted as a zero-mean AR(1) by least squares, which is its conditional maximum-likelihood estimate. With fit_jumps,
    it is fitted by numerical maximum likelihood. Unless initial is given, the first stage starts from the series' last
    deviation.
    """

    name = "mean-reverting"

    called: str = setting("price", description="The name by which systems read this input", min_length=1)
    level: float | None = setting(None, description="The constant term of the log price")
    seasons: list[float] | None = setting(
        None, description="The seasonal term of the log price, for each time unit (per) of the year. [] for none"
    )
    season: int = setting(
        1, description="If a stage spans several time units, the one whose price represents it, counted from 1", ge=1
    )
    reversion: float | None = setting(
        None, description="The fraction of the deviation that decays in one time unit: kappa", gt=0, le=1
    )
    volatility: float | None = setting(
        None, description="The standard deviation of the normal shock in one time unit: sigma", ge=0
    )
    drift: float | None = setting(
        None,
        description="The constant added to the deviation in each time unit: nu. By default 0, unless fit_jumps fits it",
    )
    fit_jumps: bool = setting(False, description="Whether to fit jumps and a drift too, by maximum likelihood")
    jump_chance: float | None = setting(
        None,
        description="The probability of a jump in one time unit. By default 0, unless fit_jumps fits it",
        ge=0,
        le=1,
    )
    jump_mean: float | None = setting(None, description="The mean of a jump in the log price")
    jump_deviation: float | None = setting(None, description="The standard deviation of a jump in the log price", ge=0)

    @model_validator(mode="after")
    def _jumps_are_complete(self) -> Self:
        has_size = bool(self.jump_mean or self.jump_deviation)
        if self.fit_jumps and self.series is None:
            raise ValueError("fit_jumps needs a series to fit.")
        if not self.fit_jumps and (not has_size if self.jump_chance else has_size and self.jump_chance is None):
            raise ValueError("jumps need both a jump_chance and a size: jump_mean or jump_deviation.")
        return self

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        periods, substeps = self.per.per_year, self._substeps
        history, fitted, seasons = (
            self._history(context, 2 * periods + 10),
            dict.fromkeys(_OPTIONAL, 0.0),
            np.zeros(periods),
        )
        if self.seasons is not None:
            if len(self.seasons) not in (0, periods):
                raise StudyError(f"give one value for each of the {periods} periods of a year.", setting="seasons")
            seasons = np.array(self.seasons or [0.0] * periods)
        first = (self.first_period - 1) * substeps + self.season - 1
        if history:
            level, seasons, deviations = _seasonal(history, None if self.seasons is None else seasons)
            steps = pairs(deviations)
            fitted["level"] = level
            fitted |= _fit_with_jumps(*steps, context) if self.fit_jumps else _fit_without_jumps(*steps)
            # History may end in a different season from the first stage, so carry over the deviation, not the price.
            fitted["initial"] = np.exp(level + seasons[first % periods] + deviations[~np.isnan(deviations)][-1])
        if self.season > substeps:
            raise StudyError(
                f"this can be at most {substeps}, the number of steps of one {self.per} in a stage.", setting="season"
            )
        values = self._parameters(history, fitted, *_PARAMETERS, *_OPTIONAL)
        if not 0 < values["reversion"] <= 1:
            raise StudyError(
                f"the fitted reversion is {values['reversion']:.3g}, outside (0, 1]. Give a value instead.",
                setting="reversion",
            )
        table = Table({"period": list(range(1, periods + 1)), "season": seasons.tolist()})
        dynamics = {name: values[name] for name in (*_PARAMETERS[1:], *_OPTIONAL)}
        trend = values["level"] + np.roll(seasons, -first)[::substeps]
        price = _Price([self.called], np.array([values["initial"]]), trend, substeps, **dynamics)
        return price, self._unit(history), self._as_metrics(values) | Results(tables={"seasons": table})


@dataclass(eq=False)
class _Price(Evolution):
    """The price's dynamics. `trend` is the level plus the seasonal term, for a year of stages from the first."""

    names: list[str]
    initial: Floats
    trend: Floats
    substeps: int
    reversion: float
    volatility: float
    drift: float
    jump_chance: float
    jump_mean: float
    jump_deviation: float

    def __post_init__(self) -> None:
        self.shocks = 1 + 2 * self.substeps * (self.jump_chance > 0)

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        from scipy.special import ndtri

        # The weight, at the end of the stage, of a change in each substep, latest first.
        weights = (1 - self.reversion) ** np.arange(self.substeps)
        change = self.drift * weights.sum() + self.volatility * np.sqrt(weights @ weights) * shocks[..., 0]
        if self.jump_chance:
            happens, size = np.split(shocks[..., 1:], 2, axis=-1)
            change += ((happens < ndtri(self.jump_chance)) * (self.jump_mean + self.jump_deviation * size)) @ weights
        deviation = (1 - self.reversion) ** self.substeps * (np.log(values) - self._trend(stage)) + change[..., None]
        return np.asarray(np.exp(self._trend(stage + 1) + deviation))

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        decay, deviation = (1 - self.reversion) ** (self.substeps * ahead), np.log(values[..., 0]) - self._trend(stage)
        growth = self._growth[np.minimum(self.substeps * ahead, _MAX_SUBSTEPS)]
        return np.asarray(np.exp(decay * deviation + (self._trend(stage + ahead) + growth)))

    def _trend(self, stage: Integers | int) -> Floats:
        return self.trend[stage % len(self.trend)]

    @cached_property
    def _growth(self) -> Floats:
        """Element n is ln E[exp(deviation)] after n substeps, from a deviation of zero."""
        weights = np.exp(np.maximum(np.log(max(1 - self.reversion, 1e-300)) * np.arange(_MAX_SUBSTEPS), -50))
        jump = np.log1p(
            self.jump_chance * np.expm1(self.jump_mean * weights + (self.jump_deviation * weights) ** 2 / 2)
        )
        return np.append(0, np.cumsum(self.drift * weights + (self.volatility * weights) ** 2 / 2 + jump))


def _seasonal(history: Series, given: Floats | None) -> tuple[float, Floats, Floats]:
    """The level, seasonal terms and deviations. As in the thesis, the last period's fitted seasonal term is zero."""
    assert history.step
    logs, period = np.log(history.values), history.step.period(history.times)
    seen = ~np.isnan(logs)
    if given is not None:
        level = float(np.nanmean(logs - given[period]))
        return level, given, logs - given[period] - level
    if not (counts := np.bincount(period[seen], minlength=history.step.per_year)).all():
        raise StudyError(f"period {counts.argmin() + 1} of the year has no value.", setting="series")
    means = np.bincount(period[seen], logs[seen]) / counts
    return float(means[-1]), means - means[-1], logs - means[period]


def _fit_without_jumps(before: Floats, after: Floats) -> dict[str, float]:
    decay = ar1_coefficient(before, after)
    return {"reversion": 1 - decay, "volatility": float(np.sqrt(np.mean((after - decay * before) ** 2)))}


def _fit_with_jumps(before: Floats, after: Floats, context: Context) -> dict[str, float]:
    """Maximum likelihood for a mixture of two normals, where the jump component is the rarer and the wider."""
    from scipy.optimize import minimize
    from scipy.stats import norm

    def negative_log_likelihood(parameters: Floats) -> float:
        reversion, volatility, drift, probability, size, deviation = parameters
        change = after - (1 - reversion) * before - drift
        calm, jumping = norm.logpdf(change, 0, volatility), norm.logpdf(change, size, np.hypot(volatility, deviation))
        return float(-np.logaddexp(np.log1p(-probability) + calm, np.log(probability) + jumping).mean())

    reversion, residual_deviation = _fit_without_jumps(before, after).values()
    bounds = [(1e-6, 1), (0.05 * residual_deviation + 1e-9, None), (None, None), (1e-6, 0.5), (None, None), (0, None)]
    found = minimize(
        negative_log_likelihood,
        np.array([reversion, 0.8 * residual_deviation, 0, 0.1, 0, 2 * residual_deviation]),
        bounds=bounds,
    )
    if not found.success:
        context.warn("the maximum-likelihood fit of the jumps did not converge. Give the parameters, or drop fit_jumps")
    return dict(zip((*_PARAMETERS[1:], *_OPTIONAL), found.x.tolist(), strict=True))
