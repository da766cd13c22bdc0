"""A squared-exponential kernel with automatic relevance determination (ARD) and a latent vector for each user.

Importing this module needs scikit-learn.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from tailrace import Floats

LATENT_SIZE = 2


class UserKernel(Kernel):  # type: ignore[misc]
    """A point's last column is its user's index, which the kernel replaces with that user's latent vector.

    `lengths` holds each feature's length scale. scikit-learn optimises the logarithms of hyperparameters, so `places`
    holds the exponentials of the latent vectors, flattened.
    """

    def __init__(self, amplitude: float, lengths: Floats, places: Floats) -> None:
        self.amplitude, self.lengths, self.places = amplitude, lengths, places

    @property
    def hyperparameter_amplitude(self) -> Any:
        return Hyperparameter("amplitude", "numeric", (1e-3, 1e2))

    @property
    def hyperparameter_lengths(self) -> Any:
        return Hyperparameter("lengths", "numeric", (0.2, 1e3), np.size(self.lengths))

    @property
    def hyperparameter_places(self) -> Any:
        # A single user's latent vector has no effect, so it is not optimised.
        return Hyperparameter(
            "places", "numeric", (0.05, 20) if len(self.latents) > 1 else "fixed", np.size(self.places)
        )

    @property
    def latents(self) -> Floats:
        return np.log(self.places).reshape(-1, LATENT_SIZE)

    def __call__(self, X: Floats, Y: Floats | None = None, eval_gradient: bool = False) -> Any:  # noqa: N803
        embedded = self._embedded(X)
        matrix = self.amplitude * np.exp(
            -cdist(embedded, embedded if Y is None else self._embedded(Y), "sqeuclidean") / 2
        )
        if not eval_gradient:
            return matrix
        differences, features = embedded[:, None] - embedded[None], X.shape[1] - 1
        parts = [np.ones((len(X), len(X), 1)), differences[..., :features] ** 2]
        for user in range(len(self.latents)) if len(self.latents) > 1 else ():
            is_user = 1.0 * (X[:, -1] == user)
            parts.append(differences[..., features:] * (is_user[None] - is_user[:, None])[..., None])
        return matrix, matrix[..., None] * np.concatenate(parts, axis=-1)

    def diag(self, X: Floats) -> Floats:  # noqa: N803
        return np.full(len(X), self.amplitude)

    def is_stationary(self) -> bool:
        return False

    def _embedded(self, points: Floats) -> Floats:
        return np.column_stack([points[:, :-1] / self.lengths, self.latents[points[:, -1].astype(np.int64)]])
