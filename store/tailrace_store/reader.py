"""Reading a store."""

import json
import os
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from sqlalchemy import Connection, and_, column, select, table
from sqlalchemy import Row as Found
from sqlmodel import col

from tailrace_store.codec import decode_array
from tailrace_store.database import Database
from tailrace_store.errors import StoreError
from tailrace_store.records import Run, RunSummary, SearchResult, Study, Trial
from tailrace_store.rows import finished_run, read_parts, read_run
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
        query = select(_RUNS, col(MetricRow.value)).outerjoin(MetricRow, is_objective)
        if study is not None:
            query = query.where(runs.study == study)
        if since is not None:
            query = query.where(runs.finished_at >= since)
        with self._database.transaction() as connection:
            return [
                RunSummary(
                    row.id, row.study, row.case_name, row.status, row.finished_at, row.value, json.loads(row.parameters)
                )
                for row in connection.execute(query.order_by(runs.finished_at))
            ]

    def run(self, run_id: str) -> Run:
        """One run, under the names of the study and case that last asked for it."""
        with self._database.transaction() as connection:
            asked = _last_asked(connection, self._find(connection, run_id))
            return read_run(connection, asked.run_id, asked.study, asked.name, asked.parameters)

    def finished(self, fingerprint: str) -> str | None:
        """The id of the run that a case with this fingerprint would reuse, if there is one."""
        with self._database.transaction() as connection:
            return finished_run(connection, fingerprint)

    def arrays(self, run_id: str) -> dict[str, NDArray[Any]]:
        """A run's arrays, its policy among them."""
        with self._database.transaction() as connection:
            parts = read_parts(connection, ArrayRow, self._find(connection, run_id))
            return {part.name: decode_array(part.content) for part in parts}

    def study(self, run_id: str) -> Study:
        """The study that last asked for a run."""
        with self._database.transaction() as connection:
            asked = _last_asked(connection, self._find(connection, run_id))
            return Study(asked.study, asked.text, json.loads(asked.overrides))

    def searches(self, study: str) -> list[SearchResult]:
        """A study's searches, oldest first."""
        query = select(SearchRow).join(StudyRow).where(col(StudyRow.name) == study).order_by(col(SearchRow.asked_at))
        with self._database.transaction() as connection:
            return [_read_search(connection, row, study) for row in connection.execute(query).all()]

    def _find(self, connection: Connection, prefix: str) -> str:
        ids = connection.scalars(select(col(RunRow.id)).where(col(RunRow.id).startswith(prefix, autoescape=True))).all()
        if not ids:
            raise StoreError(f"{self._database.path}: no run's id starts with {prefix!r}")
        if len(ids) > 1:
            raise StoreError(f"{self._database.path}: several ids start with {prefix!r}, such as {ids[0]} and {ids[1]}")
        return ids[0]


def _last_asked(connection: Connection, run_id: str) -> Found[Any]:
    query: Any = select(CaseRow, col(StudyRow.name).label("study"), col(StudyRow.text), col(StudyRow.overrides))
    query = query.join(StudyRow).where(col(CaseRow.run_id) == run_id)
    asked: Found[Any] = connection.execute(query.order_by(col(CaseRow.asked_at).desc()).limit(1)).one()
    return asked


def _read_search(connection: Connection, search: Found[Any], study: str) -> SearchResult:
    query: Any = (
        select(TrialRow, col(CaseRow.parameters).label("run_parameters"))
        .join(CaseRow, col(CaseRow.run_id) == TrialRow.run_id)
        .where(col(CaseRow.study_id) == search.study_id, col(CaseRow.name) == search.case_name)
        .where(col(TrialRow.search_id) == search.id)
        .order_by(col(TrialRow.position), col(TrialRow.run_position))
    )
    trials = [
        Trial(
            json.loads(parameters),
            [read_run(connection, row.run_id, study, search.case_name, row.run_parameters) for row in rows],
        )
        for (_, parameters), rows in groupby(
            connection.execute(query).all(), lambda row: (row.position, row.parameters)
        )
    ]
    return SearchResult(
        id=search.id,
        study=study,
        case=search.case_name,
        settings=json.loads(search.settings),
        status=search.status,
        trials=trials,
        chosen=None if search.chosen is None else trials[search.chosen],
        reason=search.reason,
    )
