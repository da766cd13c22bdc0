"""Reading a store, without changing it."""

import json
import os
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from tailrace_store.codec import decode_array
from tailrace_store.copies import copy_store
from tailrace_store.deletion import Deletion, Doomed, plan_deletion
from tailrace_store.errors import StoreError
from tailrace_store.filters import Condition, RunFilter
from tailrace_store.formats import FORMATS, LOCK_WAIT_SECONDS, check_path, explained, format_of, sqlite_uri
from tailrace_store.pieces import whole
from tailrace_store.query import run_query
from tailrace_store.records import Run, SearchResult, Study, Table, Trial
from tailrace_store.rows import finished_run, read_run, select

_NAMES_SAMPLED = 200


class Reader:
    """Read-only access to an existing store. Any run id may be given as a unique prefix."""

    def __init__(self, path: Path) -> None:
        self.path = self._file = path
        check_path(path, must_exist=True)
        with self._reading() as connection:
            found = format_of(connection, path)
        if found != FORMATS[-1]:
            self._read_an_updated_copy()

    def _read_an_updated_copy(self) -> None:
        """Migrate a temporary copy of an older store, since reading must not change the original."""
        from tailrace_store.database import Database

        folder = tempfile.mkdtemp(prefix="tailrace-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        copy = Path(folder, "store.db")
        with explained(self.path):
            copy_store(self._connect(), copy)
        Database(copy, back_up=False)
        self._file = copy

    @property
    def uri(self) -> str:
        """The SQLite URI of the store in the current format, which may be that of a migrated copy."""
        return _uri(self._file)

    def _connect(self, file: Path | None = None) -> sqlite3.Connection:
        return sqlite3.connect(_uri(file or self._file), uri=True, timeout=LOCK_WAIT_SECONDS, isolation_level=None)

    def back_up(self, to: Path) -> None:
        """Copy the store to a new file, without migrating it."""
        with explained(self.path):
            copy_store(self._connect(self.path), to)

    def plan_deletion(self, doomed: Doomed) -> Deletion:
        with self._reading() as connection:
            return plan_deletion(connection, self.path, doomed)

    def tags(self) -> dict[str, list[str]]:
        """The tags of each tagged run, by run id."""
        with self._reading() as connection:
            rows = connection.execute("SELECT run_id, name FROM tag ORDER BY run_id, name")
            return {run: [name for _, name in tagged] for run, tagged in groupby(rows, lambda row: row[0])}

    def runs(self, wanted: RunFilter, limit: int | None = None) -> Table:
        """A row for each run and case that asked for it, oldest first. With a `limit`, only the newest."""
        source, values = wanted.sql()
        extra = "".join(f", c{number}.value" for number in range(len(wanted.conditions)))
        names = [
            "id",
            "study",
            "case",
            "status",
            "finished_at",
            "parameters",
            *(each.name for each in wanted.conditions),
        ]
        query = f"SELECT run.id, asked.study, asked.name, run.status, run.finished_at, asked.parameters{extra} {source}"
        # The unary plus stops SQLite using the index on times. Scanning in id order gives the joins better locality.
        order = "run.finished_at" if limit and not wanted.conditions else "+run.finished_at"
        with self._reading() as connection:
            rows = connection.execute(f"{query} ORDER BY {order} DESC LIMIT ?", [*values, limit or -1]).fetchall()
        columns = list(zip(*reversed(rows), strict=True)) or [()] * len(names)
        return Table(dict(zip(names, columns, strict=True)))

    def names(self, of: str) -> list[str]:
        """Every "study", "case" or "tag", or each "setting" or "metric" of the newest runs of every study."""
        recent = f"""SELECT run_id FROM (SELECT DISTINCT name FROM study) AS named
            JOIN study_case ON study_case.rowid IN (
                SELECT rowid FROM study_case WHERE study = named.name ORDER BY asked_at DESC LIMIT {_NAMES_SAMPLED})"""
        query = {
            "study": "SELECT study FROM study_case GROUP BY study ORDER BY max(asked_at)",
            "case": "SELECT DISTINCT name FROM study_case",
            "tag": "SELECT DISTINCT name FROM tag",
            "setting": f"SELECT DISTINCT key FROM setting WHERE run_id IN ({recent})",
            "metric": f"SELECT DISTINCT name FROM metric WHERE run_id IN ({recent})",
        }[of]
        with self._reading() as connection:
            return [name for (name,) in connection.execute(query)]

    def any_run_has(self, condition: Condition) -> bool:
        source, values = RunFilter(conditions=[Condition(condition.table, condition.name)], training=True).sql()
        with self._reading() as connection:
            return bool(connection.execute(f"SELECT 1 {source} LIMIT 1", values).fetchall())

    def run(self, run_id: str) -> Run:
        """One run, under the names of the study and case that last asked for it."""
        with self._reading() as connection:
            query = "SELECT run_id, study, name, parameters FROM study_case WHERE run_id = ? ORDER BY asked_at DESC"
            return read_run(connection, *select(connection, query, self._find(connection, run_id))[0])

    def finished(self, fingerprint: str) -> str | None:
        """The id of the run that a case with this fingerprint would reuse, if there is one."""
        with self._reading() as connection:
            return finished_run(connection, fingerprint)

    def arrays(self, run_id: str, names: Sequence[str] | None = None) -> dict[str, NDArray[Any]]:
        """A run's arrays, restricted to `names` if those are given."""
        query = "SELECT name, content FROM result_array JOIN array_content ON id = content_id WHERE run_id = ?"
        with self._reading() as connection:
            rows = connection.execute(f"{query} ORDER BY position", [self._find(connection, run_id)])
            return {
                name: decode_array(whole(connection, content))
                for name, content in rows
                if names is None or name in names
            }

    def any_array(self, name: str) -> NDArray[Any] | None:
        """The array with this name from any one run, or None."""
        query = "SELECT content FROM result_array JOIN array_content ON id = content_id WHERE name = ? LIMIT 1"
        with self._reading() as connection:
            return next(
                (decode_array(whole(connection, content)) for (content,) in select(connection, query, name)), None
            )

    def array_names(self, run_id: str) -> list[str]:
        with self._reading() as connection:
            query = "SELECT name FROM result_array WHERE run_id = ? ORDER BY position"
            return [name for (name,) in select(connection, query, self._find(connection, run_id))]

    def study(self, name: str) -> Study | None:
        """The most recently run version of a study."""
        query = "SELECT text, overrides FROM study WHERE name = ? ORDER BY asked_at DESC LIMIT 1"
        with self._reading() as connection:
            return next((Study(name, text, json.loads(set_)) for text, set_ in select(connection, query, name)), None)

    def latest(self, study: str, case: str) -> SearchResult | list[Run]:
        """A case's most recent result: its search, or else the runs of its replications."""
        with self._reading() as connection:
            for search in select(
                connection, "SELECT id FROM searches WHERE study = ? AND case_name = ? AND latest", study, case
            ):
                return _read_search(connection, search["id"], study)
            query = """SELECT run_id, study, name, parameters FROM study_case WHERE study = ?1 AND name = ?2
                AND asked_at = (SELECT max(asked_at) FROM study_case WHERE study = ?1 AND name = ?2)"""
            runs = [read_run(connection, *row) for row in select(connection, query, study, case)]
        return sorted(runs, key=lambda run: run.settings.get("replication", 0))

    def last_finished_search(self, study: str, case: str) -> SearchResult | None:
        query = "SELECT id FROM searches WHERE study = ? AND case_name = ? AND status = 'done' ORDER BY asked_at DESC"
        with self._reading() as connection:
            return next(
                (_read_search(connection, row["id"], study) for row in select(connection, query, study, case)), None
            )

    def cases(self, study: str) -> dict[str, datetime]:
        """Each case that a study ever had, and when it was last asked for."""
        query = """SELECT name, max(asked_at) FROM (SELECT name, asked_at FROM study_case WHERE study = ?1
            UNION ALL SELECT case_name, asked_at FROM searches WHERE study = ?1) GROUP BY name"""
        with self._reading() as connection:
            return {name: datetime.fromisoformat(asked) for name, asked in select(connection, query, study)}

    def searches(self, study: str) -> list[SearchResult]:
        """A study's searches, oldest first."""
        with self._reading() as connection:
            found = select(connection, "SELECT id FROM searches WHERE study = ? ORDER BY asked_at", study)
            return [_read_search(connection, search_id, study) for (search_id,) in found]

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> Table:
        with self._reading() as connection:
            return run_query(connection, sql, parameters)

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """A read transaction, which sees one consistent snapshot despite concurrent writes."""
        with explained(self.path), closing(self._connect()) as connection:
            connection.executescript("PRAGMA query_only = ON; BEGIN")
            yield connection

    def _find(self, connection: sqlite3.Connection, prefix: str) -> str:
        query = "SELECT id FROM run WHERE id >= ?1 AND id <= ?1 || char(1114111) LIMIT 2"
        ids = [str(run_id) for (run_id,) in select(connection, query, prefix)]
        if not ids:
            raise StoreError(f"{self.path}: no run's id starts with {prefix!r}")
        if len(ids) > 1:
            raise StoreError(f"{self.path}: several ids start with {prefix!r}, such as {ids[0]} and {ids[1]}")
        return ids[0]


def _uri(file: Path) -> str:
    return f"{sqlite_uri(file.resolve())}?{_access(file.resolve())}"


def _access(path: Path) -> str:
    """The URI parameters that let the file be read without leaving side files behind.

    A reader creates the -wal and -shm files if they are absent, and only a connection with write access removes them.
    """
    if Path(f"{path}-wal").exists():
        return "mode=ro"
    as_effective = os.access in os.supports_effective_ids
    if all(os.access(each, os.W_OK, effective_ids=as_effective) for each in (path, path.parent)):
        return "mode=rw"
    return "mode=ro&immutable=1"


def _read_search(connection: sqlite3.Connection, search_id: str, study: str) -> SearchResult:
    (search,) = select(connection, "SELECT * FROM search WHERE id = ?", search_id)
    case = search["case_name"]
    query = """SELECT position, trial.parameters, training, trial.run_id, asked.parameters AS of_run FROM trial
        JOIN study_case AS asked ON asked.run_id = trial.run_id AND asked.study = ? AND asked.name = ?
        WHERE search_id = ? ORDER BY position, run_position"""
    trials = [
        Trial(
            json.loads(parameters),
            [read_run(connection, row["run_id"], study, case, row["of_run"]) for row in rows],
            bool(training),
        )
        for (_, parameters, training), rows in groupby(
            select(connection, query, study, case, search_id), lambda row: row[:3]
        )
    ]
    return SearchResult(
        id=search_id,
        study=study,
        case=case,
        settings=json.loads(search["settings"]),
        status=search["status"],
        trials=trials,
        chosen=None if search["chosen"] is None else trials[search["chosen"]],
        reason=search["reason"],
    )
