"""Putting states and noise into a window's program. `chain.Sums` describes the arrays."""

from numba import njit

from tailrace import Floats, Integers


@njit(cache=True)
def add_up(
    places: Integers,
    amounts: Floats,
    first_stage: int,
    first_target: int,
    first_state: int,
    weights: Floats,
    states: Floats,
    noise: Floats,
    totals: Floats,
) -> None:
    """Add each term to `totals` [case, target], in order. A target of -1 is the last, and one before the first is none.

    `states` is [case, stage and state], and may be `totals` itself. `noise` is [case, stage, variable].
    """
    for case in range(len(totals)):
        for term in range(len(amounts)):
            stage, target, state, which = (
                places[term, 0] - first_stage,
                places[term, 1],
                places[term, 2],
                places[term, 3],
            )
            if target >= first_target or target == -1:
                amount = amounts[term] * weights[stage]
                amount *= states[case, state - first_state] if state >= 0 else 1.0
                amount *= noise[case, stage, which] if which >= 0 else 1.0
                totals[case, target - first_target if target >= 0 else -1] += amount
