"""Numerical helpers that the Gaussian input models share."""

import numpy as np

from tailrace import Floats


def covariance_root(covariance: Floats) -> Floats:
    """The symmetric square root of a covariance matrix. Unlike a Cholesky factor, it allows a singular matrix."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    return np.asarray(eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)) @ eigenvectors.T)


def ar1_coefficient(before: Floats, after: Floats) -> float:
    """The least-squares coefficient of a zero-mean AR(1), from pairs of consecutive values."""
    return float(before @ after / (before @ before)) if before.any() else 0.0
