"""A study's report as tables with every digit, for a workbook."""

from collections.abc import Sequence
from typing import Any

from tailrace._report.choice import Choice
from tailrace._report.differences import against_baseline
from tailrace._report.finding import basis, cautions, findings
from tailrace._report.numbers import value_text
from tailrace._report.result import StudyResult
from tailrace_store.codec import flattened
from tailrace_store.records import Table


def sheets(result: StudyResult, omissions: Sequence[str]) -> dict[str, Table]:
    tables = {"Findings": Table({"text": [*cautions(result), *findings(result), *basis(result), *omissions]})}
    if choice := Choice.of(result):
        tables["Choice"] = choice.table()
    if cases := result.trials:
        every = [name for trial in cases.values() for name in trial.runs[0].estimates]
        tables["Comparison"] = against_baseline(cases, next(iter(cases)), (), 0.95)
        tables["All metrics"] = against_baseline(cases, next(iter(cases)), every, 0.95)
    for case, search in result.searches.items():
        names = list(filter(None, (search.settings[key] for key in ("by", "cost", "risk"))))
        trials = {str(at): trial for at, trial in enumerate(search.trials) if not trial.training}
        chosen = next((at for at, trial in trials.items() if trial is search.chosen), None)
        if any(trial.status == "done" for trial in trials.values()):
            compared = against_baseline(trials, chosen or next(iter(trials)), [*names, *search.settings["show"]], 0.95)
            row_trials = [trials[str(at)] for at in compared.columns["case"]]
            tried = {
                key: [_plain(trial.parameters.get(key)) for trial in row_trials] for key in search.settings["over"]
            }
            tables[f"Search {case}"] = Table(
                {**tried, **{key: cells for key, cells in compared.columns.items() if key != "case"}}
            )
    runs = [(case, trial.runs[0]) for case, trial in cases.items()]
    tables["Notes"] = _rows(
        "case source text count warning",
        [(case, note.source, note.text, note.count, note.warning) for case, run in runs for note in run.notes],
    )
    tables["Settings"] = _rows(
        "case key value", [(case, key, _plain(value)) for case, run in runs for key, value in flattened(run.settings)]
    )
    tables["Runs"] = _rows(
        "case id status finished_at",
        [(run.case, run.id, run.status, run.finished_at.isoformat()) for run in result.runs],
    )
    return tables


def _plain(value: Any) -> Any:
    return value if isinstance(value, int | float | None) else value_text(value)


def _rows(names: str, rows: Sequence[Sequence[Any]]) -> Table:
    return Table({name: [row[at] for row in rows] for at, name in enumerate(names.split())})
