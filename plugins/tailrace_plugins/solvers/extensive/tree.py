"""The whole scenario tree below some point, as one linear or mixed-integer program."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tailrace import Booleans, Floats, MeanCvar, StagedLp
from tailrace_plugins.solvers.lp.highs import LpSolution, solve_mixed
from tailrace_plugins.solvers.lp.stages import ScaledStage, scale_stage

_TOLERANCE = 1e-9

_Linear = tuple[np.ndarray, Floats, float]
"""A linear function: its columns, their coefficients, and a constant."""


def tree_size(problem: StagedLp) -> tuple[int, int]:
    """How many nodes and variables the tree of a graph with no cycle has."""
    process = problem.process
    copies = [0] * len(process.nodes)
    for index in process.order or []:
        parents = sum(copies[origin] for origin, node in enumerate(process.nodes) if node.successors.get(index)) + bool(
            process.root.get(index)
        )
        copies[index] = parents * int((process.nodes[index].noise.probability > 0).sum())
    return sum(copies), sum(count * program.shape[1] for count, program in zip(copies, problem.programs, strict=True))


def scaled_stages(problem: StagedLp) -> list[ScaledStage]:
    pairs = zip(problem.process.nodes, problem.programs, strict=True)
    return [
        scale_stage(program, problem.initial_state, node.noise.values, (-np.inf, np.inf)) for node, program in pairs
    ]


@dataclass(frozen=True)
class _Incoming:
    """A known state, or else the units of the parent's columns from `first_column` on."""

    amounts: Floats
    is_known: bool = True
    first_column: int = 0


class Tree:
    """Each copy of a stage has its future cost as a column, which a row holds above the risk of its children's values.

    That row is Rockafellar and Uryasev's form of CVaR, with a threshold and an excess for each child. Values and
    thresholds are in one unit of cost, the median of the stages'.
    """

    def __init__(self, problem: StagedLp, stages: list[ScaledStage], risk: MeanCvar) -> None:
        self._problem, self._stages, self._risk = problem, stages, risk
        self._unit = float(np.median([stage.cost_unit for stage in stages]))
        self._entries: list[tuple[np.ndarray, np.ndarray, Floats]] = []
        self._rows: list[tuple[Floats, Floats]] = []
        self._columns: list[tuple[Floats, Floats, Booleans, Floats]] = []
        self._height = self._width = 0

    def from_root(self) -> float | None:
        """The optimal value, or None if the problem is infeasible."""
        value = self._risk_of(self._problem.process.root, _Incoming(self._problem.initial_state))
        solved = self._minimise(value)
        return None if solved is None else self._unit * (solved.value + value[2])

    def from_node(self, index: int, state: Floats, noise: Floats) -> tuple[Floats, Floats] | None:
        """The best decision at a node, and its rows' prices, given its state and its noise."""
        stage = self._stages[index]
        solved = self._minimise(self._add_stage(index, noise, _Incoming(state)))
        if solved is None:
            return None
        columns = np.delete(solved.columns[: len(stage.cost)] * stage.column_unit, stage.states)
        return columns, -solved.prices[: len(stage.row_unit)] * self._unit / stage.row_unit

    def _minimise(self, value: _Linear) -> LpSolution | None:
        cost = np.bincount(value[0], value[1], self._width).astype(np.float64)
        row, column, entry = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csc_array((entry, (row, column)), shape=(self._height, self._width))
        row_lower, row_upper = (np.concatenate(part) for part in zip(*self._rows, strict=True))
        lower, upper, integer, least = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        return solve_mixed(cost, matrix, (row_lower, row_upper), (lower, upper), _TOLERANCE, integer, least)

    def _add_stage(self, index: int, noise: Floats, incoming: _Incoming) -> _Linear:
        """Returns the copy's value: its cost, and its future."""
        stage, node = self._stages[index], self._problem.process.nodes[index]
        first, top, rows = self._width, self._height, len(stage.row_unit)
        self._add_columns(stage.lower, stage.upper, (stage.integer, stage.least))
        terms, with_one = stage.shifts, np.append(noise, 1)
        amounts = terms.value * with_one[terms.noise]
        linked = (terms.symbol >= 0) & (not incoming.is_known)
        amounts = amounts * np.append(incoming.amounts, 1)[terms.symbol]
        shift = np.bincount(terms.row[~linked], amounts[~linked], rows + 1)
        in_rows, in_cost = linked & (terms.row < rows), linked & (terms.row == rows)
        self._entries += [
            (
                top + np.repeat(np.arange(rows), np.diff(stage.matrix.indptr)),
                first + stage.matrix.indices,
                stage.matrix.data,
            ),
            (top + terms.row[in_rows], incoming.first_column + terms.symbol[in_rows], amounts[in_rows]),
        ]
        self._rows.append((stage.row_lower - shift[:-1], stage.row_upper - shift[:-1]))
        self._height += rows

        relative = stage.cost_unit / self._unit
        columns, weights, constant = self._risk_of(
            node.successors, _Incoming(stage.column_unit[: stage.states], False, first)
        )
        discount = self._problem.discount
        self._at_least_zero(
            (np.append(columns, first + stage.states), np.append(-discount * weights, relative), -discount * constant)
        )
        random = stage.random_cost
        cost = stage.cost + np.bincount(random.row, random.value * with_one[random.noise], len(stage.cost))
        used = np.concatenate([first + np.flatnonzero(cost), incoming.first_column + terms.symbol[in_cost]])
        return used, relative * np.concatenate([cost[cost != 0], amounts[in_cost]]), relative * float(shift[-1])

    def _risk_of(self, successors: Mapping[int, float], incoming: _Incoming) -> _Linear:
        """Adds the children, and returns the risk of their values, times the chance of going on."""
        nodes, going_on = self._problem.process.nodes, sum(successors.values())
        children = [
            (edge * chance, self._add_stage(child, noise, incoming))
            for child, edge in successors.items()
            for noise, chance in zip(nodes[child].noise.values, nodes[child].noise.probability, strict=True)
            if edge * chance > 0
        ]
        tail_weight, tail_size = (0.0, 1.0) if self._risk.is_neutral else (self._risk.tail_weight, self._risk.tail_size)
        parts = [(1 - tail_weight) * chance for chance, _ in children], [value for _, value in children]
        if children and tail_weight:
            threshold = self._add_columns(np.array([-np.inf]), np.array([np.inf]))
            parts[0].append(tail_weight * going_on)
            parts[1].append((np.array([threshold]), np.ones(1), 0.0))
            for chance, (columns, weights, constant) in children:
                excess = self._add_columns(np.zeros(1), np.array([np.inf if tail_size else 0.0]))
                self._at_least_zero((np.append(columns, [threshold, excess]), np.append(-weights, [1, 1]), -constant))
                parts[0].append(tail_weight * chance / (tail_size or 1))
                parts[1].append((np.array([excess]), np.ones(1), 0.0))
        return (
            np.concatenate([np.zeros(0, np.int64), *(columns for columns, _, _ in parts[1])]),
            np.concatenate([np.zeros(0), *(factor * weights for factor, (_, weights, _) in zip(*parts, strict=True))]),
            sum(factor * constant for factor, (_, _, constant) in zip(*parts, strict=True)),
        )

    def _add_columns(self, lower: Floats, upper: Floats, discrete: tuple[Booleans, Floats] | None = None) -> int:
        integer, least = discrete or (np.zeros(len(lower), np.bool_), np.zeros(len(lower)))
        self._columns.append((lower, upper, integer, least))
        self._width += len(lower)
        return self._width - len(lower)

    def _at_least_zero(self, function: _Linear) -> None:
        columns, weights, constant = function
        self._entries.append((np.full(len(columns), self._height), columns, weights))
        self._rows.append((np.array([-constant], np.float64), np.array([np.inf])))
        self._height += 1
