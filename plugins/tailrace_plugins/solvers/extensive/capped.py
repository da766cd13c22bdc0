"""Caps (expectation constraints) as rows across the scenario tree, and the policy that meets them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from tailrace import (
    Floats,
    Follower,
    HistoryPolicy,
    InfeasibleError,
    Integers,
    MeanCvar,
    RiskMeasure,
    Stage,
    StagedLp,
    StagedPolicy,
)
from tailrace_plugins.solvers.caps import CapRows, cannot_be_met, in_turn
from tailrace_plugins.solvers.extensive.assembly import Linear, combined
from tailrace_plugins.solvers.extensive.tree import Blocks, Copy, Tree
from tailrace_plugins.solvers.lp.program import Solution

_ROUNDING = 1e-9

_Start = tuple[int, Floats, Floats]


class Plan(NamedTuple):
    """A solved tree. `prices` are the duals of the caps' rows."""

    tree: Tree
    solved: Solution
    prices: Floats


class CappedTrees:
    """Builds and solves trees under caps. Each stage gets an extra column for its use of each cap."""

    def __init__(self, problem: StagedLp, risk: RiskMeasure) -> None:
        def state(stage: Stage) -> None:
            problem.stage(stage)
            for cap in problem.caps:
                amount = problem.capped(cap, stage)
                stage.require(stage.variable(f"the use of {cap.name}", -np.inf) == amount, f"the use of {cap.name}")

        self.rows, self.risk, counted = CapRows(problem), risk, replace(problem, stage=state)
        self._blocks, self._neutral = Blocks(counted, risk), Blocks(counted, MeanCvar())
        self._columns = [
            [1 + program.column_names.index(f"the use of {cap.name}") for cap in problem.caps]
            for program in counted.programs
        ]

    def plan(self, limits: Floats, start: _Start | None = None) -> Plan:
        tree = Tree(self._blocks, start)
        uses = self.uses(tree.top)
        places = {row: self._limit(tree, use, limits[row]) for row, use in enumerate(uses) if len(use.columns)}
        solved, prices = tree.solve(), np.zeros(len(uses))
        prices[list(places)] = solved.duals[list(places.values())]
        return Plan(tree, solved, prices)

    def least_excess(self, limits: Floats, sizes: Floats, start: _Start | None = None) -> float:
        """The smallest t for which `limits + t * sizes` is feasible, or infinity if there is none."""
        tree = Tree(self._neutral, start)
        uses, excess = self.uses(tree.top), None
        for row, use in enumerate(uses):
            if sizes[row] and excess is None:
                over = use._replace(constant=-limits[row])
                excess = tree.assembly.total(combined([(1 / sizes[row], over)]), "the caps")
            elif sizes[row] and excess:
                self._limit(tree, combined([(1.0, use), (-sizes[row], excess)]), limits[row])
            elif len(use.columns):
                self._limit(tree, use, limits[row])
        assert excess
        return tree.assembly.minimise(excess, tree.subject).value

    def uses(self, top: Copy) -> list[Linear]:
        """The expected use of each row over the subtree from `top`, conditional on reaching it."""
        terms: list[list[tuple[int, float]]] = [[] for _ in range(len(self.rows))]
        for probability, copy in _descend(top, 1.0):
            stage = self.rows.problem.process.nodes[copy.node].stage
            for row_of, column in zip(self.rows.row_of, self._columns[copy.node], strict=True):
                if (row := row_of[stage]) >= 0:
                    terms[row].append((copy.first_column + column, probability * self.rows.per_unit[row]))
        return [
            Linear(
                np.array([at for at, _ in row_terms], np.int64),
                np.array([coefficient for _, coefficient in row_terms]),
                0.0,
            )
            for row_terms in terms
        ]

    def _limit(self, tree: Tree, use: Linear, limit: float) -> int:
        return tree.assembly.require(use._replace(constant=-limit), "the caps")


def explain_infeasible(problem: StagedLp) -> InfeasibleError:
    """An error that names the first constraint to be infeasible with those before it, and its lowest feasible limit."""
    for partial_problem in in_turn(problem):
        trees = CappedTrees(partial_problem, MeanCvar())
        is_last, limit = np.arange(len(trees.rows)) >= trees.rows.spans[-1].start, partial_problem.caps[-1].limit
        excess = trees.least_excess(trees.rows.limits, 1.0 * is_last)
        if excess == np.inf:
            break
        if excess > _ROUNDING * abs(limit) + 1e-12:
            return cannot_be_met(partial_problem, limit + excess, limit + excess)
    return InfeasibleError("no plan meets the constraints in every scenario.")


class _Place(NamedTuple):
    """A path's position in a plan. `weight` is the copy's discounted probability, from the top of the plan."""

    plan: Plan
    copy: Copy
    weight: float


@dataclass(frozen=True, eq=False)
class BudgetPolicy(HistoryPolicy):
    """The policy of a capped tree. A cap on a mean couples the branches, so decisions depend on the whole history.

    On the tree it follows `plan`. Off the tree it finds the plan's nearest outcome, and re-solves the remaining subtree
    with that outcome's planned use of each cap as a budget. If `replans`, it re-solves at every node, since a plan is
    arbitrary on branches to which the risk measure gave no weight. Where even the bans are infeasible, it falls back on
    the policy `otherwise`.
    """

    trees: CappedTrees
    plan: Plan
    replans: bool
    otherwise: Callable[[], StagedPolicy]

    def follower(self, paths: int) -> Follower:
        places, otherwise = (
            [_Place(self.plan, self.plan.tree.top, 1.0)] * paths,
            cache(lambda: self.otherwise().decider()),
        )

        def follow(here: Integers, node: int, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
            height, width = self.problem.programs[node].shape
            columns, duals, known = np.empty((len(here), width)), np.zeros((len(here), height)), {}
            for at, path in enumerate(here.tolist()):
                if (key := (id(places[path]), states[at].tobytes(), noise[at].tobytes())) not in known:
                    place, decision = self._next(places[path], (node, states[at], noise[at]))
                    decision = decision or [part[0] for part in otherwise()(node, states[[at]], noise[[at]])]
                    known[key] = places[path], place, decision
                _, places[path], (path_columns, path_duals) = known[key]
                columns[at], duals[at, : len(path_duals)] = path_columns[:width], path_duals[:height]
            return columns, duals

        return follow

    def _next(self, place: _Place, start: _Start) -> tuple[_Place, list[Floats] | None]:
        (plan, parent, weight), (node, state, noise) = place, start
        if not parent.children:
            return place, None
        probability, child = _nearest(parent, node, noise)
        if parent.node >= 0:
            planned, weight = plan.tree.decision(plan.solved, parent)[0], weight * self.problem.discounts[parent.node]
        else:
            planned = self.problem.initial_state
        place = _Place(plan, child, weight * probability)
        is_planned = np.allclose(state, planned[: len(state)], rtol=_ROUNDING, atol=_ROUNDING)
        if self.replans or not (is_planned and child.node == node and np.array_equal(child.noise, noise)):
            budgets = np.array([use.at(plan.solved.columns) for use in self.trees.uses(child)])
            if (replanned := self._within(budgets, start)) is None:
                return place, None
            place = _Place(replanned, replanned.tree.top, 1.0)
        columns, duals = place.plan.tree.decision(place.plan.solved, place.copy)
        return place, [columns, duals / place.weight]

    def _within(self, budgets: Floats, start: _Start) -> Plan | None:
        """The best plan from `start` within `budgets`, or else with the least excess over them, or else None."""
        sizes = np.abs(budgets) + np.abs(self.trees.rows.limits)
        sizes += not sizes.all()
        if (plan := self.trees.plan(budgets + _ROUNDING * np.abs(budgets), start)).solved.value == np.inf:
            if (excess := self.trees.least_excess(budgets, sizes, start)) == np.inf:
                return None
            plan = self.trees.plan(budgets + (max(excess, 0) * (1 + 1e-7) + _ROUNDING) * sizes, start)
        return plan if np.isfinite(plan.solved.value) else None


def _descend(copy: Copy, probability: float) -> Iterator[tuple[float, Copy]]:
    if copy.node >= 0:
        yield probability, copy
    for conditional, child in copy.children:
        yield from _descend(child, probability * conditional)


def _nearest(parent: Copy, node: int, noise: Floats) -> tuple[float, Copy]:
    """The child at `node` whose outcome is nearest to `noise`, with each input scaled by its range."""
    children = [child for child in parent.children if child[1].node == node]
    if not children:
        return parent.children[0]
    outcomes = np.array([child.noise for _, child in children])
    spread = np.ptp(outcomes, axis=0)
    return children[int((((outcomes - noise) / np.where(spread > 0, spread, np.inf)) ** 2).sum(axis=1).argmin())]
