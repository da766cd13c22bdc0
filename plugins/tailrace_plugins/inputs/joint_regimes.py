"""Regimes of several series at once."""

import math
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from tailrace import (
    Context,
    Floats,
    Integers,
    JointRegimeProcess,
    Metric,
    Record,
    RegimeInputs,
    Results,
    SeriesName,
    StudyError,
    Table,
    in_years,
    setting,
)
from tailrace_plugins.inputs.seasonal_regimes import Level, SeasonalRegimes, last_seen
from tailrace_plugins.inputs.spread import fit_spread, positions
from tailrace_plugins.tables.align import aligned

_MOST_REGIMES = 64
_FEWEST_TO_CORRELATE = 10


class JointRegimes(SeasonalRegimes):
    """Like quantile-fourier, for several series that are correlated. A step function gets them by name.

    Each series has its own curves, and a regime is one band of each. Transitions are fitted between those
    combinations. Within one, the series' values are paired so as to keep their rank correlation.
    """

    name = "joint-regimes"
    gives_way = True
    gives = JointRegimeProcess

    series: list[SeriesName] = setting(description="The series to fit, which share a step", min_length=2)
    quantiles: list[Level] = setting(
        [0.25, 0.75, 0.95], description="The levels of the curves that part each series' bands, rising", min_length=1
    )

    @model_validator(mode="after")
    def _has_few_regimes(self) -> Self:
        if len(set(self.series)) < len(self.series):
            raise ValueError("a series is listed twice.")
        if (count := len(self._shares) ** len(self.series)) > _MOST_REGIMES:
            raise ValueError(f"these make {count:,} regimes, and the most is {_MOST_REGIMES}. Use fewer quantiles.")
        # So that their order in the study changes nothing. The settings are frozen to all but this.
        vars(self).update(series=sorted(self.series))
        return self

    def fit(self, context: Context) -> JointRegimeProcess:
        table, step = aligned(self.series, None, context)
        table = table.reindex(step.grid(table.index[0], table.index[-1]))
        times, observed = pd.DatetimeIndex(table.index), np.asarray(table.notna().all(axis=1))
        partly = int((table.notna().any(axis=1) & ~observed).sum())
        context.note("steps that only some of the series have, left out", partly)
        if not observed.any():
            raise StudyError("there is no time at which all the series have a value.", setting="series")
        period, fitted = step.period(times), in_years(times, observed, self.first_year, self.last_year)
        context.note("steps fitted", int(fitted.sum()))
        context.note("steps held out", int((observed & ~fitted).sum()))

        data = dict(zip(map(str, self.series), table.to_numpy().T, strict=True))
        curves = {name: self._curves(step, period[fitted], own[fitted], context) for name, own in data.items()}
        value = JointRegimeProcess.together(data)
        regime = last_seen(JointRegimeProcess.regime_of(curves, period, value), observed)
        shares = reduce(np.multiply.outer, [self._shares] * len(data)).ravel()
        transition = self._transitions(step, period, regime, fitted, shares, context)
        outcomes = self._outcomes(curves, period[fitted], regime[fitted], {n: own[fitted] for n, own in data.items()})
        for name, own in outcomes.items():
            # Replay runs on through a gap, unscored, and needs some value to do so.
            value[name] = np.where(observed, value[name], own.mean(axis=2)[period, regime])
        history = RegimeInputs(period[None], regime[None], value[None]).paths(Record(times, observed, fitted))
        units = {n: context.series[n].unit for n in data}
        return JointRegimeProcess(transition, outcomes, units, step, history, self._summary(regime[fitted]), curves)

    @property
    def _bands(self) -> Integers:
        """Each series' band in each regime: [series, regime]."""
        return np.indices([len(self._shares)] * len(self.series)).reshape(len(self.series), -1)

    def _outcomes(
        self, curves: dict[str, Floats], period: Integers, regime: Integers, data: dict[str, Floats]
    ) -> dict[str, Floats]:
        """A regime that was never seen takes each series' spread over its whole band."""
        outcomes: dict[str, list[Floats]] = {name: [] for name in data}
        for each, bands in enumerate(self._bands.T):
            within = regime == each if each in regime else np.ones(len(regime), np.bool_)
            seen = [
                (curves[name], period[within], own[regime[within]], data[name][within])
                for name, own in zip(data, self._bands, strict=True)
            ]
            ranks = _pairing(np.array([positions(*own) for own in seen]), self.outcomes)
            for name, own, band, order in zip(data, seen, bands, ranks, strict=True):
                outcomes[name].append(fit_spread(*own, self.outcomes)[:, band, order])
        return {name: np.stack(own, axis=1) for name, own in outcomes.items()}

    def _summary(self, regime: Integers) -> Results:
        counts, tops = np.bincount(regime, minlength=self._bands.shape[1]), np.append(self.quantiles, 1.0)
        columns = {
            "regime": list(range(len(counts))),
            **{
                f"{name} up to quantile": tops[own].tolist() for name, own in zip(self.series, self._bands, strict=True)
            },
            "fitted_values": counts.tolist(),
            "share": (counts / counts.sum()).tolist(),
        }
        return Results({"fitted_steps": Metric(len(regime), "", "Steps that the fit saw")}, {"bands": Table(columns)})


def _pairing(samples: Floats, count: int) -> Integers:
    """The rank of each series in each of so many outcomes, with about the rank correlation of some samples.

    Both are [series, sample]. This is the method of Iman and Conover, on evenly spread scores.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    series = len(samples)
    scores = ndtri(qmc.Halton(series, scramble=False).random(count + 1)[1:]).T
    if count > series and samples.shape[1] >= _FEWEST_TO_CORRELATE:
        ranked = np.nan_to_num(pd.DataFrame(samples.T).corr("spearman").to_numpy())
        np.fill_diagonal(ranked, 1)
        scores = _power(2 * np.sin(math.pi * ranked / 6), 0.5) @ _power(np.cov(scores), -0.5) @ scores
    return np.asarray(scores.argsort(axis=1).argsort(axis=1))


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 1e-30) ** exponent @ vectors.T)
