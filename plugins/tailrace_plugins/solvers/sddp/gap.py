"""Estimates a policy's optimality gap from its Bellman residuals.

A residual is the Bellman operator's value at a state, less the cost-to-go that the current cuts give there. Along a
path the discounted residuals telescope, so the expectation of their sum is exactly the policy's cost less the bound.
They vanish as training converges, and so does their variance. Under risk aversion, paths are sampled from the
risk-adjusted probabilities.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tailrace import Floats, Integers, categorical
from tailrace_plugins.solvers.sddp.bellman import ROOT, Bellman
from tailrace_plugins.solvers.sddp.cost_to_go import discounted_sums, discounted_transitions
from tailrace_plugins.solvers.sddp.kernels import INTERCEPT, VALUE

_ROUNDING, _ROUNDING_OF_TERMS = 1e-9, 1e-13
# Unconverged cuts may misplace the tail, so every outcome is followed with at least this share of its probability.
_LEAST_WEIGHT = 0.1
_POINTS_AT_ONCE = 256
# Russian roulette on a cyclic graph: a path whose weight falls below this ends at random, or continues with this
# weight.
_ROULETTE_BELOW = 0.3
# On a cyclic graph, the residuals measured along a path average at most this many times the stages of a forward pass.
_PASSES_A_PATH = 2
_FEWEST_PATHS = 8


class Excess(NamedTuple):
    """The policy's expected cost less the bound. If `paths` is 0, it is exact, from the whole tree."""

    mean: float
    standard_error: float
    paths: int


class _Front(NamedTuple):
    """The paths now at one node: their indices, their weights, and their results from `Subproblem.step`."""

    path: Integers
    weight: Floats
    stepped: Floats


def excess_cost(
    bellman: Bellman, bound: float, paths: int, pass_length: int, rng: np.random.Generator, is_late: Callable[[], bool]
) -> Excess:
    """Estimate the excess from `paths` sampled paths, or compute it on the whole tree if that is less work.

    Raises `TimeoutError` once `is_late()` is true.
    """
    work = paths * (1 + bellman.problem.process.last_stage)
    is_exact = bellman.tree_points(work) < work
    # Risk-neutral sampling does not need the Bellman operator's weights, so it can skip some residuals.
    share = _share_of_a_cycle(bellman, pass_length) if bellman.risk.is_neutral else 1.0
    walk = _Walk(bellman.fork(), rng, 1 if is_exact else paths, is_exact, share)
    totals = walk.totals(bound, is_late)
    if is_exact:
        return Excess(float(totals[0]), 0.0, 0)
    return Excess(float(totals.mean()), float(totals.std(ddof=1) / np.sqrt(paths)), paths)


class _Walk:
    """Follows the policy and sums each path's residuals. A random `share` of them is measured, and scaled up."""

    def __init__(self, bellman: Bellman, rng: np.random.Generator, paths: int, is_exact: bool, share: float) -> None:
        self._bellman, self._rng, self._is_exact, self._share = bellman, rng, is_exact, share
        self._totals = np.zeros(paths)

    def totals(self, bound: float, is_late: Callable[[], bool]) -> Floats:
        """The discounted sum of the residuals along each path. `bound` serves as the root's cost-to-go."""
        paths = len(self._totals)
        stepped = np.tile(np.append(bound, self._bellman.problem.initial_state), (paths, 1))
        fronts = {ROOT: _Front(np.arange(paths), np.ones(paths), stepped)}
        while fronts:
            if is_late():
                raise TimeoutError
            reached: dict[int, list[_Front]] = {}
            for node, front in fronts.items():
                for child, onward in self._step(node, front):
                    reached.setdefault(child, []).append(onward)
            fronts = {node: _Front(*map(np.concatenate, zip(*parts, strict=True))) for node, parts in reached.items()}
        return self._totals

    def _step(self, node: int, front: _Front) -> Iterator[tuple[int, _Front]]:
        bellman, rng, branching = self._bellman, self._rng, self._bellman.branchings[node]
        weights = self._measure(node, front)
        if self._is_exact:
            origins, outcomes = np.nonzero(weights)
            weight = front.weight[origins] * weights[origins, outcomes] * branching.discount
        else:
            origins, outcomes = np.arange(len(weights)), categorical(weights, rng.random(len(weights)))
            weight = front.weight * branching.discount
        if bellman.problem.process.order is None:
            survives = rng.random(len(weight)) * _ROULETTE_BELOW < weight
            origins, outcomes, weight = (
                origins[survives],
                outcomes[survives],
                np.maximum(weight[survives], _ROULETTE_BELOW),
            )
        has_children = np.array([bool(bellman.branchings[child].children) for child in branching.children])
        continues = has_children[np.searchsorted(branching.children, branching.child[outcomes])]
        origins, outcomes, weight = origins[continues], outcomes[continues], weight[continues]
        points = np.ascontiguousarray(front.stepped[origins, 1:])
        for child, which, stepped in bellman.step(node, points, outcomes) if len(origins) else ():
            yield child, _Front(front.path[origins][which], weight[which], stepped)

    def _measure(self, node: int, front: _Front) -> Floats:
        """Add the residuals to the totals, and return the probabilities of the next outcomes, [path, outcome]."""
        bellman, share = self._bellman, 1.0 if node == ROOT else self._share
        weights = np.tile(bellman.branchings[node].probability, (len(front.path), 1))
        measured = np.flatnonzero(self._rng.random(len(front.path)) < share)
        for first in range(0, len(measured), _POINTS_AT_ONCE):
            chunk = measured[first : first + _POINTS_AT_ONCE]
            points, repeats = np.unique(front.stepped[chunk, 1:], axis=0, return_inverse=True)
            cuts, adjusted = bellman.apply(node, points)
            fresh, weights[chunk] = cuts[repeats, VALUE], adjusted[repeats]
            residuals = fresh - front.stepped[chunk, 0]
            terms = np.abs(cuts[:, INTERCEPT]) + np.abs(cuts[:, :INTERCEPT] * points).sum(axis=1)
            residuals *= np.abs(residuals) > _ROUNDING * np.abs(fresh) + _ROUNDING_OF_TERMS * terms[repeats]
            np.add.at(self._totals, front.path[chunk], front.weight[chunk] * residuals / share)
        weights = np.maximum(weights, _LEAST_WEIGHT * bellman.branchings[node].probability)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def affordable_paths(bellman: Bellman, wanted: int, pass_length: int) -> int:
    """Reduce the `wanted` number of paths under risk aversion on a cycle, where no residual can be skipped."""
    if bellman.risk.is_neutral:
        return wanted
    return min(max(round(wanted * _share_of_a_cycle(bellman, pass_length)), _FEWEST_PATHS), wanted)


def _share_of_a_cycle(bellman: Bellman, pass_length: int) -> float:
    """The share of a path's stages that `_PASSES_A_PATH` passes cover. A discount factor near 1 makes paths long."""
    if bellman.problem.process.order is not None:
        return 1.0
    transitions = discounted_transitions(bellman.problem)
    stages = discounted_sums(transitions, np.ones(transitions.shape[0]))[ROOT] * (1 - np.log(_ROULETTE_BELOW))
    return min(float(_PASSES_A_PATH * pass_length / stages), 1.0)
