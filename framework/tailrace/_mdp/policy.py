"""A policy for a cyclic MDP."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tailrace._errors import StudyError
from tailrace._mdp.decision_rule import DecisionRule
from tailrace._mdp.problem import CyclicMdp
from tailrace._mdp.promise import policy_results
from tailrace._model.decision import Decision, Situation
from tailrace._model.paths import Paths, Trajectories
from tailrace._model.problem import Policy
from tailrace._model.results import Results


@dataclass(frozen=True, eq=False)
class MdpPolicy(DecisionRule, Policy):
    """A periodic policy for a `CyclicMdp`, deterministic or randomised, with its exact long-run figures.

    Attributes:
        mdp: The problem.
        choice: The position of the action, [period, state, augmented regime], or its probabilities along a fourth axis.
        start: The initial distribution, in `MdpTables.start_shape`. It matters only if the policy is multichain.
        prices: By the name of each cap, its duals, [part].
        future: The relative cost-to-go, for `CyclicMdp.interpret`.
        forced: The augmented states in which every action breaks a cap of zero.

    Example:
        >>> def step(period, state, action, value):
        ...     return tailrace.Step(next_state=0, cost=action)
        >>> mdp = tailrace.CyclicMdp(tailrace.testing.example_regimes(), 1, [3, 7], step)
        >>> policy = tailrace.MdpPolicy(mdp, np.ones(mdp.tables.shape[:3], int))
        >>> round(policy.mean(mdp.tables.expected["cost"]), 6)
        7.0
    """

    def simulate(self, paths: Paths, rng: np.random.Generator) -> Trajectories:
        from tailrace._mdp.simulate import simulate  # It loads Numba.

        return simulate(self, paths, rng)

    def decide(self, situation: Situation) -> Decision:
        from tailrace._mdp.decision import decide

        return decide(self, situation)

    @classmethod
    def stored(cls, mdp: CyclicMdp, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Rebuild a policy from the arrays that its `results` stored."""
        shape, actions = mdp.tables.shape, len(mdp.actions)
        if "policy" not in arrays or arrays["policy"].size * actions != math.prod(shape):
            raise StudyError("the run has no policy of this problem's shape.")
        if "policy_chances" in arrays:
            return cls(mdp, arrays["policy_chances"].reshape(shape), future=arrays.get("cost_to_go"))
        choice = arrays["policy"].astype(np.int64).reshape(shape[:3])
        return cls(mdp, np.where(choice < actions, choice, -1), future=arrays.get("cost_to_go"))

    def results(self) -> Results:
        return policy_results(self)
