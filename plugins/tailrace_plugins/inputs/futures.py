"""Maximum-likelihood estimation of the two-factor price from futures, by statsmodels' Kalman filter."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailrace import Floats
from tailrace_plugins.extras import learning
from tailrace_plugins.inputs.two_factor import TwoFactor

# The initial long-term factor is unknown, so its prior is approximately diffuse.
_DIFFUSE_VARIANCE = 100.0


@dataclass(frozen=True, eq=False)
class Futures:
    """A panel of log futures prices, and the measurement equation that links them to the two factors.

    `logs` is [date, contract], with NaN for a missing price. `times` and `maturities` are in years.
    """

    times: Floats
    maturities: Floats
    logs: Floats

    def only(self, dates: Any, contracts: Any) -> "Futures":
        return Futures(self.times[dates], self.maturities[contracts], self.logs[dates][:, contracts])

    def intercepts(self, model: TwoFactor) -> Floats:
        return model.log_growth(self.maturities, neutral=True) + model.season(self.times[:, None] + self.maturities)

    def loadings(self, model: TwoFactor) -> Floats:
        return np.column_stack([np.exp(-model.reversion * self.maturities), np.ones(len(self.maturities))])

    def predicted(self, model: TwoFactor, factors: Floats) -> Floats:
        return self.intercepts(model) + factors @ self.loadings(model).T


def kalman_filter(futures: Futures, model: TwoFactor, errors: Floats) -> Any:
    """The state-space model. `errors` is the standard deviation of each contract's measurement error in log price."""
    kalman = learning("statsmodels.tsa.statespace.kalman_filter", "a fit to futures")
    gaps = np.append(np.diff(futures.times), 0)
    decay, _, drift = model.moves(gaps, neutral=False)
    space = kalman.KalmanFilter(len(futures.maturities), 2, 2)
    space.bind(np.ascontiguousarray(futures.logs))
    space["design"], space["obs_intercept"] = futures.loadings(model), futures.intercepts(model).T
    space["obs_cov"], space["selection"] = np.diag(errors**2 + 1e-12), np.eye(2)
    space["transition"] = np.array([[decay, 0 * decay], [0 * decay, 1 + 0 * decay]])
    space["state_intercept"], space["state_cov"] = np.array([0 * drift, drift]), model.covariance(gaps)
    start = np.diag([model.short_volatility**2 / (2 * model.reversion), _DIFFUSE_VARIANCE])
    space.initialize_known(np.array([0, np.nanmean(futures.logs)]), start)
    return space


def fit_futures(futures: Futures, *, seasonal: bool) -> tuple[TwoFactor, Floats, float, bool]:
    """Returns the model, each contract's measurement error, the log-likelihood, and whether SLSQP converged."""
    from scipy.optimize import minimize

    def unpacked(point: Floats) -> tuple[TwoFactor, Floats]:
        return TwoFactor(*point[:9].tolist()), point[9:] / 10

    def negative_log_likelihood(point: Floats) -> float:
        return -float(kalman_filter(futures, *unpacked(point)).loglike()) / len(futures.times)

    free, positive, season = (None, None), (1e-3, 50.0), (None, None) if seasonal else (0.0, 0.0)
    bounds = [positive, positive, free, free, free, positive, (-0.99, 0.99), season, season]
    start = np.array([1, 0.3, 0, 0, 0, 0.15, 0, 0, 0, *[0.2] * len(futures.maturities)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        found = minimize(
            negative_log_likelihood,
            start,
            method="SLSQP",
            bounds=[*bounds, *[(-9, 9)] * len(futures.maturities)],
            tol=1e-9,
            options={"maxiter": 500},
        )
    model, errors = unpacked(found.x)
    return model, np.abs(errors), -float(found.fun) * len(futures.times), bool(found.success)
