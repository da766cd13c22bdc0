"""SDDP's training: forward passes find trial points, backward passes add cuts there, and sweeps revisit them."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.lp.stages import StageInfeasibleError
from tailrace_plugins.solvers.sddp.bellman import ROOT, Bellman, distinct
from tailrace_plugins.solvers.sddp.feasibility import cut_off, until_feasible
from tailrace_plugins.solvers.sddp.kernels import VALUE
from tailrace_plugins.solvers.sddp.passes import Passes

# Cuts are generated for at most this many points at once, and for fewer if their tangents would exceed these entries.
_MOST_POINTS, _MOST_ENTRIES = 64, 2_000_000
# Relative gains in the cost-to-go: Benders cuts have stalled below the first, and the second is rounding error.
_STALLED, _ROUNDING = 1e-3, 1e-9

_Result = TypeVar("_Result")


class Training:
    """Adds cuts by iterations and sweeps. Either stops early once `is_late()` is true, leaving valid cuts.

    `lowest_cut` is the lowest value of any cut at its trial point, since the last complete iteration began. `cuts_made`
    counts the trial points at which cuts were generated, and is the measure of work.
    """

    def __init__(self, bellman: Bellman, passes: Passes, is_late: Callable[[], bool] = lambda: False) -> None:
        self._bellman, self._passes, self._is_late = bellman, passes, is_late
        self.lowest_cut, self.cuts_made = np.inf, 0
        self._backward_order = _backward_order(bellman)
        self._peers = _peers(bellman, self._backward_order)

    def iterate(self, iterations: range) -> float:
        """Run a batch of iterations together, and return the new bound."""
        before, self.lowest_cut = self.lowest_cut, np.inf
        bound = self._backward(reversed(self._feasibly(partial(self._passes.forward, iterations, self._is_late))))
        if self._is_late():
            self.lowest_cut = min(self.lowest_cut, before)
        return bound

    def sweep(self, share: float = 1.0) -> float:
        """Replay: from the last stage to the first, generate new cuts at the trial points of the cuts that are kept.

        Only the newest `share` of each node's points is used. Returns the new bound.
        """
        return self._backward((node, self._kept_points(node, share)) for node in self._backward_order)

    def sweep_size(self) -> int:
        """The number of cuts that a full sweep would generate."""
        return sum(len(self._kept_points(node, 1.0)) for node in self._backward_order)

    def _kept_points(self, node: int, share: float) -> Floats:
        """A node's trial points for a sweep.

        A seldom visited Markov state borrows points from the node of its stage with most cuts, until it has half as
        many.
        """
        bellman = self._bellman
        point_sets = [bellman.subproblems[other].pool.origins() for other in bellman.branchings[node].same_children]
        if peers := self._peers.get(node):
            richest = max((bellman.subproblems[other].pool for other in peers), key=lambda pool: pool.active.size)
            lacking = max((richest.active.size + 1) // 2 - max(map(len, point_sets)), 0)
            point_sets.append(richest.origins()[::-1][:lacking])
        newest = np.vstack([points[len(points) - round(share * len(points)) :] for points in point_sets])
        return distinct(np.ascontiguousarray(newest))

    def _backward(self, visits: Iterable[tuple[int, Floats]]) -> float:
        bellman = self._bellman
        for node, points in visits:
            branching = bellman.branchings[node]
            chunk_size = min(_MOST_ENTRIES // (len(branching.probability) * (points.shape[1] + 2)), _MOST_POINTS) or 1
            for first in range(0, len(points), chunk_size):
                if not self._is_late():
                    self._cut(node, points[first : first + chunk_size])
        bound, self._passes.weights[ROOT] = self._feasibly(bellman.bound)
        return bound

    def _cut(self, node: int, points: Floats) -> None:
        """Add an optimality cut at each point, or a feasibility cut where a child is infeasible."""
        bellman, subproblem = self._bellman, self._bellman.subproblems[node]
        while len(
            points := points[subproblem.feasibility_cuts.allow(points)] if subproblem.feasibility_cuts.added else points
        ):
            try:
                tangents = bellman.tangents(node, points)
                if bellman.branchings[node].is_discrete:
                    self._cut_with_integers(node, points, tangents)
                else:
                    self.lowest_cut = min(self.lowest_cut, self._add(node, points, tangents))
                self.cuts_made += len(points)
                return
            except StageInfeasibleError as error:
                cut_off(bellman.problem, bellman.subproblems, error)
                points = points[(points != error.state).any(axis=1)]

    def _cut_with_integers(self, node: int, points: Floats, tangents: Floats) -> None:
        """Add Benders cuts, and tighten them by mixed-integer solves only at the points where they have stalled.

        A Benders cut costs about a thousandth as much. This is the alternating strategy of Angulo, Ahmed and Dey,
        "Improving the integer L-shaped method".
        """
        bellman, subproblem = self._bellman, self._bellman.subproblems[node]
        current = np.maximum(subproblem.pool.heights(points), subproblem.cost_to_go_bound or 0.0)
        relaxed = bellman.cuts(node, tangents)[0][:, VALUE]
        is_stalled = relaxed - current <= _STALLED * np.abs(relaxed)
        for place in np.flatnonzero(is_stalled).tolist():
            if self._is_late():
                break
            point, point_tangents = points[place : place + 1], tangents[place : place + 1]
            value = bellman.cuts(node, bellman.with_mip_values(node, point, point_tangents))[0][0, VALUE]
            self.lowest_cut = min(self.lowest_cut, value)
            if value - current[place] > _ROUNDING * abs(value):
                bellman.tightened(node, point, point_tangents)
        self._add(node, points, tangents)

    def _add(self, node: int, points: Floats, tangents: Floats) -> float:
        """Add the cuts to every node with the same children, and return the lowest of their values."""
        bellman, lowest = self._bellman, np.inf
        for other in bellman.branchings[node].same_children:
            cuts, weights = bellman.cuts(other, tangents)
            bellman.subproblems[other].pool.add(cuts, points)
            self._passes.weights[other] = weights[-1].copy()
            lowest = min(lowest, *cuts[:, VALUE].tolist())
        return lowest

    def _feasibly(self, attempt: Callable[[], _Result]) -> _Result:
        return until_feasible(self._bellman.problem, self._bellman.subproblems, attempt)


def _backward_order(bellman: Bellman) -> list[int]:
    """One non-terminal node for each distinct set of children, each after its children as far as a cycle allows."""
    process = bellman.problem.process
    groups = {each.same_children[0]: each for each in bellman.branchings[:ROOT] if each.children}
    if process.order is None:
        return sorted(groups, key=lambda node: -max(process.nodes[other].stage for other in groups[node].same_children))
    place = {node: position for position, node in enumerate(process.order)}
    return sorted(groups, key=lambda node: -min(place[child] for child in groups[node].children))


def _peers(bellman: Bellman, nodes: list[int]) -> dict[int, list[int]]:
    """For each reachable node of `nodes` that shares its stage with others, all those nodes of that stage."""
    stages: dict[int, list[int]] = {}
    reached = set(bellman.reachable())
    for node in (node for node in nodes if node in reached):
        stages.setdefault(bellman.problem.process.nodes[node].stage, []).append(node)
    return {node: peers for peers in stages.values() if len(peers) > 1 for node in peers}
