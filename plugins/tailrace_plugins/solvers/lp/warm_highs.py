"""One stage in HiGHS, kept warm from solve to solve."""

import highspy
import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.lp.highs import load_lp
from tailrace_plugins.solvers.lp.stages import ScaledStage
from tailrace_plugins.solvers.sddp.cuts import CutPool

_TOLERANCE = 1e-9


class WarmHighs:
    """It has no time limit, since HiGHS would count all its solves toward that."""

    def __init__(self, stage: ScaledStage) -> None:
        self._stage = stage
        self._highs = load_lp(
            stage.cost, stage.matrix, (stage.row_lower, stage.row_upper), (stage.lower, stage.upper), _TOLERANCE
        )
        self._highs.setOptionValue("presolve", "off")
        self._rows, self._columns = (np.arange(size, dtype=np.int32) for size in stage.matrix.shape)
        self._cut_ids = np.zeros(0, np.int64)

    def follow(self, pool: CutPool) -> None:
        """Make the cut rows the pool's active cuts."""
        active = pool.ids[: pool.count]
        dropped = np.isin(self._cut_ids, active, invert=True)
        if dropped.any():
            self._highs.deleteRows(int(dropped.sum()), (len(self._rows) + np.flatnonzero(dropped)).astype(np.int32))
        new = np.flatnonzero(np.isin(active, self._cut_ids, invert=True))
        if len(new):
            cuts, width = pool.active[:, new].T, len(pool.active)
            scale = 1 / np.sqrt(np.abs(cuts[:, :-1]).max(axis=1, initial=1))
            entries = np.column_stack([-cuts[:, :-1], np.ones(len(new))]) * scale[:, None]
            starts, columns = width * np.arange(len(new), dtype=np.int32), np.tile(self._columns[:width], len(new))
            self._highs.addRows(
                len(new), scale * cuts[:, -1], np.full(len(new), np.inf), entries.size, starts, columns, entries.ravel()
            )
        self._cut_ids = np.concatenate([self._cut_ids[~dropped], active[new]])

    def solve(self, shift: Floats, cost: Floats | None) -> Floats | None:
        """The optimal value, the rows' prices and the columns, one after another, or None if there is no optimum."""
        stage, highs = self._stage, self._highs
        highs.changeRowsBounds(len(self._rows), self._rows, stage.row_lower - shift, stage.row_upper - shift)
        if cost is not None:
            highs.changeColsCost(len(self._columns), self._columns, cost)
        highs.run()
        # A warm start can go wrong, and a tight tolerance can be out of reach.
        for presolve, tolerance in (("off", _TOLERANCE), ("on", 100 * _TOLERANCE)):
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                highs.clearSolver()
                self._configure(presolve, tolerance)
                highs.run()
                self._configure("off", _TOLERANCE)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        # Each use of a solution's vector copies all of it, so each is read once.
        solution = highs.getSolution()
        columns = np.clip(solution.col_value, stage.lower, stage.upper)
        return np.concatenate([[highs.getObjectiveValue()], solution.row_dual[: len(self._rows)], columns])

    def _configure(self, presolve: str, tolerance: float) -> None:
        self._highs.setOptionValue("presolve", presolve)
        self._highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        self._highs.setOptionValue("dual_feasibility_tolerance", tolerance)
