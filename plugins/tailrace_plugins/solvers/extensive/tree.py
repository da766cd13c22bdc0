"""A scenario tree or subtree as one linear or mixed-integer program."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tailrace import Floats, MeanCvar, RiskMeasure, StagedLp
from tailrace_plugins.solvers.extensive.assembly import Assembly, Linear, combined
from tailrace_plugins.solvers.extensive.planes import RiskColumn, with_planes
from tailrace_plugins.solvers.lp.cvar import tail
from tailrace_plugins.solvers.lp.program import Program, Solution
from tailrace_plugins.solvers.lp.stages import StageLp


class Copy(NamedTuple):
    """A node of the scenario tree: a copy of a graph `node` in one outcome, and where its block begins.

    `children` pairs each child with its conditional probability. The root has `node` -1.
    """

    node: int
    noise: Floats
    first_row: int
    first_column: int
    children: Sequence[tuple[float, "Copy"]]


class Blocks:
    """The programs from which a problem's trees are assembled: each node's stage, and the CVaR rows of its outcomes."""

    def __init__(self, problem: StagedLp, risk: RiskMeasure) -> None:
        self.problem, self.risk = problem, risk
        self.stages = [StageLp(problem, node) for node in range(len(problem.programs))]
        self._tails: dict[tuple[float, ...], Program] = {}

    def tail(self, probabilities: tuple[float, ...], risk: MeanCvar) -> Program:
        if probabilities not in self._tails:
            self._tails[probabilities] = tail(np.array(probabilities), risk)
        return self._tails[probabilities]


class Tree:
    """The extensive form from `start`, which is a node with its incoming state and noise, or by default from the root.

    A risk-neutral `value` is one sum over all the copies. Under risk aversion such sums would make dense rows, so each
    copy's cost-to-go is an epigraph variable, bounded below by the risk of its children's values. Mean-CVaR has those
    rows from the start (Rockafellar and Uryasev), and any other measure gets them as cutting planes.
    """

    def __init__(self, blocks: Blocks, start: tuple[int, Floats, Floats] | None = None) -> None:
        self._blocks, self._problem, self._risk = blocks, blocks.problem, blocks.risk
        self.assembly, self._risks = Assembly(len(self._problem.states)), list[RiskColumn]()
        if start:
            node, state, noise = start
            self.subject = f"the scenario tree from {self._problem.process.nodes[node].name}"
            self.value, self.top = self._add_stage(node, noise, state)
        else:
            self.subject = "the scenario tree"
            self.value, children = self._risk_of(self._problem.process.root, self._problem.initial_state)
            self.top = Copy(-1, np.zeros(0), -1, -1, children)

    def solve(self) -> Solution:
        """Solve the tree. The value is infinity if it is infeasible, and minus infinity if it is unbounded."""
        return with_planes(self.assembly, self.value, self._risk, self._risks, self.subject)

    def decision(self, solved: Solution, copy: Copy) -> tuple[Floats, Floats]:
        """A copy's columns, and its rows' duals, which are still weighted by its probability and discounting."""
        height, width = self._problem.programs[copy.node].shape
        return solved.columns[copy.first_column + 1 :][:width], solved.duals[copy.first_row :][:height]

    def _add_stage(self, node: int, noise: Floats, incoming: Floats | int) -> tuple[Linear, Copy]:
        """Add a copy and its subtree. Returns its cost plus discounted cost-to-go, and the copy.

        `incoming` is a known state, or the index of the column where the parent's outgoing state begins.
        """
        stage, height = self._problem.programs[node], self._problem.programs[node].shape[0]
        state = np.zeros(len(self._problem.states)) if isinstance(incoming, int) else incoming
        stage_lp, place, assembly = self._blocks.stages[node], self._problem.process.nodes[node], self.assembly
        batch = stage_lp.batch(state[None], noise[None])
        top, first = assembly.add(stage_lp.program, batch.shift[0], batch.gross[0], place.name)
        assembly.first_states.append(first + 1)
        if len(varying := stage_lp.program.varying):
            assembly.links.append((top + varying[:, 0], first + varying[:, 1], batch.coefficients[0]))
        used = 1 + np.flatnonzero(batch.cost[0, 1:])
        parts = [(1.0, Linear(first + used, batch.cost[0, used], float(batch.constant[0])))]
        if isinstance(incoming, int):
            terms = stage.shifts
            columns, amounts = incoming + terms.symbol, terms.value * np.append(noise, 1)[terms.noise]
            in_rows, in_cost = (terms.symbol >= 0) & (terms.row < height), (terms.symbol >= 0) & (terms.row == height)
            assembly.links.append((top + terms.row[in_rows], columns[in_rows], amounts[in_rows]))
            parts.append((1.0, Linear(columns[in_cost], amounts[in_cost], 0.0)))
        future, children = self._risk_of(place.successors, first + 1, place.name)
        value = combined([*parts, (float(self._problem.discounts[node]), future)])
        return value, Copy(node, noise, top, first, children)

    def _risk_of(
        self, successors: Mapping[int, float], incoming: Floats | int, place: str = "the root"
    ) -> tuple[Linear, list[tuple[float, Copy]]]:
        """Add the children. Returns the risk of their values times the continuation probability, and the children.

        Identical outcomes share a copy, since a non-anticipative policy cannot tell them apart.
        """
        nodes, added, merged, values = self._problem.process.nodes, {}, defaultdict[object, float](float), []
        for child, edge in successors.items():
            for noise, probability in zip(
                nodes[child].noise.values, edge * nodes[child].noise.probability, strict=True
            ):
                if probability > 0:
                    if (key := (child, noise.tobytes())) not in added:
                        added[key] = self._add_stage(child, noise, incoming)
                    merged[key] += float(probability)
                    values.append((float(probability), added[key][0]))
        children = [(merged[key], copy) for key, (_, copy) in added.items()]
        if self._risk.is_neutral or len(values) < 2:
            return combined(values), children
        continuation = sum(probability for probability, _ in values)
        probabilities, outcomes = (
            [probability / continuation for probability, _ in values],
            [value for _, value in values],
        )
        return combined([(continuation, self._risk_column(probabilities, outcomes, place))]), children

    def _risk_column(self, probabilities: list[float], outcomes: list[Linear], place: str) -> Linear:
        risk, mean = self._risk, combined(list(zip(probabilities, outcomes, strict=True)))
        if isinstance(risk, MeanCvar) and risk.is_plain:
            block = self._blocks.tail(tuple(probabilities), risk)
            _, first = self.assembly.add_above(block, outcomes, "the tree")
            tail_cost = Linear(first + np.arange(len(block.cost)), block.cost, 0.0)
            return self.assembly.total(combined([(1 - risk.tail_weight, mean), (1.0, tail_cost)]), place)
        column = self.assembly.total(mean, place)
        self._risks.append(RiskColumn(column, outcomes, np.array(probabilities)))
        return column
