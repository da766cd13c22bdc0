"""Quantising one stage's sampled values into cells, each of which is a Markov state."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from tailrace import Floats, Integers

_KNOTS, _ITERATIONS = 100, 15


@dataclass(frozen=True, eq=False)
class Cells:
    """A K-means partition in normal scores, so that neither units nor heavy tails decide where the cells lie.

    `knots` holds each variable's (values, normal scores), to interpolate between. `centres` is [cell, variable], in
    normal scores.
    """

    knots: list[tuple[Floats, Floats]]
    centres: Floats

    @classmethod
    def fitted(cls, sample: Floats, max_cells: int, rng: np.random.Generator) -> tuple["Cells", Integers]:
        """Partition a `sample` [draw, variable]. Returns the cells and the cell of each draw.

        No cell is empty, and they are ordered by the sum of their centre's scores.
        """
        from scipy.cluster.vq import kmeans2

        cells = cls([_knots(column) for column in sample.T], np.zeros((0, sample.shape[1])))
        scores = cells.scores(sample)
        distinct = len(np.unique(scores @ np.sqrt(np.pi + np.arange(scores.shape[1]))))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            centres = kmeans2(scores, min(max_cells, distinct), _ITERATIONS, minit="++", seed=rng)[0]
        centres = centres[np.unique(cls(cells.knots, centres).of(sample))]
        cells = cls(cells.knots, centres[np.argsort(centres.sum(axis=1), kind="stable")])
        return cells, cells.of(sample)

    def scores(self, values: Floats) -> Floats:
        return np.column_stack([np.interp(column, *knots) for column, knots in zip(values.T, self.knots, strict=True)])

    def of(self, values: Floats) -> Integers:
        """The index of the nearest centre to each row of `values` [draw, variable]."""
        distances = (self.centres**2).sum(axis=1) - 2 * self.scores(values) @ self.centres.T
        return np.asarray(distances.argmin(axis=1))


def outcomes_in(members: Floats, cells: Cells, max_outcomes: int) -> tuple[Floats, Floats]:
    """Discretise a cell's `members` [draw, variable] into outcomes [outcome, variable] and their probabilities.

    The outcomes are the means of near-equal slices along the first principal component of the normal scores.
    """
    scores = cells.scores(members)
    scores -= scores.mean(axis=0)
    projection = scores @ np.linalg.eigh(scores.T @ scores)[1][:, -1]
    count = min(max_outcomes, len(members)) if np.ptp(members, axis=0).any() else 1
    slices = np.array_split(members[np.argsort(projection, kind="stable")], count)
    # Rounding in a mean must not move a value that all its members share.
    means = [np.clip(each.mean(axis=0), each.min(axis=0), each.max(axis=0)) for each in slices]
    return np.array(means), np.array([len(each) / len(members) for each in slices])


def _knots(column: Floats) -> tuple[Floats, Floats]:
    values, counts = np.unique(column, return_counts=True)
    scores = ndtri((counts.cumsum() - counts / 2) / len(column))
    chosen = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS)).clip(max=len(scores) - 1))
    return values[chosen], scores[chosen]
