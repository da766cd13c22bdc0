"""What an MDP policy does in one step, from a state and an input in physical units."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tailrace._data.units import convert
from tailrace._errors import StudyError
from tailrace._mdp.decision_rule import DecisionRule
from tailrace._mdp.joint import JointRegimeProcess
from tailrace._mdp.kernels import flow_round
from tailrace._mdp.problem import CyclicMdp, Scale
from tailrace._model.arrays import Floats
from tailrace._model.decision import Amount, Decision, Situation, in_units
from tailrace_store.records import Note

_SPELL, _INPUT, _REGIME = "steps with lost load", "value", "regime"
_MOST_STEPS = 2_000_000
_SAME_MASS = 1e-12


def decide(policy: DecisionRule, situation: Situation) -> Decision:
    mdp, notes = policy.mdp, list[Note]()
    states, actions = (
        mdp.state_scale or Scale("state", range(mdp.states)),
        mdp.action_scale or Scale("action", mdp.actions),
    )
    period = _period(mdp, situation)
    state, spell = _state(mdp, states, situation, notes)
    regime, value = _regime_and_value(mdp, period, situation, notes)
    # The arguments have the five axes that the tables' have.
    arrays = mdp.step_everywhere(np.array([period]), value.reshape(1, 1, -1))

    def at(array: np.ndarray, action: int) -> Floats:
        return np.asarray(np.broadcast_to(array, (1, mdp.states, 1, len(mdp.actions), value.size))[0, state, 0, action])

    slot = min(spell + 1, mdp.tables.slots - 1) * (not mdp.tables.sees_loss or bool(at(arrays.lost, 0).any()))
    probabilities = policy.slotted(policy.chances)[period, state, regime, slot]
    if not probabilities.any():
        raise StudyError("the policy has no action here, since none is allowed.")
    action = int(probabilities.argmax())
    if probabilities[action] < 1:
        listed = ", ".join(
            f"{actions.values[position]:g} with probability {probability:.3g}"
            for position, probability in enumerate(probabilities)
            if probability
        )
        notes.append(_warning(f"the policy randomises {actions.name} here: {listed}. The most likely is shown"))
    weights = np.ones(value.size) if arrays.probability is None or value.size == 1 else at(arrays.probability, action)
    if not at(arrays.allowed, action)[weights > 0].all():
        notes.append(_warning("the system does not allow this action at this input, which the model did not expect"))
    targets = at(arrays.next_state, action).astype(np.int64)
    after = int(np.bincount(targets, weights).argmax())
    if len(set(targets[weights > 0])) > 1:
        notes.append(Note("decide", "the next state is random, and the most likely is shown"))
    spell = min(spell + 1, mdp.tables.start_shape[1] - 1) * bool(at(arrays.lost, action).all())
    return Decision(
        f"{mdp.process.step or 'period'} {period + 1:,} of {len(mdp.process.values):,}, in regime {regime}",
        {actions.name: Amount(float(actions.values[action]), actions.unit)},
        {states.name: Amount(float(states.values[after]), states.unit)},
        dict(_marginal_value(policy, states, (period, regime, spell, after), notes)),
        {
            name: Amount(float(np.average(at(arrays.values[name], action), weights=weights)), quantity.unit)
            for name, quantity in mdp.reported.items()
        },
        notes,
    )


def _warning(text: str) -> Note:
    return Note("decide", text, warning=True)


def _period(mdp: CyclicMdp, situation: Situation) -> int:
    periods, step = len(mdp.process.values), mdp.process.step
    if situation.stage is not None:
        if not (isinstance(situation.stage, int) and 1 <= situation.stage <= periods):
            raise StudyError(f"the stage is a period of the cycle, from 1 to {periods:,}, not {situation.stage!r}.")
        return situation.stage - 1
    if periods == 1:
        return 0
    if situation.date is None or step is None or (step.per_year % periods):
        by_date = "a date, or " * bool(step and not step.per_year % periods)
        raise StudyError(f"give {by_date}the period of the cycle as the stage, from 1 to {periods:,}.")
    return mdp.process.period_at(situation.date, step) % periods


def _state(mdp: CyclicMdp, scale: Scale, situation: Situation, notes: list[Note]) -> tuple[int, int]:
    """The nearest state, and the consecutive steps of load shed, as far as the policy counts them."""
    units = {scale.name: scale.unit} | ({_SPELL: ""} if mdp.tables.slots > 2 else {})
    given = in_units(situation.state, units, "state", [scale.name] * (mdp.states == 1))
    levels = np.asarray(scale.values, np.float64)
    level, spell = given.get(scale.name, levels[0]), given.get(_SPELL, 0.0)
    rounding, unit = 1e-9 * np.abs(levels).max(), f" {scale.unit}".rstrip()
    if not levels.min() - rounding <= level <= levels.max() + rounding:
        raise StudyError(
            f"{scale.name} is from {levels.min():g} to {levels.max():g}{unit} in this model, not {level:g}."
        )
    if spell < 0 or not spell.is_integer():
        raise StudyError(f"{_SPELL} counts those in a row so far, and cannot be {spell:g}.")
    state = int(np.abs(levels - level).argmin())
    if abs(levels[state] - level) > rounding:
        notes.append(Note("decide", f"{scale.name} is taken for {levels[state]:g}{unit}, the model's nearest level"))
    return state, int(spell)


def _regime_and_value(mdp: CyclicMdp, period: int, situation: Situation, notes: list[Note]) -> tuple[int, np.ndarray]:
    """Given only a regime, the values are all of its outcomes."""
    process, inputs = mdp.process, situation.inputs
    regimes = process.values.shape[1]
    if (isinstance(inputs, dict) and list(inputs) == [_REGIME]) or (inputs is None and regimes == 1):
        regime = in_units(inputs or 0, {_REGIME: ""}, "input")[_REGIME]
        if regime not in range(regimes):
            raise StudyError(f"the regimes are from 0 to {regimes - 1}, and there is no {regime:g}.")
        return int(regime), process.values[period, int(regime)]
    if isinstance(process, JointRegimeProcess):
        given = in_units(inputs, {name: process.unit_of(name) for name in process.series}, "input")
        value, known = process.together({name: np.array([given[name]]) for name in process.series}), process.series
    else:
        if isinstance(inputs, dict) and len(inputs) == 1 and _INPUT not in inputs:
            ((name, inputs),) = inputs.items()
            notes.append(Note("decide", f"{name} is taken for the model's one input, which has no name of its own"))
        given = in_units(inputs, {_INPUT: process.unit}, "input")
        value, known = np.array([given[_INPUT]]), {_INPUT: process.values}
    for name, outcomes in known.items():
        lowest, highest = outcomes.min(), outcomes.max()
        if not lowest - 0.1 * (highest - lowest) <= given[name] <= highest + 0.1 * (highest - lowest):
            notes.append(_warning(f"the model's {name} is from {lowest:g} to {highest:g}. Is {given[name]:g} right?"))
    return int(process.regimes_of(np.array([period]), value)[0]), value


def _marginal_value(
    policy: DecisionRule, scale: Scale, after: tuple[int, int, int, int], notes: list[Note]
) -> Iterator[tuple[str, Amount]]:
    """The slope of the cost-to-go just below the outgoing state, or just above it at the lowest state."""
    mdp, (period, regime, spell, state) = policy.mdp, after
    if mdp.states == 1 or mdp.state_scale is None:
        return
    upper = max(state, 1)
    if policy.future is not None:
        saving = float(policy.future[period, regime, upper - 1]) - float(policy.future[period, regime, upper])
    else:
        saving = _mean_saving(policy, period, regime, spell, upper)
        notes.append(Note("decide", "the marginal value is the mean saving under this policy, with no price on risk"))
    if not np.isfinite(saving):
        notes.append(_warning(f"{scale.name} has no finite marginal value here"))
        return
    size, unit = float(scale.values[upper] - scale.values[upper - 1]), scale.unit or scale.name
    if unit in ("kWh", "GWh", "TWh"):
        size, unit = float(convert(size, unit, "MWh")), "MWh"
    yield scale.name, Amount(saving / size, f"{mdp.cost_unit or 'cost'}/{unit}")


def _mean_saving(policy: DecisionRule, period: int, regime: int, spell: int, upper: int) -> float:
    """The difference in relative value of two neighbouring states, by coupling. NaN if their chains never couple."""
    tables = policy.mdp.tables
    parts, cost = (policy.slotted(policy.chances), *tables.moves), tables.spread(tables.objective_cost)
    masses, saving, first = np.zeros((2, *tables.start_shape)), 0.0, period + 1
    masses[0, :, spell, upper - 1] = masses[1, :, spell, upper] = tables.transition[period, regime]
    for _ in range(2 + _MOST_STEPS // max(len(cost), 100)):
        occupation = np.empty(cost[first:].shape)
        rest = *(part[first:] for part in parts), tables.sees_loss, tables.transition[first:]
        slotted = occupation.reshape(parts[0][first:].shape)
        for mass, sign in zip(masses, (1, -1), strict=True):
            arguments: Any = *rest, mass.copy(), slotted
            mass[:] = flow_round(*arguments)
            saving += sign * float(occupation[occupation > 0] @ cost[first:][occupation > 0])
        if np.abs(masses[0] - masses[1]).sum() < _SAME_MASS:
            return saving
        first = 0
    return np.nan
