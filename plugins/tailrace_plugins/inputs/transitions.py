"""Seasonal transition probabilities by maximum likelihood."""

import numpy as np

from tailrace import Floats

# How many made-up transitions to each regime are spread over the year, at each stage.
_PSEUDO_COUNTS = 10.0 ** np.arange(1, -9, -1)
_MOST_NEWTON_STEPS = 100
_MOST_HALVINGS = 60
_LIKELIHOOD_TOLERANCE = 1e-10


def fit_transitions(counts: Floats, basis: Floats) -> Floats:
    """The likeliest probabilities [period, destination] of the form `basis @ coefficients`, out of one regime.

    `counts` is [period, destination], and the first column of `basis` is all ones. The probabilities must be
    valid in every period. A logarithmic barrier keeps them so, and is the same as adding a small made-up
    count everywhere, which then shrinks away. A destination that was never seen gets exactly zero.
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
    """Newton's method on sum(weights * log(probabilities)), halving a step until it is valid and gains."""
    for _ in range(_MOST_NEWTON_STEPS):
        direction = _newton_direction(weights, basis, probabilities)
        growth = direction / probabilities
        slope = (weights * growth).sum()
        if slope < _LIKELIHOOD_TOLERANCE:
            break
        length = 0.99 / max(0.99, -growth.min())
        for _ in range(_MOST_HALVINGS):
            if (weights * np.log1p(length * growth)).sum() > 0.1 * length * slope:
                break
            length /= 2
        probabilities = probabilities + length * direction
    return probabilities


def _newton_direction(weights: Floats, basis: Floats, probabilities: Floats) -> Floats:
    """The last destination takes up the change in the others, so that each period still sums to 1."""
    free, terms = weights.shape[1] - 1, basis.shape[1]
    gradients = (weights / probabilities).T @ basis
    blocks = [basis.T * curvature @ basis for curvature in (weights / probabilities**2).T]
    hessian = np.tile(blocks[-1], (free, free))
    for destination in range(free):
        span = slice(destination * terms, (destination + 1) * terms)
        hessian[span, span] += blocks[destination]
    change = np.linalg.lstsq(hessian, (gradients[:-1] - gradients[-1]).ravel(), rcond=1e-15)[0].reshape(free, terms)
    return np.asarray(basis @ np.vstack([change, -change.sum(axis=0)]).T)
