"""HiGHS from cold, with iterative refinement (Gleixner, Steffy and Wolter, "Iterative Refinement for Linear
Programming").

If an answer fails the checks, its errors are magnified until they are near 1, and HiGHS solves for a correction. So
what one scaling hides within the tolerances, a later round brings out.
"""

import numpy as np

from tailrace import INFINITE_FROM, Floats
from tailrace_plugins.solvers.lp.checks import ROUNDING, Checker
from tailrace_plugins.solvers.lp.highs import Status, load_highs
from tailrace_plugins.solvers.lp.program import Program, Solution, from_entries
from tailrace_plugins.solvers.lp.reduction import NOISE
from tailrace_plugins.solvers.lp.scaling import FAR, Scaling, without_far_caps

_MOST_ROUNDS = 20


def refine(program: Program, scaling: Scaling, checker: Checker, **options: str) -> Solution | None:
    """An optimum that passes the checker, or None if none is found. `options` are HiGHS's, for the first round."""
    state = _Refinement(program, scaling)
    for option, value in options.items():
        state.highs.setOptionValue(option, value)
    for turn in range(_MOST_ROUNDS):
        status = state.correct()
        state.highs.setOptionValue("solver", "simplex")
        if status != Status.kOptimal:
            if status == Status.kInfeasible or not state.zoom_out():
                return None
        elif solution := checker.optimum(*state.answer()):
            return solution
        elif not state.zoom_in(rows_first=not turn):
            return None
    return None


class _Refinement:
    """The scaled program as `matrix` z = `side`, with a slack column for each inequality, and the best point so far.

    A correction is in units of the scaled ones over `primal_zoom`, and its duals over `dual_zoom`.
    """

    def __init__(self, program: Program, scaling: Scaling) -> None:
        self._scaling = scaling
        (height, width), (row, column, value, _) = program.matrix.shape, program.entries
        lower = np.where(program.row_lower > -INFINITE_FROM, program.row_lower, -np.inf) / scaling.row
        upper = np.where(program.row_upper < INFINITE_FROM, program.row_upper, np.inf) / scaling.row
        self._ranged = ranged = np.flatnonzero(lower != upper)
        self._side = np.where(lower == upper, lower, 0.0)
        self._gross = program.unchanged().gross[0] / scaling.row
        self._lower = np.append(program.lower / scaling.column, lower[ranged])
        self._upper = np.append(program.upper / scaling.column, upper[ranged])
        self._cost = np.append(program.cost * scaling.column / scaling.cost, np.zeros(len(ranged)))
        self._row, self._column = np.append(row, ranged), np.append(column, width + np.arange(len(ranged)))
        self._value = np.append(value * scaling.column[column] / scaling.row[row], -np.ones(len(ranged)))

        self._point, self._duals = np.clip(0.0, self._lower, self._upper), np.zeros(height)
        self._find_errors()
        self._primal_zoom = _zoom(max(np.abs(self._residual).max(initial=0) / FAR, 1))
        self._dual_zoom = 1.0
        # A fixed column may have a big M, and HiGHS has no need to know.
        kept = np.flatnonzero((self._lower != self._upper)[self._column])
        kept = kept[np.argsort(self._row[kept], kind="stable")]
        zeros = np.zeros(len(self._cost))
        matrix = from_entries(self._row[kept], self._column[kept], self._value[kept], (height, len(zeros)))
        self._column_noise, self._row_noise = np.full(len(zeros), NOISE), np.full(height, NOISE)
        np.minimum.at(self._column_noise, self._column[kept], NOISE / np.abs(self._value[kept]))
        np.minimum.at(self._row_noise, self._row[kept], NOISE / np.abs(self._value[kept]))
        self.highs = load_highs(zeros, matrix, (self._side, self._side), (zeros, zeros))

    def correct(self) -> object:
        """One round. Returns HiGHS's status."""
        highs, point, zoom = self.highs, self._point, self._primal_zoom
        rows, columns = np.arange(len(self._side), dtype=np.int32), np.arange(len(point), dtype=np.int32)
        down, up = without_far_caps(zoom * (self._lower - point), zoom * (self._upper - point))
        highs.changeColsBounds(len(columns), columns, down, up)
        highs.changeColsCost(len(columns), columns, np.clip(self._dual_zoom * self._reduced, -FAR, FAR))
        highs.changeRowsBounds(len(rows), rows, zoom * self._residual, zoom * self._residual)
        highs.run()
        if highs.getModelStatus() not in (Status.kOptimal, Status.kModelEmpty):
            return highs.getModelStatus()
        solution = highs.getSolution()
        step, dual_step = np.array(solution.col_value), np.array(solution.row_dual)
        moved = np.clip(_stepped(point, step, zoom, self._column_noise), self._lower, self._upper)
        at_upper, at_lower = step >= up - self._column_noise, step <= down + self._column_noise
        is_lower_nearer = step - down <= up - step
        self._point = np.where(at_lower & is_lower_nearer, self._lower, np.where(at_upper, self._upper, moved))
        self._duals = _stepped(self._duals, dual_step, self._dual_zoom, self._row_noise)
        return Status.kOptimal

    def answer(self) -> tuple[Floats, Floats]:
        """The columns and the duals, in the author's units. A row that is at neither bound has no dual."""
        scaling, width, duals = self._scaling, len(self._scaling.column), self._duals.copy()
        pressed = np.where(duals[self._ranged] > 0, self._lower[width:], self._upper[width:])
        duals[self._ranged[pressed != self._point[width:]]] = 0.0
        return self._point[:width] * scaling.column, duals * scaling.cost / scaling.row

    def zoom_in(self, *, rows_first: bool) -> bool:
        """Magnify the errors that are left. False if there are none but rounding.

        Mending the rows takes no pivots, and is often enough. Magnified duals can take as many as the first solve did.
        """
        self._find_errors()
        pressed = np.where(self._reduced > 0, self._lower, self._upper)
        primal, dual = (
            np.abs(errors).max(initial=0) for errors in (self._residual, self._reduced[pressed != self._point])
        )
        self._primal_zoom = _zoom(primal) if primal else self._primal_zoom
        self._dual_zoom = _zoom(dual) if dual and not (rows_first and primal) else self._dual_zoom
        return bool(primal or dual)

    def zoom_out(self) -> bool:
        """After a round that seemed unbounded, bring the nearest bound that HiGHS was not told of into view, or else
        the costs that were capped. False if it was told everything."""
        self.highs.clearSolver()
        distance = np.append(self._point - self._lower, self._upper - self._point)
        hidden = distance[(self._primal_zoom * distance > FAR) & (distance < np.inf)]
        dearest = np.abs(self._reduced).max(initial=0)
        if len(hidden):
            self._primal_zoom = _zoom(hidden.min())
        elif self._dual_zoom * dearest > FAR:
            self._dual_zoom = _zoom(dearest)
        else:
            return False
        return True

    def _find_errors(self) -> None:
        """The residual of each row, and the reduced cost of each column. What is only rounding counts as zero."""
        height, width = len(self._side), len(self._scaling.column)
        own = self._column < width
        terms = self._value * self._point[self._column] * own
        activity, gross = np.bincount(self._row, terms, height), np.bincount(self._row, np.abs(terms), height)
        gross = gross + self._gross
        # A slack follows its row, unless a dual holds it at a bound.
        lower, upper, duals = self._lower[width:], self._upper[width:], self._duals[self._ranged]
        is_held = (duals != 0) & (np.where(duals > 0, lower, upper) == self._point[width:])
        self._point[width:] = np.where(is_held, self._point[width:], np.clip(activity[self._ranged], lower, upper))
        residual = self._side - activity
        residual[self._ranged] += self._point[width:]
        self._residual = np.where(np.abs(residual) > ROUNDING / 8 * gross, residual, 0.0)
        terms = self._value * self._duals[self._row]
        reduced = self._cost - np.bincount(self._column, terms, len(self._cost))
        gross = np.abs(self._cost) + np.bincount(self._column, np.abs(terms), len(self._cost))
        self._reduced = np.where((np.abs(reduced) > ROUNDING / 8 * gross) & (self._lower != self._upper), reduced, 0.0)


def _zoom(size: float) -> float:
    """The power of two that brings a size near 1."""
    return float(np.exp2(-np.clip(np.round(np.log2(size)), -300, 300)))


def _stepped(values: Floats, step: Floats, zoom: float, noise: Floats) -> Floats:
    """A step that is noise is not taken, and one that leaves only noise leaves zero."""
    moved = values + step / zoom
    return np.where(np.abs(step) <= noise, values, np.where(np.abs(moved) * zoom <= noise, 0.0, moved))
