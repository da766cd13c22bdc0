"""Fitting the two-factor price to futures, by statsmodels' Kalman filter and maximum likelihood."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailrace import Floats
from tailrace_plugins.extras import learning
from tailrace_plugins.inputs.two_factor import TwoFactor

# The first level is unknown: this variance of its logarithm says as much.
_VAGUE = 100.0


@dataclass(frozen=True, eq=False)
class Futures:
    """`logs` is [date, contract], and NaN where there is no price. `times` and `maturities` are in years."""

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
    """`errors` are the standard deviations of each contract's logarithm about the model's."""
    kalman = learning("statsmodels.tsa.statespace.kalman_filter", "a fit to futures")
    gaps = np.append(np.diff(futures.times), 0)
    kept, _, drift = model.moves(gaps, neutral=False)
    space = kalman.KalmanFilter(len(futures.maturities), 2, 2)
    space.bind(np.ascontiguousarray(futures.logs))
    space["design"], space["obs_intercept"] = futures.loadings(model), futures.intercepts(model).T
    space["obs_cov"], space["selection"] = np.diag(errors**2 + 1e-12), np.eye(2)
    space["transition"] = np.array([[kept, 0 * kept], [0 * kept, 1 + 0 * kept]])
    space["state_intercept"], space["state_cov"] = np.array([0 * drift, drift]), model.covariance(gaps)
    start = np.diag([model.short_volatility**2 / (2 * model.reversion), _VAGUE])
    space.initialize_known(np.array([0, np.nanmean(futures.logs)]), start)
    return space


def fit_futures(futures: Futures, *, seasonal: bool) -> tuple[TwoFactor, Floats, float, bool]:
    """The model, each contract's error, the log-likelihood, and whether the search for it converged."""
    from scipy.optimize import minimize

    def unpacked(point: Floats) -> tuple[TwoFactor, Floats]:
        return TwoFactor(*point[:9].tolist()), point[9:] / 10

    def unlikelihood(point: Floats) -> float:
        return -float(kalman_filter(futures, *unpacked(point)).loglike()) / len(futures.times)

    free, positive, season = (None, None), (1e-3, 50.0), (None, None) if seasonal else (0.0, 0.0)
    bounds = [positive, positive, free, free, free, positive, (-0.99, 0.99), season, season]
    start = np.array([1, 0.3, 0, 0, 0, 0.15, 0, 0, 0, *[0.2] * len(futures.maturities)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        found = minimize(
            unlikelihood,
            start,
            method="SLSQP",
            bounds=[*bounds, *[(-9, 9)] * len(futures.maturities)],
            tol=1e-9,
            options={"maxiter": 500},
        )
    model, errors = unpacked(found.x)
    return model, np.abs(errors), -float(found.fun) * len(futures.times), bool(found.success)
