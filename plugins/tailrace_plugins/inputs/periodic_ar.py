"""Inflows as a periodic autoregression (Shapiro, Cabral and da Costa, section 4)."""

from collections.abc import Callable
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from tailrace import (
    Context,
    Expression,
    Floats,
    Interval,
    Metric,
    Results,
    Settings,
    Stage,
    StagedProcess,
    StudyError,
    setting,
)
from tailrace_plugins.inputs.autoregression import Autoregression, fit_autoregression
from tailrace_plugins.inputs.gaussian import covariance_root
from tailrace_plugins.inputs.history import History
from tailrace_plugins.inputs.seasonal import Draw, SeasonalInput, SeasonalModel, resampling
from tailrace_plugins.tables.amounts import Amounts, amounts
from tailrace_plugins.tables.labels import Names, Periods


class Given(Settings):
    """The coefficients of a PAR model with lognormal multiplicative errors, in place of a fit.

    value = error x (mean + the sum over lags of gamma x mean / lagged mean x (lagged value - lagged mean)).
    """

    mean: Amounts = setting(description="The periodic means, as [period, series]")
    gamma: list[Amounts] = setting(
        [], description="For each lag, the autoregressive coefficients of value / mean, as [period, series]"
    )
    log_covariance: list[Amounts] = setting(
        description="For each period, the covariance matrix of the log errors, which have mean zero"
    )
    names: list[str] = setting([], description="The names of the series, if the model has no historical series")
    step: Interval = setting("month", description="The length of a stage, if the model has no historical series")
    unit: str = setting("", description="The unit of the values, if the model has no historical series")


class PeriodicAr(SeasonalInput):
    """A periodic autoregressive model, PAR(p), of several series with cross-correlated errors.

    Each period is fitted by least squares: iteratively reweighted, on relative errors, if errors are multiplicative,
    and ordinary if they are additive. Lognormal and normal errors are fitted to the residuals by moments. The fit
    preserves each period's historical mean. Coefficients may be given instead.

    Lagged values become state variables, so that the noise is stagewise independent.
    """

    name = "periodic-ar"

    order: int = setting(1, description="The number of lags to fit: p", ge=0, le=24)
    errors: Literal["empirical", "lognormal", "additive", "normal"] = setting(
        "empirical",
        description='"empirical" resamples the multiplicative residuals, and "lognormal" fits a distribution to them.'
        ' For values that can be negative, "additive" resamples additive residuals, and "normal" fits a '
        "distribution to those",
    )
    cross: bool = setting(
        False, description="Whether each series also depends on the lags of the others, as in a vector autoregression"
    )
    nonnegative: bool = setting(
        True,
        description="With multiplicative errors, whether to fit by non-negative least squares, so that no simulated "
        "value is negative",
    )
    given: Given | None = setting(None, description="Coefficients in place of a fit: mean, gamma and log_covariance")

    @model_validator(mode="after")
    def _fits_or_is_given(self) -> Self:
        fit_settings = {"order", "errors", "cross", "nonnegative", "scale", "first_year", "last_year"}
        unused = [name for name in sorted(fit_settings) if getattr(self, name) != type(self).model_fields[name].default]
        if self.given and unused:
            raise ValueError(f"{unused[0]} applies only to a fit, but the coefficients are given.")
        if self.given and bool(self.given.names) == bool(self.series):
            raise ValueError("name the series either in series, which also gives history to replay, or in given.names.")
        return self

    def fit(self, context: Context) -> StagedProcess:
        history = self._history(context) if self.series or not self.given else None
        support: Callable[[int], Floats] | None = None
        if self.given:
            names = self.given.names or list(map(str, self.series))
            units = history.units if history else dict.fromkeys(names, self.given.unit)
            step = history.step if history else self.given.step
            model, draw = _from_given(self.given, step, names, context)
        else:
            assert history is not None
            names, units, step = list(map(str, self.series)), history.units, history.step
            additive = self.errors in ("additive", "normal")
            model, errors = fit_autoregression(
                history, self.order, cross=self.cross, nonnegative=self.nonnegative, additive=additive
            )
            support = errors.__getitem__ if self.errors in ("empirical", "additive") else None
            draw = resampling(support) if support else (_fitted_normal if additive else _fitted_lognormal)(errors)
        start = self._start(step, len(names))
        first = model.typical_noise(start)
        if self.first_values is not None:
            first = model.noise(start, model.mean_lags(start), np.array(self.first_values))
        declare, implied_noise = partial(_declare, model, names, start), partial(_implied_noise, model, start)
        summary, inputs_of = _summary(model, history), partial(_inputs_of, model, start)
        return self._process(
            SeasonalModel(names, units, step, draw, support, first, implied_noise, declare, summary, inputs_of),
            history,
            context,
        )


def _declare(model: Autoregression, names: list[str], start: int, stage: Stage) -> dict[str, Expression]:
    """Add the lags to a stage as state variables, which start at their means. Returns each series' value."""
    initial, count = model.mean_lags(start), len(names)
    lags = [
        [stage.state(f"{name} lag {lag + 1}", initial[lag, series], lower=-np.inf) for series, name in enumerate(names)]
        for lag in range(len(initial))
    ]
    intercept, coefficients = model.predict(stage.period, np.zeros_like(initial)), model.coefficients[stage.period]
    values = {}
    for series, name in enumerate(names):
        lag_terms = [
            coefficients[series, lag, other] * lags[lag][other].before for lag, other in np.ndindex(len(lags), count)
        ]
        noise, predicted = stage.input(name), sum(lag_terms, intercept[series])
        values[name] = noise + predicted - model.mean[stage.period, series] if model.is_additive else noise * predicted
        for lag, states in enumerate(lags):
            stage.require(
                states[series].after == (lags[lag - 1][series].before if lag else values[name]), f"{name} lag {lag + 1}"
            )
    return values


def _inputs_of(model: Autoregression, start: int, noise: Floats) -> Floats:
    """The values that `noise` gives. Both are [path, stage, series]."""
    lags, values = np.repeat(model.mean_lags(start)[None], len(noise), axis=0), np.empty_like(noise)
    for stage in range(noise.shape[1]):
        values[:, stage] = model.value((start + stage) % len(model.mean), lags, noise[:, stage])
        lags = np.concatenate([values[:, stage, None], lags], axis=1)[:, : lags.shape[1]]
    return values


def _implied_noise(model: Autoregression, start: int, values: Floats) -> Floats:
    """The noise that reproduces `values` [stage, series]. A stage with a NaN takes its predicted values."""
    lags, noise = model.mean_lags(start), np.empty_like(values)
    for stage, seen in enumerate(values):
        period = (start + stage) % len(model.mean)
        noise[stage] = model.typical_noise(period) if np.isnan(seen).any() else model.noise(period, lags, seen)
        lags = np.vstack([model.value(period, lags, noise[stage]), lags])[: len(lags)]
    return noise


def _from_given(given: Given, step: Interval, names: list[str], context: Context) -> tuple[Autoregression, Draw]:
    periods, count, series = step.per_year, len(names), Names("series", names)
    axes = Periods(periods, step), series
    mean = amounts(given.mean, "given.mean", context, axes, least=1e-300)
    coefficients = np.zeros((periods, count, len(given.gamma), count))
    for lag, gamma in enumerate(given.gamma):
        slopes = amounts(gamma, f"given.gamma.{lag}", context, axes) * mean / np.roll(mean, lag + 1, axis=0)
        coefficients[:, np.arange(count), lag, np.arange(count)] = slopes
    if len(given.log_covariance) != periods:
        raise StudyError(f"give one matrix for each of the {periods} periods.", setting="given.log_covariance")
    covariances = [
        amounts(each, f"given.log_covariance.{period}", context, (series, series))
        for period, each in enumerate(given.log_covariance)
    ]
    for period, covariance in enumerate(covariances):
        if not np.allclose(covariance, covariance.T) or np.linalg.eigvalsh(covariance).min() < -1e-9:
            raise StudyError(
                "a covariance must be symmetric and positive semidefinite.", setting=f"given.log_covariance.{period}"
            )
    excess = 100 * np.expm1(np.mean([np.diag(covariance) for covariance in covariances]) / 2)
    context.note(f"the given log errors have mean zero, so the mean of the errors is about {excess:.0f} % above 1")
    return Autoregression(mean, coefficients), _lognormal([np.zeros(count)] * periods, covariances)


def _fitted_lognormal(errors: list[Floats]) -> Draw:
    if any((each <= 0).any() for each in errors):
        raise StudyError('a value of zero has no logarithm. Use errors = "empirical".', setting="errors")
    covariances = [np.atleast_2d(np.cov(np.log(each), rowvar=False)) for each in errors]
    return _lognormal([-np.diag(covariance) / 2 for covariance in covariances], covariances)


def _fitted_normal(errors: list[Floats]) -> Draw:
    return _normal(
        [each.mean(axis=0) for each in errors], [np.atleast_2d(np.cov(each, rowvar=False)) for each in errors]
    )


def _lognormal(log_means: list[Floats], covariances: list[Floats]) -> Draw:
    logarithms = _normal(log_means, covariances)
    return lambda period, rng, count: np.exp(logarithms(period, rng, count))


def _normal(means: list[Floats], covariances: list[Floats]) -> Draw:
    roots = [covariance_root(covariance) for covariance in covariances]

    def draw(period: int, rng: np.random.Generator, count: int) -> Floats:
        return np.asarray(means[period] + rng.standard_normal((count, len(roots[period]))) @ roots[period])

    return draw


def _summary(model: Autoregression, history: History | None) -> Results:
    metrics = (
        {"fitted_steps": Metric(float(history.fitted.sum()), "", "The number of steps in the fitted sample")}
        if history
        else {}
    )
    return Results(metrics, arrays={"mean": model.mean, "coefficients": model.coefficients})
