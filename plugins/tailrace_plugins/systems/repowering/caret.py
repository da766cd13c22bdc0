"""Piecewise-linear regressions of a value function: CARET, and a tree to compare (Mohseni Taheri, section 4.5)."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tailrace import Floats
from tailrace_plugins.extras import learning

_SPLITS = (0.25, 0.5, 0.75)
_REFITS = 8
_LEAF_SIZES = (10, 20, 40, 80, 160)


def lower_envelope(planes: Floats, points: Floats) -> Floats:
    """The minimum of `planes` [plane, intercept and slopes] at each of the `points` [point, axis]. It is concave."""
    return np.asarray((_with_ones(points) @ planes.T).min(axis=1))


def caret(points: Floats, values: Floats, min_points: int) -> Iterator[Floats]:
    """Yield concave piecewise-linear least-squares fits with one more plane each time, until no split lowers the error.

    The first is the linear fit. Each step splits one plane's points along one axis, with at least `min_points` on each
    side, and fits a plane to each. It then assigns every point to its lowest plane, and refits.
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
                    if min(side.sum() for side in sides) >= min_points:
                        halves = [_plane(design[side], values[side]) for side in sides]
                        splits.append(np.vstack([np.delete(planes, at, axis=0), *halves]))
        best = min(
            (_refitted(design, values, each, min_points) for each in sorted(splits, key=error)[:3]),
            key=error,
            default=planes,
        )
        if not error(best) < (1 - 1e-9) * error(planes) - 1e-20 * float(values @ values):
            return
        planes = best


def _refitted(design: Floats, values: Floats, planes: Floats, min_points: int) -> Floats:
    for _ in range(_REFITS):
        owners = (design @ planes.T).argmin(axis=1) == np.arange(len(planes))[:, None]
        refitted = [
            _plane(design[members], values[members]) if members.sum() >= min_points else plane
            for members, plane in zip(owners, planes, strict=True)
        ]
        if not _error(design, values, np.array(refitted)) < _error(design, values, planes):
            break
        planes = np.array(refitted)
    return planes


def _error(design: Floats, values: Floats, planes: Floats) -> float:
    return float((((design @ planes.T).min(axis=1) - values) ** 2).sum())


def tree_predictions(points: Floats, values: Floats, queries: Floats) -> Iterator[Floats]:
    """For each minimum leaf size, yield the predictions at `queries` of a regression tree with linear leaves."""
    trees = learning("sklearn.tree", "the piecewise-linear tree")
    for size in _LEAF_SIZES:
        tree = trees.DecisionTreeRegressor(min_samples_leaf=size, random_state=0).fit(points, values)
        leaves, query_leaves, predicted = tree.apply(points), tree.apply(queries), np.empty(len(queries))
        for leaf in np.unique(query_leaves):
            # Centring gives the plane a zero slope along any axis on which the leaf's points are constant.
            members, centre = leaves == leaf, points[leaves == leaf].mean(axis=0)
            plane = _plane(_with_ones(points[members] - centre), values[members])
            predicted[query_leaves == leaf] = _with_ones(queries[query_leaves == leaf] - centre) @ plane
        yield predicted


def _with_ones(points: Floats) -> Floats:
    return np.column_stack([np.ones(len(points)), points])


def _plane(design: Floats, values: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(design, values)[0], np.float64)
