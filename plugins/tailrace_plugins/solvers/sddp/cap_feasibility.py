"""Proves caps infeasible, by bounding from below the use that any policy makes of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from tailrace import Context, Floats, InfeasibleError, MeanCvar, StagedLp
from tailrace_plugins.solvers.caps import cannot_be_met, in_turn
from tailrace_plugins.solvers.sddp.master import best_mix, meets
from tailrace_plugins.solvers.sddp.pricing import Pricer
from tailrace_plugins.solvers.sddp.settings import SddpSettings

_EXACT_GAP, _SAMPLED_GAP = 1e-6, 1e-2


class CapInfeasibleError(InfeasibleError):
    """A cap is infeasible. The message names it, and gives the lowest limit that can be met."""


@contextmanager
def explained(settings: SddpSettings, problem: StagedLp, context: Context) -> Iterator[None]:
    """If training finds the problem infeasible because of a ban, name the ban and its lowest feasible limit."""
    try:
        yield
    except CapInfeasibleError:
        raise
    except InfeasibleError:
        for partial_problem in in_turn(replace(problem, caps=())):
            require_feasible(Pricer(settings, partial_problem, MeanCvar(), context), settings.most_prices)
        raise


def require_feasible(pricer: Pricer, most_prices: int) -> None:
    """Raise `CapInfeasibleError` if a Lagrangian bound proves that no policy meets the caps.

    This is phase 1 of column generation: policies are trained on the caps' prices alone, with no costs. For each cap in
    turn it minimises the use in the worst part, subject to the caps before it.
    """
    rows = pricer.rows
    for count, span in enumerate(rows.spans, 1):
        limit, lower_bound = rows.limits[span.start], -np.inf
        in_cap = (np.arange(span.stop) >= span.start) * 1.0
        prices, attained = in_cap / in_cap.sum(), np.inf
        for _ in range(most_prices):
            uses = np.array([trial.usage.mean[: span.stop] for trial in pricer.tried]).reshape(-1, span.stop)
            if len(uses) and (
                mix := best_mix(np.zeros(len(uses)), uses, rows.limits[: span.stop], in_cap[None], np.ones(1))
            ):
                prices, attained = mix.prices, limit + mix.value
                gap = (_EXACT_GAP if pricer.is_exact else _SAMPLED_GAP) * abs(attained)
                if not mix.value or attained - lower_bound <= gap or _was_tried(pricer, prices):
                    break
            elif len(uses):
                return
            priced = pricer.train(np.pad(prices, (0, len(rows) - span.stop)), has_costs=False)
            if pricer.gives_bound:
                lower_bound = max(
                    lower_bound, limit + (priced.bound - prices @ rows.limits[: span.stop]) / (prices @ in_cap)
                )
        if lower_bound > limit + 1e-7 * abs(limit) + 1e-9 * np.abs(uses).max(initial=0):
            if not pricer.is_convex:
                allowed = meets(uses[:, : span.start], rows.limits[: span.start]).all(axis=1)
                attained = uses[allowed, span].max(axis=1).min(initial=np.inf)
            error = cannot_be_met(
                replace(rows.problem, caps=rows.caps[:count]), lower_bound, max(attained, lower_bound)
            )
            raise CapInfeasibleError(str(error))


def _was_tried(pricer: Pricer, prices: Floats) -> bool:
    padded = np.pad(prices, (0, len(pricer.rows) - len(prices)))
    return any(not trial.has_costs and np.allclose(trial.prices, padded, rtol=1e-6, atol=0) for trial in pricer.tried)
