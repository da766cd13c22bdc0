"""Choosing the best trial, and the sentences of a verdict that qualify the choice."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real

from tailrace import Estimate, Search, Trial, Verdict

_MOST_NAMED = 5


def usable(search: Search, trials: Iterable[Trial]) -> list[Trial]:
    return [trial for trial in trials if trial.status == "done" and not math.isnan(search.score(trial).value)]


def best(search: Search, trials: Iterable[Trial]) -> Trial | None:
    """The trial with the best score. Ties, as when several trials shed no load, go to the cheapest."""
    return min(
        usable(search, trials), key=lambda trial: (search.score(trial).value, expense(search, trial)), default=None
    )


def expense(search: Search, trial: Trial) -> float:
    """The trial's cost, signed so that less is better, or infinity if it is NaN."""
    value = Estimate.of(trial.runs, search.cost).value
    return math.inf if math.isnan(value) else -value if trial.runs[0].estimates[search.cost].reward else value


def verdict_for_best(search: Search, trials: Sequence[Trial], *remarks: str) -> Verdict:
    chosen = best(search, trials)
    if chosen is None:
        return no_verdict(search)
    extreme = "lowest" if search.sign(chosen) > 0 else "highest"
    judged = usable(search, trials)
    sentences = [
        f"It has the {extreme} {search.by} of {len(judged):,} tried: {described(Estimate.of(chosen.runs, search.by))}.",
        *(f"It has some {name}, which should be zero, and may flatter its score." for name in search.alarms(chosen)),
        *ties(search, chosen, judged, search.by),
        *edges(chosen, judged),
        *left_out(search, trials),
        *remarks,
    ]
    return Verdict(chosen, " ".join(sentences))


def no_verdict(search: Search) -> Verdict:
    return Verdict(None, f"No trial gave a value of {search.by}.")


def ties(search: Search, chosen: Trial, trials: Iterable[Trial], metric: str) -> Iterator[str]:
    """A sentence that names the trials, if any, that do not differ significantly from the chosen one."""
    estimate = Estimate.of(chosen.runs, metric)
    alike = [
        f"({settings_of(trial)})"
        for trial in trials
        if trial is not chosen and not estimate.differs_from(Estimate.of(trial.runs, metric), search.confidence)
    ]
    if alike:
        more = f" and {len(alike) - _MOST_NAMED:,} more" if len(alike) > _MOST_NAMED else ""
        named = ", ".join(alike[:_MOST_NAMED])
        yield (
            f"At {percent(search.confidence)} confidence, its {metric} cannot be told apart from that of {named}{more}."
        )


def edges(chosen: Trial, trials: Sequence[Trial], keys: Iterable[str] | None = None) -> Iterator[str]:
    """A sentence for each setting whose chosen value is on the boundary of those tried."""
    for key in chosen.parameters if keys is None else keys:
        values = [trial.parameters[key] for trial in trials]
        if (
            key != "seed"
            and are_numbers(values)
            and len(set(values)) > 2
            and chosen.parameters[key] in (min(values), max(values))
        ):
            end = "lowest" if chosen.parameters[key] == min(values) else "highest"
            yield f"Its {key} is the {end} that was judged, so a better one may lie beyond."


def left_out(search: Search, trials: Sequence[Trial]) -> Iterator[str]:
    if count := len(trials) - len(usable(search, trials)):
        yield f"Trials that failed, were infeasible or gave no number, and were left out: {count:,}."


def are_numbers(values: Iterable[object]) -> bool:
    return all(isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value) for value in values)


def settings_of(trial: Trial) -> str:
    return ", ".join(
        f"{key} = {value if isinstance(value, str) else json.dumps(value, default=str)}"
        for key, value in trial.parameters.items()
    )


def described(estimate: Estimate) -> str:
    error = f" ± {number(estimate.standard_error, 2)}" if estimate.standard_error else ""
    return f"{number(estimate.value)}{error} {estimate.unit}".strip()


def number(value: float, digits: int = 4) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def percent(share: float) -> str:
    return f"{100 * share:g} %"
