"""Fits that carry a table of values into a linear program (Mohseni Taheri, section 4.5)."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tailrace import Floats
from tailrace_plugins.extras import learning

_SPLITS = (0.25, 0.5, 0.75)
_REFITS = 8
_LEAF_SIZES = (10, 20, 40, 80, 160)


def lowest(planes: Floats, points: Floats) -> Floats:
    """The least of some planes [plane, intercept and slopes], which is a concave function."""
    return np.asarray((_with_ones(points) @ planes.T).min(axis=1))


def caret(points: Floats, values: Floats, least_points: int) -> Iterator[Floats]:
    """Concave fits with ever more planes, from the linear one on, until no split helps.

    Each step splits one plane's points along one axis, fits a plane to each side, and then hands every point to its
    lowest plane and fits again.
    """
    design = _with_ones(points)

    error = partial(_error, design, values)
    planes = _plane(design, values)[None]
    while True:
        yield planes
        owner, splits = (design @ planes.T).argmin(axis=1), []
        for at in np.unique(owner):
            for axis in points.T:
                for edge in np.unique(np.quantile(axis[owner == at], _SPLITS)):
                    sides = [(owner == at) & side for side in (axis <= edge, axis > edge)]
                    if min(side.sum() for side in sides) >= least_points:
                        halves = [_plane(design[side], values[side]) for side in sides]
                        splits.append(np.vstack([np.delete(planes, at, axis=0), *halves]))
        best = min(
            (_refitted(design, values, each, least_points) for each in sorted(splits, key=error)[:3]),
            key=error,
            default=planes,
        )
        if not error(best) < (1 - 1e-9) * error(planes) - 1e-20 * float(values @ values):
            return
        planes = best


def _refitted(design: Floats, values: Floats, planes: Floats, least_points: int) -> Floats:
    for _ in range(_REFITS):
        owners = (design @ planes.T).argmin(axis=1) == np.arange(len(planes))[:, None]
        again = [
            _plane(design[own], values[own]) if own.sum() >= least_points else plane
            for own, plane in zip(owners, planes, strict=True)
        ]
        if not _error(design, values, np.array(again)) < _error(design, values, planes):
            break
        planes = np.array(again)
    return planes


def _error(design: Floats, values: Floats, planes: Floats) -> float:
    return float((((design @ planes.T).min(axis=1) - values) ** 2).sum())


def tree_predictions(points: Floats, values: Floats, asked: Floats) -> Iterator[Floats]:
    """Of a regression tree with a plane in each leaf, for each of some sizes of leaf."""
    trees = learning("sklearn.tree", "the piecewise-linear tree")
    for size in _LEAF_SIZES:
        tree = trees.DecisionTreeRegressor(min_samples_leaf=size, random_state=0).fit(points, values)
        leaves, wanted, predicted = tree.apply(points), tree.apply(asked), np.empty(len(asked))
        for leaf in np.unique(wanted):
            # About the leaf's centre, so that a plane is flat along an axis on which its points do not differ.
            own, centre = leaves == leaf, points[leaves == leaf].mean(axis=0)
            plane = _plane(_with_ones(points[own] - centre), values[own])
            predicted[wanted == leaf] = _with_ones(asked[wanted == leaf] - centre) @ plane
        yield predicted


def _with_ones(points: Floats) -> Floats:
    return np.column_stack([np.ones(len(points)), points])


def _plane(design: Floats, values: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(design, values)[0], np.float64)
