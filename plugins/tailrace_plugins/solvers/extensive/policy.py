"""The policy of solving the rest of the tree, wherever one is."""

from dataclasses import dataclass

import numpy as np

from tailrace import Decider, Floats, MeanCvar, StagedPolicy, StudyError
from tailrace_plugins.solvers.extensive.tree import Tree
from tailrace_plugins.solvers.lp.stages import ScaledStage
from tailrace_plugins.solvers.rolling.outlooks import Forecast
from tailrace_plugins.solvers.rolling.planner import Aim, Planner
from tailrace_plugins.solvers.rolling.policy import Replanning


@dataclass(frozen=True, eq=False)
class TreePolicy(StagedPolicy):
    """Nested risk is time consistent, so this is optimal on the tree. It also has an answer for noise off the tree,
    and is sound on branches that the first solve gave no weight."""

    stages: list[ScaledStage]
    risk: MeanCvar

    def decider(self) -> Decider:
        return self._decide

    def _alone(self) -> Forecast:
        return Forecast(Planner(self.problem, Aim(break_ties=False), "highs"), 0)

    def _decide(self, node: int, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
        if not any(self.problem.process.nodes[node].successors.values()):
            # A tree has most of its nodes here, and their programs differ so little that they are best solved warm.
            return Replanning(self.problem, self._alone, relax=False).decider()(node, states, noise)
        distinct, which = np.unique(
            np.column_stack([states, noise, np.zeros(len(states))]), axis=0, return_inverse=True
        )
        answers = []
        for case in distinct:
            state, seen = case[: states.shape[1]], case[states.shape[1] : -1]
            answer = Tree(self.problem, self.stages, self.risk).from_node(node, state, seen)
            if answer is None:
                name = self.problem.process.nodes[node].name
                raise StudyError(
                    f"from {name}, with the state {state.tolist()} and the outcome {seen.tolist()}, there is no "
                    "feasible plan."
                )
            answers.append(answer)
        columns, prices = (np.array(part)[which.ravel()] for part in zip(*answers, strict=True))
        return columns, prices
