"""Stored runs: the list of them, and one in full."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from tailrace._report.numbers import estimate, figure, value_text
from tailrace._report.text import Grid
from tailrace_store.codec import to_json
from tailrace_store.records import Run, RunSummary, Table

_MOST_ROWS = 60


def run_list(runs: Sequence[RunSummary]) -> Grid:
    rows = [
        [
            run.id,
            run.study,
            run.case,
            run.status,
            _local(run.finished_at),
            "" if run.objective is None else figure(run.objective),
            " ".join(f"{key}={to_json(value)}" for key, value in run.parameters.items()),
        ]
        for run in runs
    ]
    return Grid("", ["run", "study", "case", "status", "finished", "objective", "parameters"], rows, numeric=[5])


def run_details(run: Run) -> Iterator[Grid | str]:
    facts = {
        "run": run.id,
        "study": run.study,
        "case": run.case,
        "status": run.status,
        "objective": run.risk,
        "started": _local(run.started_at),
        "finished": _local(run.finished_at),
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
    yield Grid("Settings", ["key", "value"], list(_flattened(run.settings)))
    yield Grid("Provenance", ["key", "value"], list(_flattened(run.provenance)))


def _table(name: str, table: Table) -> Grid:
    header = [f"{column}\n{table.units.get(column, '')}" for column in table.columns]
    rows = [
        [figure(cell) if isinstance(cell, float) else str(cell) for cell in row]
        for row in zip(*table.columns.values(), strict=True)
    ]
    if len(rows) > _MOST_ROWS:
        name += f" (the first {_MOST_ROWS} of {len(rows):,} rows; --json gives all)"
    numeric = [
        position
        for position, cells in enumerate(table.columns.values())
        if not any(isinstance(cell, str) for cell in cells)
    ]
    return Grid(name, header, rows[:_MOST_ROWS], numeric)


def _flattened(value: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flattened(item, f"{prefix}{key}.")
    elif value is not None:
        yield prefix.removesuffix("."), value_text(value)


def _local(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S %Z}"
