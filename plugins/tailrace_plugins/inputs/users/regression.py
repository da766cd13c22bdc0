"""Gaussian-process regression: exact, by scikit-learn, or sparse, by Titsias's variational bound."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailrace import Floats
from tailrace_plugins.extras import learning

_PURPOSE = "a Gaussian process"
_JITTER = 1e-8
_NOISE_BOUNDS = (1e-4, 10.0)
_LEAST_SPREAD = 1e-3
_MOST_ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mean is k `weights`, and the function's variance is the prior's less k `shrinking` k, where k is the `kernel`
    between a point and the `support`. Values are counted from `centre`, in units of `spread`."""

    kernel: Any
    noise: float
    support: Floats
    weights: Floats
    shrinking: Floats
    centre: float
    spread: float

    @classmethod
    def exact(cls, kernel: Any, noise: float, points: Floats, values: Floats) -> "Posterior":
        centre, spread, values = _standardised(values)
        inverse = np.linalg.inv(kernel(points) + noise * np.eye(len(points)))
        return cls(kernel, noise, points, inverse @ values, inverse, centre, spread)

    @classmethod
    def sparse(cls, kernel: Any, noise: float, points: Floats, values: Floats, inducing: Floats) -> "Posterior":
        centre, spread, values = _standardised(values)
        prior, _, inner, projected = _factors(kernel, noise, points, values, inducing)
        unprior = np.linalg.inv(prior)
        both = np.linalg.solve(inner, unprior)
        return cls(kernel, noise, inducing, both.T @ projected, unprior.T @ unprior - both.T @ both, centre, spread)

    def predict(self, points: Floats, *, noisy: bool = True) -> tuple[Floats, Floats]:
        """The mean and the standard deviation: of a new observation, or else of the function itself."""
        near = self.kernel(points, self.support)
        variance = np.maximum(self.kernel.diag(points) - ((near @ self.shrinking) * near).sum(axis=1), 0)
        return self.centre + self.spread * (near @ self.weights), self.spread * np.sqrt(variance + noisy * self.noise)


def fit_process(points: Floats, values: Floats, users: int, inducing_points: int) -> Posterior:
    """`points` are standardised features and then the user. With no `inducing_points`, inference is exact."""
    gaussian = learning("sklearn.gaussian_process", _PURPOSE)
    from tailrace_plugins.inputs.users.kernel import LATENT_SIZE, UserKernel

    # Users start near each other, and not in one spot, where the likelihood has no slope.
    places = np.exp(0.3 * np.random.default_rng(0).standard_normal(users * LATENT_SIZE))
    both = UserKernel(1.0, np.full(points.shape[1] - 1, 2.0), places) + gaussian.kernels.WhiteKernel(0.1, _NOISE_BOUNDS)
    with warnings.catch_warnings():
        # A length at its upper bound is a feature that does not matter, which is a finding and no fault.
        warnings.simplefilter("ignore", learning("sklearn.exceptions", _PURPOSE).ConvergenceWarning)
        if not inducing_points:
            fitted = (
                gaussian.GaussianProcessRegressor(both, optimizer=_climb).fit(points, _standardised(values)[2]).kernel_
            )
            return Posterior.exact(fitted.k1, fitted.k2.noise_level, points, values)
        inducing, standard = _spread_out(points, inducing_points), _standardised(values)[2]

    def shortfall(theta: Floats) -> float:
        both.theta = theta
        return -lower_bound(both.k1, both.k2.noise_level, points, standard, inducing)

    both.theta = _climb(shortfall, both.theta, both.bounds, has_slope=False)[0]
    return Posterior.sparse(both.k1, both.k2.noise_level, points, values, inducing)


def lower_bound(kernel: Any, noise: float, points: Floats, values: Floats, inducing: Floats) -> float:
    """On the log marginal likelihood, which it equals if every point is an inducing point."""
    _, reach, inner, projected = _factors(kernel, noise, points, values, inducing)
    misfit = values @ values / noise - projected @ projected
    unexplained = kernel.diag(points).sum() / noise - (reach**2).sum()
    return float(-(len(values) * np.log(2 * np.pi * noise) + misfit + unexplained) / 2 - np.log(np.diag(inner)).sum())


def _factors(
    kernel: Any, noise: float, points: Floats, values: Floats, inducing: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    identity = np.eye(len(inducing))
    prior = np.linalg.cholesky(kernel(inducing) + _JITTER * kernel.amplitude * identity)
    reach = np.linalg.solve(prior, kernel(inducing, points)) / np.sqrt(noise)
    inner = np.linalg.cholesky(identity + reach @ reach.T)
    return prior, reach, inner, np.linalg.solve(inner, reach @ values) / np.sqrt(noise)


def _climb(shortfall: Any, start: Floats, bounds: Any, *, has_slope: Any = True) -> tuple[Floats, float]:
    from scipy.optimize import minimize

    found = minimize(
        shortfall, start, method="L-BFGS-B", jac=has_slope, bounds=bounds, options={"maxiter": _MOST_ITERATIONS}
    )
    return found.x, float(found.fun)


def _spread_out(points: Floats, count: int) -> Floats:
    """For each user, the points that are nearest the centres of that many clusters."""
    chosen = []
    for user in np.unique(points[:, -1]):
        own = np.unique(points[points[:, -1] == user], axis=0)
        if len(own) > count:
            clusters = learning("sklearn.cluster", _PURPOSE).KMeans(count, n_init=1, random_state=0)
            own = own[np.unique(clusters.fit_transform(own).argmin(axis=0))]
        chosen.append(own)
    return np.vstack(chosen)


def _standardised(values: Floats) -> tuple[float, float, Floats]:
    centre, spread = float(values.mean()), max(float(values.std()), _LEAST_SPREAD)
    return centre, spread, (values - centre) / spread
