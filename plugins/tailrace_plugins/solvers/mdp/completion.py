"""Giving a policy a sound action everywhere. An optimum needs none where it never goes, but history goes there."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tailrace import Booleans, Cap, Floats, MdpPolicy
from tailrace_plugins.solvers.mdp.cap_rows import forbidding
from tailrace_plugins.solvers.mdp.kernels import DEAD
from tailrace_plugins.solvers.mdp.sweeps import Sweeper

# Among ways out of a dead state, cost only settles ties.
_COST_WEIGHT = 1e-6


def complete(policy: MdpPolicy, sweeper: Sweeper, priced: Floats, bans: Sequence[Cap], violation: Floats) -> MdpPolicy:
    """Fill in the actions that are best at the `priced` cost, which has the optimum's threshold and prices.

    Where no action can keep to the bans, take those that lead to the fewest breaches and the least `violation`.
    """
    mdp, tables = policy.mdp, policy.mdp.tables
    lacking = _lacking(policy)
    if tables.sees_loss:
        # Whatever a linear program does in a slot that cannot happen is arbitrary.
        lacking = lacking | (tables.moves[1][:, :, :, 0, np.minimum(np.arange(tables.slots), 1)] == 0).reshape(
            lacking.shape
        )
    if mdp.interpret or lacking.any():
        guide = sweeper.iterate(priced, keep_future=mdp.interpret is not None).policy
        policy = replace(_filled(policy, lacking, guide), future=guide.future)

    dead = _lacking(policy)
    if dead.any():
        violation = violation / (violation.max() or 1)
        for ban in bans:
            violation = violation + tables.capped(ban) / (tables.capped(ban).max() or 1)
        cost = violation + _COST_WEIGHT * tables.objective_cost / (abs(tables.objective_cost).max() or 1)
        policy = _filled(policy, dead, Sweeper(mdp, forbidding(tables, [])).iterate(cost).policy)
        first_allowed = np.broadcast_to(tables.allowed.argmax(axis=3), dead.shape)
        policy = _filled(policy, _lacking(policy), MdpPolicy(mdp, first_allowed))
        policy = replace(policy, forced=dead if violation.any() else None)
    if policy.choice.ndim == 4 and not ((policy.choice > 0) & (policy.choice < 1)).any():
        return likeliest(policy)
    return policy


def likeliest(policy: MdpPolicy) -> MdpPolicy:
    return replace(policy, choice=policy.choice.argmax(axis=3))


def _lacking(policy: MdpPolicy) -> Booleans:
    lacking = np.asarray(policy.choice == DEAD if policy.choice.ndim == 3 else _totals(policy.choice) == 0)
    tables = policy.mdp.tables
    if tables.slots > 1 and not tables.sees_loss:
        # No action is ever listed under slot 0.
        policy.slotted(lacking)[:, :, :, 0] = False
    return lacking


def _filled(policy: MdpPolicy, where: Booleans, other: MdpPolicy) -> MdpPolicy:
    if not where.any():
        return policy
    if policy.choice.ndim == other.choice.ndim == 3:
        return replace(policy, choice=np.where(where, other.choice, policy.choice))
    chances = policy.chances.copy()
    chances[where] = other.chances[where]
    return replace(policy, choice=chances)


def _totals(chances: Floats) -> Floats:
    """A product, since NumPy's reductions are slow along so short an axis."""
    return np.asarray(chances.reshape(-1, chances.shape[3]) @ np.ones(chances.shape[3])).reshape(chances.shape[:3])
