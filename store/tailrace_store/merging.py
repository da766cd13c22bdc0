"""Merging one store into another."""

import json
import sqlite3
import warnings
from pathlib import Path

from tailrace_store.database import Database, driver
from tailrace_store.errors import StoreError, StoreWarning
from tailrace_store.pieces import CHECKPOINT_FINGERPRINT, pieces_in_use
from tailrace_store.reader import Reader
from tailrace_store.rows import RUN_PARTS

_IS_NEW = "IN (SELECT id FROM temp.new_run)"
_FINISHED = "SELECT fingerprint FROM main.run WHERE status != 'failed'"


def merge(path: Path, other: Path) -> dict[str, int]:
    """Merge `other`, which is only read, in one transaction. Returns the numbers of runs, searches and tags added.

    A run that is in both stores is left unchanged. For a case or search in both, the more recent request becomes the
    latest.
    """
    reader = Reader(other)
    if path.exists() and path.samefile(other):
        raise StoreError(f"{other}: this is the store itself. Name the other one, and this with --store.")
    with Database(path).transaction(write=True, attach=reader.uri) as transaction:
        connection = driver(transaction)
        conflicts = _differences(connection)
        connection.execute(
            """INSERT INTO main.study SELECT * FROM other.study WHERE true
            ON CONFLICT (id) DO UPDATE SET asked_at = excluded.asked_at WHERE excluded.asked_at > asked_at"""
        )
        added = {"runs": _add_runs(connection), "searches": _add_searches(connection)}
        added["tags"] = connection.execute("INSERT OR IGNORE INTO main.tag SELECT * FROM other.tag").rowcount
        _add_checkpoints(connection)
    for conflict in conflicts:
        warnings.warn(conflict, StoreWarning, stacklevel=3)
    return added


def _differences(connection: sqlite3.Connection) -> list[str]:
    """Warnings for studies of the same name, and runs of the same id, that differ between the stores."""
    studies = """SELECT DISTINCT name FROM other.study WHERE id NOT IN (SELECT id FROM main.study)
        AND name IN (SELECT name FROM main.study WHERE id NOT IN (SELECT id FROM other.study))"""
    runs = """SELECT run_id FROM main.metric AS ours JOIN other.metric AS theirs USING (run_id, name)
        WHERE name = 'objective' AND abs(ours.value - theirs.value) > 1e-9 * abs(ours.value)"""
    return [
        *(
            f"both stores have a study {name!r}, and the two differ. All their runs are kept, and each case's name "
            "now gives the one that was run last."
            for (name,) in connection.execute(studies)
        ),
        *(
            f"the run {run} has two objective values, as can happen with a time limit. This store's is kept."
            for (run,) in connection.execute(runs)
        ),
    ]


def _add_runs(connection: sqlite3.Connection) -> int:
    connection.execute("CREATE TEMP TABLE new_run AS SELECT id FROM other.run EXCEPT SELECT id FROM main.run")
    count = connection.execute(f"INSERT INTO main.run SELECT * FROM other.run WHERE id {_IS_NEW}").rowcount
    lacking = "INSERT INTO main.array_content SELECT * FROM other.array_content WHERE id IN ({} EXCEPT {})"
    held = "SELECT id FROM main.array_content"
    connection.execute(lacking.format(f"SELECT content_id FROM other.result_array WHERE run_id {_IS_NEW}", held))
    for table in RUN_PARTS:
        connection.execute(f"INSERT INTO main.{table} SELECT * FROM other.{table} WHERE run_id {_IS_NEW}")
    connection.execute(lacking.format("SELECT value FROM json_each(?)", held), [json.dumps(pieces_in_use(connection))])
    connection.execute(
        """INSERT INTO main.study_case SELECT * FROM other.study_case WHERE true
        ON CONFLICT (run_id, study, name) DO UPDATE
        SET study_id = excluded.study_id, parameters = excluded.parameters, asked_at = excluded.asked_at
        WHERE excluded.asked_at > asked_at"""
    )
    return count


def _add_searches(connection: sqlite3.Connection) -> int:
    """Add the other store's searches. A finished search replaces an unfinished or failed one, never the reverse."""
    query = """SELECT id, max(theirs.asked_at, coalesce(ours.asked_at, '')), ours.id IS NULL
        FROM other.search AS theirs LEFT JOIN main.search AS ours USING (id)
        WHERE ours.id IS NULL OR (theirs.status = 'done', theirs.asked_at) > (ours.status = 'done', ours.asked_at)"""
    taken = connection.execute(query).fetchall()
    for search, asked_at, _ in taken:
        connection.execute("DELETE FROM main.trial WHERE search_id = ?", [search])
        connection.execute("INSERT OR REPLACE INTO main.search SELECT * FROM other.search WHERE id = ?", [search])
        connection.execute("UPDATE main.search SET asked_at = ? WHERE id = ?", [asked_at, search])
        connection.execute("INSERT INTO main.trial SELECT * FROM other.trial WHERE search_id = ?", [search])
    connection.execute(
        """UPDATE main.search AS ours SET asked_at = theirs.asked_at FROM other.search AS theirs
        WHERE theirs.id = ours.id AND theirs.asked_at > ours.asked_at"""
    )
    return sum(is_new for *_, is_new in taken)


def _add_checkpoints(connection: sqlite3.Connection) -> None:
    connection.execute(f"DELETE FROM main.checkpoint WHERE {CHECKPOINT_FINGERPRINT} IN ({_FINISHED})")
    connection.execute(
        f"""INSERT INTO main.checkpoint SELECT * FROM other.checkpoint
        WHERE {CHECKPOINT_FINGERPRINT} NOT IN ({_FINISHED} UNION SELECT fingerprint FROM main.checkpoint)"""
    )
