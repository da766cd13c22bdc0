"""A presolved program held in HiGHS, and warm-started from one instance to the next."""

import numpy as np

from tailrace import Floats, Integers
from tailrace_plugins.solvers.lp.batches import HighsOutput, Model, accept_each, reduce_each
from tailrace_plugins.solvers.lp.highs import Status, load_highs
from tailrace_plugins.solvers.lp.presolve import Presolved
from tailrace_plugins.solvers.lp.program import Batch, Cuts, Program, Solutions
from tailrace_plugins.solvers.lp.reduction import COST, LOWER, UPPER

_CHUNK_SIZE = 128


class WarmHighs:
    """Solves instances of a presolved program in one HiGHS model.

    `cold_start` discards the basis before each instance, as a baseline for measuring the gain from warm starts.
    """

    def __init__(self, program: Program, presolved: Presolved, model: Model, *, cold_start: bool) -> None:
        self._program, self._presolved, self._model = program, presolved, model
        self._cold_start = cold_start
        height, width = presolved.matrix.shape
        rows, columns = np.zeros(height), np.zeros(width)
        self._highs = load_highs(columns, presolved.matrix, (rows, rows), (columns, columns))
        self._highs.setOptionValue("presolve", "choose" if cold_start else "off")
        self._loaded = np.zeros((3, width + height))
        _, _, values, self._places = program.entries
        self._fixed = values[self._places]
        self._coefficients = np.zeros(len(self._places))
        self._cut_ids = np.zeros(0, np.int64)
        self._cut_rows, self._cut_sides = np.zeros((0, program.cut_width)), np.zeros(0)

    def solve(self, batch: Batch, order: Integers, cuts: Cuts, solutions: Solutions) -> None:
        """Fill in `solutions` for the instances in `order` that are verified as optimal or infeasible."""
        self._sync_cuts(cuts)
        # Numerical error accumulates over many warm starts, and refactorising the basis nearly always removes it.
        for refactor in (False, True):
            for first in range(0, len(order), _CHUNK_SIZE):
                chunk = order[first : first + _CHUNK_SIZE].copy()
                output = self._run(batch, chunk, refactor=refactor)
                accept_each(self._model, output, cuts.table, cuts.size, np.empty(cuts.size), batch, chunk, solutions)
            order = order[np.isnan(solutions.value[order]) & (not self._cold_start)]

    def _run(self, batch: Batch, order: Integers, *, refactor: bool) -> HighsOutput:
        highs, (height, width) = self._highs, self._presolved.matrix.shape
        variables = np.empty((len(order), 3, width + height))
        reduce_each(self._model, batch, order, variables)
        differs, self._loaded = (variables != self._loaded).any(axis=0), variables[-1]
        moved = differs[LOWER] | differs[UPPER]
        costs, columns, rows = (np.flatnonzero(part) for part in (differs[COST], moved[:width], moved[width:]))
        changes = [
            (change, len(where), where.astype(np.int32), np.ascontiguousarray(variables[:, parts, where + start]))
            for change, where, parts, start in (
                (highs.changeColsCost, costs, slice(COST, LOWER), 0),
                (highs.changeColsBounds, columns, slice(LOWER, None), 0),
                (highs.changeRowsBounds, rows, slice(LOWER, None), width),
            )
            if len(where)
        ]
        values = np.full((len(order), width), np.nan)
        duals = np.zeros((len(order), width + height + len(self._cut_ids)))
        is_ray = np.zeros(len(order), np.bool_)
        for step, index in enumerate(order.tolist()):
            for change, count, where, amounts in changes:
                change(count, where, *amounts[step])
            if len(self._places):
                self._change_coefficients(batch.coefficients[index % len(batch.coefficients)])
            if self._cold_start:
                highs.clearSolver()
            elif refactor and (basis := highs.getBasis()).valid:
                highs.setBasis(basis)
            highs.run()
            status = highs.getModelStatus()
            if status == Status.kOptimal:
                # Each access to one of a solution's vectors copies it, so each is read once.
                solution = highs.getSolution()
                values[step], duals[step, width:] = solution.col_value, solution.row_dual
                if len(self._model.reduction.limited):
                    duals[step, :width] = solution.col_dual
            elif status == Status.kInfeasible:
                values[step], duals[step], is_ray[step] = 0.0, self._farkas_ray(), True
            else:
                highs.clearSolver()
        no_cost = np.zeros(len(self._program.cost))
        return HighsOutput(values, duals, is_ray, no_cost, self._cut_rows, self._cut_sides, self._places, self._fixed)

    def _change_coefficients(self, coefficients: Floats) -> None:
        changed = np.flatnonzero(coefficients != self._coefficients)
        scaled = ((self._fixed + coefficients) * self._presolved.varying_scale)[changed]
        for (row, column), value in zip(self._presolved.varying[changed].tolist(), scaled.tolist(), strict=True):
            self._highs.changeCoeff(row, column, value)
        self._coefficients = coefficients.copy()

    def _farkas_ray(self) -> Floats:
        """The columns' reduced costs and then the duals of the rows and cuts, along HiGHS's dual ray. Zero if none."""
        ray, presolved = self._highs.getDualRay()[2], self._presolved
        ray, (height, width) = ray / (np.abs(ray).max(initial=0) or 1), presolved.matrix.shape
        row, column = presolved.varying.T
        dual_terms = ray[:height] @ presolved.matrix
        dual_terms += np.bincount(column, ray[row] * self._coefficients * presolved.varying_scale, width)
        dual_terms[: self._program.cut_width] += ray[height:] @ self._cut_rows
        return np.append(-dual_terms, ray)

    def _sync_cuts(self, cuts: Cuts) -> None:
        """Add and delete rows in HiGHS, so that its last rows are the active cuts."""
        active = cuts.ids[: cuts.size]
        if np.array_equal(active, self._cut_ids):
            return
        kept = np.isin(self._cut_ids, active)
        if not kept.all():
            dropped = self._presolved.matrix.shape[0] + np.flatnonzero(~kept)
            self._highs.deleteRows(len(dropped), dropped.astype(np.int32))
        new = np.flatnonzero(np.isin(active, self._cut_ids, invert=True))
        table, width = cuts.table[:, new].T, self._program.cut_width
        rows = np.column_stack([np.ones(len(new)), -table[:, :-1]]) * self._model.reduction.scale[:width]
        factor = 1 / np.sqrt(np.abs(rows).max(axis=1) * rows[:, 0])
        rows, sides = rows * factor[:, None], table[:, -1] * factor
        starts, columns = (
            width * np.arange(len(new), dtype=np.int32),
            np.tile(np.arange(width, dtype=np.int32), len(new)),
        )
        self._highs.addRows(len(new), sides, np.full(len(new), np.inf), rows.size, starts, columns, rows.ravel())
        self._cut_ids = np.append(self._cut_ids[kept], active[new])
        self._cut_rows = np.ascontiguousarray(np.vstack([self._cut_rows[kept], rows]))
        self._cut_sides = np.append(self._cut_sides[kept], sides)
