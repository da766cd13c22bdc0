"""The LP over occupation measures, which are long-run state-action frequencies (Khojaste et al., equation 2)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tailrace import CyclicMdp, Floats, MdpPolicy, MdpTables
from tailrace_plugins.solvers.lp.program import Program
from tailrace_plugins.solvers.lp.solver import solve_once
from tailrace_plugins.solvers.mdp.cap_rows import CapRows
from tailrace_plugins.solvers.mdp.optimum import INFEASIBLE, Optimum

_ZERO_FREQUENCY = 1e-14
# On a long cycle the interior point method is several times faster.
_LARGEST_FOR_SIMPLEX = 3_000

_Matrix = sparse.csc_array


class OccupationProgram:
    """A `Minimiser` that solves the LP, with one variable for each entry of a table."""

    def __init__(self, mdp: CyclicMdp, forbidden: Floats, rows: CapRows) -> None:
        self.solves = 0
        self._mdp, self._forbidden, self._rows = mdp, forbidden, rows
        tables = mdp.tables
        self._inflow = _inflow(tables)
        outflow = _outflow(tables)
        balance = sparse.vstack([outflow - self._inflow, _slot_links(tables)])
        total = outflow.T @ (np.arange(outflow.shape[0]) < math.prod(tables.start_shape))
        self._matrix = sparse.csr_array(sparse.vstack([balance, _Matrix(total[None]), *_cap_matrices(tables, rows)]))
        equal = np.append(np.zeros(balance.shape[0]), 1)
        self._bounds = np.append(equal, np.full(len(rows), -np.inf)), np.append(equal, rows.limits / rows.sizes)

    def __call__(self, cost: Floats, /, stop_below: float = -np.inf, stop_above: float = np.inf) -> Optimum:
        self.solves += 1
        tables = self._mdp.tables
        cost = tables.spread(cost + self._forbidden).ravel()
        allowed = np.isfinite(cost)
        columns = np.zeros(len(cost)), np.where(allowed, np.inf, 0)
        program = Program(
            self._matrix,
            *self._bounds,
            np.where(allowed, cost, 0) / tables.shape[0],
            *columns,
            self._names,
            shares_scale_with=np.zeros(len(cost), np.int64),
        )
        solved = solve_once(program, interior=len(cost) > _LARGEST_FOR_SIMPLEX)
        if solved.value == np.inf:
            return INFEASIBLE
        frequencies = np.where(solved.columns > _ZERO_FREQUENCY, solved.columns, 0)
        start = (self._inflow @ frequencies).reshape(-1, *tables.start_shape)[0]
        policy = from_occupation(self._mdp, frequencies.reshape(tables.shape), start)
        prices = np.maximum(-solved.duals[len(solved.duals) - len(self._rows) :], 0) / self._rows.sizes
        return Optimum(solved.value, solved.value, policy, prices)

    def _names(self) -> tuple[list[str], list[str]]:
        caps = [cap.name for cap in self._rows.caps for _ in range(cap.parts)]
        tables = self._mdp.tables
        return [*["a flow balance"] * (self._matrix.shape[0] - len(caps)), *caps], [
            f"period {period}, state {state}, regime {augmented // tables.slots}, action {self._mdp.actions[action]}"
            for period, state, augmented, action in np.ndindex(tables.shape)
        ]


def from_occupation(mdp: CyclicMdp, occupation: Floats, start: Floats) -> MdpPolicy:
    """The randomised policy with this occupation measure. It has no action in states of zero occupation."""
    totals = occupation.sum(axis=3, keepdims=True)
    return MdpPolicy(mdp, occupation / np.where(totals > 0, totals, 1), start)


def _columns(tables: MdpTables) -> NDArray[np.int64]:
    periods, states, regimes, actions, _ = tables.outcome_shape
    return np.arange(math.prod(tables.shape)).reshape(periods, states, regimes, tables.slots, actions)


def _matrix(tables: MdpTables, height: int, *rows_columns_entries: Any) -> "_Matrix[np.float64]":
    rows, columns, entries = np.broadcast_arrays(*rows_columns_entries)
    kept = entries != 0
    return _Matrix((entries[kept].astype(np.float64), (rows[kept], columns[kept])), (height, math.prod(tables.shape)))


def _outflow(tables: MdpTables) -> "_Matrix[np.float64]":
    """The matrix that gives the frequency of leaving each augmented state. Rows are [period, regime, spell, state]."""
    beginnings = (tables.shape[0], *tables.start_shape)
    rows = np.arange(math.prod(beginnings)).reshape(beginnings).transpose(0, 3, 1, 2)[..., None]
    return _matrix(tables, rows.size, rows, _columns(tables)[:, :, :, min(tables.slots - 1, 1) :], 1)


def _inflow(tables: MdpTables) -> "_Matrix[np.float64]":
    """The matrix that gives the frequency of entering each augmented state, with the rows of `_outflow`."""
    periods, (regimes, spells, states) = tables.shape[0], tables.start_shape
    period, _, regime, slot, _, _, following = np.ogrid[:periods, :1, :regimes, : tables.slots, :1, :1, :regimes]
    next_state, probability, lost = (array[:, :, :, None, :, :, None] for array in tables.moves)
    rows = (
        ((period + 1) % periods * regimes + following) * spells + np.minimum(slot, spells - 1)
    ) * states + next_state
    flow = probability * tables.transition[period, regime, following] * ((tables.slots == 1) | (lost == (slot > 0)))
    return _matrix(tables, periods * regimes * spells * states, rows, _columns(tables)[..., None, None], flow)


def _slot_links(tables: MdpTables) -> "_Matrix[np.float64]":
    """Rows that equate the occupation of slot 0 (no load shed) with the total over the other slots.

    There is a row for each action, unless the action is chosen after load shed is observed.
    """
    columns = _columns(tables)
    shape = (*columns.shape[:3], 1, 1 if tables.sees_loss else columns.shape[4])
    signs = np.where(np.arange(tables.slots) > 0, -1, int(tables.slots > 1))[:, None]
    return _matrix(
        tables, math.prod(shape) * (tables.slots > 1), np.arange(math.prod(shape)).reshape(shape), columns, signs
    )


def _cap_matrices(tables: MdpTables, rows: CapRows) -> list["_Matrix[np.float64]"]:
    columns = _columns(tables).reshape(tables.shape)
    matrices = []
    for table, span, row in zip(rows.tables, rows.spans, rows.row_of_period, strict=True):
        entries = table / (len(row) * rows.sizes[span.start])
        matrices.append(
            _matrix(tables, span.stop - span.start, row[:, None, None, None] - span.start, columns, entries)
        )
    return matrices
