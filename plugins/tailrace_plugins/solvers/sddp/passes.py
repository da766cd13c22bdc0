"""Forward passes, which simulate the policy along sampled paths to find the trial points for cuts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace import Floats, Integers, categorical
from tailrace_plugins.solvers.sddp.bellman import ROOT, Bellman, distinct

# On a cyclic graph, a pass is the fewest whole laps with at least this many stages. Every third starts at the root.
_LEAST_CYCLIC_STAGES = 48
_ROOT_EVERY = 3
# The passes of one batch do not see each other's cuts. So a batch is kept to a small share of the passes already done,
# and of the tree's paths.
_MOST_AT_ONCE, _MOST_AT_ONCE_IN_A_CYCLE = 16, 4
_DONE_FOR_EACH, _DONE_FOR_EACH_IN_A_CYCLE = 8, 64


@dataclass(eq=False)
class _Paths:
    """The node and outgoing state of each path. On a cycle, a path ends once its `weight` is discounted below 1."""

    node: Integers
    state: Floats
    weight: Floats


class Passes:
    """Samples forward passes. `weights` has the risk-adjusted probabilities at each node's last cut, and at the root.

    Under risk aversion the bound depends most on bad outcomes that plain sampling seldom reaches, so a `tail_share` of
    the passes sample from `weights` instead. On a cyclic graph, a path ends at a random stage that depends on the
    discounting. A pass of `length` stages may leave its path unfinished, for a later pass to continue.
    """

    def __init__(self, bellman: Bellman, seed: int, tail_share: float) -> None:
        self._bellman, self._seed, self._tail_share = bellman, seed, tail_share * (not bellman.risk.is_neutral)
        self.weights = [branching.probability for branching in bellman.branchings]
        process = bellman.problem.process
        self._is_cyclic, self._depth = process.order is None, 1 + process.last_stage
        self.length = self._depth * -(-_LEAST_CYCLIC_STAGES // self._depth) if self._is_cyclic else len(process.nodes)
        self._unfinished = self._from_root(np.zeros(0))
        most_at_once = _MOST_AT_ONCE_IN_A_CYCLE if self._is_cyclic else _MOST_AT_ONCE
        self._done_for_each = _DONE_FOR_EACH_IN_A_CYCLE if self._is_cyclic else _DONE_FOR_EACH
        self._paths = bellman.tree_points(most_at_once * self._done_for_each * self._depth) // self._depth

    def at_once(self, done: int) -> int:
        """The size of the next batch of passes, after `done` of them. A power of two divides evenly among lanes."""
        return 1 << max((min(done, self._paths) // self._done_for_each).bit_length() - 1, 0)

    def forward(self, iterations: range, is_late: Callable[[], bool]) -> list[tuple[int, Floats]]:
        """Make one pass for each iteration. Returns the non-terminal nodes visited, in order, with their trial points.

        The random numbers depend only on the iteration numbers, so a resumed run draws the same paths.
        """
        rng, numbers = np.random.default_rng([self._seed, 1, iterations.start]), np.array(iterations)
        follows_tail = np.floor((numbers + 1) * self._tail_share) > np.floor(numbers * self._tail_share)
        paths = self._from_root(rng.random(len(numbers)))
        if self._is_cyclic:
            self._resume_unfinished(paths, np.flatnonzero(numbers % _ROOT_EVERY))
        draws = rng.random((self.length, len(numbers)))
        visits: list[tuple[int, Floats]] = []
        groups = _by_node(paths.node, np.arange(len(numbers)))
        for step in range(self.length):
            if not groups or is_late():
                break
            reached: dict[int, list[Integers]] = {}
            for node, here in groups.items():
                for child, indices in self._step(paths, node, here, follows_tail, draws[step]):
                    reached.setdefault(child, []).append(indices)
            groups = {
                node: indices[0] if len(indices) == 1 else np.concatenate(indices) for node, indices in reached.items()
            }
            visits += [(node, distinct(paths.state.take(here, axis=0))) for node, here in groups.items()]
            if self._is_cyclic and step + 1 >= self._depth:
                groups = {
                    node: indices for node, here in groups.items() if len(indices := here[paths.weight[here] >= 1])
                }
        if self._is_cyclic and groups:
            self._queue_unfinished(paths, np.concatenate(list(groups.values())))
        return visits

    def snapshot(self) -> list[NDArray[Any]]:
        return [*vars(self._unfinished).values(), *self.weights]

    def restore(self, arrays: list[NDArray[Any]]) -> None:
        self._unfinished, self.weights = _Paths(*arrays[:3]), arrays[3:]

    def _step(
        self, paths: _Paths, node: int, here: Integers, follows_tail: NDArray[np.bool_], draws: Floats
    ) -> Iterator[tuple[int, Integers]]:
        branchings, draws = self._bellman.branchings, draws[here]
        outcomes = categorical(branchings[node].probability, draws)
        if self._tail_share:
            outcomes = np.where(follows_tail[here], categorical(self.weights[node], draws), outcomes)
        for child, which, stepped in self._bellman.step(node, paths.state.take(here, axis=0), outcomes):
            if branchings[child].children:
                indices = here[which]
                paths.state[indices] = stepped[:, 1:]
                if self._is_cyclic:
                    paths.node[indices] = child
                    paths.weight[indices] *= branchings[child].discount
                yield child, indices

    def _from_root(self, draws: Floats) -> _Paths:
        states = np.tile(self._bellman.problem.initial_state, (len(draws), 1))
        # The cube makes paths three times as long as discounting alone would, so that they reach later years.
        return _Paths(np.full(len(draws), ROOT), states, (1 - draws) ** -3)

    def _resume_unfinished(self, paths: _Paths, places: Integers) -> None:
        count = min(len(places), len(self._unfinished.node))
        for current, waiting in zip(vars(paths).values(), vars(self._unfinished).values(), strict=True):
            current[places[:count]] = waiting[:count]
        self._unfinished = _Paths(*(waiting[count:] for waiting in vars(self._unfinished).values()))

    def _queue_unfinished(self, paths: _Paths, places: Integers) -> None:
        """Queue unfinished paths behind those already waiting, so that each is followed to its end."""
        pairs = zip(vars(self._unfinished).values(), vars(paths).values(), strict=True)
        self._unfinished = _Paths(*(np.concatenate([waiting, current[places]]) for waiting, current in pairs))


def _by_node(nodes: Integers, paths: Integers) -> dict[int, Integers]:
    return {node: paths[nodes == node] for node in np.unique(nodes).tolist()}
