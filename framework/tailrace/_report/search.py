"""A search: its trials, the frontier of cost against risk, and its choice."""

from collections.abc import Iterator, Sequence

from tailrace._model.estimate import Estimate
from tailrace._model.trade_off import TradeOff
from tailrace._model.words import choice_in_words, metric_in_words, setting_in_words
from tailrace._report.numbers import estimate, parameters_text, value_text
from tailrace._report.text import Grid
from tailrace_store.records import SearchResult, Trial

_MOST_ROWS = 100
_MOST_FAILURES = 10


def search_details(search: SearchResult, *, for_terminal: bool = True) -> Iterator[Grid | str]:
    """A search's tables and verdict. The verdict comes last in a terminal and first in a report, to be seen first."""
    done = [trial for trial in search.compared if trial.status == "done"]
    is_sweep = bool(search.settings["baseline"])
    if chosen := search.chosen:
        choice = parameters_text(chosen.parameters) if for_terminal else choice_in_words(chosen)
        verdict = (
            f"{search.case} is compared with other cases at {choice}."
            if is_sweep
            else f"Choice for {search.case}: {choice}. {search.reason}"
        )
    else:
        verdict = (
            f"No choice for {search.case}. "
            f"{search.reason or 'The search is unfinished. Its finished runs are stored: run the study again.'}"
        )
    tables: list[Grid | str] = [_trials(search, done), *_failures(search)] if search.trials else []
    if done and not is_sweep and TradeOff.of_search(search).risk:
        tables.append(_frontier(search, done))
    if not for_terminal:
        yield verdict
        yield from (_for_readers(part, search) if isinstance(part, Grid) else part for part in tables)
        return
    yield from tables
    if warned := sum(any(note.warning for note in run.notes) for trial in done for run in trial.runs):
        yield f"! {search.case}: {warned:,} of the runs have warnings, which `tailrace show RUN` gives."
    yield verdict


def _for_readers(grid: Grid, search: SearchResult) -> Grid:
    """The grid for a report: its headings are in words, and it has no run ids."""
    trade_off = TradeOff.of_search(search)
    words = {
        name: metric_in_words(name, search.trials)
        for name in (trade_off.cost, trade_off.risk, search.settings["by"], *search.settings["show"])
        if name
    }
    words |= {key: setting_in_words(key, search.trials) for key in search.settings["over"]}
    kept = [at for at, heading in enumerate(grid.header) if heading != "run"]
    header = ["\n".join(words.get(line, line) for line in grid.header[at].split("\n")) for at in kept]
    rows = [[row[at] for at in kept] for row in grid.rows]
    return Grid(grid.title, header, rows, [position for position, at in enumerate(kept) if at in grid.numeric])


def _trials(search: SearchResult, done: Sequence[Trial]) -> Grid:
    settings, chosen = search.settings, search.chosen
    keys, by, confidence = list(settings["over"]), settings["by"], settings["confidence"]
    names = list(dict.fromkeys([by, settings["cost"], *settings["show"]])) if done else []
    compared = [(position, trial) for position, trial in enumerate(search.trials) if not trial.training]
    shown = [entry for row, entry in enumerate(compared) if row < _MOST_ROWS or entry[1] is chosen]

    def against_choice(trial: Trial) -> list[str]:
        if chosen is None or trial is chosen:
            return ["", ("baseline" if settings["baseline"] else "chosen") if chosen else ""]
        mean, chosen_mean = Estimate.of(trial.runs, by), Estimate.of(chosen.runs, by)
        difference = estimate((mean - chosen_mean).value, (mean - chosen_mean).margin(confidence), signed=True)
        if mean.differs_from(chosen_mean, confidence):
            return [difference, ""]
        way = mean.only_way_from(chosen_mean)
        return [difference, "never lower" if way > 0 else "never higher" if way else "cannot be told apart"]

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
    title = f"{search.case}: {settings['use']}, {len(compared):,} trial{'' if len(compared) == 1 else 's'}"
    title += f" and {trained:,} for training" if (trained := len(search.trials) - len(compared)) else ""
    title += f" of {replications} replications" if replications > 1 else ""
    title += (
        f", {sum(run.reused for run in runs):,} of {len(runs):,} runs reused" if any(run.reused for run in runs) else ""
    )
    title += ", ± standard error" + (
        f" (the first {_MOST_ROWS}; the store has all)" if len(compared) > _MOST_ROWS else ""
    )
    against = (
        f"against the {'baseline' if settings['baseline'] else 'choice'}\n± {100 * confidence:g} % interval"
        if chosen
        else ""
    )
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


def _frontier(search: SearchResult, done: Sequence[Trial]) -> Grid:
    trade_off = TradeOff.of_search(search)
    keys, names = list(search.settings["over"]), [trade_off.cost, str(trade_off.risk)]
    efficient = trade_off.frontier(done)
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
