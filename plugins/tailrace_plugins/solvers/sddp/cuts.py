"""The pool of optimality cuts that approximate one node's cost-to-go from below."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from tailrace import Floats, Integers
from tailrace_plugins.solvers.lp.program import Cuts

_INITIAL_CAPACITY = 16
# A cut dominates at a point only if it is higher by this share of its height, plus the rounding error of its terms.
_HIGHER, _ROUNDING = 1e-10, 1e-14
_ADDED, _KEPT, _VISITED = range(3)


class _Arrays(NamedTuple):
    """The storage of a pool, with spare capacity along each last axis.

    `table` is [slopes and then intercept, cut]. Each cut has one of the `ids`, and its `origin` is the index of the
    trial point where it was generated. `points` is [state, point], with a last row for the height of the highest cut,
    and `owner` is the index of that cut. `counts` has the cuts ever added, the cuts kept and the points visited.
    """

    table: Floats
    ids: Integers
    origin: Integers
    points: Floats
    owner: Integers
    counts: Integers


class CutPool:
    """The `active` cuts, oldest first, and every distinct trial point at which a cut was generated.

    A new cut that is not the highest at any trial point is redundant, and is not added. With `select`, a cut is also
    dropped once it is no longer the highest at any: Level 1 selection (de Matos, Philpott and Finardi).
    """

    def __init__(self, states: int, *, select: bool) -> None:
        self._select = select
        table, points = np.zeros((2, states + 1, _INITIAL_CAPACITY))
        ids, origin, owner = np.zeros((3, _INITIAL_CAPACITY), np.int64)
        self._set_arrays(_Arrays(table, ids, origin, points, owner, np.zeros(3, np.int64)))

    def add(self, cuts: Floats, points: Floats) -> None:
        """Add the `cuts` generated at `points`, both in C order. A cut's row begins with its slopes and intercept."""
        table, ids, origin, known, owner, counts = arrays = self._arrays
        if self.active.size + len(cuts) > len(ids) or counts[_VISITED] + len(cuts) > len(owner):
            by_cut = (_with_capacity(part, self.active.size + len(cuts)) for part in (table, ids, origin))
            by_point = (_with_capacity(part, counts[_VISITED] + len(cuts)) for part in (known, owner))
            arrays = _Arrays._make([*by_cut, *by_point, counts])
        _add_cuts(cuts, points, self._select, *arrays)
        self._set_arrays(arrays)

    def hold(self, cuts: Floats, points: Floats) -> None:
        """Replace the pool's cuts with these, with no selection. No cut may be added afterwards."""
        ids, known = np.arange(len(cuts)), np.vstack([points.T, np.zeros(len(cuts))])
        self._set_arrays(_Arrays(np.ascontiguousarray(cuts.T), ids, ids, known, ids, np.full(3, len(cuts))))

    @property
    def added(self) -> int:
        """The number of cuts ever added, which serves as a version number of the pool."""
        return int(self._arrays.counts[_ADDED])

    def heights(self, points: Floats) -> Floats:
        """The height of the highest cut at each point."""
        table = self.active.table[:, : self.active.size]
        return np.asarray((points @ table[:-1] + table[-1]).max(axis=1, initial=-np.inf))

    def origins(self) -> Floats:
        """The distinct trial points at which the active cuts were generated, oldest first: [point, state]."""
        return self._arrays.points[:-1, np.unique(self._arrays.origin[: self.active.size])].T

    def export(self) -> tuple[Floats, Floats]:
        """The active cuts, [cut, slopes and then intercept], each with a point where it is highest, or its origin."""
        size, arrays = self.active.size, self._arrays
        places, owners = arrays.origin[:size].copy(), arrays.owner[: arrays.counts[_VISITED]]
        elsewhere = np.flatnonzero(owners[places[owners]] != owners)
        places[owners[elsewhere]] = elsewhere
        return self.active.table[:, :size].T, arrays.points[:-1, places].T

    def snapshot(self) -> list[NDArray[Any]]:
        """Arrays from which `restore` rebuilds the pool, bit for bit."""
        return list(self._arrays)

    def restore(self, arrays: list[NDArray[Any]]) -> None:
        self._set_arrays(_Arrays._make(map(np.copy, arrays)))

    def _set_arrays(self, arrays: _Arrays) -> None:
        self._arrays = arrays
        self.active = Cuts(arrays.table, arrays.ids, int(arrays.counts[_KEPT]))


def _with_capacity(array: NDArray[Any], needed: int) -> NDArray[Any]:
    if needed <= array.shape[-1]:
        return array
    # An odd number of cache lines a row, so that the rows of a table do not map to the same cache sets.
    larger = np.zeros((*array.shape[:-1], 8 * (needed * 3 // 16 | 1) + 16), array.dtype)
    larger[..., : array.shape[-1]] = array
    return larger


@njit(cache=True)
def _add_cuts(
    cuts: Floats,
    at: Floats,
    select: bool,
    table: Floats,
    ids: Integers,
    origin: Integers,
    points: Floats,
    owner: Integers,
    counts: Integers,
) -> None:
    states = at.shape[1]
    heights = np.empty(counts[_VISITED] + len(cuts))
    for new in range(len(cuts)):
        kept, point = counts[_KEPT], _visit(at[new], table, points, owner, counts)
        visited, is_higher = counts[_VISITED], False
        _combine(cuts[new], points, visited, cuts[new, states], heights)
        for other in range(visited):
            if heights[other] > points[states, other]:
                gross = abs(cuts[new, states])
                for state in range(states):
                    gross += abs(cuts[new, state] * points[state, other])
                if heights[other] - _HIGHER * abs(heights[other]) - _ROUNDING * gross > points[states, other]:
                    points[states, other], owner[other], is_higher = heights[other], kept, True
        if is_higher:
            for row in range(states + 1):
                table[row, kept] = cuts[new, row]
            ids[kept], origin[kept] = counts[_ADDED], point
            counts[_KEPT] += 1
            counts[_ADDED] += 1
    if select:
        counts[_KEPT] = _drop_dominated(table, ids, origin, owner[: counts[_VISITED]], counts[_KEPT])


@njit(cache=True)
def _visit(point: Floats, table: Floats, points: Floats, owner: Integers, counts: Integers) -> int:
    """The index of a trial point, which is appended to `points` if it is new."""
    states, visited, kept = len(point), counts[_VISITED], counts[_KEPT]
    for other in range(visited):
        state = states
        while state and points[state - 1, other] == point[state - 1]:
            state -= 1
        if not state:
            return other
    heights = np.empty(kept)
    _combine(point, table, kept, 0.0, heights)
    points[states, visited] = -np.inf
    for state in range(states):
        points[state, visited] = point[state]
    for cut in range(kept):
        if heights[cut] + table[states, cut] > points[states, visited]:
            points[states, visited], owner[visited] = heights[cut] + table[states, cut], cut
    counts[_VISITED] += 1
    return int(visited)


@njit(cache=True, fastmath={"contract"})
def _combine(factors: Floats, rows: Floats, count: int, constant: float, into: Floats) -> None:
    """Set `into` to `constant + factors @ rows[:-1]`, over the first `count` columns."""
    for column in range(count):
        into[column] = constant
    for row in range(len(rows) - 1):
        factor = factors[row]
        for column in range(count):
            into[column] += factor * rows[row, column]


@njit(cache=True)
def _drop_dominated(table: Floats, ids: Integers, origin: Integers, owner: Integers, count: int) -> int:
    """Drop the cuts that are the highest at no point, compacting the arrays, and return the number kept."""
    place = np.full(count, -1)
    for cut in owner:
        place[cut] = 0
    kept = 0
    for cut in range(count):
        if place[cut] == 0:
            place[cut], ids[kept], origin[kept] = kept, ids[cut], origin[cut]
            for row in range(len(table) if kept < cut else 0):
                table[row, kept] = table[row, cut]
            kept += 1
    for point in range(len(owner)):
        owner[point] = place[owner[point]]
    return kept
