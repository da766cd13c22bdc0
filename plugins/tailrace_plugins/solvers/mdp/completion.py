"""Extends a policy to the states that it never visits in the long run, which a backtest may still reach."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tailrace import Booleans, Cap, Floats, MdpPolicy
from tailrace_plugins.solvers.mdp.cap_rows import forbidden_costs
from tailrace_plugins.solvers.mdp.kernels import DEAD
from tailrace_plugins.solvers.mdp.sweeps import ValueIteration

# In a dead state (see `kernels.py`), cost only breaks ties between actions of equal violation.
_COST_WEIGHT = 1e-6


def complete(
    policy: MdpPolicy, value_iteration: ValueIteration, priced: Floats, bans: Sequence[Cap], violation: Floats
) -> MdpPolicy:
    """Fill in undefined actions greedily for `priced`, the cost table at the optimal threshold and prices.

    In states where no policy can satisfy the bans, choose actions that minimise the banned quantities plus the table
    `violation`, each normalised by its maximum.
    """
    mdp, tables = policy.mdp, policy.mdp.tables
    undefined = _undefined(policy)
    if tables.sees_loss:
        # The LP's action in a slot of zero probability is arbitrary.
        undefined = undefined | (tables.moves[1][:, :, :, 0, np.minimum(np.arange(tables.slots), 1)] == 0).reshape(
            undefined.shape
        )
    if mdp.interpret or undefined.any():
        guide = value_iteration.iterate(priced, keep_future=mdp.interpret is not None).policy
        policy = replace(_filled(policy, undefined, guide), future=guide.future)

    dead = _undefined(policy)
    if dead.any():
        violation = violation / (violation.max() or 1)
        for ban in bans:
            violation = violation + tables.capped(ban) / (tables.capped(ban).max() or 1)
        cost = violation + _COST_WEIGHT * tables.objective_cost / (abs(tables.objective_cost).max() or 1)
        policy = _filled(policy, dead, ValueIteration(mdp, forbidden_costs(tables, [])).iterate(cost).policy)
        first_allowed = np.broadcast_to(tables.allowed.argmax(axis=3), dead.shape)
        policy = _filled(policy, _undefined(policy), MdpPolicy(mdp, first_allowed))
        policy = replace(policy, forced=dead if violation.any() else None)
    if policy.choice.ndim == 4 and not ((policy.choice > 0) & (policy.choice < 1)).any():
        return most_probable(policy)
    return policy


def most_probable(policy: MdpPolicy) -> MdpPolicy:
    return replace(policy, choice=policy.choice.argmax(axis=3))


def _undefined(policy: MdpPolicy) -> Booleans:
    undefined = np.asarray(policy.choice == DEAD if policy.choice.ndim == 3 else _totals(policy.choice) == 0)
    tables = policy.mdp.tables
    if tables.slots > 1 and not tables.sees_loss:
        # An action chosen before load shed is known is never stored under slot 0.
        policy.slotted(undefined)[:, :, :, 0] = False
    return undefined


def _filled(policy: MdpPolicy, where: Booleans, other: MdpPolicy) -> MdpPolicy:
    if not where.any():
        return policy
    if policy.choice.ndim == other.choice.ndim == 3:
        return replace(policy, choice=np.where(where, other.choice, policy.choice))
    probabilities = policy.chances.copy()
    probabilities[where] = other.chances[where]
    return replace(policy, choice=probabilities)


def _totals(probabilities: Floats) -> Floats:
    """Sum over actions by a matrix product, since NumPy's reductions are slow along so short an axis."""
    return np.asarray(probabilities.reshape(-1, probabilities.shape[3]) @ np.ones(probabilities.shape[3])).reshape(
        probabilities.shape[:3]
    )
