"""Inflow as a seasonal log-AR(1) (Mohseni Taheri, equations 4.6, 4.30 and 4.34)."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from tailrace import Context, Evolution, Floats, Integers, Results, SeriesName, StudyError, setting
from tailrace_plugins.inputs.evolving import EvolvingInput, pairs, require_parameters
from tailrace_plugins.inputs.gaussian import ar1_coefficient


class LogAutoregression(EvolvingInput):
    """An inflow whose logarithm, standardised by season, is an AR(1): a sampled Ornstein-Uhlenbeck process.

    ln(inflow) = log_means[season] + log_deviations[season] x factor, where the factor reverts to zero. The seasons
    divide the year equally, and the time unit of the parameters is a year.

    Parameters that are not given are fitted in two steps: each season's sample mean and standard deviation (moments),
    and then the AR(1) by least squares, which is its conditional maximum-likelihood estimate.
    """

    name = "log-autoregression"

    called: str = setting("inflow", description="The name by which systems read this input", min_length=1)
    unit: str = setting("", description="The unit of the values. By default, that of the series")
    series: SeriesName | None = setting(
        None, description="The historical series to fit to. Its step must be the length of a stage"
    )
    seasons: int = setting(13, description="The number of seasons to fit", ge=1)
    log_means: list[float] | None = setting(None, description="The mean of the logarithm in each season", min_length=1)
    log_deviations: list[Annotated[float, Field(gt=0)]] | None = setting(
        None, description="The standard deviation of the logarithm in each season, for a factor of unit variance"
    )
    reversion: float | None = setting(None, description="The factor's rate of mean reversion: kappa", gt=0)
    volatility: float | None = setting(None, description="The factor's volatility: sigma", ge=0)
    initial_factor: float = setting(0.0, description="The factor's value at the first stage")
    scale: float = setting(1.0, description="A multiplier on every value", gt=0)

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        names, per_year = ("log_means", "log_deviations", "reversion", "volatility"), self.step.per_year
        values = (self._fit(context) if self.series else {}) | self._given(names)
        require_parameters(names, values)
        means, deviations, reversion, volatility = (np.array(values[name]) for name in names)
        if len(means) != len(deviations) or len(means) > per_year:
            raise StudyError(f"give as many as there are log_means, and at most {per_year}.", setting="log_deviations")
        season = np.roll(np.arange(per_year) * len(means) // per_year, 1 - self.first_period)
        means, deviations = means[season] + np.log(self.scale), deviations[season]
        initial, decay = np.exp(means[:1] + deviations[0] * self.initial_factor), float(np.exp(-reversion / per_year))
        inflow = _Inflow([self.called], initial, means, deviations, decay, float(volatility**2 / (2 * reversion)))
        unit = self.unit or (context.series[self.series].unit if self.series else "")
        return inflow, unit, self._as_metrics({name: values[name] for name in names[2:]})

    def _fit(self, context: Context) -> dict[str, Any]:
        series, per_year = context.series[str(self.series)], self.step.per_year
        series = series.to(self.unit or series.unit)
        if series.step != self.step or (series.values <= 0).any():
            raise StudyError(f"the series needs a step of one {self.step}, and values above zero.", setting="series")
        logs = pd.Series(np.log(series.values)).groupby(self.step.period(series.times) * self.seasons // per_year)
        if len(logs) < self.seasons or not (logs.std() > 0).all():
            raise StudyError(f"each of the {self.seasons} seasons needs several different values.", setting="series")
        before, after = pairs(
            (np.log(series.values) - logs.transform("mean").to_numpy()) / logs.transform("std").to_numpy()
        )
        decay = ar1_coefficient(before, after)
        if not 0 < decay < 1:
            raise StudyError(
                f"the lag-1 autocorrelation is {decay:.2f}, and mean reversion needs one between 0 and 1.",
                setting="series",
            )
        context.note("steps fitted", len(before))
        reversion = -np.log(decay) * per_year
        volatility = np.sqrt(np.mean((after - decay * before) ** 2) * 2 * reversion / (1 - decay**2))
        return {
            "log_means": logs.mean(),
            "log_deviations": logs.std(),
            "reversion": reversion,
            "volatility": volatility,
        }


@dataclass(eq=False)
class _Inflow(Evolution):
    """The inflow's dynamics. `means` and `deviations` are those of the logarithm, for a year from the first stage.

    `decay` is the factor's AR(1) coefficient over one stage, and `variance` is its stationary variance.
    """

    names: list[str]
    initial: Floats
    means: Floats
    deviations: Floats
    decay: float
    variance: float
    shocks = 1

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        factor = self.decay * self._factor(stage, values) + np.sqrt(self.variance * (1 - self.decay**2)) * shocks
        target = (stage + 1) % len(self.means)
        return np.asarray(np.exp(self.means[target] + self.deviations[target] * factor))

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        target, decay = (stage + ahead) % len(self.means), self.decay**ahead
        half_variance = self.deviations[target] ** 2 * self.variance * (1 - decay**2) / 2
        return np.asarray(
            np.exp(
                self.means[target]
                + half_variance
                + self.deviations[target] * decay * self._factor(stage, values[..., 0])
            )
        )

    def _factor(self, stage: Integers | int, values: Floats) -> Floats:
        now = stage % len(self.means)
        return np.asarray((np.log(values) - self.means[now]) / self.deviations[now])
