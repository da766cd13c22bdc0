"""Regimes between seasonal quantile curves (Khojaste et al., section 2.1.2)."""

import numpy as np

from tailrace import (
    Booleans,
    Context,
    Floats,
    Integers,
    Metric,
    Record,
    RegimeInputs,
    RegimeProcess,
    Results,
    Series,
    SeriesName,
    StudyError,
    Table,
    in_years,
    setting,
)
from tailrace_plugins.inputs.seasonal_regimes import SeasonalRegimes, last_seen
from tailrace_plugins.inputs.spread import fit_spread


class QuantileFourier(SeasonalRegimes):
    """A periodic Markov chain whose states are regimes: the bands between seasonal quantile curves of a series.

    The curves are fitted by quantile regression on daily and annual Fourier terms. The transition probabilities vary
    over the year, and are fitted by maximum likelihood. Each regime has several equally likely values, so that a solver
    sees the spread within it.
    """

    name = "quantile-fourier"
    gives = RegimeProcess

    series: SeriesName = setting(description="The series to fit. The model takes its step, and has a cycle of one year")

    def fit(self, context: Context) -> RegimeProcess:
        series = context.series[self.series]
        step = series.step
        if step is None:
            raise StudyError("this series has readings with no regular step. Resample it first.", setting="series")
        period, observed = step.period(series.times), ~np.isnan(series.values)
        fitted = in_years(series.times, observed, self.first_year, self.last_year)
        context.note("values fitted", int(fitted.sum()))
        context.note("values held out", int((observed & ~fitted).sum()))

        curves = self._curves(step, period[fitted], series.values[fitted], context)
        regime = last_seen((series.values[:, None] > curves[period]).sum(axis=1), observed)
        transition = self._transitions(step, period, regime, fitted, self._shares, context)
        values = fit_spread(curves, period[fitted], regime[fitted], series.values[fitted], self.outcomes)
        # A backtest continues through gaps without scoring them, so they are filled with the regime's mean.
        value = np.where(observed, series.values, values.mean(axis=2)[period, regime])
        history = RegimeInputs(period[None], regime[None], value[None]).paths(Record(series.times, observed, fitted))
        return RegimeProcess(
            transition, values, series.unit, step, history, self._summary(series, regime, fitted, curves), curves
        )

    def _summary(self, series: Series, regime: Integers, fitted: Booleans, curves: Floats) -> Results:
        counts = np.bincount(regime[fitted], minlength=len(self._shares))
        regimes = {
            "regime": list(range(len(counts))),
            "up_to_quantile": [*self.quantiles, 1.0],
            "fitted_values": counts.tolist(),
            "share": (counts / counts.sum()).tolist(),
        }
        metrics = {
            "fitted_steps": Metric(float(fitted.sum()), "", "The number of steps in the fitted sample"),
            "mean": Metric(float(series.values[fitted].mean()), series.unit, "The mean of the fitted sample"),
            "peak": Metric(float(series.values[fitted].max()), series.unit, "The maximum of the fitted sample"),
        }
        # The data is stored so that a report can plot the fit from the store alone. Runs that share it store it once.
        about = {
            "name": str(self.series),
            "unit": series.unit,
            "step": str(series.step),
            "start": series.times[0].isoformat(),
        }
        tables = {"regimes": Table(regimes), "series": Table({name: [text] for name, text in about.items()})}
        arrays = {
            "quantile_curves": curves.astype(np.float32),
            "values": series.values.astype(np.float32),
            "fitted": fitted,
        }
        return Results(metrics, tables, arrays)
