"""A relaxation of a mixed-integer program that has only numbers which HiGHS can be trusted with."""

import highspy
import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.lp.big_m import LARGEST, Rows, implied_bounds, tamed
from tailrace_plugins.solvers.lp.highs import Status, load_highs
from tailrace_plugins.solvers.lp.program import Program, from_entries
from tailrace_plugins.solvers.lp.scaling import FAR, Scaling, without_far_caps

_OPTIONS = {
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    # It takes longer than the whole of most solves here.
    "mip_heuristic_run_feasibility_jump": False,
}
# HiGHS takes no semi-continuous column with a larger upper bound.
_MOST_SEMI_CONTINUOUS = 1e5
_DEAREST = 1e4
_USED = 1e-9


class TameRelaxation:
    """The scaled program without its fixed columns and far caps, with its penalties capped and its big Ms lowered.

    It keeps every solution that is better than the `best` so far, at no more than its cost.
    """

    def __init__(self, program: Program, scaling: Scaling, best: float) -> None:
        self._program, self._scaling, every = program, scaling, np.arange(len(program.cost))
        self._is_integer, self._is_total = np.isin(every, program.integer), np.isin(every, program.totals)
        is_fixed = program.lower == program.upper
        self._levels = np.where(is_fixed, program.lower, 0.0)
        self._constant = float(program.cost @ self._levels)
        self._lower, self._upper = without_far_caps(self._scaled(program.lower), self._scaled(program.upper))
        full_cost = np.where(is_fixed, 0.0, program.cost * scaling.column / scaling.cost)
        self._whole = self._rows = self._cap_penalties(self._scaled_rows(), full_cost)
        self._dropped, sized = np.zeros(len(program.row_lower), np.bool_), program.semi_continuous
        self._least = program.least / scaling.column[sized]
        if (np.abs(self._whole.value) > LARGEST).any() or (self._upper[sized] > _MOST_SEMI_CONTINUOUS).any():
            bounds = self._lower, self._upper
            implied = implied_bounds(self._whole, bounds, full_cost, (best - self._constant) / scaling.cost)
            self._rows, self._dropped = tamed(self._whole, bounds, implied, self._is_integer)
            self._upper[sized] = np.minimum(self._upper[sized], np.ceil(2 * implied[1][sized] + self._least))
        upper = self._upper[sized]
        self._is_told = (self._lower[sized] == 0) & (self._least <= upper) & (upper <= _MOST_SEMI_CONTINUOUS)

    def solve(self) -> tuple[float, Floats] | None:
        """HiGHS's bound, which is infinite if there is no solution, and its point. None if it gives no verdict."""
        types, rows, told = highspy.HighsVarType, self._rows, self._program.semi_continuous[self._is_told]
        kinds, lower = self._is_integer * int(types.kInteger), self._lower.copy()
        kinds[told] = np.where(self._is_integer[told], int(types.kSemiInteger), int(types.kSemiContinuous))
        lower[told] = self._least[self._is_told]
        matrix = from_entries(rows.row, rows.column, rows.value, self._program.matrix.shape)
        highs = load_highs(self._cost, matrix, without_far_caps(rows.lower, rows.upper), (lower, self._upper), kinds)
        for option, setting in _OPTIONS.items():
            highs.setOptionValue(option, setting)
        highs.run()
        if highs.getModelStatus() == Status.kInfeasible:
            return np.inf, self._levels
        if highs.getModelStatus() != Status.kOptimal or not kinds.any():
            return None
        point = self._levels + np.array(highs.getSolution().col_value) * self._scaling.column
        return highs.getInfo().mip_dual_bound * self._scaling.cost + self._constant, point

    def scaling_for_penalties(self, point: Floats) -> Scaling | None:
        """One under which no penalty that the point pays is capped, or None if none was."""
        dearest, scaling = self._penalty[self._scaled(point) > _USED].max(initial=0), self._scaling
        if dearest <= _DEAREST:
            return None
        factor = 2 * dearest / _DEAREST
        row, column = scaling.row * factor**self._of_totals, scaling.column * factor**self._is_total
        return scaling._replace(row=row, column=column, cost=scaling.cost * factor)

    def switched_on(self, point: Floats) -> Floats:
        """The point, moved toward what was dropped: a switch is thrown if its row is broken, and a semi-continuous
        column that is used at all has its least size."""
        rows, scaled, sized = self._whole, self._scaled(point), self._program.semi_continuous
        activity = np.bincount(rows.row, rows.value * scaled[rows.column], len(rows.lower))
        wanted = np.sign(np.clip(activity, rows.lower, rows.upper) - activity) * self._dropped
        is_switch = self._is_integer[rows.column] & (np.abs(rows.value) > LARGEST)
        pulls = np.bincount(rows.column, wanted[rows.row] * np.sign(rows.value) * is_switch, len(point))
        moved: Floats = point + np.sign(pulls)
        moved[sized] = np.maximum(moved[sized], self._program.least * (~self._is_told & (scaled[sized] > _USED)))
        return moved

    def _scaled(self, columns: Floats) -> Floats:
        return (columns - self._levels) / self._scaling.column

    def _scaled_rows(self) -> Rows:
        program, scaling, height = self._program, self._scaling, len(self._program.row_lower)
        row, column, value, _ = program.entries
        offset = np.bincount(row, value * self._levels[column], height)
        kept = (program.lower != program.upper)[column]
        row, column, value = row[kept], column[kept], (value * scaling.column[column] / scaling.row[row])[kept]
        # A right side that is as large as its row's big M is no far cap.
        far = FAR + np.bincount(row, np.abs(value) * self._is_integer[column], height)
        lower, upper = (program.row_lower - offset) / scaling.row, (program.row_upper - offset) / scaling.row
        return Rows(row, column, value, np.where(lower < -far, -np.inf, lower), np.where(upper > far, np.inf, upper))

    def _cap_penalties(self, rows: Rows, cost: Floats) -> Rows:
        """In the objective, and in the rows that hold a total above some costs. The optimum is the same if they are
        still not paid."""
        self._of_totals, is_priced = rows.having(self._is_total[rows.column]), (self._lower >= 0) & ~self._is_total
        is_charged = (self._of_totals & (rows.upper == np.inf))[rows.row] & is_priced[rows.column]
        self._cost, self._penalty = np.where(is_priced, np.minimum(cost, _DEAREST), cost), cost * is_priced
        np.maximum.at(self._penalty, rows.column[is_charged], -rows.value[is_charged])
        capped = np.where(is_charged, np.maximum(rows.value, -_DEAREST), rows.value)
        return Rows(rows.row, rows.column, capped, rows.lower, rows.upper)
