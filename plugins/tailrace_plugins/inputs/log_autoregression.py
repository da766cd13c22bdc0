"""Inflow as a seasonal log-AR(1) (Mohseni Taheri, equations 4.6, 4.30 and 4.34)."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from tailrace import Context, Evolution, Floats, Integers, Results, SeriesName, StudyError, setting
from tailrace_plugins.inputs.evolving import EvolvingInput, pairs


class LogAutoregression(EvolvingInput):
    """An inflow whose logarithm is its season's mean, plus its season's deviation times a factor that reverts to zero.

    The seasons share the year equally. Parameters are for a year. Those that are not given are fitted to a series.
    """

    name = "log-autoregression"

    called: str = setting("inflow", description="The name that systems know it by", min_length=1)
    unit: str = setting("", description="The values' unit. By default, the series'")
    series: SeriesName | None = setting(None, description="History to fit to, in the same steps")
    seasons: int = setting(13, description="How many seasons the fit has", ge=1)
    log_means: list[float] | None = setting(None, description="For each season", min_length=1)
    log_deviations: list[Annotated[float, Field(gt=0)]] | None = setting(None, description="For each season")
    reversion: float | None = setting(None, description="Of the factor: kappa", gt=0)
    volatility: float | None = setting(None, description="Of the factor: sigma", ge=0)
    initial_factor: float = setting(0.0, description="The factor's first value")
    scale: float = setting(1.0, description="Multiplies every value", gt=0)

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        names, per_year = ("log_means", "log_deviations", "reversion", "volatility"), self.step.per_year
        given = {name: own for name in names if (own := getattr(self, name)) is not None}
        values = (self._fit(context) if self.series else {}) | given
        for name in (name for name in names if name not in values):
            raise StudyError("give this, or a series to fit it to.", setting=name)
        means, deviations, reversion, volatility = (np.array(values[name]) for name in names)
        if len(means) != len(deviations) or len(means) > per_year:
            raise StudyError(f"give as many as there are log_means, and at most {per_year}.", setting="log_deviations")
        season = np.roll(np.arange(per_year) * len(means) // per_year, 1 - self.first_period)
        means, deviations = means[season] + np.log(self.scale), deviations[season]
        initial, kept = np.exp(means[:1] + deviations[0] * self.initial_factor), float(np.exp(-reversion / per_year))
        inflow = _Inflow([self.called], initial, means, deviations, kept, float(volatility**2 / (2 * reversion)))
        unit = self.unit or (context.series[self.series].unit if self.series else "")
        return inflow, unit, self._stored({name: values[name] for name in names[2:]})

    def _fit(self, context: Context) -> dict[str, Any]:
        series, per_year = context.series[str(self.series)], self.step.per_year
        series = series.to(self.unit or series.unit)
        if series.step != self.step or (series.values <= 0).any():
            raise StudyError(f"this needs a step of one {self.step}, and values above zero.", setting="series")
        logs = pd.Series(np.log(series.values)).groupby(self.step.period(series.times) * self.seasons // per_year)
        if len(logs) < self.seasons or not (logs.std() > 0).all():
            raise StudyError(f"each of the {self.seasons} seasons needs several different values.", setting="series")
        before, after = pairs(
            (np.log(series.values) - logs.transform("mean").to_numpy()) / logs.transform("std").to_numpy()
        )
        kept = float(before @ after / (before @ before)) if before.any() else 0.0
        if not 0 < kept < 1:
            raise StudyError(
                f"one step's correlation with the next is {kept:.2f}, which no reversion gives.", setting="series"
            )
        context.note("steps fitted", len(before))
        reversion = -np.log(kept) * per_year
        volatility = np.sqrt(np.mean((after - kept * before) ** 2) * 2 * reversion / (1 - kept**2))
        return {
            "log_means": logs.mean(),
            "log_deviations": logs.std(),
            "reversion": reversion,
            "volatility": volatility,
        }


@dataclass(eq=False)
class _Inflow(Evolution):
    """`means` and `deviations` are for each stage of a year. `variance` is the factor's, in the long run."""

    names: list[str]
    initial: Floats
    means: Floats
    deviations: Floats
    kept: float
    variance: float
    shocks = 1

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        factor = self.kept * self._factor(stage, values) + np.sqrt(self.variance * (1 - self.kept**2)) * shocks
        then = (stage + 1) % len(self.means)
        return np.asarray(np.exp(self.means[then] + self.deviations[then] * factor))

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        then, kept = (stage + ahead) % len(self.means), self.kept**ahead
        spread = self.deviations[then] ** 2 * self.variance * (1 - kept**2) / 2
        return np.asarray(
            np.exp(self.means[then] + spread + self.deviations[then] * kept * self._factor(stage, values[..., 0]))
        )

    def _factor(self, stage: Integers | int, values: Floats) -> Floats:
        now = stage % len(self.means)
        return np.asarray((np.log(values) - self.means[now]) / self.deviations[now])
