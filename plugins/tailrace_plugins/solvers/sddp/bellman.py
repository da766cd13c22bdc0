"""The Bellman operator of a policy graph under its current cuts, and one step of the policy along sampled paths."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from tailrace import Floats, Integers, RiskMeasure, StagedLp
from tailrace_plugins.solvers.sddp.cost_to_go import discounted_transitions
from tailrace_plugins.solvers.sddp.kernels import VALUE, weigh
from tailrace_plugins.solvers.sddp.subproblem import Subproblem
from tailrace_plugins.solvers.sddp.team import Task, Team

ROOT = -1


@dataclass(frozen=True, eq=False)
class Branching:
    """The outcomes that can follow a node: those of all its `children`, concatenated.

    Each child's outcomes begin at its entry of `offsets`, and `child` gives the child of each outcome. `probability` is
    conditional on the process continuing, and `discount` is the discount factor times the continuation probability.
    `same_children` lists the nodes, this one included, that have these children and so can build their cuts from the
    same solves. `is_discrete` says whether any child has integer or semi-continuous variables.
    """

    children: Sequence[int]
    offsets: Sequence[int]
    child: Integers
    probability: Floats
    discount: float
    same_children: list[int]
    is_discrete: bool


def branchings_of(problem: StagedLp, subproblems: Sequence[Subproblem]) -> list[Branching]:
    """The branching of each node, and last that of the root."""
    groups: dict[tuple[int, ...], list[int]] = {}

    def branching(node: int, successors: Mapping[int, float], discount: float) -> Branching:
        children = sorted(child for child, probability in successors.items() if probability)
        probabilities = [successors[child] * subproblems[child].probability for child in children]
        sizes, continuation = [len(each) for each in probabilities], float(problem.process.going_on[node])
        same_children = [] if node == ROOT else groups.setdefault(tuple(children), [])
        same_children.append(node)
        return Branching(
            children,
            np.cumsum([0, *sizes])[:-1].tolist(),
            np.repeat(np.array(children, np.int64), sizes),
            np.concatenate([np.zeros(0), *probabilities]) / (continuation or 1),
            discount * continuation,
            same_children,
            any(problem.programs[child].discrete.any() for child in children),
        )

    nodes = zip(problem.process.nodes, problem.discounts.tolist(), strict=True)
    branchings = [branching(index, node.successors, discount) for index, (node, discount) in enumerate(nodes)]
    return [*branchings, branching(ROOT, problem.process.root, 1.0)]


@dataclass(frozen=True, eq=False)
class Bellman:
    """The Bellman operator, evaluated by solving the subproblems of a node's children.

    A point is a trial value of a node's outgoing state. Arrays of points are [point, state], in C order. A tangent is a
    supporting hyperplane of one outcome's optimal value, laid out as its slopes, its intercept and that value.
    """

    problem: StagedLp
    risk: RiskMeasure
    subproblems: Sequence[Subproblem]
    branchings: Sequence[Branching]
    team: Team

    def fork(self) -> "Bellman":
        """A copy with separate bases, so that solving between two iterations does not change the course of training."""
        return Bellman(self.problem, self.risk, [each.fork() for each in self.subproblems], self.branchings, self.team)

    def tree_points(self, limit: int) -> int:
        """The number of non-leaf nodes in the scenario tree, up to `limit`. A cyclic graph always gives `limit`."""
        process = self.problem.process
        copies, total = [*[0] * len(process.nodes), 1], 0
        for node in process.order or ():
            if self.branchings[node].children and total < limit:
                parents = sum(copies[origin] for origin in process.predecessors[node])
                copies[node] = parents * len(self.subproblems[node].probability)
                total += copies[node]
        return limit if process.order is None else min(total, limit)

    def reachable(self) -> list[int]:
        order = breadth_first_order(
            discounted_transitions(self.problem), len(self.subproblems), return_predecessors=False
        )
        return list(order[1:].tolist())

    def unvisited(self) -> list[int]:
        """The reachable nodes that have children but no cut yet."""
        return [
            node
            for node in self.reachable()
            if self.branchings[node].children and not self.subproblems[node].pool.active.size
        ]

    def tangents(self, node: int, points: Floats) -> Floats:
        """The tangents of the LP relaxation in each outcome that can follow a node: [point, outcome, entry]."""
        tangents = np.empty((len(points), len(self.branchings[node].probability), points.shape[1] + 2))
        return self._each_child(node, lambda child, offset: child.tangents(points, offset, tangents), tangents)

    def with_mip_values(self, node: int, points: Floats, tangents: Floats) -> Floats:
        """Overwrite the value entry of `tangents` with the mixed-integer optimum, and return them."""
        return self._each_child(node, lambda child, at: child.mip_values(points, at, tangents), tangents)

    def tightened(self, node: int, points: Floats, tangents: Floats) -> Floats:
        """Raise `tangents` in place towards their mixed-integer values, as strengthened Benders or Lagrangian cuts."""
        return self._each_child(node, lambda child, at: child.tighten_tangents(points, at, tangents), tangents)

    def apply(self, node: int, points: Floats) -> tuple[Floats, Floats]:
        """Like `cuts`, with the Bellman operator's exact values. With integers, the hyperplanes may lie below those."""
        return self.cuts(node, self.with_mip_values(node, points, self.tangents(node, points)))

    def cuts(self, node: int, tangents: Floats) -> tuple[Floats, Floats]:
        """The cut at each point, [point, entry], and the risk-adjusted probabilities there, [point, outcome]."""
        branching = self.branchings[node]
        weights, offsets = self.risk.reweigh(tangents[:, :, VALUE], branching.probability)
        return weigh(tangents, weights, offsets, branching.discount), weights

    def bound(self) -> tuple[float, Floats]:
        """The lower bound on the optimal cost, and the risk-adjusted probabilities at the root."""
        cuts, weights = self.apply(ROOT, self.problem.initial_state[None])
        return float(cuts[0, VALUE]), weights[0]

    def step(self, node: int, points: Floats, outcomes: Integers) -> list[tuple[int, Integers | slice, Floats]]:
        """Follow the policy for one stage from each point, given the next outcome of each.

        Returns, for each child that is reached: the child, the indices of the points that lead to it, and the result of
        its `Subproblem.step`.
        """
        branching = self.branchings[node]
        if len(branching.children) == 1:
            (child,) = branching.children
            return [(child, slice(None), self.subproblems[child].step(points, outcomes, self.team))]
        reached = branching.child[outcomes]
        return [
            (child, here, self.subproblems[child].step(points[here], outcomes[here] - offset, self.team))
            for child, offset in zip(branching.children, branching.offsets, strict=True)
            if len(here := np.flatnonzero(reached == child))
        ]

    def _each_child(self, node: int, tasks_of: Callable[[Subproblem, int], list[Task]], result: Floats) -> Floats:
        spans = zip(self.branchings[node].children, self.branchings[node].offsets, strict=True)
        self.team.run([task for child, offset in spans for task in tasks_of(self.subproblems[child], offset)])
        return result


def distinct(points: Floats) -> Floats:
    """The distinct rows, in order of first appearance."""
    if len(points) < 2:
        return points
    places = {point.tobytes(): place for place, point in enumerate(points)}
    return points if len(places) == len(points) else points[list(places.values())]
