"""Writing to a store. Only the process that coordinates a study does so."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from sqlalchemy import Connection, Insert, String, bindparam, delete, func, insert, select, update
from sqlmodel import col

from tailrace_store.codec import decode_arrays, digest, encode_arrays, to_json
from tailrace_store.database import Database, driver
from tailrace_store.pieces import split
from tailrace_store.records import Run, SearchResult, Study
from tailrace_store.rows import EncodedRun, finished_run, read_run
from tailrace_store.tables import CheckpointRow, Row, RunRow, SearchRow, TrialRow

# A long checkpoint has several rows. The later ones have a space and their number after the fingerprint.
_IS_CHECKPOINT = col(CheckpointRow.fingerprint).between(
    bindparam("fingerprint", type_=String), bindparam("fingerprint", type_=String) + "!"
)
_CHECKPOINT = select(col(CheckpointRow.content)).where(_IS_CHECKPOINT).order_by(col(CheckpointRow.fingerprint))
_RUN = select(col(RunRow.id)).where(col(RunRow.id) == bindparam("run_id"))
_ADD_BASIS = "INSERT OR IGNORE INTO run_basis SELECT ?1, id FROM run WHERE id != ?1 AND id BETWEEN ?2 AND ?2 || 'g'"
_STUDY = "SELECT 1 FROM study WHERE id = ?"
_DROP_CHECKPOINT = delete(CheckpointRow).where(_IS_CHECKPOINT)


class Writer:
    """Records the runs and searches of one command's study, creating the store if need be."""

    def __init__(self, path: Path, study: Study) -> None:
        self._database = Database(path)
        self._study = study
        self._study_id = digest([study.name, study.text, study.overrides])
        # All of a command's requests share one timestamp, which identifies the runs that belong together.
        self._asked = {"study_id": self._study_id, "asked_at": datetime.now(UTC)}
        self._study_is_stored = False

    @contextmanager
    def held_open(self) -> Iterator["Writer"]:
        """Keep one connection open for the block, which makes repeated writes faster."""
        with self._database.held_open():
            yield self

    def add_run(self, encoded: EncodedRun) -> Run:
        """Store a run in one transaction, and return it as stored.

        If another process has stored the same run meanwhile, that one is kept.
        """
        run = encoded.run
        parameters = to_json(run.parameters)
        with self._writing() as connection:
            if connection.scalar(_RUN, {"run_id": run.id}):
                run = read_run(driver(connection), run.id, run.study, run.case, parameters)
            else:
                for table, values in encoded.rows.items():
                    connection.execute(_insert(table, "OR IGNORE" if table == "array_content" else ""), values)
                driver(connection).executemany(_ADD_BASIS, [(run.id, prefix) for prefix in encoded.builds_on])
            if run.status != "failed":
                connection.execute(_DROP_CHECKPOINT, {"fingerprint": run.fingerprint})
            self._link(connection, run.id, run.case, parameters)
        return replace(run, parameters=json.loads(parameters))

    def reuse_run(self, run_id: str, case: str, parameters: Mapping[str, Any]) -> Run:
        """Link a stored run to a case of this study, and return the run."""
        with self._writing() as connection:
            self._link(connection, run_id, case, to_json(parameters))
            return replace(
                read_run(driver(connection), run_id, self._study.name, case, to_json(parameters)), reused=True
            )

    def finished(self, fingerprint: str) -> str | None:
        """The id of a reusable stored run with this fingerprint, or None. A failed run is never reused."""
        with self._database.transaction() as connection:
            return finished_run(driver(connection), fingerprint)

    def save_checkpoint(self, fingerprint: str, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Replace the one checkpoint of the run with a fingerprint."""
        rows = [
            {"fingerprint": f"{fingerprint} {number:06}" if number else fingerprint, "content": piece}
            for number, piece in enumerate(split(encode_arrays(arrays)))
        ]
        with self._writing() as connection:
            if not finished_run(driver(connection), fingerprint):
                connection.execute(_DROP_CHECKPOINT, {"fingerprint": fingerprint})
                connection.execute(_insert("checkpoint"), rows)

    def checkpoint(self, fingerprint: str) -> dict[str, NDArray[Any]] | None:
        with self._database.transaction() as connection:
            content = b"".join(connection.scalars(_CHECKPOINT, {"fingerprint": fingerprint}))
        return decode_arrays(content) if content else None

    def save_search(self, search: SearchResult, saved: int = 0) -> None:
        """Store a search's progress. Its trials' runs, and its first `saved` trials, must be stored already.

        This replaces the search's earlier record, except that an unfinished search never replaces a finished one.
        """
        row = self._asked | {
            "id": search.id,
            "case_name": search.case,
            "settings": to_json(search.settings),
            "status": search.status,
            "chosen": next((position for position, trial in enumerate(search.trials) if trial is search.chosen), None),
            "reason": search.reason,
        }
        with self._writing() as connection:
            earlier = connection.scalar(select(col(SearchRow.status)).where(col(SearchRow.id) == search.id))
            if earlier == "done" and search.status == "unfinished":
                connection.execute(update(SearchRow).where(col(SearchRow.id) == search.id).values(self._asked))
                return
            in_search = col(TrialRow.search_id) == search.id
            last = connection.scalar(select(func.max(col(TrialRow.position))).where(in_search))
            kept = 0 if last is None or search.status != "unfinished" else min(saved, last + 1)
            trials = [
                {
                    "search_id": search.id,
                    "position": position,
                    "run_position": run_position,
                    "parameters": to_json(trial.parameters),
                    "training": trial.training,
                    "run_id": run.id,
                }
                for position, trial in enumerate(search.trials[kept:], kept)
                for run_position, run in enumerate(trial.runs)
            ]
            connection.execute(delete(TrialRow).where(in_search, col(TrialRow.position) >= kept))
            connection.execute(_insert("search", "OR REPLACE"), row)
            if trials:
                connection.execute(_insert("trial"), trials)

    @contextmanager
    def _writing(self) -> Iterator[Connection]:
        with self._database.transaction(write=True) as connection:
            # Another command may have deleted the study meanwhile, with its runs so far.
            if not (self._study_is_stored and driver(connection).execute(_STUDY, [self._study_id]).fetchall()):
                study = vars(self._study) | {"id": self._study_id, "overrides": to_json(self._study.overrides)}
                connection.execute(_insert("study", "OR REPLACE"), study | {"asked_at": self._asked["asked_at"]})
            yield connection
        self._study_is_stored = True

    def _link(self, connection: Connection, run_id: str, case: str, parameters: str) -> None:
        link = self._asked | {"study": self._study.name, "name": case, "run_id": run_id, "parameters": parameters}
        connection.execute(_insert("study_case", "OR REPLACE"), link)


@cache
def _insert(table: str, on_conflict: str = "") -> Insert:
    return insert(Row.metadata.tables[table]).prefix_with(on_conflict)
