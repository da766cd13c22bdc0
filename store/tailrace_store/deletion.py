"""Deleting runs, and the rows that only they refer to."""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tailrace_store.errors import StoreError
from tailrace_store.pieces import CHECKPOINT_FINGERPRINT, pieces_in_use
from tailrace_store.records import Table
from tailrace_store.rows import RUN_PARTS

_AMONG = "IN (SELECT value FROM json_each(?))"
_SEARCHES = "SELECT search.id FROM search JOIN study ON study.id = study_id"
_FULL_AUTO_VACUUM = 1


@dataclass(frozen=True)
class Doomed:
    """A deletion request: `runs` by full id, and `cases` as (study, case), where a case of None means all."""

    runs: Sequence[str]
    cases: Sequence[tuple[str, str | None]]


@dataclass(frozen=True)
class Deletion:
    """A deletion plan. `links` are the (run, study, case) rows to remove. A run with another link is kept."""

    runs: Sequence[str]
    links: Sequence[tuple[str, str, str]]
    searches: Sequence[str]
    listing: Table


def plan_deletion(connection: sqlite3.Connection, path: Path, doomed: Doomed) -> Deletion:
    """Plan a deletion. Raises `StoreError` if a remaining run or search depends on a run that would be deleted."""

    def column(query: str, *values: object) -> list[str]:
        return [value for (value,) in connection.execute(query, values)]

    select_links = "SELECT run_id, study, name FROM study_case"
    links = set(connection.execute(f"{select_links} WHERE run_id {_AMONG}", [json.dumps(doomed.runs)]))
    searches: set[str] = set()
    for named in doomed.cases:
        links.update(connection.execute(f"{select_links} WHERE study = ?1 AND name = coalesce(?2, name)", named))
        searches.update(column(f"{_SEARCHES} WHERE name = ?1 AND case_name = coalesce(?2, case_name)", *named))
    touched = {run for run, _, _ in links}
    others = set(connection.execute(f"{select_links} WHERE run_id {_AMONG}", [json.dumps([*touched])])) - links
    kept = {run for run, _, _ in others}
    runs = sorted(touched - kept)
    deleted_ids = json.dumps(runs)
    query = f"SELECT basis_id, run_id FROM run_basis WHERE basis_id {_AMONG} AND run_id NOT {_AMONG} LIMIT 1"
    if built_on := connection.execute(query, [deleted_ids, deleted_ids]).fetchone():
        basis, later = built_on
        raise StoreError(f"{path}: nothing was deleted, since the run {later} builds on {basis}. Name both.")
    for search in set(column(f"SELECT search_id FROM trial WHERE run_id {_AMONG}", deleted_ids)) - searches:
        if column(f"SELECT run_id FROM trial WHERE search_id = ? AND run_id NOT {_AMONG} LIMIT 1", search, deleted_ids):
            query = f"SELECT run_id, study, case_name FROM trials WHERE search_id = ? AND run_id {_AMONG}"
            run, study, case = connection.execute(query, [search, deleted_ids]).fetchone()
            raise StoreError(
                f"{path}: nothing was deleted, since the run {run} is a trial of a search. To delete that with all "
                f"its runs, name {study}/{case}."
            )
        searches.add(search)
    return Deletion(runs, sorted(links), sorted(searches), _listing(connection, links, kept))


def _listing(connection: sqlite3.Connection, links: set[tuple[str, str, str]], kept: set[str]) -> Table:
    query = f"""SELECT id, status, finished_at, (SELECT group_concat(name, ', ') FROM tag WHERE run_id = id)
        FROM run WHERE id {_AMONG}"""
    facts = {run: rest for run, *rest in connection.execute(query, [json.dumps([run for run, _, _ in links])])}
    rows = [
        (*link, *facts[link[0]], "kept for another case" if link[0] in kept else "deleted")
        for link in sorted(links, key=lambda link: (facts[link[0]][1], link))
    ]
    names = ("id", "study", "case", "status", "finished_at", "tags", "run")
    return Table({name: [row[at] for row in rows] for at, name in enumerate(names)})


def delete(path: Path, doomed: Doomed, shown: Deletion) -> None:
    """Delete in one transaction, provided that the plan still equals the one `shown` to the user."""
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
    connection.executemany("DELETE FROM study_case WHERE run_id = ? AND study = ? AND name = ?", deletion.links)
    # A run that failed leaves its checkpoint for the next attempt.
    connection.execute(
        f"""DELETE FROM checkpoint WHERE {CHECKPOINT_FINGERPRINT}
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
