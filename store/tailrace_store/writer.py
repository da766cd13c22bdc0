"""Adding to a store. Only the process that coordinates a study does so."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from sqlmodel import Session, col, delete, select

from tailrace_store.codec import decode_arrays, digest, encode_arrays, to_json
from tailrace_store.database import Database
from tailrace_store.records import Run, Search, Study
from tailrace_store.rows import part_rows, read_run, run_row
from tailrace_store.tables import CaseRow, CheckpointRow, RunRow, SearchRow, StudyRow, TrialRow


class Checkpoints:
    """The one checkpoint of the run with some fingerprint."""

    def __init__(self, database: Database, fingerprint: str) -> None:
        self._database, self._fingerprint = database, fingerprint

    def save(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        row = CheckpointRow(fingerprint=self._fingerprint, content=encode_arrays(arrays))
        with self._database.transaction(write=True) as session:
            _drop_checkpoint(session, self._fingerprint)
            session.add(row)

    def load(self) -> dict[str, NDArray[Any]] | None:
        with self._database.transaction() as session:
            row = session.get(CheckpointRow, self._fingerprint)
            return decode_arrays(row.content) if row else None


def _drop_checkpoint(session: Session, fingerprint: str) -> None:
    session.connection().execute(delete(CheckpointRow).where(col(CheckpointRow.fingerprint) == fingerprint))


class Writer:
    """Records the runs and searches of one study, creating the store if need be."""

    def __init__(self, path: Path, study: Study) -> None:
        self._database = Database(path, create=True)
        self._study = study
        self._study_id = digest([study.name, study.text, study.overrides])

    def add_run(self, run: Run, arrays: Mapping[str, NDArray[Any]]) -> Run:
        """Store a run in one transaction, and return it as stored.

        If another process has stored the same run meanwhile, that one stands.
        """
        parts = list(part_rows(run, arrays))  # Compress before taking the lock.
        with self._database.transaction(write=True) as session:
            row = session.get(RunRow, run.id)
            if row is None:
                row = run_row(run)
                session.add(row)
                session.flush()
                session.add_all(parts)
            if run.status != "failed":
                _drop_checkpoint(session, run.fingerprint)
            return self._tie(session, row, run.case, run.parameters)

    def reuse_run(self, run_id: str, case: str, parameters: Mapping[str, Any]) -> Run:
        """Record that a stored run answers a case of this study too, and return it."""
        with self._database.transaction(write=True) as session:
            return self._tie(session, session.get_one(RunRow, run_id), case, parameters)

    def checkpoints(self, fingerprint: str) -> Checkpoints:
        return Checkpoints(self._database, fingerprint)

    def add_search(self, search: Search) -> None:
        """Store a search whose trials are stored runs."""
        with self._database.transaction(write=True) as session:
            self._add_study(session)
            row = SearchRow(
                study_id=self._study_id,
                case_name=search.case,
                settings=to_json(search.settings),
                chosen_run_id=search.chosen_run_id,
                reason=search.reason,
            )
            session.add(row)
            session.flush()
            assert row.id is not None
            session.add_all(
                TrialRow(search_id=row.id, position=position, parameters=to_json(trial.parameters), run_id=trial.run_id)
                for position, trial in enumerate(search.trials)
            )

    def _tie(self, session: Session, row: RunRow, case: str, parameters: Mapping[str, Any]) -> Run:
        self._add_study(session)
        tie = CaseRow(
            study_id=self._study_id,
            name=case,
            run_id=row.id,
            parameters=to_json(parameters),
            asked_at=datetime.now(UTC),
        )
        session.merge(tie)
        return read_run(session, row, self._study.name, case, tie.parameters)

    def _add_study(self, session: Session) -> None:
        study = self._study
        session.merge(StudyRow(id=self._study_id, name=study.name, text=study.text, overrides=to_json(study.overrides)))
        session.flush()


def finished_runs(path: Path, fingerprints: list[str]) -> dict[str, str]:
    """The id of the stored run for each fingerprint that has one. A failure answers nothing."""
    if not path.exists():
        return {}
    with Database(path, create=True).transaction() as session:
        query = select(RunRow.fingerprint, RunRow.id).where(
            col(RunRow.fingerprint).in_(fingerprints), RunRow.status != "failed"
        )
        return dict(session.exec(query).all())
