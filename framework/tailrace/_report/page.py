"""The report, as one self-contained HTML file."""

import base64
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from typing import Any

import jinja2

from tailrace._host.canvas import Chart
from tailrace._model.trade_off import headlines
from tailrace._model.words import definitions
from tailrace._report.choice import Choice
from tailrace._report.comparison import comparison
from tailrace._report.drawing import encoded
from tailrace._report.finding import basis, cautions, findings
from tailrace._report.numbers import parameters_text, value_text
from tailrace._report.result import StudyResult
from tailrace._report.search import search_details
from tailrace._report.text import Grid
from tailrace_store.codec import flattened
from tailrace_store.records import Run, Study

_MOST_WARNINGS = 40
_LISTS = ("series", "evaluators", "constraints")


def page(result: StudyResult, study: Study, description: str, charts: Iterable[Chart], omissions: Sequence[str]) -> str:
    """The report's HTML. `omissions` are sentences that say what it lacks, and why."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tailrace._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    by_case: dict[str, list[Run]] = {}
    for run in result.runs:
        by_case.setdefault(run.case, []).append(run)
    shown = {case: result.trials[case].runs[0] if case in result.trials else runs[0] for case, runs in by_case.items()}
    figures = [(chart, base64.b64encode(encoded(chart.figure, "svg", live_text=True)).decode()) for chart in charts]
    leading, choice = [drawn for drawn in figures if drawn[0].leads][:1], Choice.of(result)
    return environment.get_template("report.html").render(
        study=study,
        description=description,
        finished=_day(max(run.finished_at for run in result.runs)) if result.runs else "",
        cautions=list(cautions(result)),
        findings=findings(result),
        basis=list(basis(result)),
        comparison=list(comparison("", result.trials, for_terminal=False)),
        definitions=definitions(headlines(result.trials.values())),
        choice=choice and choice.grid(),
        leading=leading,
        figures=[drawn for drawn in figures if all(drawn is not first for first in leading)],
        searches=[part for search in result.searches.values() for part in search_details(search, for_terminal=False)],
        warnings=[*omissions, *_warnings(result)],
        notes=_notes(shown),
        assumptions=[*_assumed(study, shown), *_assumptions(shown)],
        all_settings=[_settings("", dict(flattened(run.settings))) for run in list(shown.values())[:1]],
        provenance=list(_provenance(by_case, shown)),
        overrides=parameters_text(study.overrides),
        version=version("tailrace"),
    )


def _day(moment: datetime) -> str:
    local = moment.astimezone()
    return f"{local.day} {local:%B %Y}"


def _warnings(result: StudyResult) -> list[str]:
    """Each distinct warning with the cases that have it, starting with the runs that the report compares."""
    compared = [run for trial in result.trials.values() for run in trial.runs]
    cases: dict[str, dict[str, None]] = {}
    for run in (*compared, *result.runs):
        name = f"{run.case} ({parameters_text(run.parameters)})" if run.case in result.searches else run.case
        for note in run.notes:
            if note.warning:
                cases.setdefault(note.text, {})[name] = None
    lines = [
        f"{', '.join(names) if len(names) <= 4 else f'{next(iter(names))} and {len(names) - 1:,} others'}: {text}"
        for text, names in cases.items()
    ]
    more = (
        [f"And {len(lines) - _MOST_WARNINGS:,} more, in the store's view of notes."]
        if len(lines) > _MOST_WARNINGS
        else []
    )
    return [*lines[:_MOST_WARNINGS], *more]


def _notes(runs: Mapping[str, Run]) -> Grid:
    cases: dict[tuple[str, str, str], list[str]] = {}
    for case, run in runs.items():
        for note in run.notes:
            if not note.warning:
                cases.setdefault((note.source, note.text, "" if note.count is None else f"{note.count:,}"), []).append(
                    case
                )
    rows = [[*note, "all" if len(names) == len(runs) else ", ".join(names)] for note, names in cases.items()]
    return Grid("What was read, left out and assumed", ["source", "note", "count", "cases"], rows, numeric=[2])


def _assumed(study: Study, runs: Mapping[str, Run]) -> Iterator[Grid]:
    settings = [dict(flattened(run.settings)) for run in runs.values()]
    rows = [
        [
            key,
            " or ".join(dict.fromkeys(value_text(of_run[key]) for of_run in settings if key in of_run)) or "not set",
            reason,
        ]
        for key, reason in tomllib.loads(study.text).get("assumptions", {}).items()
    ]
    if rows:
        yield Grid("Assumed, and not measured", ["setting", "value", "why"], rows)


def _assumptions(runs: Mapping[str, Run]) -> Iterator[Grid]:
    if not runs:
        return
    settings = {case: dict(flattened(run.settings)) for case, run in runs.items()}
    first, base = next(iter(settings.items()))

    def changes(of_case: Mapping[str, Any]) -> str:
        changed = {key: value for key, value in of_case.items() if key not in base or base[key] != value}
        return "\n".join(
            [
                *(f"{key} = {value_text(value)}" for key, value in changed.items()),
                *(f"no {key}" for key in base if key not in of_case and base[key] != []),
            ]
        )

    rows = [[case, run.risk, changes(settings[case])] for case, run in runs.items()]
    yield Grid(
        "",
        ["case", "what it optimises", f"settings that differ from {first}"][: 2 + (len(runs) > 1)],
        [row[: 2 + (len(runs) > 1)] for row in rows],
    )
    yield _settings(
        f"The main settings of {first}", {key: value for key, value in base.items() if _is_main(key, value)}
    )


def _is_main(key: str, value: Any) -> bool:
    section, *rest = key.split(".")
    return section != "series" and value != [] and len(rest) <= (2 if section in _LISTS else 1)


def _settings(title: str, settings: Mapping[str, Any]) -> Grid:
    sections: dict[str, dict[str, Any]] = {}
    for key, value in settings.items():
        parts = key.split(".")
        depth = min(len(parts) - 1, 2 if parts[0] in _LISTS else 1)
        sections.setdefault(".".join(parts[:depth]) or "study", {})[".".join(parts[depth:])] = value
    return Grid(
        title, ["part", "settings"], [[name, parameters_text(of_section)] for name, of_section in sections.items()]
    )


def _provenance(by_case: Mapping[str, Sequence[Run]], shown: Mapping[str, Run]) -> Iterator[Grid]:
    rows = [
        [
            case,
            shown[case].id,
            f"{len(runs):,}",
            f"{max(run.finished_at for run in runs).astimezone():%Y-%m-%d %H:%M %Z}",
            str(shown[case].settings.get("seed", "")),
        ]
        for case, runs in by_case.items()
    ]
    yield Grid("Runs", ["case", "run", "runs in all", "finished", "seed"], rows, numeric=[2, 4])
    provenances = [run.provenance for runs in by_case.values() for run in runs]
    files = dict.fromkeys((name, sha256[:16]) for each in provenances for name, sha256 in each.get("data", {}).items())
    yield Grid("Data files", ["file", "start of its SHA-256"], list(files))
    software = {
        "plugins from": [
            f"{plugin['package']} {plugin['version']}".strip()
            for each in provenances
            for plugin in each.get("plugins", {}).values()
        ],
        "libraries": [f"{name} {number}" for each in provenances for name, number in each.get("libraries", {}).items()],
        "machine": [f"{name} {text}" for each in provenances for name, text in each.get("machine", {}).items()],
    }
    yield Grid("Software", ["", ""], [[name, ", ".join(dict.fromkeys(items))] for name, items in software.items()])
