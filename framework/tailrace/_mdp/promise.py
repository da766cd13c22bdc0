"""What is stored of an MDP policy: its actions, and its exact long-run figures under the model."""

from collections.abc import Iterator

import numpy as np

from tailrace._mdp.decision_rule import DecisionRule
from tailrace._mdp.problem import CyclicMdp, Scale
from tailrace._model.arrays import Floats
from tailrace._model.caps import Cap
from tailrace._model.paths import Quantity
from tailrace._model.results import Results
from tailrace._model.sources import PROMISED
from tailrace_store.records import Metric, Table


def policy_results(policy: DecisionRule) -> Results:
    mdp = policy.mdp
    results = _actions(policy) | Results(dict(_promise(policy))).under(PROMISED.prefix, "promised by the model")
    for cap in mdp.caps:
        results |= _cap_results(policy, cap)
    results |= Cap.listing(mdp.caps)
    if mdp.interpret and policy.future is not None:
        results |= mdp.interpret(policy.future) | Results(arrays={"cost_to_go": policy.future})
    return results


def spell_penalty(policy: DecisionRule) -> Quantity:
    return Quantity(policy.mdp.cost_unit, "The penalty on spells of lost load: in the objective, and not in the cost")


def promised_use(policy: DecisionRule, cap: Cap) -> Floats:
    return cap.used(policy.by_period(policy.mdp.tables.capped(cap)))


def _actions(policy: DecisionRule) -> Results:
    def unfolded(table: Floats) -> Floats:
        return policy.slotted(table) if policy.mdp.tables.slots > 1 else table

    likeliest = policy.choice if policy.choice.ndim == 3 else policy.choice.argmax(axis=3)
    arrays = {
        "policy": unfolded(likeliest).astype(np.min_scalar_type(len(policy.mdp.actions))),
        "actions": np.asarray(policy.mdp.actions),
    }
    randomised = 0 if policy.choice.ndim == 3 else int((policy.choice.max(axis=3) < 1).sum())
    if randomised:
        arrays["policy_chances"] = unfolded(policy.choice)
    metrics = {"randomised_states": Metric(randomised, "", "States in which the policy is randomised")}
    return Results(metrics, _meanings(policy.mdp), arrays)


def _meanings(mdp: CyclicMdp) -> dict[str, Table]:
    """What the policy's periods, states and actions stand for, so that it can be read without the system."""
    scales = {
        "states": mdp.state_scale or Scale("state", range(mdp.states)),
        "actions": mdp.action_scale or Scale("action", mdp.actions),
    }
    tables = {
        f"policy.{name}": Table({scale.name: np.asarray(scale.values).tolist()}, {scale.name: scale.unit})
        for name, scale in scales.items()
    }
    return tables | {
        "policy.cycle": Table({"periods": [len(mdp.process.values)], "step": [str(mdp.process.step or "")]})
    }


def _promise(policy: DecisionRule) -> Iterator[tuple[str, Metric]]:
    mdp = policy.mdp
    tables, timescale = mdp.tables, mdp.process.timescale
    reported = {name: (quantity, tables.expected[name]) for name, quantity in mdp.reported.items()}
    if mdp.spell_cost:
        reported["spell_penalty"] = spell_penalty(policy), tables.spell_penalty
    for name, (quantity, table) in reported.items():
        scale, unit = quantity.over_span(timescale)
        headline = name == "cost" or quantity.kind == "shortfall" or quantity.headline
        yield (
            name,
            Metric(scale * policy.mean(table), unit, quantity.description, headline=headline, verb=quantity.verb),
        )
    if mdp.shortfalls:
        lolp = policy.mean(tables.loss_probability)
        yield "loss_of_load_probability", Metric(lolp, "", "Share of steps with load shed (LOLP)")
        if timescale.step_hours:
            hours = lolp * timescale.step_hours * timescale.span_steps
            yield (
                "loss_of_load_hours",
                Metric(hours, f"h/{timescale.span}", "Time with load shed: LOLH (LOLE in hours)", headline=True),
            )


def _cap_results(policy: DecisionRule, cap: Cap) -> Results:
    mdp = policy.mdp
    per = mdp.reported[cap.quantity].unit or cap.quantity if cap.quantity else mdp.process.step or "step"
    return cap.results(promised_use(policy, cap), policy.prices.get(cap.name), f"{mdp.cost_unit or 'cost'}/{per}")
