"""A run as rows, and rows as a run."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from sqlmodel import Session, col, select

from tailrace_store.codec import decode_array, decode_table, encode_array, encode_table, to_json
from tailrace_store.records import Metric, Note, Run, Status
from tailrace_store.tables import ArrayRow, MetricRow, NoteRow, RunPart, RunRow, TableRow

_Part = TypeVar("_Part", bound=RunPart)


def run_row(run: Run) -> RunRow:
    return RunRow(
        id=run.id,
        fingerprint=run.fingerprint,
        status=run.status,
        risk=run.risk,
        settings=to_json(run.settings),
        provenance=to_json(run.provenance),
        error=run.error,
        traceback=run.traceback,
        started_at=run.started_at,
        finished_at=run.finished_at,
    )


def part_rows(run: Run, arrays: Mapping[str, NDArray[Any]]) -> Iterator[RunPart]:
    for position, (name, metric) in enumerate(run.estimates.items()):
        yield MetricRow(
            run_id=run.id,
            position=position,
            name=name,
            value=metric.value,
            unit=metric.unit,
            description=metric.description,
            standard_error=metric.standard_error,
            samples=encode_array(np.array(metric.samples)) if metric.samples else None,
            headline=metric.headline,
        )
    for position, (name, table) in enumerate(run.tables.items()):
        yield TableRow(run_id=run.id, position=position, name=name, content=encode_table(table))
    for position, (name, array) in enumerate(arrays.items()):
        yield ArrayRow(run_id=run.id, position=position, name=name, content=encode_array(array))
    for position, note in enumerate(run.notes):
        yield NoteRow(run_id=run.id, position=position, **asdict(note))


def read_parts(session: Session, table: type[_Part], run_id: str) -> Sequence[_Part]:
    return session.exec(select(table).where(table.run_id == run_id).order_by(col(table.position))).all()


def read_run(session: Session, row: RunRow, study: str, case: str, parameters: str) -> Run:
    return Run(
        id=row.id,
        fingerprint=row.fingerprint,
        study=study,
        case=case,
        status=cast(Status, row.status),
        started_at=row.started_at,
        finished_at=row.finished_at,
        risk=row.risk,
        parameters=json.loads(parameters),
        settings=json.loads(row.settings),
        provenance=json.loads(row.provenance),
        estimates={part.name: _metric(part) for part in read_parts(session, MetricRow, row.id)},
        tables={part.name: decode_table(part.content) for part in read_parts(session, TableRow, row.id)},
        notes=[Note(part.source, part.text, part.count, part.warning) for part in read_parts(session, NoteRow, row.id)],
        error=row.error,
        traceback=row.traceback,
    )


def _metric(row: MetricRow) -> Metric:
    return Metric(
        value=math.nan if row.value is None else row.value,
        unit=row.unit,
        description=row.description,
        standard_error=row.standard_error,
        samples=tuple(decode_array(row.samples).tolist()) if row.samples else (),
        headline=row.headline,
    )
