"""A run as rows, and rows as a run.

Rows are plain mappings, and go through SQLAlchemy's core: model objects would cost more than a small run does.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Select, bindparam, select
from sqlalchemy import Row as Found
from sqlmodel import col

from tailrace_store.codec import decode_array, decode_table, encode_array, encode_table, to_json
from tailrace_store.records import Metric, Note, Run
from tailrace_store.tables import ArrayRow, MetricRow, NoteRow, Row, RunPart, RunRow, TableRow

_RUN = select(RunRow).where(col(RunRow.id) == bindparam("run_id"))
_FINISHED = select(col(RunRow.id)).where(
    col(RunRow.fingerprint) == bindparam("fingerprint"), col(RunRow.status) != "failed"
)


@dataclass(frozen=True)
class EncodedRun:
    """A run, and its `rows` by table, in the order that they can be inserted."""

    run: Run
    rows: Mapping[type[Row], list[dict[str, Any]]]


def encode_run(run: Run, arrays: Mapping[str, NDArray[Any]]) -> EncodedRun:
    """Compressing is most of the work of storing. It needs no store, so a worker can do it."""
    parts: dict[type[Row], list[dict[str, Any]]] = {
        MetricRow: [
            vars(metric) | {"name": name, "samples": encode_array(np.array(metric.samples)) if metric.samples else None}
            for name, metric in run.estimates.items()
        ],
        TableRow: [{"name": name, "content": encode_table(table)} for name, table in run.tables.items()],
        ArrayRow: [{"name": name, "content": encode_array(array)} for name, array in arrays.items()],
        NoteRow: [asdict(note) for note in run.notes],
    }
    own = {name: getattr(run, name) for name in RunRow.model_fields}
    rows: dict[type[Row], list[dict[str, Any]]] = {
        RunRow: [own | {"settings": to_json(run.settings), "provenance": to_json(run.provenance)}],
        **{
            table: [row | {"run_id": run.id, "position": position} for position, row in enumerate(rows)]
            for table, rows in parts.items()
            if rows
        },
    }
    return EncodedRun(run, rows)


def has_run(connection: Connection, run_id: str) -> bool:
    return connection.execute(_RUN, {"run_id": run_id}).first() is not None


def finished_run(connection: Connection, fingerprint: str) -> str | None:
    return connection.scalar(_FINISHED, {"fingerprint": fingerprint})


def read_parts(connection: Connection, table: type[RunPart], run_id: str) -> Sequence[Found[Any]]:
    return connection.execute(_parts(table), {"run_id": run_id}).all()


def read_run(connection: Connection, run_id: str, study: str, case: str, parameters: str) -> Run:
    row = connection.execute(_RUN, {"run_id": run_id}).one()
    notes = read_parts(connection, NoteRow, run_id)
    return Run(
        **row._asdict() | {"settings": json.loads(row.settings), "provenance": json.loads(row.provenance)},
        study=study,
        case=case,
        parameters=json.loads(parameters),
        estimates={part.name: _metric(part) for part in read_parts(connection, MetricRow, run_id)},
        tables={part.name: decode_table(part.content) for part in read_parts(connection, TableRow, run_id)},
        notes=[Note(part.source, part.text, part._mapping["count"], part.warning) for part in notes],
    )


@cache
def _parts(table: type[RunPart]) -> Select[Any]:
    return select(table).where(col(table.run_id) == bindparam("run_id")).order_by(col(table.position))


def _metric(row: Found[Any]) -> Metric:
    return Metric(
        value=math.nan if row.value is None else row.value,
        unit=row.unit,
        description=row.description,
        standard_error=row.standard_error,
        samples=decode_array(row.samples).tolist() if row.samples else (),
        headline=row.headline,
        reward=row.reward,
    )
