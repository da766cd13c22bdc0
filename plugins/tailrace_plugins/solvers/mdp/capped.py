"""Constrained MDPs: finds a feasible policy, chooses the method that enforces the caps, and explains infeasibility."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tailrace import Cap, CyclicMdp, Floats, InfeasibleError, MdpPolicy
from tailrace_plugins.solvers.caps import rounded_up
from tailrace_plugins.solvers.mdp.annealing import anneal_caps
from tailrace_plugins.solvers.mdp.cap_rows import CapRows, forbidden_costs
from tailrace_plugins.solvers.mdp.occupation import OccupationProgram
from tailrace_plugins.solvers.mdp.optimum import INFEASIBLE, Optimum
from tailrace_plugins.solvers.mdp.pricing import generate_columns, minimise_use
from tailrace_plugins.solvers.mdp.sweeps import ValueIteration

_MAX_ROWS_FOR_COLUMN_GENERATION = 24
_LARGEST_QUICK_LP = 8_000
_ZERO_COST = np.zeros((1, 1, 1, 1))


class CappedValueIteration:
    """A `Minimiser` subject to caps. Each solve is warm-started from the previous prices.

    A few rows are handled by column generation. Many rows go to the occupation-measure LP if the MDP is small, and
    otherwise to the smoothed dual.
    """

    def __init__(self, value_iteration: ValueIteration, rows: CapRows) -> None:
        self._value_iteration, self._rows = value_iteration, rows
        self._prices = np.zeros(len(rows))

    def __call__(self, cost: Floats, /, stop_below: float = -np.inf, stop_above: float = np.inf) -> Optimum:
        is_many = len(self._rows) > _MAX_ROWS_FOR_COLUMN_GENERATION
        if is_many and math.prod(self._value_iteration.mdp.tables.shape) <= _LARGEST_QUICK_LP:
            return self._program(cost)
        is_infinite = np.isinf(cost)
        feasible = (
            self._find_feasible(np.where(is_infinite, np.inf, 0)) if is_infinite.any() else self._default_feasible
        )
        if feasible is None:
            return INFEASIBLE

        def can_stop(lower: float, upper: float) -> bool:
            return upper < stop_below or lower >= stop_above

        optimum = (anneal_caps if is_many else generate_columns)(
            self._value_iteration, self._rows, cost, feasible, self._prices, can_stop
        )
        if optimum.policy and optimum.prices is not None:
            self._prices = optimum.prices
        return optimum

    @cached_property
    def _program(self) -> OccupationProgram:
        return OccupationProgram(self._value_iteration.mdp, self._value_iteration.forbidden, self._rows)

    @cached_property
    def _default_feasible(self) -> MdpPolicy | None:
        return self._find_feasible(_ZERO_COST)

    def _find_feasible(self, forbidden: Floats) -> MdpPolicy | None:
        return _meet_in_turn(self._value_iteration, self._rows.caps, forbidden)[1].policy


def explain_infeasible(mdp: CyclicMdp, bans: Sequence[Cap], caps: Sequence[Cap]) -> InfeasibleError:
    """An error that names the first constraint which is infeasible together with those before it. Bans come first."""

    def value_iteration(bans: Sequence[Cap]) -> ValueIteration:
        return ValueIteration(mdp, forbidden_costs(mdp.tables, bans))

    kept = next((count for count in range(len(bans), -1, -1) if value_iteration(bans[:count])(_ZERO_COST).policy), None)
    if kept is None:
        return InfeasibleError("from every state, every policy eventually reaches a state with no allowed action.")
    tried, minimum = _meet_in_turn(value_iteration(bans[:kept]), bans[kept : kept + 1] or caps, _ZERO_COST)
    cap, others = tried[-1], [other.name for other in (*bans[:kept], *tried[:-1])]
    together = f" together with {' and '.join(others)}" if others else ""
    value = rounded_up(minimum.upper * cap.scale * cap.parts)
    return InfeasibleError(
        f"{cap.name} cannot be met{together}. Its limit is {cap.limit:.10g} {cap.unit}, "
        f"and the least that can be met is {value:.6g}."
    )


def _meet_in_turn(
    value_iteration: ValueIteration, caps: Sequence[Cap], forbidden: Floats
) -> tuple[Sequence[Cap], Optimum]:
    """Add the caps one at a time, stopping at the first that is infeasible.

    Returns the caps tried, and the result of `minimise_use` for the last of them.
    """
    feasible = None
    for count in range(1, len(caps) + 1):
        minimum = minimise_use(value_iteration, CapRows(value_iteration.mdp.tables, caps[:count]), forbidden, feasible)
        if (feasible := minimum.policy) is None:
            break
    return caps[:count], minimum
