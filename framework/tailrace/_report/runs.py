"""Stored runs: the list of them, and one in full."""

import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from tailrace._report.numbers import estimate, figure, parameters_text, value_text
from tailrace._report.text import Grid
from tailrace_store.codec import flattened
from tailrace_store.records import Run, Table

_MOST_ROWS = 60


def run_list(runs: Table) -> Grid:
    """The list of runs for reading. Short numbers, such as the values of settings, are not rounded."""
    columns = {name.removesuffix("_at"): cells for name, cells in runs.columns.items()}
    columns["finished"] = [_local(datetime.fromisoformat(str(text))) for text in columns["finished"]]
    if "parameters" in columns:
        columns["parameters"] = [parameters_text(json.loads(str(text))) for text in columns.pop("parameters")]
    return Grid.of(
        Table(columns),
        number=lambda value: figure(value) if len(repr(value)) > 12 else repr(value),
    )


def run_details(run: Run, arrays: Sequence[str], tags: Sequence[str]) -> Iterator[Grid | str]:
    facts = {
        "run": run.id,
        "study": run.study,
        "case": run.case,
        "status": run.status,
        "objective": run.risk,
        "started": _local(run.started_at),
        "finished": _local(run.finished_at),
        **({"tags": ", ".join(tags)} if tags else {}),
    }
    yield Grid("", ["", ""], list(facts.items()))
    if run.error:
        yield run.traceback or run.error
    if run.estimates:
        rows = [
            [name, estimate(metric.value, metric.standard_error), metric.unit, metric.description]
            for name, metric in run.estimates.items()
        ]
        yield Grid("Metrics", ["name", "value ± standard error", "unit", "meaning"], rows, numeric=[1])
    for name, table in run.tables.items():
        yield _table(name, table)
    if arrays:
        yield f"Arrays: {', '.join(arrays)}"
    if run.notes:
        rows = [
            [
                note.source,
                f"warning: {note.text}" if note.warning else note.text,
                "" if note.count is None else f"{note.count:,}",
            ]
            for note in run.notes
        ]
        yield Grid("Notes", ["source", "note", "count"], rows, numeric=[2])
    yield Grid("Settings", ["key", "value"], _flattened(run.settings))
    yield Grid("Provenance", ["key", "value"], _flattened(run.provenance))


def _table(name: str, table: Table) -> Grid:
    rows = max(map(len, table.columns.values()), default=0)
    if rows > _MOST_ROWS:
        name += f" (the first {_MOST_ROWS} of {rows:,} rows; `tailrace export` gives all)"
    return Grid.of(Table({column: cells[:_MOST_ROWS] for column, cells in table.columns.items()}, table.units), name)


def _flattened(nested: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [(key, value_text(value)) for key, value in flattened(nested)]


def _local(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S %Z}"
