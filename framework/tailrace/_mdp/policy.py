"""A policy for a cyclic MDP."""

from dataclasses import dataclass

import numpy as np

from tailrace._mdp.decision_rule import DecisionRule
from tailrace._mdp.promise import policy_results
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

    def results(self) -> Results:
        return policy_results(self)
