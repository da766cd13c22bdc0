"""Stores a blend of policies, and rebuilds a stored run's policy from its cuts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace import Context, Decider, Floats, MeanCvar, Results, RiskMeasure, StagedLp, StagedPolicy, StudyError
from tailrace_plugins.solvers.ends import EndValue
from tailrace_plugins.solvers.sddp.expansion import expansion_of
from tailrace_plugins.solvers.sddp.policy import has_cuts_for
from tailrace_plugins.solvers.sddp.pricing import Priced, Pricer
from tailrace_plugins.solvers.sddp.run import SddpRun
from tailrace_plugins.solvers.sddp.settings import SddpSettings

_Arrays = Mapping[str, NDArray[Any]]


def blend_as_stored(parts: Sequence[Priced], weights: Floats) -> Results:
    """A blend's arrays. Those of the policy with most weight have plain names, and the rest the prefix `blend.N`."""
    order = np.argsort(-weights, kind="stable")
    blend = {
        "blend.weights": weights[order],
        "blend.prices": np.array([parts[at].prices for at in order]),
        "blend.has_costs": np.array([parts[at].has_costs for at in order]),
    }
    stored = Results(arrays=blend)
    for number, at in enumerate(order):
        results = parts[at].solution.policy.results()
        stored |= results.under(f"blend.{number}") if number else results
    return stored


def stored_policy(
    settings: SddpSettings,
    problem: StagedLp,
    risk: RiskMeasure,
    ends: Mapping[int, EndValue],
    arrays: _Arrays,
    context: Context,
) -> StagedPolicy:
    # The trial points that selected these cuts are not all stored, so selecting again could drop some.
    settings = settings.model_copy(update={"cut_selection": False, "start_from": None})
    if not problem.caps:
        return _of_cuts(settings, problem, risk, ends, arrays)
    pricer, policies = Pricer(settings, problem, risk, context), []
    for number, (prices, has_costs) in enumerate(zip(arrays["blend.prices"], arrays["blend.has_costs"], strict=True)):
        prefix = f"blend.{number}." if number else ""
        policy_arrays = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
        priced = pricer.priced(prices, has_costs=bool(has_costs))
        if has_costs:
            policies.append(_of_cuts(settings, priced, risk, {}, policy_arrays))
        else:
            policies.append(
                _of_cuts(settings.model_copy(update={"future_bound": None}), priced, MeanCvar(), {}, policy_arrays)
            )
    if len(policies) > 1:
        context.warn(
            f"the policy is a blend of {len(policies)} policies, each trained at its own prices on the caps. Here all "
            "start from the given state. The caps are guaranteed only in simulation, where each follows its own "
            "states"
        )
    return _FromOneState(problem, policies, arrays["blend.weights"])


def _of_cuts(
    settings: SddpSettings, problem: StagedLp, risk: RiskMeasure, ends: Mapping[int, EndValue], arrays: _Arrays
) -> StagedPolicy:
    if not has_cuts_for(arrays, expansion_of(problem).problem, risk, ends):
        raise StudyError(
            "the run's settings no longer give the problem that its cuts were generated for, since a plugin or a "
            "library has changed. Run the study again."
        )
    return SddpRun(settings, problem, risk, ends, Context(), arrays).policy


@dataclass(frozen=True, eq=False)
class _FromOneState(StagedPolicy):
    """The weighted mean of the decisions that several policies take from the same state."""

    policies: Sequence[StagedPolicy]
    weights: Floats

    def decider(self) -> Decider:
        deciders = [policy.decider() for policy in self.policies]

        def decide(node: int, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
            height, width = self.problem.programs[node].shape
            answers = [decider(node, states, noise) for decider in deciders]
            columns = np.tensordot(self.weights, [part[:, :width] for part, _ in answers], 1)
            return columns, np.tensordot(self.weights, [part[:, :height] for _, part in answers], 1)

        return decide
