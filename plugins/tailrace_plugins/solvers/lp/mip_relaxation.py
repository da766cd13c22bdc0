"""A relaxation of a MIP whose numbers are all within the range that HiGHS handles reliably."""

import highspy
import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.lp.big_m import BIG_M_FROM, Rows, implied_bounds, tighten_big_ms
from tailrace_plugins.solvers.lp.highs import Status, load_highs
from tailrace_plugins.solvers.lp.program import Program, from_entries
from tailrace_plugins.solvers.lp.scaling import FAR, Scaling, without_distant_bounds

_OPTIONS = {
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    # This heuristic takes longer than most of these solves do in total.
    "mip_heuristic_run_feasibility_jump": False,
}
# HiGHS rejects a semi-continuous column with a larger upper bound.
_MAX_SEMI_CONTINUOUS = 1e5
_MAX_PENALTY = 1e4
_NONZERO = 1e-9


class MipRelaxation:
    """The scaled MIP without fixed columns or distant bounds, with penalties clipped and big Ms tightened.

    Every solution that beats the objective value `incumbent` stays feasible, at no more than its original cost.
    """

    def __init__(self, program: Program, scaling: Scaling, incumbent: float) -> None:
        self._program, self._scaling, columns = program, scaling, np.arange(len(program.cost))
        self._is_integer, self._is_total = np.isin(columns, program.integer), np.isin(columns, program.totals)
        is_fixed = program.lower == program.upper
        self._fixed_values = np.where(is_fixed, program.lower, 0.0)
        self._constant = float(program.cost @ self._fixed_values)
        self._lower, self._upper = without_distant_bounds(self._scaled(program.lower), self._scaled(program.upper))
        full_cost = np.where(is_fixed, 0.0, program.cost * scaling.column / scaling.cost)
        self._all_rows = self._rows = self._cap_penalties(self._scaled_rows(), full_cost)
        self._dropped, semi = np.zeros(len(program.row_lower), np.bool_), program.semi_continuous
        self._minimum = program.least / scaling.column[semi]
        if (np.abs(self._all_rows.value) > BIG_M_FROM).any() or (self._upper[semi] > _MAX_SEMI_CONTINUOUS).any():
            bounds = self._lower, self._upper
            implied = implied_bounds(self._all_rows, bounds, full_cost, (incumbent - self._constant) / scaling.cost)
            self._rows, self._dropped = tighten_big_ms(self._all_rows, bounds, implied, self._is_integer)
            self._upper[semi] = np.minimum(self._upper[semi], np.ceil(2 * implied[1][semi] + self._minimum))
        upper = self._upper[semi]
        self._is_native = (self._lower[semi] == 0) & (self._minimum <= upper) & (upper <= _MAX_SEMI_CONTINUOUS)

    def solve(self) -> tuple[float, Floats] | None:
        """HiGHS's dual bound (+inf if infeasible) and its unscaled point, or None if HiGHS is inconclusive."""
        types, rows, native = highspy.HighsVarType, self._rows, self._program.semi_continuous[self._is_native]
        kinds, lower = self._is_integer * int(types.kInteger), self._lower.copy()
        kinds[native] = np.where(self._is_integer[native], int(types.kSemiInteger), int(types.kSemiContinuous))
        lower[native] = self._minimum[self._is_native]
        matrix = from_entries(rows.row, rows.column, rows.value, self._program.matrix.shape)
        highs = load_highs(
            self._cost, matrix, without_distant_bounds(rows.lower, rows.upper), (lower, self._upper), kinds
        )
        for option, setting in _OPTIONS.items():
            highs.setOptionValue(option, setting)
        highs.run()
        if highs.getModelStatus() == Status.kInfeasible:
            return np.inf, self._fixed_values
        if highs.getModelStatus() != Status.kOptimal or not kinds.any():
            return None
        point = self._fixed_values + np.array(highs.getSolution().col_value) * self._scaling.column
        return highs.getInfo().mip_dual_bound * self._scaling.cost + self._constant, point

    def scaling_for_penalties(self, point: Floats) -> Scaling | None:
        """A coarser scaling that clips no penalty incurred at the point, or None if no such penalty was clipped."""
        largest, scaling = self._penalty[self._scaled(point) > _NONZERO].max(initial=0), self._scaling
        if largest <= _MAX_PENALTY:
            return None
        factor = 2 * largest / _MAX_PENALTY
        row, column = scaling.row * factor**self._is_total_row, scaling.column * factor**self._is_total
        return scaling._replace(row=row, column=column, cost=scaling.cost * factor)

    def repaired(self, point: Floats) -> Floats:
        """The point, adjusted towards the constraints that the relaxation dropped.

        An integer with a big M moves by one if its dropped row is violated. A non-zero semi-continuous column that
        HiGHS treated as continuous is raised to its minimum.
        """
        rows, scaled, semi = self._all_rows, self._scaled(point), self._program.semi_continuous
        activity = np.bincount(rows.row, rows.value * scaled[rows.column], len(rows.lower))
        wanted = np.sign(np.clip(activity, rows.lower, rows.upper) - activity) * self._dropped
        is_switch = self._is_integer[rows.column] & (np.abs(rows.value) > BIG_M_FROM)
        pulls = np.bincount(rows.column, wanted[rows.row] * np.sign(rows.value) * is_switch, len(point))
        moved: Floats = point + np.sign(pulls)
        moved[semi] = np.maximum(moved[semi], self._program.least * (~self._is_native & (scaled[semi] > _NONZERO)))
        return moved

    def _scaled(self, columns: Floats) -> Floats:
        return (columns - self._fixed_values) / self._scaling.column

    def _scaled_rows(self) -> Rows:
        program, scaling, height = self._program, self._scaling, len(self._program.row_lower)
        row, column, value, _ = program.entries
        offset = np.bincount(row, value * self._fixed_values[column], height)
        kept = (program.lower != program.upper)[column]
        row, column, value = row[kept], column[kept], (value * scaling.column[column] / scaling.row[row])[kept]
        # A right-hand side as large as its row's big M is not a stand-in for infinity.
        far = FAR + np.bincount(row, np.abs(value) * self._is_integer[column], height)
        lower, upper = (program.row_lower - offset) / scaling.row, (program.row_upper - offset) / scaling.row
        return Rows(row, column, value, np.where(lower < -far, -np.inf, lower), np.where(upper > far, np.inf, upper))

    def _cap_penalties(self, rows: Rows, cost: Floats) -> Rows:
        """Clip large penalties, in the objective and in the rows that bound a total from below.

        The optimum is unchanged, provided that no clipped penalty is incurred.
        """
        self._is_total_row, is_priced = rows.having(self._is_total[rows.column]), (self._lower >= 0) & ~self._is_total
        is_charged = (self._is_total_row & (rows.upper == np.inf))[rows.row] & is_priced[rows.column]
        self._cost, self._penalty = np.where(is_priced, np.minimum(cost, _MAX_PENALTY), cost), cost * is_priced
        np.maximum.at(self._penalty, rows.column[is_charged], -rows.value[is_charged])
        capped = np.where(is_charged, np.maximum(rows.value, -_MAX_PENALTY), rows.value)
        return Rows(rows.row, rows.column, capped, rows.lower, rows.upper)
