"""Following an MDP policy along sampled paths, or along history."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace._mdp.kernels import walk
from tailrace._mdp.policy import MdpPolicy
from tailrace._mdp.promise import promised_use, spell_penalty
from tailrace._mdp.tabulate import in_blocks
from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Limit, Paths, Quantity, Trajectories

_FORCED = Quantity("steps", "Steps in which no action could keep to a ban, and the least harmful was taken")


def simulate(policy: MdpPolicy, paths: Paths, rng: np.random.Generator) -> Trajectories:
    mdp, period, regime = policy.mdp, paths.inputs["period"], paths.inputs["regime"]
    quantities = mdp.reported
    if mdp.spell_cost:
        quantities["spell_penalty"] = spell_penalty(policy)
    if policy.forced is not None:
        quantities["forced_steps"] = _FORCED
    values = {name: np.empty(period.shape) for name in quantities}
    spell = np.empty(period.shape, np.int32)

    for path in range(len(period)):
        draws = rng.random((3, period.shape[1]))
        if "value" in paths.inputs:
            value = paths.inputs["value"][path]
            state, listed, action, _, slot = _replay(policy, period[path], regime[path], value, draws)
        else:
            draws[2] = paths.inputs["draw"][path]
            state, listed, action, outcome, slot = _sample(policy, period[path], regime[path], draws)
            value = mdp.process.values[period[path], regime[path], outcome]
        step = mdp.step_at(period[path], state, np.asarray(mdp.actions)[action], value)
        for name, array in step.values.items():
            values[name][path] = array
        if mdp.spell_cost:
            values["spell_penalty"][path] = mdp.tables.spell_cost[slot]
        if policy.forced is not None:
            values["forced_steps"][path] = policy.slotted(policy.forced)[period[path], state, regime[path], listed]
        spell[path] = np.maximum(slot, step.lost)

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
    return Trajectories(values, quantities, mdp.process.timescale, paths.record, limits)


def _sample(policy: MdpPolicy, period: Integers, regime: Integers, draws: Floats) -> Integers:
    """Walk the model's own tables. Starting from the long run leaves no warm-up to bias the estimates."""
    tables = policy.mdp.tables
    start = policy.settled[regime[0]]
    start = start / start.sum() if start.any() else _initial(policy)
    next_state, probability, lost = (
        tables.spread(tables.next_state),
        tables.spread(tables.probability),
        tables.spread(tables.lost),
    )
    choice = policy.slotted(policy.chances)
    return walk(choice, next_state, probability, lost, tables.sees_loss, start, period, period, regime, draws)


def _replay(policy: MdpPolicy, period: Integers, regime: Integers, value: Floats, draws: Floats) -> Integers:
    """Tabulate where each state would go at each step of history, so that no Python runs step by step."""
    mdp, tables = policy.mdp, policy.mdp.tables

    def moves(steps: Integers) -> dict[str, NDArray[Any]]:
        arrays = mdp.step_everywhere(period[steps], value[steps, None, None])
        return {"next_state": arrays.next_state.astype(np.int32), "lost": arrays.lost}

    found = in_blocks(moves, len(period), mdp.states * len(mdp.actions))
    shape = (len(period), *tables.outcome_shape[1:4], 1)
    next_state, certain, lost = (
        np.broadcast_to(array, shape) for array in (found["next_state"], np.ones(1), found["lost"])
    )
    choice, row = policy.slotted(policy.chances), np.arange(len(period))
    return walk(choice, next_state, certain, lost, tables.sees_loss, _initial(policy), period, row, regime, draws)


def _initial(policy: MdpPolicy) -> Floats:
    start = np.zeros(policy.mdp.tables.start_shape[1:])
    start[0, policy.mdp.initial_state] = 1
    return start
