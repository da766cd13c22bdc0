"""SDDP's iterations: a forward pass to find states, and a backward pass to cut at them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace import Floats, MeanCvar, StagedLp, categorical
from tailrace_plugins.solvers.sddp.kernels import VALUE, weigh
from tailrace_plugins.solvers.sddp.subproblem import Subproblem

_ROOT = -1
_NO_TAIL = np.zeros(0, np.int64)


@dataclass(eq=False)
class _Branching:
    """What can follow a node: the outcomes of all its `children`, one after another.

    `discount` is the problem's, times the continuation probability. `weights` are the risk measure's at the last cut.
    `alike` are the nodes with the same children, for which the same solves give a cut.
    """

    children: list[tuple[int, slice]]
    outcomes: list[tuple[int, int]]
    probability: Floats
    discount: float
    weights: Floats
    tangents: Floats
    alike: list[int]


class Training:
    """`iteration` counts those done. Each draws from its own stream, so resuming changes nothing."""

    def __init__(
        self, problem: StagedLp, risk: MeanCvar, subproblems: Sequence[Subproblem], seed: int, tail_share: float
    ) -> None:
        self.subproblems = subproblems
        self.iteration = 0
        self.lowest_cut = np.inf
        """The least value that any cut of the last iteration had at its own point."""
        self._problem, self._seed, self._tail_share = problem, seed, tail_share
        self._risk = (0.0, 1.0) if risk.is_neutral else (float(risk.tail_weight), float(risk.tail_size))
        self._initial_state = problem.initial_state
        self._depth = 1 + max(node.stage for node in problem.process.nodes)
        groups: dict[tuple[int, ...], list[int]] = {}
        self._branchings = [
            self._branching(node.successors, problem.discount, index, groups)
            for index, node in enumerate(problem.process.nodes)
        ]
        self._branchings.append(self._branching(problem.process.root, 1.0, _ROOT, {}))

    def iterate(self) -> float:
        """One iteration. Returns the bound after it."""
        self.iteration += 1
        self.lowest_cut = np.inf
        for node, state in reversed(list(self._forward())):
            self._solve_children(node, state)
            for other in self._branchings[node].alike:
                tangent = self._weigh(self._branchings[node].tangents, self._branchings[other])
                self.subproblems[other].pool.add(tangent, state)
                self.lowest_cut = min(self.lowest_cut, tangent[VALUE])
        return self.bound()

    def bound(self) -> float:
        self._solve_children(_ROOT, self._initial_state)
        return float(self._weigh(self._branchings[_ROOT].tangents, self._branchings[_ROOT])[VALUE])

    def snapshot(self) -> dict[str, NDArray[Any]]:
        arrays = {
            "iteration": np.array(self.iteration),
            "weights": np.concatenate([each.weights for each in self._branchings]),
        }
        for index, subproblem in enumerate(self.subproblems):
            arrays |= {f"{index}.{part}": array for part, array in enumerate(subproblem.snapshot())}
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.iteration = int(arrays["iteration"])
        ends = np.cumsum([len(branching.weights) for branching in self._branchings])
        for branching, weights in zip(self._branchings, np.split(arrays["weights"], ends[:-1]), strict=True):
            branching.weights[:] = weights
        for index, subproblem in enumerate(self.subproblems):
            subproblem.restore([arrays[f"{index}.{part}"] for part in range(len(subproblem.snapshot()))])

    def _forward(self) -> Iterator[tuple[int, Floats]]:
        """Each node of one sampled path that has a future, with the state that it hands on.

        Under risk aversion the bound depends most on bad outcomes that plain sampling seldom follows, so a share of
        the passes follow the risk measure's weights instead. In a cycle, a pass goes round once, and then ends at
        random as its future fades.
        """
        rng = np.random.default_rng([self._seed, self.iteration])
        follows_tail = int(self.iteration * self._tail_share) > int((self.iteration - 1) * self._tail_share)
        # Cubed, so that passes run three times as long as the discount alone would have them, and reach later years.
        faded = rng.random() ** 3 if self._problem.process.order is None else 0.0
        branching, state, weight = self._branchings[_ROOT], self._initial_state, 1.0
        for step in count():
            if step >= self._depth and weight < faded:
                return
            if step % self._depth == 0:
                draws = rng.random((self._depth, 1))
            chances = branching.weights if follows_tail else branching.probability
            node, outcome = branching.outcomes[categorical(chances, draws[step % self._depth])[0]]
            branching = self._branchings[node]
            if not branching.children:
                return
            state = self.subproblems[node].next_state(state, outcome)
            yield node, state
            weight *= branching.discount

    def _solve_children(self, node: int, state: Floats) -> None:
        branching = self._branchings[node]
        for child, span in branching.children:
            self.subproblems[child].tangents(state, branching.tangents[span])

    def _weigh(self, tangents: Floats, branching: _Branching) -> Floats:
        worst_first = (-tangents[:, VALUE]).argsort() if self._risk[0] else _NO_TAIL
        return weigh(tangents, worst_first, branching.probability, *self._risk, branching.discount, branching.weights)

    def _branching(
        self, successors: Mapping[int, float], discount: float, node: int, groups: dict[tuple[int, ...], list[int]]
    ) -> _Branching:
        children = sorted(child for child, chance in successors.items() if chance)
        chances = [successors[child] * self.subproblems[child].probability for child in children]
        ends = np.cumsum([0, *map(len, chances)]).tolist()
        continuation = sum(successors.values())
        probability = np.concatenate([np.zeros(0), *chances]) / (continuation or 1)
        alike = groups.setdefault(tuple(children), [])
        alike.append(node)
        return _Branching(
            children=[(child, slice(ends[place], ends[place + 1])) for place, child in enumerate(children)],
            outcomes=[
                (child, outcome) for child, each in zip(children, chances, strict=True) for outcome in range(len(each))
            ],
            probability=probability,
            discount=discount * continuation,
            weights=probability.copy(),
            tangents=np.zeros((len(probability), len(self._initial_state) + 2)),
            alike=alike,
        )
