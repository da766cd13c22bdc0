"""The least mean cost by backward sweeps."""

import math

import numpy as np

from tailrace import CyclicMdp, Floats, MdpPolicy
from tailrace_plugins.solvers.mdp.kernels import DEAD, relative_value_iteration
from tailrace_plugins.solvers.mdp.optimum import INFEASIBLE, Optimum

# The LP takes minutes at this many variables, and its time grows faster than their square.
_LARGEST_LP = 200_000


class Sweeper:
    """A `Minimiser` for one MDP. Its policies choose `DEAD` in states that cannot avoid a forbidden action.

    `start_matters` records whether some starting state could not reach the optimum.
    """

    def __init__(self, mdp: CyclicMdp) -> None:
        self.mdp = mdp
        self.solves = 0
        self.start_matters = False
        self._forbidden = None if mdp.tables.allowed.all() else np.where(mdp.tables.allowed, 0, np.inf)

    def __call__(self, cost: Floats) -> Optimum:
        self.solves += 1
        tables = self.mdp.tables
        cost = cost if self._forbidden is None else cost + self._forbidden
        _, states, regimes = tables.shape[:3]
        choice, gains = np.empty(tables.shape[:3], np.int32), np.empty((regimes, states))
        lower, upper, tolerance = relative_value_iteration(
            tables.spread(cost), *tables.moves(), tables.transition, choice, gains
        )
        if lower == np.inf:
            return INFEASIBLE
        if upper - lower <= tolerance:
            return Optimum(lower, upper, MdpPolicy(self.mdp, choice, np.isfinite(gains.T) * 1.0))

        # With several closed classes the gains settle apart. The least is still a bound, and the state that has
        # it may attain it. That is the LP's optimum too, since the LP is free to choose where to start.
        finite_cost = np.where(np.isfinite(cost), cost, 0)
        policy = MdpPolicy(self.mdp, choice, (gains.min() == gains.T) * 1.0)
        upper = policy.mean(finite_cost)
        if upper - lower <= 10 * tolerance:
            self.start_matters = True
            return Optimum(min(lower, upper), upper, policy)
        return self._by_lp(cost, finite_cost, policy)

    def _by_lp(self, cost: Floats, finite_cost: Floats, swept: MdpPolicy) -> Optimum:
        """For a chain that mixes too slowly to sweep. States that the LP never visits keep the sweeps' action."""
        from tailrace_plugins.solvers.mdp.occupation_lp import least_occupation

        tables = self.mdp.tables
        if (size := math.prod(tables.shape[:4])) > _LARGEST_LP:
            raise ArithmeticError(
                f"the sweeps stalled, since some states take very long to reach others, and {size:,} variables "
                f"are too many for the linear program (at most {_LARGEST_LP:,})"
            )
        solved = least_occupation(tables, cost)
        if solved is None:
            return INFEASIBLE
        value, occupation = solved
        visited = occupation.any(axis=3) & (swept.choice != DEAD)
        choice = np.where(visited, occupation.argmax(axis=3), swept.choice).astype(np.int32)
        policy = MdpPolicy(self.mdp, choice, occupation[0].sum(axis=2) * visited[0])
        upper = policy.mean(finite_cost)
        return Optimum(min(value, upper), upper, policy)

    def revive(self, policy: MdpPolicy, violation: Floats) -> MdpPolicy:
        """Give dead states, which history may yet reach, the allowed actions that lead to least `violation`."""
        if policy.choice.min() != DEAD:
            return policy
        tables = self.mdp.tables
        fallback = self(violation).policy
        choice = policy.choice if fallback is None else np.where(policy.choice == DEAD, fallback.choice, policy.choice)
        choice = np.where(choice == DEAD, tables.allowed.argmax(axis=3), choice)
        return MdpPolicy(self.mdp, choice.astype(np.int32), policy.start)
