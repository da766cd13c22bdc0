"""A scenario fan: a window with its later stages copied for each scenario (Mortimer and Mieth, equations 11 to 13)."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tailrace import Booleans, Floats, Integers, MeanCvar
from tailrace_plugins.solvers.lp.cvar import tail
from tailrace_plugins.solvers.lp.program import Batch, Program, discrete_columns
from tailrace_plugins.solvers.rolling.window import Window


class Fan:
    """The extensive form of `count` equally likely scenarios, which share the first stage and each `shared` column.

    With `in_tail`, a mask of the columns that make up each scenario's loss, the program ends with the CVaR rows and
    columns of `cvar.tail`, weighted as `risk` says.
    """

    def __init__(
        self, key: bytes, window: Window, count: int, shared: Booleans, in_tail: Booleans | None, risk: MeanCvar
    ) -> None:
        self.key, self._count, self._in_tail = key, count, in_tail
        single = window.program
        is_common = window.deterministic & ~((abs(single.matrix) @ ~shared) > 0)
        is_common[: window.first[0]] = True
        row_of, self._rows = _numbered(is_common, count)
        column_of, firsts = _numbered(shared, count)
        self._columns = column = firsts % len(shared)
        height, width = len(self._rows), len(column)
        self._spread = sparse.csr_array(
            (np.full(column_of.size, 1 / count), (column_of.ravel(), np.arange(column_of.size)))
        )

        scenario, row = np.divmod(self._rows, len(is_common))
        entries = single.matrix[row].tocoo()
        least = np.bincount(single.semi_continuous, single.least, len(shared))[column]
        varying = np.stack([row_of[:, single.varying[:, 0]], column_of[:, single.varying[:, 1]]], axis=-1).reshape(
            -1, 2
        )
        # The first stage's random coefficients are the same in every scenario, and count once.
        self._varying = np.sort(np.unique(varying, axis=0, return_index=True)[1])

        def names() -> tuple[list[str], list[str]]:
            rows, columns = single.names()
            return [rows[each] for each in row], [columns[each] for each in column]

        self.program = Program(
            sparse.csr_array(
                (entries.data, (entries.row, column_of[scenario[entries.row], entries.col])), (height, width)
            ),
            single.row_lower[row],
            single.row_upper[row],
            np.zeros(width),
            single.lower[column],
            single.upper[column],
            names,
            *discrete_columns(np.isin(column, single.integer), least.astype(np.float64)),
            shares_scale_with=None
            if single.shares_scale_with is None
            else column_of[0, single.shares_scale_with[column]],
            varying=varying[self._varying],
        )
        if in_tail is not None:
            losses = np.broadcast_arrays(height + np.arange(count)[:, None], column_of[:, in_tail])
            self._tail = tail(np.full(count, 1 / count), risk)
            self.program = _with_block(self.program, self._tail, np.stack(losses, axis=-1).reshape(-1, 2))

    def batch(self, singles: Batch, loss: Floats | None) -> Batch:
        """Merge a batch of the window's instances, `count` consecutive scenarios at a time, and average their costs.

        `loss` is the `Window.account` of those instances whose tail is measured.
        """
        shift, gross, cost, lower, upper, varying, constant = (
            self._by_scenario(part) for part in singles._replace(constant=singles.constant[:, None])
        )
        cost, varying = (self._spread @ _flat(cost).T).T, _flat(varying)[:, self._varying]
        lower, upper = (bounds[:, 0, self._columns] for bounds in (lower, upper))
        shift, gross = (_flat(part)[:, self._rows] for part in (shift, gross))
        if loss is not None:
            loss = np.broadcast_to(self._by_scenario(loss), (len(shift), self._count, loss.shape[1]))
            known = np.pad(loss[..., -1], ((0, 0), (0, 1)))
            shift, gross = np.hstack([shift, -known]), np.hstack([gross, np.abs(known)])
            varying = np.hstack([varying, -_flat(loss[..., :-1][..., self._in_tail])])
            cost, lower, upper = (
                np.hstack([of_fan, np.broadcast_to(of_tail, (len(of_fan), len(of_tail)))])
                for of_fan, of_tail in ((cost, self._tail.cost), (lower, self._tail.lower), (upper, self._tail.upper))
            )
        return Batch(shift, gross, cost, lower, upper, varying, constant.mean(axis=(1, 2)))

    def _by_scenario(self, part: Floats) -> Floats:
        """Reshape [instance and scenario, position] to [instance, scenario, position]."""
        if len(part) == 1:
            return np.broadcast_to(part, (1, self._count, part.shape[1]))
        return part.reshape(len(part) // self._count, self._count, part.shape[1])


def _with_block(program: Program, block: Program, varying: Integers) -> Program:
    """Append the rows and columns of `block` to the program, and add the `varying` places."""
    parts = ("row_lower", "row_upper", "cost", "lower", "upper")
    row_lower, row_upper, cost, lower, upper = (
        np.append(getattr(program, part), getattr(block, part)) for part in parts
    )

    def names() -> tuple[list[str], list[str]]:
        (rows, columns), (more_rows, more_columns) = program.names(), block.names()
        return [*rows, *more_rows], [*columns, *more_columns]

    return replace(
        program,
        matrix=sparse.csr_array(sparse.block_diag([program.matrix, block.matrix])),
        row_lower=row_lower,
        row_upper=row_upper,
        cost=cost,
        lower=lower,
        upper=upper,
        names=names,
        totals=len(program.cost) + block.totals,
        shares_scale_with=None
        if program.shares_scale_with is None
        else np.append(program.shares_scale_with, np.arange(len(program.cost), len(cost))),
        varying=np.vstack([program.varying, varying]),
    )


def _flat(values: Floats) -> Floats:
    return values.reshape(len(values), values.shape[1] * values.shape[2])


def _numbered(is_common: Booleans, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the fan's rows or columns, with one number for all copies of a common position.

    Returns the number of each [scenario, position], and for each number its first flat index in that array.
    """
    size = len(is_common)
    source = np.where(is_common, 0, size * np.arange(count)[:, None]) + np.arange(size)
    first, numbers = np.unique(source, return_inverse=True)
    return numbers.reshape(count, size), first
