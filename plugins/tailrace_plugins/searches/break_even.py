"""Where one setting brings a metric level with a reference's: the ELCC, if the setting is load, or the EFC."""

from collections.abc import Sequence
from itertools import pairwise

from tailrace import Estimate, Exploration, Training, Trial, Verdict
from tailrace_plugins.searches.judging import described, left_out, no_verdict, number, percent, usable
from tailrace_plugins.searches.zooming import ZoomingSearch

# How many margins are added to the paired difference: for the sure end of the interval, the estimate, and the far end.
SIDES = (1, 0, -1)


def break_even(search: ZoomingSearch, reference_settings: dict[str, object]) -> Exploration:
    """Bisects for the estimate and for both ends of its interval, which is that of inverting the paired test."""
    (key,) = search.over
    (reference,) = yield Training([reference_settings])
    if not usable(search, [reference]):
        return Verdict(None, f"The run to match gave no value of {search.by}.")
    if not search.score(reference).value:
        return Verdict(None, f"The run to match has no {search.by} at all, so any slack would be counted too.")
    trials = list((yield search.grid()))
    for _ in range(search.rounds):
        pairs = (pair for side in SIDES for pair in _crossings(search, trials, reference, side)[:1])
        middles = {search.halfway(key, *(trial.parameters[key] for trial in pair)) for pair in pairs}
        if not (fresh := sorted(middles - {trial.parameters[key] for trial in trials})):
            break
        trials += yield [{key: value} for value in fresh]
    if not usable(search, trials):
        return no_verdict(search)
    sure, level, far = (_crossings(search, trials, reference, side) for side in SIDES)
    aim = f"{search.by} of the run to match, {described(Estimate.of(reference.runs, search.by))}"
    if len(level) != 1:
        cause = f"{len(level)} times. Use more paths" if level else f"nowhere. Widen the values of {key}"
        return Verdict(None, " ".join([f"The trials cross the {aim}, {cause}.", *left_out(search, trials)]))
    ((chosen, beyond),) = level
    low, high = sorted(trial.parameters[key] for trial in (chosen, beyond))
    ends = [safe.parameters[key] for safe, _ in sure] + [unsafe.parameters[key] for _, unsafe in far]
    if not search.score(reference).standard_error:
        interval = "That metric has no standard error, so it is taken as exact."
    elif sure and far:
        interval = (
            f"The paired {percent(search.confidence)} interval is {number(min(ends), 6)} to {number(max(ends), 6)}."
        )
    else:
        interval = (
            f"The {percent(search.confidence)} interval runs beyond the values tried. Widen them, or use more paths."
        )
    sentences = [
        f"It is the last to be as safe as the {aim}.",
        f"They are level at a {key} between {number(low, 6)} and {number(high, 6)}.",
        interval,
    ]
    return Verdict(chosen, " ".join([*sentences, *left_out(search, trials), *search.remarks_on(key)]))


def _crossings(
    search: ZoomingSearch, trials: Sequence[Trial], reference: Trial, side: int
) -> list[tuple[Trial, Trial]]:
    """Neighbours of which the first is as safe as the reference, and the second is not."""

    def is_safe(trial: Trial) -> bool:
        excess = search.score(trial) - search.score(reference)
        rounding = 1e-11 * abs(search.score(reference).value)
        return excess.value + side * excess.margin(search.confidence) <= rounding and not search.alarms(trial)

    (key,) = search.over
    judged = [(trial, is_safe(trial)) for trial in sorted(usable(search, trials), key=lambda own: own.parameters[key])]
    return [
        (low, high) if low_is_safe else (high, low)
        for (low, low_is_safe), (high, high_is_safe) in pairwise(judged)
        if low_is_safe != high_is_safe
    ]
