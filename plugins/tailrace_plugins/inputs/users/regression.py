"""Gaussian-process regression: exact, by scikit-learn, or sparse, by Titsias's variational bound."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailrace import Floats
from tailrace_plugins.extras import learning

_PURPOSE = "a Gaussian process"
_JITTER = 1e-8
_NOISE_BOUNDS = (1e-4, 10.0)
_MIN_SCALE = 1e-3
_MAX_ITERATIONS = 2000


@dataclass(frozen=True, eq=False)
class Posterior:
    """A Gaussian-process posterior, for targets standardised by `centre` and `scale`.

    With k the `kernel` between a point and the `support`, the mean is k `weights`, and the latent function's variance
    is the prior variance less k `variance_reduction` k'. `noise` is the observation variance, and `converged` says
    whether the search for the hyperparameters did.
    """

    kernel: Any
    noise: float
    support: Floats
    weights: Floats
    variance_reduction: Floats
    centre: float
    scale: float
    converged: bool = True

    @classmethod
    def exact(cls, kernel: Any, noise: float, points: Floats, values: Floats) -> "Posterior":
        centre, scale, values = _standardised(values)
        inverse = np.linalg.inv(kernel(points) + noise * np.eye(len(points)))
        return cls(kernel, noise, points, inverse @ values, inverse, centre, scale)

    @classmethod
    def sparse(cls, kernel: Any, noise: float, points: Floats, values: Floats, inducing: Floats) -> "Posterior":
        centre, scale, values = _standardised(values)
        prior, _, inner, projected = _factors(kernel, noise, points, values, inducing)
        prior_inverse = np.linalg.inv(prior)
        whitened_inner = np.linalg.solve(inner, prior_inverse)
        return cls(
            kernel,
            noise,
            inducing,
            whitened_inner.T @ projected,
            prior_inverse.T @ prior_inverse - whitened_inner.T @ whitened_inner,
            centre,
            scale,
        )

    def predict(self, points: Floats, *, noisy: bool = True) -> tuple[Floats, Floats]:
        """The predictive mean and standard deviation: of an observation if `noisy`, or else of the latent function."""
        covariance = self.kernel(points, self.support)
        variance = np.maximum(
            self.kernel.diag(points) - ((covariance @ self.variance_reduction) * covariance).sum(axis=1), 0
        )
        return self.centre + self.scale * (covariance @ self.weights), self.scale * np.sqrt(
            variance + noisy * self.noise
        )


def fit_process(points: Floats, values: Floats, users: int, inducing_points: int) -> Posterior:
    """Fit the hyperparameters by maximum marginal likelihood, or with `inducing_points` by its variational bound.

    `points` is [observation, feature]: standardised features, and then the user's index.
    """
    gaussian = learning("sklearn.gaussian_process", _PURPOSE)
    from scipy.optimize import minimize

    from tailrace_plugins.inputs.users.kernel import LATENT_SIZE, UserKernel

    # Latent vectors start close but distinct, because their gradient is zero where they coincide.
    places = np.exp(0.3 * np.random.default_rng(0).standard_normal(users * LATENT_SIZE))
    kernel = UserKernel(1.0, np.full(points.shape[1] - 1, 2.0), places) + gaussian.kernels.WhiteKernel(
        0.1, _NOISE_BOUNDS
    )
    converged = True

    def minimise(loss: Any, start: Floats, bounds: Any, *, has_gradient: Any = True) -> tuple[Floats, float]:
        nonlocal converged
        found = minimize(
            loss, start, method="L-BFGS-B", jac=has_gradient, bounds=bounds, options={"maxiter": _MAX_ITERATIONS}
        )
        converged = bool(found.success)
        return found.x, float(found.fun)

    with warnings.catch_warnings():
        # A length scale at its upper bound only means that the feature is irrelevant.
        warnings.simplefilter("ignore", learning("sklearn.exceptions", _PURPOSE).ConvergenceWarning)
        if not inducing_points:
            fitted = (
                gaussian.GaussianProcessRegressor(kernel, optimizer=minimise)
                .fit(points, _standardised(values)[2])
                .kernel_
            )
            return replace(Posterior.exact(fitted.k1, fitted.k2.noise_level, points, values), converged=converged)
        inducing, standard = _choose_inducing(points, inducing_points), _standardised(values)[2]

    def loss(theta: Floats) -> float:
        kernel.theta = theta
        return -lower_bound(kernel.k1, kernel.k2.noise_level, points, standard, inducing)

    kernel.theta = minimise(loss, kernel.theta, kernel.bounds, has_gradient=False)[0]
    return replace(Posterior.sparse(kernel.k1, kernel.k2.noise_level, points, values, inducing), converged=converged)


def lower_bound(kernel: Any, noise: float, points: Floats, values: Floats, inducing: Floats) -> float:
    """Titsias's lower bound on the log marginal likelihood, which is tight if every point is an inducing point."""
    _, whitened, inner, projected = _factors(kernel, noise, points, values, inducing)
    misfit = values @ values / noise - projected @ projected
    trace_term = kernel.diag(points).sum() / noise - (whitened**2).sum()
    return float(-(len(values) * np.log(2 * np.pi * noise) + misfit + trace_term) / 2 - np.log(np.diag(inner)).sum())


def _factors(
    kernel: Any, noise: float, points: Floats, values: Floats, inducing: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The factors of the sparse posterior, for inducing points u and data f.

    They are L = chol(K_uu), A = L^-1 K_uf / sqrt(noise), M = chol(I + A A'), and M^-1 A values / sqrt(noise).
    """
    identity = np.eye(len(inducing))
    prior = np.linalg.cholesky(kernel(inducing) + _JITTER * kernel.amplitude * identity)
    whitened = np.linalg.solve(prior, kernel(inducing, points)) / np.sqrt(noise)
    inner = np.linalg.cholesky(identity + whitened @ whitened.T)
    return prior, whitened, inner, np.linalg.solve(inner, whitened @ values) / np.sqrt(noise)


def _choose_inducing(points: Floats, count: int) -> Floats:
    """The inducing points: for each user, the data points nearest the centres of `count` K-means clusters."""
    chosen = []
    for user in np.unique(points[:, -1]):
        candidates = np.unique(points[points[:, -1] == user], axis=0)
        if len(candidates) > count:
            clusters = learning("sklearn.cluster", _PURPOSE).KMeans(count, n_init=1, random_state=0)
            candidates = candidates[np.unique(clusters.fit_transform(candidates).argmin(axis=0))]
        chosen.append(candidates)
    return np.vstack(chosen)


def _standardised(values: Floats) -> tuple[float, float, Floats]:
    centre, scale = float(values.mean()), max(float(values.std()), _MIN_SCALE)
    return centre, scale, (values - centre) / scale
