"""The cuts under one node's future cost."""

import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.sddp.kernels import add_cut

_FIRST_ROOM = 64


class CutPool:
    """Every cut, each with the point that it was made at, in the `units` of the states and then the future cost.

    The first `count` columns of `active` are the cuts that solves use, and `ids` numbers them among all `made`.
    """

    def __init__(self, units: Floats, *, select: bool) -> None:
        self.made = self.count = 0
        self._units, self._select = units, select
        self._cuts, self._points, self.active = (np.zeros((len(units), _FIRST_ROOM)) for _ in range(3))
        self._owner, self.ids = (np.zeros(_FIRST_ROOM, np.int64) for _ in range(2))

    def add(self, tangent: Floats, point: Floats) -> None:
        """The cut with the tangent's slopes that has its last entry as the value at the point."""
        if self.made + 1 == len(self.ids):
            self._cuts, self._points, self.active = (
                np.pad(array, ((0, 0), (0, self.made))) for array in (self._cuts, self._points, self.active)
            )
            self._owner, self.ids = (np.pad(array, (0, self.made)) for array in (self._owner, self.ids))
        arrays = self._cuts, self._points, self._owner, self.active, self.ids
        self.count = add_cut(tangent, point, self._units, self._select, self.made, *arrays)
        self.made += 1

    def export(self, *, only_active: bool) -> tuple[Floats, Floats]:
        """The cuts as [cut, slopes and then intercept], and their points, in the problem's own units."""
        chosen = self.ids[: self.count] if only_active else np.arange(self.made)
        per_unit = self._units[-1] / np.append(self._units[:-1], 1)
        return self._cuts[:, chosen].T * per_unit, self._points[:-1, chosen].T * self._units[:-1]

    def load(self, cuts: Floats, points: Floats) -> None:
        for cut, point in zip(cuts, points, strict=True):
            self.add(np.append(cut[:-1], cut[-1] + cut[:-1] @ point), point.copy())

    def snapshot(self) -> list[np.ndarray]:
        """Arrays from which `restore` makes the same pool, to the last bit."""
        counts = np.array([self.made, self.count])
        return [counts, *(array[..., : self.made + 2] for array in (self._cuts, self._points, self._owner, self.ids))]

    def restore(self, arrays: list[np.ndarray]) -> None:
        self.made, self.count = arrays[0].tolist()
        room = ((0, self.made + 2 - arrays[-1].size),)
        self._cuts, self._points = (np.pad(array, ((0, 0), *room)) for array in arrays[1:3])
        self._owner, self.ids = (np.pad(array, room) for array in arrays[3:])
        self.active = np.zeros(self._cuts.shape)
        self.active[:, : self.count] = self._cuts[:, self.ids[: self.count]]
