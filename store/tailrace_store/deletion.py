"""Deleting runs, with all that only they use."""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tailrace_store.errors import StoreError
from tailrace_store.pieces import pieces_in_use
from tailrace_store.records import Table
from tailrace_store.rows import RUN_PARTS

_AMONG = "IN (SELECT value FROM json_each(?))"
_SEARCHES = "SELECT search.id FROM search JOIN study ON study.id = study_id"
_FULL_AUTO_VACUUM = 1


@dataclass(frozen=True)
class Doomed:
    """What is asked for: `runs` by their whole ids, and `cases` as a study and a case, or None for all of them."""

    runs: Sequence[str]
    cases: Sequence[tuple[str, str | None]]


@dataclass(frozen=True)
class Deletion:
    """What would go. Each of the `ties` is a run, a study and a case. A run stays if it has another."""

    runs: Sequence[str]
    ties: Sequence[tuple[str, str, str]]
    searches: Sequence[str]
    listing: Table


def plan_deletion(connection: sqlite3.Connection, path: Path, doomed: Doomed) -> Deletion:
    """Raises `StoreError` if a run or a search that stays builds on a run that would go."""

    def column(query: str, *values: object) -> list[str]:
        return [own for (own,) in connection.execute(query, values)]

    asked = "SELECT run_id, study, name FROM study_case"
    ties = set(connection.execute(f"{asked} WHERE run_id {_AMONG}", [json.dumps(doomed.runs)]))
    searches: set[str] = set()
    for named in doomed.cases:
        ties.update(connection.execute(f"{asked} WHERE study = ?1 AND name = coalesce(?2, name)", named))
        searches.update(column(f"{_SEARCHES} WHERE name = ?1 AND case_name = coalesce(?2, case_name)", *named))
    touched = {run for run, _, _ in ties}
    others = set(connection.execute(f"{asked} WHERE run_id {_AMONG}", [json.dumps([*touched])])) - ties
    kept = {run for run, _, _ in others}
    runs = sorted(touched - kept)
    going = json.dumps(runs)
    query = f"SELECT basis_id, run_id FROM run_basis WHERE basis_id {_AMONG} AND run_id NOT {_AMONG} LIMIT 1"
    if built_on := connection.execute(query, [going, going]).fetchone():
        basis, later = built_on
        raise StoreError(f"{path}: nothing was deleted, since the run {later} builds on {basis}. Name both.")
    for search in set(column(f"SELECT search_id FROM trial WHERE run_id {_AMONG}", going)) - searches:
        if column(f"SELECT run_id FROM trial WHERE search_id = ? AND run_id NOT {_AMONG} LIMIT 1", search, going):
            query = f"SELECT run_id, study, case_name FROM trials WHERE search_id = ? AND run_id {_AMONG}"
            run, study, case = connection.execute(query, [search, going]).fetchone()
            raise StoreError(
                f"{path}: nothing was deleted, since the run {run} is a trial of a search. To delete that with all "
                f"its runs, name {study}/{case}."
            )
        searches.add(search)
    return Deletion(runs, sorted(ties), sorted(searches), _listing(connection, ties, kept))


def _listing(connection: sqlite3.Connection, ties: set[tuple[str, str, str]], kept: set[str]) -> Table:
    query = f"""SELECT id, status, finished_at, (SELECT group_concat(name, ', ') FROM tag WHERE run_id = id)
        FROM run WHERE id {_AMONG}"""
    facts = {run: rest for run, *rest in connection.execute(query, [json.dumps([run for run, _, _ in ties])])}
    rows = [
        (*tie, *facts[tie[0]], "kept for another case" if tie[0] in kept else "deleted")
        for tie in sorted(ties, key=lambda tie: (facts[tie[0]][1], tie))
    ]
    names = ("id", "study", "case", "status", "finished_at", "tags", "run")
    return Table({name: [row[at] for row in rows] for at, name in enumerate(names)})


def delete(path: Path, doomed: Doomed, shown: Deletion) -> None:
    """In one transaction, and only if it is still what was `shown`."""
    from tailrace_store.database import Database, driver  # It loads SQLAlchemy, which a plan does not need.

    database = Database(path)
    with database.transaction(write=True) as transaction:
        connection = driver(transaction)
        if plan_deletion(connection, path, doomed) != shown:
            raise StoreError(f"{path}: nothing was deleted, since another command has just changed those runs.")
        _delete_rows(connection, shown)
        frees_pages = connection.execute("PRAGMA auto_vacuum").fetchone()[0] == _FULL_AUTO_VACUUM
    database.shrink(rewrite=not frees_pages)


def _delete_rows(connection: sqlite3.Connection, deletion: Deletion) -> None:
    runs, searches = [json.dumps(deletion.runs)], [json.dumps(deletion.searches)]
    connection.execute(f"DELETE FROM trial WHERE search_id {_AMONG}", searches)
    connection.execute(f"DELETE FROM search WHERE id {_AMONG}", searches)
    connection.executemany("DELETE FROM study_case WHERE run_id = ? AND study = ? AND name = ?", deletion.ties)
    # A run that failed leaves its checkpoint for the next attempt.
    connection.execute(
        f"""DELETE FROM checkpoint WHERE substr(fingerprint, 1, instr(fingerprint || ' ', ' ') - 1)
        IN (SELECT fingerprint FROM run WHERE id {_AMONG})""",
        runs,
    )
    for table in (*RUN_PARTS, "tag"):
        connection.execute(f"DELETE FROM {table} WHERE run_id {_AMONG}", runs)
    connection.execute(f"DELETE FROM run WHERE id {_AMONG}", runs)
    connection.execute(
        f"DELETE FROM array_content WHERE id NOT IN (SELECT content_id FROM result_array) AND id NOT {_AMONG}",
        [json.dumps(pieces_in_use(connection))],
    )
    connection.execute(
        "DELETE FROM study WHERE id NOT IN (SELECT study_id FROM study_case UNION SELECT study_id FROM search)"
    )
