"""Cold-started HiGHS with iterative refinement.

The method is from Gleixner, Steffy and Wolter, "Iterative Refinement for Linear Programming". If a solution fails
verification, its primal and dual residuals are scaled up to about 1, and HiGHS solves an LP for the correction. Later
rounds thus resolve errors that the first scaling left within HiGHS's tolerances.
"""

import numpy as np

from tailrace import INFINITE_FROM, Floats
from tailrace_plugins.solvers.lp.checks import ROUNDING, Checker
from tailrace_plugins.solvers.lp.highs import Status, load_highs
from tailrace_plugins.solvers.lp.program import Program, Solution, from_entries
from tailrace_plugins.solvers.lp.reduction import ZERO_TOLERANCE
from tailrace_plugins.solvers.lp.scaling import FAR, Scaling, without_distant_bounds

_MAX_ROUNDS = 20


def refine(program: Program, scaling: Scaling, checker: Checker, **options: str) -> Solution | None:
    """A verified optimum, or None if none is found.

    `options` are passed to HiGHS. Rounds after the first always use the simplex method.
    """
    state = _Refinement(program, scaling)
    for option, value in options.items():
        state.highs.setOptionValue(option, value)
    for iteration in range(_MAX_ROUNDS):
        status = state.correct()
        state.highs.setOptionValue("solver", "simplex")
        if status != Status.kOptimal:
            if status == Status.kInfeasible or not state.reduce_magnification():
                return None
        elif solution := checker.optimum(*state.answer()):
            return solution
        elif not state.magnify_errors(rows_first=not iteration):
            return None
    return None


class _Refinement:
    """The scaled program in equality form, with a slack column for each inequality, and the current iterate.

    In each correction LP, the primal step is multiplied by `_primal_scale`, and the dual step by `_dual_scale`.
    """

    def __init__(self, program: Program, scaling: Scaling) -> None:
        self._scaling = scaling
        (height, width), (row, column, value, _) = program.matrix.shape, program.entries
        lower = np.where(program.row_lower > -INFINITE_FROM, program.row_lower, -np.inf) / scaling.row
        upper = np.where(program.row_upper < INFINITE_FROM, program.row_upper, np.inf) / scaling.row
        self._ranged = ranged = np.flatnonzero(lower != upper)
        self._rhs = np.where(lower == upper, lower, 0.0)
        self._gross = program.unchanged().gross[0] / scaling.row
        self._lower = np.append(program.lower / scaling.column, lower[ranged])
        self._upper = np.append(program.upper / scaling.column, upper[ranged])
        self._cost = np.append(program.cost * scaling.column / scaling.cost, np.zeros(len(ranged)))
        self._row, self._column = np.append(row, ranged), np.append(column, width + np.arange(len(ranged)))
        self._value = np.append(value * scaling.column[column] / scaling.row[row], -np.ones(len(ranged)))

        self._point, self._duals = np.clip(0.0, self._lower, self._upper), np.zeros(height)
        self._compute_residuals()
        self._primal_scale = _normaliser(max(np.abs(self._residual).max(initial=0) / FAR, 1))
        self._dual_scale = 1.0
        # Fixed columns are left out of the matrix, since they may have big-M coefficients.
        kept = np.flatnonzero((self._lower != self._upper)[self._column])
        kept = kept[np.argsort(self._row[kept], kind="stable")]
        zeros = np.zeros(len(self._cost))
        matrix = from_entries(self._row[kept], self._column[kept], self._value[kept], (height, len(zeros)))
        self._column_noise, self._row_noise = np.full(len(zeros), ZERO_TOLERANCE), np.full(height, ZERO_TOLERANCE)
        np.minimum.at(self._column_noise, self._column[kept], ZERO_TOLERANCE / np.abs(self._value[kept]))
        np.minimum.at(self._row_noise, self._row[kept], ZERO_TOLERANCE / np.abs(self._value[kept]))
        self.highs = load_highs(zeros, matrix, (self._rhs, self._rhs), (zeros, zeros))

    def correct(self) -> object:
        """Solve one correction LP, update the iterate if it has an optimum, and return HiGHS's status."""
        highs, point, factor = self.highs, self._point, self._primal_scale
        rows, columns = np.arange(len(self._rhs), dtype=np.int32), np.arange(len(point), dtype=np.int32)
        down, up = without_distant_bounds(factor * (self._lower - point), factor * (self._upper - point))
        highs.changeColsBounds(len(columns), columns, down, up)
        highs.changeColsCost(len(columns), columns, np.clip(self._dual_scale * self._reduced, -FAR, FAR))
        highs.changeRowsBounds(len(rows), rows, factor * self._residual, factor * self._residual)
        highs.run()
        if highs.getModelStatus() not in (Status.kOptimal, Status.kModelEmpty):
            return highs.getModelStatus()
        solution = highs.getSolution()
        step, dual_step = np.array(solution.col_value), np.array(solution.row_dual)
        moved = np.clip(_apply_step(point, step, factor, self._column_noise), self._lower, self._upper)
        at_upper, at_lower = step >= up - self._column_noise, step <= down + self._column_noise
        is_lower_nearer = step - down <= up - step
        self._point = np.where(at_lower & is_lower_nearer, self._lower, np.where(at_upper, self._upper, moved))
        self._duals = _apply_step(self._duals, dual_step, self._dual_scale, self._row_noise)
        return Status.kOptimal

    def answer(self) -> tuple[Floats, Floats]:
        """The unscaled columns and duals. A row's dual is set to zero where complementary slackness requires it."""
        scaling, width, duals = self._scaling, len(self._scaling.column), self._duals.copy()
        active_bound = np.where(duals[self._ranged] > 0, self._lower[width:], self._upper[width:])
        duals[self._ranged[active_bound != self._point[width:]]] = 0.0
        return self._point[:width] * scaling.column, duals * scaling.cost / scaling.row

    def magnify_errors(self, *, rows_first: bool) -> bool:
        """Set the scale factors from the remaining residuals. Returns False if only rounding error remains.

        With `rows_first`, the dual scale is left alone while any row is violated. A primal correction alone needs no
        pivots and is often enough, whereas a dual correction can need as many as the first solve.
        """
        self._compute_residuals()
        active_bound = np.where(self._reduced > 0, self._lower, self._upper)
        primal, dual = (
            np.abs(errors).max(initial=0) for errors in (self._residual, self._reduced[active_bound != self._point])
        )
        self._primal_scale = _normaliser(primal) if primal else self._primal_scale
        self._dual_scale = _normaliser(dual) if dual and not (rows_first and primal) else self._dual_scale
        return bool(primal or dual)

    def reduce_magnification(self) -> bool:
        """Lower a scale factor after a correction LP that seemed unbounded. Returns False if that cannot help.

        The nearest bound that was passed as infinite is brought within `FAR`, or failing that, the clipped costs are.
        """
        self.highs.clearSolver()
        distance = np.append(self._point - self._lower, self._upper - self._point)
        hidden = distance[(self._primal_scale * distance > FAR) & (distance < np.inf)]
        largest_cost = np.abs(self._reduced).max(initial=0)
        if len(hidden):
            self._primal_scale = _normaliser(hidden.min())
        elif self._dual_scale * largest_cost > FAR:
            self._dual_scale = _normaliser(largest_cost)
        else:
            return False
        return True

    def _compute_residuals(self) -> None:
        """Compute the row residuals and the reduced costs, treating rounding error as zero."""
        height, width = len(self._rhs), len(self._scaling.column)
        is_structural = self._column < width
        terms = self._value * self._point[self._column] * is_structural
        activity, gross = np.bincount(self._row, terms, height), np.bincount(self._row, np.abs(terms), height)
        gross = gross + self._gross
        # A slack takes its row's activity, unless a non-zero dual holds it at a bound.
        lower, upper, duals = self._lower[width:], self._upper[width:], self._duals[self._ranged]
        is_held = (duals != 0) & (np.where(duals > 0, lower, upper) == self._point[width:])
        self._point[width:] = np.where(is_held, self._point[width:], np.clip(activity[self._ranged], lower, upper))
        residual = self._rhs - activity
        residual[self._ranged] += self._point[width:]
        self._residual = np.where(np.abs(residual) > ROUNDING / 8 * gross, residual, 0.0)
        terms = self._value * self._duals[self._row]
        reduced = self._cost - np.bincount(self._column, terms, len(self._cost))
        gross = np.abs(self._cost) + np.bincount(self._column, np.abs(terms), len(self._cost))
        self._reduced = np.where((np.abs(reduced) > ROUNDING / 8 * gross) & (self._lower != self._upper), reduced, 0.0)


def _normaliser(size: float) -> float:
    """The power of two whose product with `size` is near 1."""
    return float(np.exp2(-np.clip(np.round(np.log2(size)), -300, 300)))


def _apply_step(values: Floats, step: Floats, factor: float, noise: Floats) -> Floats:
    """`values` + `step` / `factor`. A step within `noise` is ignored, and a result within it becomes zero."""
    moved = values + step / factor
    return np.where(np.abs(step) <= noise, values, np.where(np.abs(moved) * factor <= noise, 0.0, moved))
