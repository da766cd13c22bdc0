"""A Markov chain of the joint regimes of several series."""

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
    Table,
    setting,
)
from tailrace_plugins.inputs.history import aligned_history
from tailrace_plugins.inputs.seasonal_regimes import Level, SeasonalRegimes, last_seen
from tailrace_plugins.inputs.spread import fit_spread, positions

_MAX_REGIMES = 64
_MIN_CORRELATION_SAMPLES = 10


class JointRegimes(SeasonalRegimes):
    """A periodic Markov chain of joint regimes for several correlated series: the multivariate quantile-fourier.

    Each series gets its own curves, by quantile regression on Fourier terms, and a regime is a combination of one band
    from each series. Transition probabilities are fitted by maximum likelihood. Within a regime, the series' outcomes
    are paired by the Iman-Conover method, to approximate their rank correlation. A step function reads each series by
    name.
    """

    name = "joint-regimes"
    gives_way = True
    gives = JointRegimeProcess

    series: list[SeriesName] = setting(description="The series to fit. They must have the same step", min_length=2)
    quantiles: list[Level] = setting(
        [0.25, 0.75, 0.95],
        description="The quantile levels of the curves that separate each series' bands, in increasing order",
        min_length=1,
    )

    @model_validator(mode="after")
    def _has_few_regimes(self) -> Self:
        if len(set(self.series)) < len(self.series):
            raise ValueError("a series is listed twice.")
        if (count := len(self._shares) ** len(self.series)) > _MAX_REGIMES:
            raise ValueError(f"there would be {count:,} regimes, and the limit is {_MAX_REGIMES}. Use fewer quantiles.")
        # Sorted so that the order in the study does not matter. `vars` is needed because settings are frozen.
        vars(self).update(series=sorted(self.series))
        return self

    def fit(self, context: Context) -> JointRegimeProcess:
        observations = aligned_history(self.series, self.first_year, self.last_year, context)
        step, period, times = observations.step, observations.period, observations.times
        observed, fitted = observations.observed, observations.fitted
        data = dict(zip(map(str, self.series), observations.values.T, strict=True))
        curves = {name: self._curves(step, period[fitted], column[fitted], context) for name, column in data.items()}
        value = JointRegimeProcess.together(data)
        regime = last_seen(JointRegimeProcess.regime_of(curves, period, value), observed)
        shares = reduce(np.multiply.outer, [self._shares] * len(data)).ravel()
        transition = self._transitions(step, period, regime, fitted, shares, context)
        outcomes = self._outcomes(
            curves, period[fitted], regime[fitted], {n: column[fitted] for n, column in data.items()}
        )
        for name, by_regime in outcomes.items():
            # A backtest continues through gaps without scoring them, so they are filled with the regime's mean.
            value[name] = np.where(observed, value[name], by_regime.mean(axis=2)[period, regime])
        history = RegimeInputs(period[None], regime[None], value[None]).paths(Record(times, observed, fitted))
        summary = self._summary(regime[fitted])
        return JointRegimeProcess(transition, outcomes, observations.units, step, history, summary, curves)

    @property
    def _bands(self) -> Integers:
        """Each series' band in each regime: [series, regime]."""
        return np.indices([len(self._shares)] * len(self.series)).reshape(len(self.series), -1)

    def _outcomes(
        self, curves: dict[str, Floats], period: Integers, regime: Integers, data: dict[str, Floats]
    ) -> dict[str, Floats]:
        """Each series' outcomes [period, regime, outcome]. An unobserved regime uses each band's marginal spread."""
        outcomes: dict[str, list[Floats]] = {name: [] for name in data}
        for each, bands in enumerate(self._bands.T):
            within = regime == each if each in regime else np.ones(len(regime), np.bool_)
            samples = [
                (curves[name], period[within], band_of[regime[within]], data[name][within])
                for name, band_of in zip(data, self._bands, strict=True)
            ]
            ranks = _pairing(np.array([positions(*sample) for sample in samples]), self.outcomes)
            for name, sample, band, order in zip(data, samples, bands, ranks, strict=True):
                outcomes[name].append(fit_spread(*sample, self.outcomes)[:, band, order])
        return {name: np.stack(by_regime, axis=1) for name, by_regime in outcomes.items()}

    def _summary(self, regime: Integers) -> Results:
        counts, tops = np.bincount(regime, minlength=self._bands.shape[1]), np.append(self.quantiles, 1.0)
        columns = {
            "regime": list(range(len(counts))),
            **{
                f"{name} up to quantile": tops[bands].tolist()
                for name, bands in zip(self.series, self._bands, strict=True)
            },
            "fitted_values": counts.tolist(),
            "share": (counts / counts.sum()).tolist(),
        }
        return Results(
            {"fitted_steps": Metric(len(regime), "", "The number of steps in the fitted sample")},
            {"bands": Table(columns)},
        )


def _pairing(samples: Floats, count: int) -> Integers:
    """Ranks [series, outcome] for `count` outcomes, with about the rank correlation of `samples` [series, sample].

    This is the method of Iman and Conover, with normal scores from a Halton sequence.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    series = len(samples)
    scores = ndtri(qmc.Halton(series, scramble=False).random(count + 1)[1:]).T
    if count > series and samples.shape[1] >= _MIN_CORRELATION_SAMPLES:
        spearman = np.nan_to_num(pd.DataFrame(samples.T).corr("spearman").to_numpy())
        np.fill_diagonal(spearman, 1)
        scores = _matrix_power(2 * np.sin(math.pi * spearman / 6), 0.5) @ _matrix_power(np.cov(scores), -0.5) @ scores
    return np.asarray(scores.argsort(axis=1).argsort(axis=1))


def _matrix_power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 1e-30) ** exponent @ vectors.T)
