"""The fallback of a staged policy on a path where a ban (a cap of zero, imposed in every stage) is infeasible."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from tailrace import Decider, Floats, Stage, StagedLp, StagedPolicy, StudyError

# The penalty for violating a ban, as a multiple of the largest cost coefficient of any stage.
_PENALTY_FACTOR = 100.0
# A banned spell of lost load is charged that coefficient on this share of `no_limit_threshold`, which is ten times the
# largest amount.
_SPELL_SIZE = 0.01


class NoDecisionError(StudyError):
    """A policy has no feasible decision for some instance."""


def relaxations(problem: StagedLp) -> list[Callable[[], StagedLp]]:
    """Builders of ever looser problems with the same columns.

    The first turns the bans, if any, into penalties. The next drops the bans and frees the guarded quantities, if any.
    """
    priced = [partial(_with_priced_bans, problem)] * bool(problem.bans)
    return [*priced, *[lambda: replace(problem, bans=(), guarded=())] * bool(problem.guarded)]


@dataclass(frozen=True, eq=False)
class LeastHarm(StagedPolicy):
    """Decides each instance by the first of `policies` with a feasible decision. Each is built on first use."""

    policies: list[Callable[[], StagedPolicy]]

    def decider(self) -> Decider:
        deciders = [cache(lambda make=make: make().decider()) for make in self.policies]
        return partial(self._decide, deciders)

    def _decide(
        self, deciders: Sequence[Callable[[], Decider]], node: int, states: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        try:
            columns, duals = deciders[0]()(node, states, noise)
        except NoDecisionError:
            if len(deciders) == 1:
                raise
            if len(states) == 1:
                return self._decide(deciders[1:], node, states, noise)
            halves = zip(np.array_split(states, 2), np.array_split(noise, 2), strict=True)
            parts = [self._decide(deciders, node, *half) for half in halves]
            return np.vstack([part for part, _ in parts]), np.vstack([part for _, part in parts])
        # The rows that differ between the relaxations come last, and no quantity reports their duals.
        height, width = self.problem.programs[node].shape
        return columns[:, :width], np.pad(duals[:, :height], ((0, 0), (0, max(height - duals.shape[1], 0))))


def _with_priced_bans(problem: StagedLp) -> StagedLp:
    from tailrace_plugins.solvers.lp.stages import no_limit_threshold  # It loads Numba.

    nodes = zip(problem.programs, problem.process.nodes, strict=True)
    largest_cost = max(float(np.abs(program.costs(node.noise.values)).max(initial=0)) for program, node in nodes) or 1.0
    spell_price = largest_cost * _SPELL_SIZE * min(no_limit_threshold(problem), 1e12)

    def state(stage: Stage) -> None:
        problem.stage(stage)
        for ban in problem.bans:
            if ban.quantity is None and ban.spell > 1:
                stage.cost(spell_price * problem.capped(ban, stage))
                continue
            for amount in (stage.quantities[name] for name in ([ban.quantity] if ban.quantity else problem.shortfalls)):
                per_variable = min((abs(factor) for factor in amount.terms.values() if factor), default=1.0)
                stage.cost(_PENALTY_FACTOR * largest_cost / per_variable * amount)

    return replace(problem, stage=state, bans=())
