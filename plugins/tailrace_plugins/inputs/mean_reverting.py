"""A seasonal, mean-reverting log price with jumps (Mohseni Taheri, equation 2.29)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from tailrace import Context, Evolution, Floats, Integers, Results, Series, StudyError, Table, setting
from tailrace_plugins.inputs.evolving import FittedInput, pairs

_PARAMETERS = ("level", "reversion", "volatility")
_OPTIONAL = ("drift", "jump_chance", "jump_mean", "jump_deviation")
_LONGEST = 200_000


class MeanReverting(FittedInput):
    """A price whose logarithm is a level, plus a season, plus a deviation that reverts to its mean and may jump.

    In each per, the deviation changes by drift - reversion x deviation, by a normal shock, and perhaps by a jump.
    """

    name = "mean-reverting"

    called: str = setting("price", description="The name that systems know it by", min_length=1)
    level: float | None = setting(None, description="The logarithm of the price, apart from season and deviation")
    seasons: list[float] | None = setting(None, description="What each per of the year adds to it. [] for nothing")
    season: int = setting(1, description="Where a stage has several of per, the one whose price stands for it", ge=1)
    reversion: float | None = setting(None, description="The share of the deviation that is lost: kappa", gt=0, le=1)
    volatility: float | None = setting(None, description="The standard deviation of the shock: sigma", ge=0)
    drift: float | None = setting(None, description="What is added to the deviation: nu. By default, none")
    fit_jumps: bool = setting(False, description="Whether the fit looks for jumps")
    jump_chance: float | None = setting(None, description="The chance of a jump. By default, none", ge=0, le=1)
    jump_mean: float | None = setting(None, description="The mean of a jump")
    jump_deviation: float | None = setting(None, description="The standard deviation of a jump", ge=0)

    @model_validator(mode="after")
    def _jumps_are_whole(self) -> Self:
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
            fitted |= {"level": level, **(_with_jumps if self.fit_jumps else _without_jumps)(*pairs(deviations))}
            # History may end in another season than the first stage's, so it is its deviation that carries over.
            fitted["initial"] = np.exp(level + seasons[first % periods] + deviations[~np.isnan(deviations)][-1])
        if self.season > substeps:
            raise StudyError(f"a stage has only {substeps} of one {self.per}.", setting="season")
        values = self._settled(history, fitted, *_PARAMETERS, *_OPTIONAL)
        if not 0 < values["reversion"] <= 1:
            raise StudyError(f"the fit finds a reversion of {values['reversion']:.3g}. Give one.", setting="reversion")
        table = Table({"period": list(range(1, periods + 1)), "season": seasons.tolist()})
        own = {name: values[name] for name in (*_PARAMETERS[1:], *_OPTIONAL)}
        trend = values["level"] + np.roll(seasons, -first)[::substeps]
        price = _Price([self.called], np.array([values["initial"]]), trend, substeps, **own)
        return price, self._unit(history), self._stored(values) | Results(tables={"seasons": table})


@dataclass(eq=False)
class _Price(Evolution):
    """`trend` is the level and the season, at each stage of a year."""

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

        # What is left at the stage's end of a change in each of its substeps.
        left = (1 - self.reversion) ** np.arange(self.substeps)
        change = self.drift * left.sum() + self.volatility * np.sqrt(left @ left) * shocks[..., 0]
        if self.jump_chance:
            happens, size = np.split(shocks[..., 1:], 2, axis=-1)
            change += ((happens < ndtri(self.jump_chance)) * (self.jump_mean + self.jump_deviation * size)) @ left
        deviation = (1 - self.reversion) ** self.substeps * (np.log(values) - self._trend(stage)) + change[..., None]
        return np.asarray(np.exp(self._trend(stage + 1) + deviation))

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        kept, deviation = (1 - self.reversion) ** (self.substeps * ahead), np.log(values[..., 0]) - self._trend(stage)
        growth = self._growth[np.minimum(self.substeps * ahead, _LONGEST)]
        return np.asarray(np.exp(kept * deviation + (self._trend(stage + ahead) + growth)))

    def _trend(self, stage: Integers | int) -> Floats:
        return self.trend[stage % len(self.trend)]

    @cached_property
    def _growth(self) -> Floats:
        """The logarithm of what the changes of so many substeps multiply the mean by."""
        left = np.exp(np.maximum(np.log(max(1 - self.reversion, 1e-300)) * np.arange(_LONGEST), -50))
        jump = np.log1p(self.jump_chance * np.expm1(self.jump_mean * left + (self.jump_deviation * left) ** 2 / 2))
        return np.append(0, np.cumsum(self.drift * left + (self.volatility * left) ** 2 / 2 + jump))


def _seasonal(history: Series, given: Floats | None) -> tuple[float, Floats, Floats]:
    """The level, the seasons and the deviations. Fitted seasons are counted from the year's last, as in the thesis."""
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


def _without_jumps(before: Floats, after: Floats) -> dict[str, float]:
    kept = float(before @ after / (before @ before)) if before.any() else 0.0
    return {"reversion": 1 - kept, "volatility": float(np.sqrt(np.mean((after - kept * before) ** 2)))}


def _with_jumps(before: Floats, after: Floats) -> dict[str, float]:
    """By maximum likelihood. A jump is the rarer of two normals, and the wider."""
    from scipy.optimize import minimize
    from scipy.stats import norm

    def unlikelihood(parameters: Floats) -> float:
        reversion, volatility, drift, chance, size, deviation = parameters
        change = after - (1 - reversion) * before - drift
        calm, jumping = norm.logpdf(change, 0, volatility), norm.logpdf(change, size, np.hypot(volatility, deviation))
        return float(-np.logaddexp(np.log1p(-chance) + calm, np.log(chance) + jumping).mean())

    reversion, spread = _without_jumps(before, after).values()
    bounds = [(1e-6, 1), (0.05 * spread + 1e-9, None), (None, None), (1e-6, 0.5), (None, None), (0, None)]
    found = minimize(unlikelihood, np.array([reversion, 0.8 * spread, 0, 0.1, 0, 2 * spread]), bounds=bounds)
    return dict(zip((*_PARAMETERS[1:], *_OPTIONAL), found.x.tolist(), strict=True))
