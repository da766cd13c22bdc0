"""The policy that re-solves the remaining subtree at each node."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tailrace import Decider, Floats, StagedLp, StagedPolicy
from tailrace_plugins.solvers.bans import LeastHarm, NoDecisionError, relaxations
from tailrace_plugins.solvers.extensive.tree import Blocks, Tree
from tailrace_plugins.solvers.lp.diagnosis import listed
from tailrace_plugins.solvers.lp.stages import Instances, StageInfeasibleError


@dataclass(frozen=True, eq=False)
class TreePolicy(StagedPolicy):
    """Decides by solving the subtree from the current node, state and outcome.

    Nested risk is time consistent, so this is optimal on the tree. It also handles outcomes that are not in the tree,
    and branches to which the risk measure gave no weight in the first solve.
    """

    blocks: Blocks

    def decider(self) -> Decider:
        return self._decide

    def _decide(self, node: int, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
        distinct, which = np.unique(
            np.column_stack([states, noise, np.zeros(len(states))]), axis=0, return_inverse=True
        )
        states, noise = distinct[:, : states.shape[1]].copy(), distinct[:, states.shape[1] : -1].copy()
        if any(self.problem.process.nodes[node].successors.values()) or self.problem.programs[node].discrete.any():
            columns, duals = map(np.array, zip(*map(partial(self._from, node), states, noise), strict=True))
        else:
            # Most of a tree's nodes are leaves, and their LPs differ so little that warm starts pay.
            stage, (height, width) = self.blocks.stages[node], self.problem.programs[node].shape
            solver, instances = stage.solver("highs"), Instances(states, 1, noise)
            columns, duals = np.empty((len(noise), width)), np.empty((len(noise), height))
            try:
                for chunk, solved in stage.solve(solver, instances, range(len(noise)), (height, 1 + width)):
                    columns[chunk], duals[chunk] = solved.columns[: len(chunk), 1:], solved.duals[: len(chunk)]
            except StageInfeasibleError as error:
                raise NoDecisionError(str(error)) from None
        return columns[which.ravel()], duals[which.ravel()]

    def _from(self, node: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        tree = Tree(self.blocks, (node, state, noise))
        if not np.isfinite((solved := tree.solve()).value):
            place = self.problem.process.nodes[node]
            raise NoDecisionError(
                f"from {place.name}, with the state {listed(self.problem.states, state)} and the outcome "
                f"{listed(place.noise.names, noise)}, there is no feasible plan."
            )
        return tree.decision(solved, tree.top)


def tree_policy(blocks: Blocks) -> StagedPolicy:
    """A `TreePolicy` that relaxes the bans only where they are infeasible, which can happen off the tree."""

    def relaxed(make: Callable[[], StagedLp]) -> StagedPolicy:
        problem = make()
        return TreePolicy(problem, Blocks(problem, blocks.risk))

    policy, others = TreePolicy(blocks.problem, blocks), relaxations(blocks.problem)
    return (
        LeastHarm(blocks.problem, [lambda: policy, *(partial(relaxed, make) for make in others)]) if others else policy
    )
