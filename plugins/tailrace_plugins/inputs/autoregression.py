"""A periodic autoregressive (PAR) model with multiplicative or additive errors, and its least-squares fit."""

from dataclasses import dataclass

import numpy as np

from tailrace import Floats, StudyError
from tailrace_plugins.inputs.history import History

_REWEIGHTINGS = 4


@dataclass(frozen=True, eq=False)
class Autoregression:
    """A PAR model, written in deviations from the periodic mean.

    The prediction is the period's mean plus the sum over lags of coefficients x (lagged value - its mean). With
    multiplicative errors, value = noise x prediction. If `is_additive`, value = noise + prediction - mean, so the noise
    is the period's mean plus a residual.

    `mean` is [period, series], and `coefficients` is [period, series, lag, lagged series].
    """

    mean: Floats
    coefficients: Floats
    is_additive: bool = False

    def mean_lags(self, period: int) -> Floats:
        """The means of the periods before `period`, latest first, as [lag, series]."""
        return self.mean[(period - 1 - np.arange(self.coefficients.shape[2])) % len(self.mean)]

    def predict(self, period: int, lags: Floats) -> Floats:
        """The one-step prediction [..., series], from `lags` [..., lag, series]."""
        return np.asarray(
            self.mean[period] + np.einsum("slj,...lj->...s", self.coefficients[period], lags - self.mean_lags(period))
        )

    def typical_noise(self, period: int) -> Floats:
        """The noise at which the value equals its prediction."""
        return np.asarray(self.mean[period]) if self.is_additive else np.ones(self.mean.shape[1])

    def value(self, period: int, lags: Floats, noise: Floats) -> Floats:
        predicted = self.predict(period, lags)
        return noise + (predicted - self.mean[period]) if self.is_additive else noise * predicted

    def noise(self, period: int, lags: Floats, values: Floats) -> Floats:
        """The noise that gives `values`: the inverse of `value`."""
        predicted = self.predict(period, lags)
        if self.is_additive:
            return np.asarray(values - (predicted - self.mean[period]))
        if ((predicted == 0) & (values != 0)).any():
            raise StudyError(
                "a value is not zero where the model predicts exactly zero, and no multiplicative error can give that."
            )
        return np.asarray(np.divide(values, predicted, out=np.ones_like(values), where=predicted != 0))


def fit_autoregression(
    history: History, order: int, *, cross: bool, nonnegative: bool, additive: bool = False
) -> tuple[Autoregression, list[Floats]]:
    """Fit each period by least squares. Returns the model, and each period's noise as [year, series].

    The noise is rescaled or recentred so that its mean is `typical_noise`, which preserves the historical means.
    """
    values = np.where(history.fitted[:, None], history.values, np.nan)
    count, periods = values.shape[1], history.step.per_year
    if not additive and (values < 0).any():
        row, series = np.argwhere(values < 0)[0].tolist()
        raise StudyError(
            f"multiplicative errors need non-negative values, but {list(history.units)[series]!r} is negative on "
            f'{history.times[row]:%Y-%m-%d}. Use errors = "additive".',
            setting="series",
        )
    padded = np.vstack([np.full((order, count), np.nan), values])
    lags = padded[np.arange(len(values))[:, None] + order - 1 - np.arange(order)]
    usable = history.fitted & ~np.isnan(lags).any(axis=(1, 2))
    needed = 2 + order * (count if cross else 1)
    if (fewest := np.bincount(history.period[usable], minlength=periods).min()) < needed:
        raise StudyError(
            f"one period of the year has {order + 1} consecutive values in only {fewest} years, and the fit needs "
            f"{needed} years."
        )

    mean = np.array([values[history.fitted & (history.period == period)].mean(axis=0) for period in range(periods)])
    model, errors = Autoregression(mean, np.zeros((periods, count, order, count)), additive), []
    for period in range(periods):
        rows = usable & (history.period == period)
        for series in np.flatnonzero((mean[period] != 0) | additive).tolist():
            used = slice(None) if cross else slice(series, series + 1)
            lagged, lag_means = lags[rows][:, :, used], model.mean_lags(period)[:, used]
            design, response = lagged.reshape(len(lagged), -1), values[rows, series]
            slopes = (
                _least_squares(design, response)
                if additive
                else _relative_least_squares(design, response, lag_means.ravel(), mean[period, series], nonnegative)
            )
            model.coefficients[period, series, :, used] = slopes.reshape(lag_means.shape)
        predicted = model.predict(period, lags[rows])
        if additive:
            residuals = values[rows] - predicted
            errors.append(mean[period] + residuals - residuals.mean(axis=0))
            continue
        if ((predicted <= 0) & (values[rows] > 0)).any():
            raise StudyError(
                f"in period {period + 1}, the fit predicts zero or less for a positive value. Try a lower order."
            )
        ratios = np.divide(values[rows], predicted, out=np.ones_like(predicted), where=predicted > 0)
        errors.append(ratios / ratios.mean(axis=0))
    return model, errors


def _least_squares(lagged: Floats, values: Floats) -> Floats:
    """Ordinary least-squares slopes, with an intercept. Columns are standardised so that units do not affect rank."""
    centred = lagged - lagged.mean(axis=0)
    deviation = np.where(np.ptp(lagged, axis=0) > 0, centred.std(axis=0), np.inf)
    return np.asarray(np.linalg.lstsq(centred / deviation, values - values.mean())[0] / deviation)


def _relative_least_squares(
    lagged: Floats, values: Floats, lag_means: Floats, mean: float, nonnegative: bool
) -> Floats:
    """Slopes by iteratively reweighted least squares on relative errors, non-negative if asked.

    They are then rescaled so that lags at `lag_means` predict `mean`.
    """
    from scipy.optimize import nnls

    design, predicted = np.column_stack([np.full(len(values), mean), lagged]), np.full(len(values), mean)
    for _ in range(_REWEIGHTINGS):
        weights = 1 / np.maximum(predicted, 0.05 * mean)
        weighted = design * weights[:, None], values * weights
        fit = nnls(*weighted)[0] if nonnegative else np.linalg.lstsq(*weighted)[0]
        predicted = design @ fit
    at_means = fit[0] * mean + fit[1:] @ lag_means
    return np.asarray(fit[1:] * (mean / at_means if at_means > 0 else 0), np.float64)
