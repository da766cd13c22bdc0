"""Converting runs to and from database rows.

This uses plain SQL and mappings, so that workers and readers do not have to import SQLAlchemy.
"""

import hashlib
import json
import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace_store.codec import decode_array, decode_table, encode_array, encode_table, flattened, to_json
from tailrace_store.pieces import stand_in, whole
from tailrace_store.records import Metric, Note, Run

_Rows = list[dict[str, Any]]
_JSON_DETAILS = ("settings", "provenance", "wordings")
RUN_PARTS = ("run_detail", "metric", "setting", "result_table", "result_array", "note", "run_basis")
"""The tables whose rows are inserted and deleted with their run."""


@dataclass(frozen=True)
class EncodedRun:
    """A run and its `rows` by table, in insertion order. `builds_on` has the ids of earlier runs that it used."""

    run: Run
    rows: Mapping[str, _Rows]
    builds_on: Sequence[str] = ()


def encode_run(run: Run, arrays: Mapping[str, NDArray[Any]], builds_on: Sequence[str] = ()) -> EncodedRun:
    """Encode a run as rows. Compression is most of the cost of storing, and needs no store, so a worker can do it."""
    pieces: dict[str, bytes] = {}
    contents = {name: stand_in(encode_array(array), pieces) for name, array in arrays.items()}
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    samples = np.concatenate([np.empty(0), *(metric.samples for metric in run.estimates.values())])
    parts: dict[str, _Rows] = {
        "metric": [
            {key: value for key, value in vars(metric).items() if key != "samples"}
            | {"name": name, "sample_count": len(metric.samples)}
            for name, metric in run.estimates.items()
        ],
        "setting": [{"key": key, "value": _atom(value)} for key, value in flattened(run.settings)],
        "result_table": [{"name": name, "content": encode_table(table)} for name, table in run.tables.items()],
        "result_array": [{"name": name, "content_id": hashes[name]} for name in arrays],
        "note": [asdict(note) for note in run.notes],
    }
    details = {name: to_json(getattr(run, name)) for name in _JSON_DETAILS} | {"traceback": run.traceback}
    summary = ("id", "fingerprint", "status", "risk", "error", "started_at", "finished_at")
    rows: dict[str, _Rows] = {
        "run": [{name: getattr(run, name) for name in summary}],
        "run_detail": [details | {"run_id": run.id, "samples": stand_in(encode_array(samples), pieces)}],
        "array_content": [
            {"id": key, "content": content}
            for key, content in (pieces | {hashes[name]: content for name, content in contents.items()}).items()
        ],
    }
    for table, table_rows in parts.items():
        rows[table] = [row | {"run_id": run.id, "position": position} for position, row in enumerate(table_rows)]
    return EncodedRun(run, {table: table_rows for table, table_rows in rows.items() if table_rows}, builds_on)


def finished_run(connection: sqlite3.Connection, fingerprint: str) -> str | None:
    """The id of a reusable run with this fingerprint, or None.

    A failed run is not reusable. Nor is one whose id is not a prefix of its fingerprint, since it depends on more than
    the fingerprint covers.
    """
    query = "SELECT id FROM run WHERE fingerprint = ? AND status != 'failed' AND instr(fingerprint, id) = 1"
    return next((run_id for (run_id,) in connection.execute(query, [fingerprint]).fetchall()), None)


def read_run(connection: sqlite3.Connection, run_id: str, study: str, case: str, parameters: str) -> Run:
    (row,) = select(connection, "SELECT * FROM run JOIN run_detail ON run_id = id WHERE id = ?", run_id)

    def parts(table: str) -> list[sqlite3.Row]:
        return select(connection, f"SELECT * FROM {table} WHERE run_id = ? ORDER BY position", run_id)

    return Run(
        **{name: row[name] for name in ("id", "fingerprint", "status", "risk", "error", "traceback")},
        study=study,
        case=case,
        started_at=datetime.fromisoformat(row["started_at"]),
        finished_at=datetime.fromisoformat(row["finished_at"]),
        parameters=json.loads(parameters),
        **{name: json.loads(row[name]) for name in _JSON_DETAILS},
        estimates=dict(_metrics(parts("metric"), decode_array(whole(connection, row["samples"])))),
        tables={part["name"]: decode_table(part["content"]) for part in parts("result_table")},
        notes=[Note(part["source"], part["text"], part["count"], bool(part["warning"])) for part in parts("note")],
    )


def select(connection: sqlite3.Connection, query: str, *values: object) -> list[sqlite3.Row]:
    cursor = connection.cursor()
    cursor.row_factory = sqlite3.Row
    return cursor.execute(query, values).fetchall()


def _atom(value: object) -> object:
    """A value that SQLite can store: text, a float or a 64-bit integer as it is, and anything else as JSON."""
    fits = isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 2**63)
    return value if fits else to_json(value)


def _metrics(rows: list[sqlite3.Row], samples: NDArray[np.float64]) -> Iterator[tuple[str, Metric]]:
    start = 0
    for row in rows:
        metric_samples, start = samples[start : start + row["sample_count"]], start + row["sample_count"]
        described = {name: row[name] for name in ("unit", "description", "standard_error", "verb", "sampled_on")}
        flags: dict[str, Any] = {name: bool(row[name]) for name in ("headline", "reward")}
        value = math.nan if row["value"] is None else row["value"]
        yield row["name"], Metric(value, samples=metric_samples.tolist(), **described | flags)
