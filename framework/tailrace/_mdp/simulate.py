"""Following an MDP policy along sampled paths, or along history."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace._mdp.decision_rule import DecisionRule
from tailrace._mdp.inputs import RegimeInputs
from tailrace._mdp.kernels import walk
from tailrace._mdp.promise import promised_use, spell_penalty
from tailrace._mdp.tabulate import in_blocks
from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Limit, Paths, Quantity, Trajectories

_STEPS_AT_ONCE = 150_000
_FORCED = Quantity("steps", "Steps in which no action could keep to a ban, and the least harmful was taken")


def simulate(policy: DecisionRule, paths: Paths, rng: np.random.Generator) -> Trajectories:
    inputs = RegimeInputs.of(paths)
    mdp, period, regime = policy.mdp, inputs.period, inputs.regime
    quantities = mdp.reported
    if mdp.spell_cost:
        quantities["spell_penalty"] = spell_penalty(policy)
    if policy.forced is not None:
        quantities["forced_steps"] = _FORCED
    values = {name: np.empty(period.shape) for name in quantities}
    spell = np.empty(period.shape, np.int32)

    start = _initial(policy) if inputs.draw is None else _long_run(policy)
    together = max(_STEPS_AT_ONCE // period.shape[1], 1)
    for block in (slice(first, first + together) for first in range(0, len(period), together)):
        now, seen = period[block], regime[block]
        draws = rng.random((len(now), 3, now.shape[1]))
        if inputs.value is not None:
            value = inputs.value[block]
            state, listed, action, _, slot = _replay(policy, start, now, seen, value, draws)
        else:
            assert inputs.draw is not None
            draws[:, 2] = inputs.draw[block]
            state, listed, action, outcome, slot = _sample(policy, start, now, seen, draws)
            value = mdp.process.values[now, seen, outcome]
        step = mdp.step_at(now, state.astype(np.int64), np.asarray(mdp.actions)[action], value)
        for name, array in step.values.items():
            values[name][block] = array
        if mdp.spell_cost:
            values["spell_penalty"][block] = mdp.tables.spell_cost[slot]
        if policy.forced is not None:
            values["forced_steps"][block] = policy.slotted(policy.forced)[now, state, seen, listed]
        spell[block] = np.maximum(slot, step.lost)

    limits = {
        cap.name: Limit(
            cap.scale * np.asarray(values[cap.quantity] if cap.quantity else spell >= cap.spell, np.float64),
            cap.part_of(period, len(mdp.process.values)),
            cap.limit,
            cap.unit,
            float(promised_use(policy, cap).max()),
        )
        for cap in mdp.caps
    }
    return Trajectories(values, quantities, mdp.process.timescale, paths.record, limits, paths.inputs)


def _sample(
    policy: DecisionRule, start: Floats, period: Integers, regime: Integers, draws: Floats
) -> NDArray[np.int32]:
    """Walk the model's own tables."""
    tables = policy.mdp.tables
    next_state, probability, lost = (
        tables.spread(tables.next_state),
        tables.spread(tables.probability),
        tables.spread(tables.lost),
    )
    choice = policy.slotted(policy.chances)
    return walk(choice, next_state, probability, lost, tables.sees_loss, start, period, period, regime, draws)


def _replay(
    policy: DecisionRule, start: Floats, period: Integers, regime: Integers, value: Floats, draws: Floats
) -> NDArray[np.int32]:
    """Tabulate where each state would go at each step of history, so that no Python runs step by step."""
    mdp, tables = policy.mdp, policy.mdp.tables

    def moves(steps: Integers) -> dict[str, NDArray[Any]]:
        arrays = mdp.step_everywhere(period.ravel()[steps], value.reshape(-1, 1, 1)[steps])
        return {"next_state": arrays.next_state.astype(np.int32), "lost": arrays.lost}

    found = in_blocks(moves, period.size, mdp.states * len(mdp.actions))
    shape = (period.size, *tables.outcome_shape[1:4], 1)
    next_state, certain, lost = (
        np.broadcast_to(array, shape) for array in (found["next_state"], np.ones(1), found["lost"])
    )
    choice, row = policy.slotted(policy.chances), np.arange(period.size).reshape(period.shape)
    return walk(choice, next_state, certain, lost, tables.sees_loss, start, period, row, regime, draws)


def _long_run(policy: DecisionRule) -> Floats:
    """The stationary distribution. Sampled paths start from it, so no warm-up biases the estimates."""
    totals = policy.settled.sum(axis=(1, 2), keepdims=True)
    return np.asarray(np.divide(policy.settled, totals, out=_initial(policy), where=totals > 0))


def _initial(policy: DecisionRule) -> Floats:
    start = np.zeros(policy.mdp.tables.start_shape)
    start[:, 0, policy.mdp.initial_state] = 1
    return start
