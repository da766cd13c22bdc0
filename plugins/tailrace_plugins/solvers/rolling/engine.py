"""Solving many programs of one shape, each from the last one's basis."""

from functools import cached_property
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from tailrace import Floats, Integers
from tailrace_plugins.solvers.lp.compiled import compiled_solve_batch
from tailrace_plugins.solvers.lp.highs import UnboundedError, load_lp, solve_mixed
from tailrace_plugins.solvers.lp.scaling import unit_of_cost, units_for
from tailrace_plugins.solvers.lp.tableau import new_basis, new_program, new_scratch
from tailrace_plugins.solvers.rolling.shape import Answers, Cases, Shape

Method = Literal["kernel", "highs", "cold"]

# Beyond this, a dense inverse costs more than HiGHS's overhead.
_MOST_KERNEL_ROWS = 160
_TOLERANCE = 1e-9
_CROSSED = 1e-7
_NO_CUTS = np.zeros((1, 1))
_STATUS = highspy.HighsModelStatus


class Engine:
    """`typical` cases set the units."""

    def __init__(self, shape: Shape, typical: Cases, method: Method) -> None:
        self._shape, self._method = shape, method
        sized = self._plus(shape.matrix, np.abs(typical.varying).mean(axis=0))
        bounds = typical.lower.min(axis=0), typical.upper.max(axis=0)
        self._row_unit, self._unit = units_for(sized, bounds, shape.integer, np.abs(typical.shift).mean(axis=0))
        self._cost_unit = unit_of_cost(np.abs(typical.cost[:, :-1]).mean(axis=0), self._unit)
        matrix, rows = shape.matrix, np.repeat(self._row_unit, np.diff(shape.matrix.indptr))
        self._matrix = sparse.csr_array(
            (matrix.data * self._unit[matrix.indices] / rows, matrix.indices, matrix.indptr), shape=matrix.shape
        )
        self._varying_scale = self._unit[shape.varying[:, 1]] / self._row_unit[shape.varying[:, 0]]
        self._rows = shape.row_lower / self._row_unit, shape.row_upper / self._row_unit
        self._scale = np.array([self._unit / self._cost_unit, 1 / self._unit, 1 / self._unit])
        self._least = shape.least / self._unit
        self._uses_kernel = method == "kernel" and matrix.shape[0] <= _MOST_KERNEL_ROWS and not len(shape.varying)
        self._loaded: tuple[Floats, Floats] = np.full_like(self._scale, np.nan), np.zeros(len(shape.varying))

    def solve(self, cases: Cases, read: tuple[int, int], *, exact: bool, groups: Integers | None = None) -> Answers:
        """`read` says how many rows and columns are wanted. Unless `exact`, discrete choices are relaxed.

        Like cases are solved one after another, within each of the `groups`.
        """
        shifts, height = cases.shift / self._row_unit, len(self._row_unit)
        columns = np.empty((max(len(cases.cost), len(cases.lower)), *self._scale.shape))
        columns[:, 0], columns[:, 1], columns[:, 2] = cases.cost[:, :-1], cases.lower, cases.upper
        columns *= self._scale
        if self._shape.is_discrete:
            columns[:, 2] = np.where(
                columns[:, 2] < self._least - _CROSSED, np.minimum(columns[:, 2], 0), columns[:, 2]
            )
        is_crossed = (columns[:, 1] > columns[:, 2] + _CROSSED).any(axis=1)
        np.maximum(columns[:, 1], columns[:, 2], out=columns[:, 2])

        sizes = shifts.sum(axis=1) if len(columns) == 1 else columns[:, 0].sum(axis=1)
        order = np.lexsort((shifts.sum(axis=1), sizes) if groups is None else (sizes, groups))
        found = np.full((len(order), 1 + height + read[1]), np.nan)
        exact = exact and self._shape.is_discrete
        if self._uses_kernel and not exact:
            found[order] = self._by_kernel(shifts[order], columns[order] if len(columns) > 1 else columns, found)
        for case in order[np.isnan(found[order, 0])].tolist():
            own = shifts[case], columns[case % len(columns)], cases.varying[case] * self._varying_scale
            found[case, 0], prices, values = self._afresh(*own, exact) if exact else self._by_highs(*own)
            found[case, 1:] = 0.0
            if len(values):
                found[case, 1 : 1 + read[0]], found[case, 1 + height :] = prices[: read[0]], values[: read[1]]
        return Answers(
            np.where(is_crossed, np.inf, self._cost_unit * found[:, 0] + cases.cost[:, -1]),
            found[:, 1 + height :] * self._unit[: read[1]],
            found[:, 1 : 1 + read[0]] * (self._cost_unit / self._row_unit[: read[0]]),
        )

    def _plus(self, matrix: "sparse.csr_array[np.float64]", varying: Floats) -> "sparse.csr_array[np.float64]":
        if not len(varying):
            return matrix
        return matrix + sparse.csr_array((varying, tuple(self._shape.varying.T)), shape=matrix.shape)

    @cached_property
    def _tableau(self) -> tuple[Any, ...]:
        zeros = np.zeros(len(self._unit))
        program = new_program(self._matrix, np.append(zeros, self._rows[0]), np.append(zeros, self._rows[1]), 0)
        return program, new_basis(program, zeros, 0), new_scratch(len(program.lower), len(self._row_unit), 1)

    def _by_kernel(self, shifts: Floats, columns: Floats, like: Floats) -> Floats:
        program, basis, scratch = self._tableau
        free = np.flatnonzero(np.isinf(columns[:, 1:]).all(axis=(0, 1))).astype(np.uint32)
        found = np.empty_like(like)
        compiled_solve_batch()(program._replace(free=free), basis, scratch, _NO_CUTS, 0, shifts, columns, found)
        return found

    def _afresh(self, shift: Floats, columns: Floats, varying: Floats, exact: bool = False) -> tuple[float, Any, Any]:
        matrix, rows = self._plus(self._matrix, varying), (self._rows[0] - shift, self._rows[1] - shift)
        try:
            solved = solve_mixed(
                columns[0],
                matrix,
                rows,
                (columns[1], columns[2]),
                _TOLERANCE,
                self._shape.integer & exact,
                self._least * exact,
            )
        except UnboundedError:
            return -np.inf, (), ()
        return (np.inf, (), ()) if solved is None else (solved.value, -solved.prices, solved.columns)

    @cached_property
    def _highs(self) -> tuple[Any, Any, Any, Floats]:
        zeros = np.zeros(len(self._unit))
        highs = load_lp(zeros, self._matrix, self._rows, (zeros, zeros), _TOLERANCE)
        highs.setOptionValue("presolve", "choose" if self._method == "cold" else "off")
        fixed = self._matrix[tuple(self._shape.varying.T)] if len(self._shape.varying) else zeros[:0]
        rows, columns = (np.arange(size, dtype=np.int32) for size in self._matrix.shape)
        return highs, rows, columns, np.asarray(fixed)

    def _by_highs(self, shift: Floats, columns: Floats, varying: Floats) -> tuple[float, Any, Any]:
        highs, all_rows, all_columns, fixed = self._highs
        highs.changeRowsBounds(len(shift), all_rows, self._rows[0] - shift, self._rows[1] - shift)
        is_new = columns != self._loaded[0]
        if len(own := all_columns[is_new[0]]):
            highs.changeColsCost(len(own), own, columns[0, own])
        if len(own := all_columns[is_new[1] | is_new[2]]):
            highs.changeColsBounds(len(own), own, columns[1, own], columns[2, own])
        for place in np.flatnonzero(varying != self._loaded[1]).tolist():
            highs.changeCoeff(*self._shape.varying[place].tolist(), fixed[place] + varying[place])
        self._loaded = columns, varying
        if self._method == "cold":
            highs.clearSolver()
        highs.run()
        status = highs.getModelStatus()
        if status == _STATUS.kOptimal:
            solution = highs.getSolution()
            return highs.getObjectiveValue(), solution.row_dual, solution.col_value
        if status == _STATUS.kInfeasible:
            return np.inf, (), ()
        # A warm start can go wrong.
        highs.clearSolver()
        return self._afresh(shift, columns, varying)
