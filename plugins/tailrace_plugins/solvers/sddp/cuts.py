"""The cuts under one node's cost-to-go."""

import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.lp.program import Cuts
from tailrace_plugins.solvers.sddp.kernels import add_cut

_FIRST_ROOM = 64


class CutPool:
    """Every cut that was `made`, each with its point. `active` has those that solves use."""

    def __init__(self, states: int, *, select: bool) -> None:
        self.made, self._select = 0, select
        self._cuts, self._points, table = (np.zeros((states + 1, _FIRST_ROOM)) for _ in range(3))
        self._owner, ids = (np.zeros(_FIRST_ROOM, np.int64) for _ in range(2))
        self.active = Cuts(table, ids, 0)

    def add(self, cut: Floats, point: Floats) -> None:
        """A cut starts with its slopes and then its intercept."""
        table, ids, _ = self.active
        if self.made + 1 == len(ids):
            self._cuts, self._points, table = (
                np.pad(array, ((0, 0), (0, self.made))) for array in (self._cuts, self._points, table)
            )
            self._owner, ids = (np.pad(array, (0, self.made)) for array in (self._owner, ids))
        size = add_cut(cut, point, self._select, self.made, self._cuts, self._points, self._owner, table, ids)
        self.active = Cuts(table, ids, size)
        self.made += 1

    def export(self) -> tuple[Floats, Floats]:
        """The active cuts as [cut, slopes and then intercept], and their points."""
        chosen = self.active.ids[: self.active.size]
        return self._cuts[:, chosen].T, self._points[:-1, chosen].T

    def load(self, cuts: Floats, points: Floats) -> None:
        for cut, point in zip(cuts, points, strict=True):
            self.add(cut.copy(), point.copy())

    def snapshot(self) -> list[np.ndarray]:
        """Arrays from which `restore` makes the same pool, to the last bit."""
        arrays = self._cuts, self._points, self._owner, self.active.ids
        return [np.array([self.made, self.active.size]), *(array[..., : self.made + 2] for array in arrays)]

    def restore(self, arrays: list[np.ndarray]) -> None:
        self.made, size = arrays[0].tolist()
        room = ((0, self.made + 2 - arrays[-1].size),)
        self._cuts, self._points = (np.pad(array, ((0, 0), *room)) for array in arrays[1:3])
        self._owner, ids = (np.pad(array, room) for array in arrays[3:])
        self.active = Cuts(np.zeros(self._cuts.shape), ids, size)
        self.active.table[:, :size] = self._cuts[:, ids[:size]]
