"""A squared-exponential kernel with a length for each feature, and a learned place for each user.

Importing this needs scikit-learn.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from tailrace import Floats

LATENT_SIZE = 2


class UserKernel(Kernel):  # type: ignore[misc]
    """A point's last column is its user, from 0. Users are alike as far as their latent vectors are near.

    scikit-learn fits logarithms, so `places` holds the exponentials of those vectors.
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
        # With one user there is nothing to place.
        return Hyperparameter(
            "places", "numeric", (0.05, 20) if len(self.latents) > 1 else "fixed", np.size(self.places)
        )

    @property
    def latents(self) -> Floats:
        return np.log(self.places).reshape(-1, LATENT_SIZE)

    def __call__(self, X: Floats, Y: Floats | None = None, eval_gradient: bool = False) -> Any:  # noqa: N803
        here = self._placed(X)
        matrix = self.amplitude * np.exp(-cdist(here, here if Y is None else self._placed(Y), "sqeuclidean") / 2)
        if not eval_gradient:
            return matrix
        apart, features = here[:, None] - here[None], X.shape[1] - 1
        parts = [np.ones((len(X), len(X), 1)), apart[..., :features] ** 2]
        for user in range(len(self.latents)) if len(self.latents) > 1 else ():
            is_own = 1.0 * (X[:, -1] == user)
            parts.append(apart[..., features:] * (is_own[None] - is_own[:, None])[..., None])
        return matrix, matrix[..., None] * np.concatenate(parts, axis=-1)

    def diag(self, X: Floats) -> Floats:  # noqa: N803
        return np.full(len(X), self.amplitude)

    def is_stationary(self) -> bool:
        return False

    def _placed(self, points: Floats) -> Floats:
        return np.column_stack([points[:, :-1] / self.lengths, self.latents[points[:, -1].astype(np.int64)]])
