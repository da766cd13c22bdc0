"""Finding the value of one setting at which a metric equals that of a reference run.

This gives the effective load carrying capability (ELCC) if the setting is load, and the equivalent firm capacity (EFC)
if it is firm capacity.
"""

from collections.abc import Sequence
from itertools import pairwise

from tailrace import Estimate, Exploration, Training, Trial, Verdict
from tailrace_plugins.searches.judging import described, left_out, no_verdict, number, percent, usable
from tailrace_plugins.searches.zooming import ZoomingSearch

# The multiples of its margin of error that are added to the paired difference. They give the conservative end of the
# confidence interval, the point estimate, and the optimistic end.
SIDES = (1, 0, -1)


def break_even(search: ZoomingSearch, reference_settings: dict[str, object]) -> Exploration:
    """Bisect for the point estimate and for both ends of its confidence interval, which inverts the paired test."""
    (key,) = search.over
    (reference,) = yield Training([reference_settings])
    if not usable(search, [reference]):
        return Verdict(None, f"The run to match gave no value of {search.by}.")
    if not search.score(reference).value:
        return Verdict(None, f"The run to match has no {search.by} at all, so spare capacity would be counted too.")
    trials = list((yield search.grid()))
    for _ in range(search.rounds):
        pairs = (pair for side in SIDES for pair in _crossings(search, trials, reference, side)[:1])
        middles = {search.halfway(key, *(trial.parameters[key] for trial in pair)) for pair in pairs}
        if not (fresh := sorted(middles - {trial.parameters[key] for trial in trials})):
            break
        trials += yield [{key: value} for value in fresh]
    if not usable(search, trials):
        return no_verdict(search)
    conservative, central, optimistic = (_crossings(search, trials, reference, side) for side in SIDES)
    aim = f"{search.by} of the run to match, {described(Estimate.of(reference.runs, search.by))}"
    if len(central) != 1:
        cause = f"{len(central)} times. Use more paths" if central else f"nowhere. Widen the values of {key}"
        return Verdict(None, " ".join([f"The trials cross the {aim}, {cause}.", *left_out(search, trials)]))
    ((chosen, beyond),) = central
    low, high = sorted(trial.parameters[key] for trial in (chosen, beyond))
    ends = [safe.parameters[key] for safe, _ in conservative] + [unsafe.parameters[key] for _, unsafe in optimistic]
    if not search.score(reference).standard_error:
        interval = "That metric has no standard error, so it is taken as exact."
    elif conservative and optimistic:
        interval = (
            f"The paired {percent(search.confidence)} interval is {number(min(ends), 6)} to {number(max(ends), 6)}."
        )
    else:
        interval = (
            f"The {percent(search.confidence)} interval runs beyond the values tried. Widen them, or use more paths."
        )
    sentences = [
        f"It is the last trial that is no worse than the {aim}.",
        f"The two are equal at a {key} between {number(low, 6)} and {number(high, 6)}.",
        interval,
    ]
    return Verdict(chosen, " ".join([*sentences, *left_out(search, trials), *search.remarks_on(key)]))


def _crossings(
    search: ZoomingSearch, trials: Sequence[Trial], reference: Trial, side: int
) -> list[tuple[Trial, Trial]]:
    """Pairs of adjacent trials, of which the first is no worse than the reference and the second is worse."""

    def is_safe(trial: Trial) -> bool:
        excess = search.score(trial) - search.score(reference)
        rounding = 1e-11 * abs(search.score(reference).value)
        return excess.value + side * excess.margin(search.confidence) <= rounding and not search.alarms(trial)

    (key,) = search.over
    judged = [
        (trial, is_safe(trial)) for trial in sorted(usable(search, trials), key=lambda each: each.parameters[key])
    ]
    return [
        (low, high) if low_is_safe else (high, low)
        for (low, low_is_safe), (high, high_is_safe) in pairwise(judged)
        if low_is_safe != high_is_safe
    ]
