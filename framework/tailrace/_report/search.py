"""A search: its trials, the frontier of cost against risk, and its choice."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tailrace._model.estimate import Estimate
from tailrace._report.numbers import estimate, parameters_text, value_text
from tailrace._report.text import Grid
from tailrace_store.records import SearchResult, Trial

_MOST_ROWS = 100
_MOST_FAILURES = 10


def search_details(search: SearchResult) -> Iterator[Grid | str]:
    done = [trial for trial in search.trials if trial.status == "done"]
    if search.trials:
        yield _trials(search, done)
    yield from _failures(search)
    if done and (risk := risk_metric(search)):
        yield _frontier(search, done, risk)
    if warned := sum(any(note.warning for note in run.notes) for trial in done for run in trial.runs):
        yield f"! {search.case}: {warned:,} of the runs have warnings, which `tailrace show RUN` gives."
    if search.chosen:
        yield f"Choice for {search.case}: {parameters_text(search.chosen.parameters)}. {search.reason}"
    else:
        yield f"No choice for {search.case}. {search.reason or 'The search is unfinished.'}"


def risk_metric(search: SearchResult) -> str | None:
    """What stands against the cost: the search's own word for it, or else a headline figure of the same source."""
    settings = search.settings
    if named := settings["risk"] or (settings["by"] if settings["by"] != settings["cost"] else ""):
        return str(named)
    runs = [trial.runs[0] for trial in search.trials if trial.status == "done"]
    source = settings["cost"].rpartition(".")[0] or "promised"
    shared = [
        name
        for run in runs[:1]
        for name, metric in run.estimates.items()
        if metric.headline and name.rpartition(".")[0] == source and all(name in other.estimates for other in runs)
    ]
    return next((name for name in shared if name.rpartition(".")[2] != "cost"), None)


def frontier(trials: Sequence[Trial], cost: str, risk: str, rewards: Mapping[str, bool]) -> list[Trial]:
    """The trials that no other beats on one metric and matches on the other, from the cheapest to the safest."""

    def badness(trial: Trial, name: str) -> float:
        is_reward = rewards.get(name, trial.runs[0].estimates[name].reward)
        return Estimate.of(trial.runs, name).value * (-1 if is_reward else 1)

    points = [(badness(trial, cost), badness(trial, risk), trial) for trial in trials]
    efficient, safest = [], math.inf
    for _, its_risk, trial in sorted(
        (point for point in points if not math.isnan(point[0])), key=lambda point: point[:2]
    ):
        if its_risk < safest:
            efficient.append(trial)
            safest = its_risk
    return efficient


def rewards(settings: Mapping[str, Any]) -> dict[str, bool]:
    return {} if settings["maximise"] is None else {settings["by"]: settings["maximise"]}


def _trials(search: SearchResult, done: Sequence[Trial]) -> Grid:
    settings, chosen = search.settings, search.chosen
    keys, by, confidence = list(settings["over"]), settings["by"], settings["confidence"]
    names = list(dict.fromkeys([by, settings["cost"]])) if done else []
    shown = list(enumerate(search.trials))[:_MOST_ROWS]
    shown += [
        (position, trial) for position, trial in enumerate(search.trials) if trial is chosen and position >= _MOST_ROWS
    ]

    def against_choice(trial: Trial) -> list[str]:
        if chosen is None or trial is chosen:
            return ["", "chosen" if chosen else ""]
        own, theirs = Estimate.of(trial.runs, by), Estimate.of(chosen.runs, by)
        difference = estimate((own - theirs).value, (own - theirs).margin(confidence), signed=True)
        return [difference, "" if own.differs_from(theirs, confidence) else "cannot be told apart"]

    rows = [
        [str(position), *_values(trial, keys), trial.runs[0].id[:8]]
        + (
            [*(_mean(trial, name) for name in names), *against_choice(trial)]
            if trial.status == "done"
            else [*[""] * (len(names) + 1), trial.status]
        )
        for position, trial in shown
    ]
    runs = [run for trial in search.trials for run in trial.runs]
    replications = len(search.trials[0].runs)
    title = f"{search.case}: {settings['use']}, {len(search.trials):,} trials"
    title += f" of {replications} replications" if replications > 1 else ""
    title += (
        f", {sum(run.reused for run in runs):,} of {len(runs):,} runs reused" if any(run.reused for run in runs) else ""
    )
    title += ", ± standard error" + (
        f" (the first {_MOST_ROWS}; --json gives all)" if len(search.trials) > _MOST_ROWS else ""
    )
    against = f"against the choice\n± {100 * confidence:g} % interval" if chosen else ""
    header = ["trial", *keys, "run", *(_heading(done[0], name) for name in names), against, ""]
    return Grid(
        title, header, rows, numeric=[position for position in range(len(header) - 1) if position != len(keys) + 1]
    )


def _failures(search: SearchResult) -> Iterator[str]:
    failures = [run for trial in search.trials for run in trial.runs if run.error]
    lines = [
        f"{parameters_text(run.parameters)} {'failed' if run.status == 'failed' else 'is infeasible'}: "
        f"{run.error} (run {run.id[:8]})"
        for run in failures[:_MOST_FAILURES]
    ]
    if len(failures) > _MOST_FAILURES:
        lines.append(f"And {len(failures) - _MOST_FAILURES:,} more, which `tailrace runs` lists.")
    if lines:
        yield "\n".join(lines)


def _frontier(search: SearchResult, done: Sequence[Trial], risk: str) -> Grid:
    keys, names = list(search.settings["over"]), [search.settings["cost"], risk]
    efficient = frontier(done, names[0], risk, rewards(search.settings))
    rows = [
        [
            *_values(trial, keys),
            *(_mean(trial, name) for name in names),
            trial.runs[0].risk,
            "chosen" * (trial is search.chosen),
        ]
        for trial in efficient
    ]
    header = [*keys, *(_heading(done[0], name) for name in names), "risk", ""]
    return Grid(f"{search.case}: the frontier, from the cheapest to the safest", header, rows, range(len(keys) + 2))


def _values(trial: Trial, keys: Sequence[str]) -> list[str]:
    return [value_text(trial.parameters[key]) if key in trial.parameters else "" for key in keys]


def _heading(trial: Trial, name: str) -> str:
    return f"{name}\n{trial.runs[0].estimates[name].unit}"


def _mean(trial: Trial, name: str) -> str:
    mean = Estimate.of(trial.runs, name)
    return estimate(mean.value, mean.standard_error)
