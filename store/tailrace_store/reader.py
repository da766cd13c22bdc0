"""Reading a store."""

import json
import os
from datetime import datetime
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from sqlalchemy import and_, column, table
from sqlalchemy import select as select_columns
from sqlmodel import Session, col, select

from tailrace_store.codec import decode_array
from tailrace_store.database import Database
from tailrace_store.errors import StoreError
from tailrace_store.records import Run, RunSummary, Search, Study, Trial
from tailrace_store.rows import read_parts, read_run
from tailrace_store.tables import ArrayRow, CaseRow, MetricRow, RunRow, SearchRow, StudyRow, TrialRow, UtcTime

_RUNS = table(
    "runs",
    *(column(name) for name in ("id", "study", "case_name", "status", "parameters")),
    column("finished_at", UtcTime),
)


class Store:
    """An existing store, open for reading. Wherever a run's id is asked for, a unique prefix will do."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._database = Database(Path(path), create=False)

    def runs(self, *, study: str | None = None, since: datetime | None = None) -> list[RunSummary]:
        """The runs, oldest first: all, or those of one study, or those finished since a moment."""
        runs = _RUNS.c
        is_objective = and_(col(MetricRow.run_id) == runs.id, col(MetricRow.name) == "objective")
        query = select_columns(_RUNS, col(MetricRow.value)).outerjoin(MetricRow, is_objective)
        if study is not None:
            query = query.where(runs.study == study)
        if since is not None:
            query = query.where(runs.finished_at >= since)
        with self._database.transaction() as session:
            return [
                RunSummary(
                    row.id, row.study, row.case_name, row.status, row.finished_at, row.value, json.loads(row.parameters)
                )
                for row in session.connection().execute(query.order_by(runs.finished_at))
            ]

    def run(self, run_id: str) -> Run:
        """One run, under the names of the study and case that last asked for it."""
        with self._database.transaction() as session:
            row = self._find(session, run_id)
            study, case = _last_asked(session, row.id)
            return read_run(session, row, study.name, case.name, case.parameters)

    def arrays(self, run_id: str) -> dict[str, NDArray[Any]]:
        """A run's arrays, its policy among them."""
        with self._database.transaction() as session:
            parts = read_parts(session, ArrayRow, self._find(session, run_id).id)
            return {part.name: decode_array(part.content) for part in parts}

    def study(self, run_id: str) -> Study:
        """The study that last asked for a run."""
        with self._database.transaction() as session:
            study, _ = _last_asked(session, self._find(session, run_id).id)
            return Study(study.name, study.text, json.loads(study.overrides))

    def searches(self, study: str) -> list[Search]:
        """A study's searches, oldest first."""
        with self._database.transaction() as session:
            query = select(SearchRow).join(StudyRow).where(StudyRow.name == study).order_by(col(SearchRow.id))
            return [_read_search(session, row) for row in session.exec(query).all()]

    def _find(self, session: Session, prefix: str) -> RunRow:
        rows = session.exec(select(RunRow).where(col(RunRow.id).startswith(prefix, autoescape=True)).limit(2)).all()
        if not rows:
            raise StoreError(f"{self._database.path}: no run's id starts with {prefix!r}")
        if len(rows) > 1:
            raise StoreError(
                f"{self._database.path}: several ids start with {prefix!r}, such as {rows[0].id} and {rows[1].id}"
            )
        return rows[0]


def _last_asked(session: Session, run_id: str) -> tuple[StudyRow, CaseRow]:
    query = select(StudyRow, CaseRow).join(CaseRow).where(CaseRow.run_id == run_id)
    study, case = session.exec(query.order_by(col(CaseRow.asked_at).desc()).limit(1)).one()
    return study, case


def _read_search(session: Session, row: SearchRow) -> Search:
    query = select(TrialRow).where(TrialRow.search_id == row.id).order_by(col(TrialRow.position))
    trials = [Trial(json.loads(trial.parameters), trial.run_id) for trial in session.exec(query)]
    return Search(row.case_name, json.loads(row.settings), trials, row.chosen_run_id, row.reason)
