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
    """`choice` is the index of the action, [period, state, situation], or the chance of each along a fourth axis.

    The long run is the one reached from `start`, which weights the tables' `start_shape` in the first period. It
    matters only where the policy leaves some states unable to reach others.

    The rest is what a solver may know: each cap's shadow `prices`, by part; the `future` cost for the system to
    `interpret`; and the situations that are `forced`, since no action in them can keep to a ban.
    """

    def simulate(self, paths: Paths, rng: np.random.Generator) -> Trajectories:
        from tailrace._mdp.simulate import simulate  # It loads Numba.

        return simulate(self, paths, rng)

    def decide(self, situation: Situation) -> Decision:
        from tailrace._mdp.decision import decide

        return decide(self, situation)

    @classmethod
    def stored(cls, mdp: CyclicMdp, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """From the arrays of its `results`."""
        shape, actions = mdp.tables.shape, len(mdp.actions)
        if "policy" not in arrays or arrays["policy"].size * actions != math.prod(shape):
            raise StudyError("the run has no policy of this problem's shape.")
        if "policy_chances" in arrays:
            return cls(mdp, arrays["policy_chances"].reshape(shape), future=arrays.get("cost_to_go"))
        choice = arrays["policy"].astype(np.int64).reshape(shape[:3])
        return cls(mdp, np.where(choice < actions, choice, -1), future=arrays.get("cost_to_go"))

    def results(self) -> Results:
        return policy_results(self)
