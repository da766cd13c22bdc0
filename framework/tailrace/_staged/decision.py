"""What a staged policy does in one stage, from a state and inputs in physical units."""

from collections.abc import Callable, Mapping

import numpy as np

from tailrace._errors import StudyError, suggest
from tailrace._model.arrays import Floats
from tailrace._model.decision import Amount, Amounts, Decision, Situation, in_units
from tailrace._model.paths import NEGLIGIBLE_ALARM
from tailrace._staged.expressions import NONE, Expression
from tailrace._staged.problem import StagedLp
from tailrace._staged.process import StagedProcess
from tailrace._staged.program import symbols_of
from tailrace._staged.stage import Stage
from tailrace_store.records import Note


def decide(
    problem: StagedLp, decider: Callable[[int, Floats, Floats], tuple[Floats, Floats]], situation: Situation
) -> Decision:
    process, notes = problem.process, list[Note]()
    node, values = _node_and_inputs(process, _nodes(process, situation, notes), situation.inputs, notes)
    program, count = problem.programs[node], len(problem.states)
    reported_as = problem._states_reported(program)
    units = {name: problem.quantities[reported_as[name]].unit if name in reported_as else "" for name in problem.states}
    given, state_of = situation.state, {quantity: name for name, quantity in reported_as.items()}
    if isinstance(given, Mapping):
        given = {name if name in units else state_of.get(name, name): amount for name, amount in given.items()}
    state = in_units(given, units, "state")
    incoming = np.array([[state[name] for name in problem.states]])
    _check_within_bounds(problem, incoming[0])
    noise = _noise(process, node, values, state)[None]
    notes += _doubts_of_inputs(process, node, noise[0], values)
    columns, duals = decider(node, incoming, noise)
    symbols = symbols_of(program, columns, incoming, duals)
    accounts = dict(
        zip(problem.accounts, program.reports.evaluate(len(problem.accounts), symbols, noise)[0], strict=True)
    )
    accounts["cost"] -= sum(accounts[name] for name in problem.charges)
    # The shift of the cost comes last, as a row whose dual is -1.
    shifts, levels = program.shifts, symbols[0, : program.shape[1]].tolist()
    marginal_values = np.append(duals[0], -1.0)[shifts.row] * np.append(noise[0], 1.0)[shifts.noise] * shifts.value
    marginal_values = np.bincount(shifts.symbol[shifts.symbol >= 0], marginal_values[shifts.symbol >= 0], count) + 0.0
    if program.discrete.any():
        notes.append(Note("decide", "the stage has integers, so it has no duals to give marginal values"))
    notes += [
        Note("decide", f"{name} is {accounts[name]:g}: {quantity.alarm}", warning=True)
        for name, quantity in problem.quantities.items()
        if quantity.alarm and accounts[name] > NEGLIGIBLE_ALARM
    ]
    cost_unit = problem.cost_unit or "cost"
    return Decision(
        process.nodes[node].name,
        {name: Amount(level) for name, level in zip(program.column_names[count:], levels[count:], strict=True)},
        {name: Amount(level, units[name]) for name, level in zip(problem.states, levels, strict=False)},
        {
            name: Amount(float(entry), f"{cost_unit}/{units[name]}" if units[name] else f"{cost_unit} a unit")
            for name, entry in zip(problem.states, marginal_values, strict=True)
            if not program.discrete.any()
        },
        {
            name: Amount(float(accounts[name]), entry.unit)
            for name, entry in problem.reported.items()
            if name in accounts
        },
        notes,
    )


def _nodes(process: StagedProcess, situation: Situation, notes: list[Note]) -> list[int]:
    """The candidate nodes: the one that is named, or all those of the stage."""
    nodes, stage = process.nodes, situation.stage
    if isinstance(stage, str):
        names = [node.name for node in nodes]
        if stage not in names:
            raise StudyError(f"there is no node {stage!r}. {suggest(stage, names)}")
        return [names.index(stage)]
    if stage is None:
        if situation.date is None or process.step is None:
            raise StudyError(f"give {'a date, or ' * bool(process.step)}the stage, from 1 to {process.last_stage + 1}.")
        period = process.period_at(situation.date, process.step)
        stages = sorted({node.stage + 1 for node in nodes if node.period % process.step.per_year == period})
        if not stages:
            raise StudyError(f"the horizon has no stage in {process.step} {period + 1:,} of the year. Give the stage.")
        if stages[1:] and process.order is not None:
            told = f"{len(stages)} stages fall at that time of year, and this is the first. For another, give the stage"
            notes.append(Note("decide", told))
        stage = stages[0]
    if not (found := [at for at, node in enumerate(nodes) if node.stage + 1 == stage]):
        raise StudyError(f"the stages are from 1 to {max(node.stage for node in nodes) + 1}, and there is no {stage}.")
    return found


def _node_and_inputs(
    process: StagedProcess, peers: list[int], inputs: Amounts, notes: list[Note]
) -> tuple[int, dict[str, float]]:
    """An input may be left out only where the model knows it."""
    first = process.nodes[peers[0]]
    names, outcomes = first.noise.names, first.noise.values
    is_plain = len(peers) == 1 and not process.declare
    known = {
        name: float(each[0]) for name, each in zip(names, outcomes.T, strict=True) if is_plain and not np.ptp(each)
    }
    told_apart = len(peers) == 1 or process.locate(np.zeros((1, first.stage + 1, process.width))) is not None
    if not told_apart:
        choices = suggest("", [process.nodes[each].name for each in peers])
        raise StudyError(f"the inputs do not show which node of its stage this is, so give one as the stage. {choices}")
    given = in_units(inputs, {name: process.unit_of(name) for name in names}, "input", known)
    notes += [Note("decide", f"{name} is the model's own, {known[name]:g}") for name in known if name not in given]
    values = known | given
    if len(peers) == 1:
        return peers[0], values
    path = np.tile([values[name] for name in names], (1, first.stage + 1, 1))
    return int(np.asarray(process.locate(path))[0, -1]), values


def _noise(process: StagedProcess, index: int, values: Mapping[str, float], state: Mapping[str, float]) -> Floats:
    """The noise that gives the inputs these values. A process that `declare`s them is linear in it, given its lags."""
    node = process.nodes[index]
    wanted = np.array([values[name] for name in node.noise.names])
    if not process.declare:
        return wanted
    stage = Stage(node.name, node.stage, node.period, node.noise.names)
    inputs = process.declare(stage)
    incoming = {next(iter(variable.before.terms))[0]: state[name] for name, variable in stage.states.items()} | {
        NONE: 1.0
    }
    factors = np.zeros((len(wanted), len(wanted) + 1))
    for row, name in zip(factors, node.noise.names, strict=True):
        for (symbol, which), factor in Expression.total([inputs[name]]).terms.items():
            row[which] += factor * incoming[symbol]
    noise = np.linalg.lstsq(factors[:, :-1], wanted - factors[:, -1])[0]
    if not np.allclose(factors @ np.append(noise, 1.0), wanted, rtol=1e-9, atol=1e-9 * np.abs(wanted).max()):
        raise StudyError("after these earlier values, no error of the input model gives these inputs.")
    return np.asarray(noise, np.float64)


def _doubts_of_inputs(process: StagedProcess, index: int, noise: Floats, values: Mapping[str, float]) -> list[Note]:
    """Warn of inputs that lie outside the training outcomes by more than those outcomes' range."""
    names = process.nodes[index].noise.names
    outcomes = np.vstack([node.noise.values for node in process.nodes if node.noise.names == names])
    lowest, highest = outcomes.min(axis=0), outcomes.max(axis=0)
    is_far = np.abs(noise - np.clip(noise, lowest, highest)) > np.maximum(highest - lowest, 0.1 * np.abs(highest))
    return [
        Note(
            "decide",
            f"{name} of {values[name]:g} is far from all that the policy was made for. Is it right?",
            warning=True,
        )
        for name in np.array(names)[is_far].tolist()[:5]
    ]


def _check_within_bounds(problem: StagedLp, state: Floats) -> None:
    """Refuse a state that is outside every stage's bounds, which nearly always means a wrong unit."""
    count = len(state)
    lowest = np.min([problem.initial_state, *(program.lower[:count] for program in problem.programs)], axis=0)
    highest = np.max([problem.initial_state, *(program.upper[:count] for program in problem.programs)], axis=0)
    if (is_outside := np.abs(state - np.clip(state, lowest, highest)) > 1e-9 * (np.abs(state) + 1e-3)).any():
        at = int(is_outside.argmax())
        raise StudyError(
            f"{problem.states[at]!r} is from {lowest[at]:g} to {highest[at]:g} in this model, not {state[at]:g}."
        )
