"""Seasonal transition probabilities by maximum likelihood."""

import numpy as np

from tailrace import Floats

# The barrier parameter of each successive solve: a pseudo-count for each destination, spread over the year.
_PSEUDO_COUNTS = 10.0 ** np.arange(1, -9, -1)
_MAX_NEWTON_STEPS = 100
_MAX_HALVINGS = 60
_LIKELIHOOD_TOLERANCE = 1e-10


def fit_transitions(counts: Floats, basis: Floats) -> Floats:
    """Maximum-likelihood probabilities [period, destination] out of one regime, of the form `basis @ coefficients`.

    `counts` is [period, destination], and `basis` is [period, term] with a first column of ones. A logarithmic barrier
    keeps the probabilities valid in every period. It is equivalent to a pseudo-count in every cell, which is driven
    towards zero. An unobserved destination gets a probability of exactly zero.
    """
    totals = counts.sum(axis=0)
    seen = totals > 0
    probabilities = np.tile(totals / totals.sum(), (len(counts), 1))
    if seen.sum() > 1 and basis.shape[1] > 1:
        for pseudo_count in _PSEUDO_COUNTS:
            weights = counts[:, seen] + pseudo_count / len(counts)
            probabilities[:, seen] = _maximise(weights, basis, probabilities[:, seen])
    return np.asarray(probabilities)


def _maximise(weights: Floats, basis: Floats, probabilities: Floats) -> Floats:
    """Maximise sum(weights * log(probabilities)) by Newton's method, with a backtracking (Armijo) line search."""
    for _ in range(_MAX_NEWTON_STEPS):
        direction = _newton_direction(weights, basis, probabilities)
        growth = direction / probabilities
        slope = (weights * growth).sum()
        if slope < _LIKELIHOOD_TOLERANCE:
            break
        length = 0.99 / max(0.99, -growth.min())
        for _ in range(_MAX_HALVINGS):
            if (weights * np.log1p(length * growth)).sum() > 0.1 * length * slope:
                break
            length /= 2
        probabilities = probabilities + length * direction
    return probabilities


def _newton_direction(weights: Floats, basis: Floats, probabilities: Floats) -> Floats:
    """The Newton step [period, destination]. The last destination is eliminated, so each period still sums to 1."""
    free, terms = weights.shape[1] - 1, basis.shape[1]
    gradients = (weights / probabilities).T @ basis
    blocks = [basis.T * curvature @ basis for curvature in (weights / probabilities**2).T]
    hessian = np.tile(blocks[-1], (free, free))
    for destination in range(free):
        span = slice(destination * terms, (destination + 1) * terms)
        hessian[span, span] += blocks[destination]
    change = np.linalg.lstsq(hessian, (gradients[:-1] - gradients[-1]).ravel(), rcond=1e-15)[0].reshape(free, terms)
    return np.asarray(basis @ np.vstack([change, -change.sum(axis=0)]).T)
