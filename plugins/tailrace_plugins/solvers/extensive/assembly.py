"""Assembles one program from blocks and the matrix entries that link them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tailrace import Floats, Integers
from tailrace_plugins.solvers.lp.diagnosis import IllConditionedError
from tailrace_plugins.solvers.lp.program import Program, Solution
from tailrace_plugins.solvers.lp.solver import solve_once


class Linear(NamedTuple):
    """An affine expression in the assembled program's columns."""

    columns: Integers
    coefficients: Floats
    constant: float

    def at(self, columns: Floats) -> float:
        return float(self.coefficients @ columns[self.columns] + self.constant)


def combined(parts: Sequence[tuple[float, Linear]]) -> Linear:
    """The sum of (factor, expression) pairs."""
    return Linear(
        np.concatenate([np.zeros(0, np.int64), *(value.columns for _, value in parts)]),
        np.concatenate([np.zeros(0), *(factor * value.coefficients for factor, value in parts)]),
        sum(factor * value.constant for factor, value in parts),
    )


class _Block(NamedTuple):
    """A copy of `program` that starts at a given row and column. `shift` and `gross` are as in a `Batch`."""

    program: Program
    first_row: int
    first_column: int
    shift: Floats
    gross: Floats
    place: str


class Assembly:
    """A program under construction.

    `links` has the entries outside the blocks, as arrays of rows, columns and values. `first_states` has the column at
    which each stage's outgoing states begin.
    """

    def __init__(self, states: int) -> None:
        self.links: list[tuple[Integers, Integers, Floats]] = []
        self.first_states: list[int] = []
        self._blocks: list[_Block] = []
        self._states, self._height, self._width = states, 0, 0

    def add(self, program: Program, shift: Floats, gross: Floats, place: str) -> tuple[int, int]:
        """Append a block, and return its first row and column. `place` names it in error messages."""
        corner = self._height, self._width
        self._blocks.append(_Block(program, *corner, shift, gross, place))
        self._height, self._width = corner[0] + len(shift), corner[1] + len(program.cost)
        return corner

    def add_above(self, program: Program, values: Sequence[Linear], place: str) -> tuple[int, int]:
        """Append a block, subtracting one of `values` from the left-hand side of each of its first rows."""
        shift = np.zeros(len(program.row_lower))
        shift[: len(values)] = [-value.constant for value in values]
        top, first = self.add(program, shift, np.abs(shift), place)
        for row, (columns, coefficients, _) in enumerate(values, top):
            self.links.append((np.full(len(columns), row), columns, -coefficients))
        return top, first

    def total(self, value: Linear, place: str) -> Linear:
        """Add an epigraph variable: a new column that is at least `value`."""
        return Linear(np.array([self.add_above(_TOTAL, [value], place)[1]]), np.ones(1), 0.0)

    def require(self, value: Linear, place: str) -> int:
        """Add the constraint `value <= 0`, and return its row. Its dual is the saving from relaxing it by one unit."""
        return self.add_above(_ROW, [value], place)[0]

    def minimise(self, value: Linear, subject: str) -> Solution:
        """Solve with `value` as the objective, its constant included. `subject` names the program in error messages."""
        blocks = self._blocks
        entries = [
            (block.first_row + row, block.first_column + column, entry)
            for block in blocks
            for row, column, entry, _ in [block.program.entries]
        ]
        row, column, entry = (np.concatenate(part) for part in zip(*entries, *self.links, strict=True))
        shift = np.concatenate([block.shift for block in blocks])

        shares_scale_with, states = np.arange(self._width), np.add.outer(self.first_states, np.arange(self._states))
        shares_scale_with[states] = states[0]

        def joined(part: str) -> Floats:
            return np.concatenate([getattr(block.program, part) for block in blocks])

        def positions(part: str) -> Integers:
            return np.concatenate([block.first_column + getattr(block.program, part) for block in blocks])

        def names() -> tuple[list[str], list[str]]:
            rows, columns = (
                [f"{name}, in {block.place}" for block in blocks for name in block.program.names()[side]]
                for side in range(2)
            )
            return rows, columns

        program = Program(
            sparse.csr_array((entry, (row, column)), shape=(self._height, self._width)),
            joined("row_lower") - shift,
            joined("row_upper") - shift,
            np.bincount(value.columns, value.coefficients, self._width).astype(np.float64),
            joined("lower"),
            joined("upper"),
            names,
            positions("integer"),
            positions("semi_continuous"),
            joined("least"),
            positions("totals"),
            shares_scale_with,
            gross=np.concatenate([block.gross for block in blocks]),
        )
        try:
            solved = solve_once(program)
        except IllConditionedError as error:
            raise error.about(subject) from None
        return solved._replace(value=solved.value + value.constant)


def _one_row(columns: int, name: str) -> Program:
    free = np.full(columns, np.inf)
    return Program(
        sparse.csr_array(np.ones((1, columns))),
        np.zeros(1),
        np.full(1, np.inf),
        np.zeros(columns),
        -free,
        free,
        lambda: ([name], [name] * columns),
        totals=np.zeros(columns, np.int64),
    )


_TOTAL, _ROW = _one_row(1, "the cost-to-go"), _one_row(0, "a row")
