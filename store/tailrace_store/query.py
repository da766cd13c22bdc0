"""Running a user's SQL query, read-only."""

import sqlite3
from collections.abc import Sequence
from itertools import count
from typing import Any

from tailrace_store.errors import StoreError
from tailrace_store.records import Table

_READING = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE)
_DESCRIBING = ("table_info", "table_xinfo", "table_list", "integrity_check", "quick_check")
_STEPS_BETWEEN_CHECKS = 100_000


def run_query(connection: sqlite3.Connection, sql: str, parameters: Sequence[Any]) -> Table:
    views = [name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'view'")]
    refused: list[int] = []

    def authorise(action: int, subject: str | None, *_: str | None) -> int:
        # Opening json_each asks to update the schema, and does not. The connection cannot write in any case.
        if action in _READING or (action, subject) == (sqlite3.SQLITE_UPDATE, "sqlite_master"):
            return sqlite3.SQLITE_OK
        if action == sqlite3.SQLITE_PRAGMA and subject in _DESCRIBING:
            return sqlite3.SQLITE_OK
        refused.append(action)
        return sqlite3.SQLITE_DENY

    # Being read-only is not enough: ATTACH and VACUUM INTO make other files.
    connection.set_authorizer(authorise)
    # Python handles Ctrl-C only while Python code runs, so call back regularly.
    connection.set_progress_handler(lambda: 0, _STEPS_BETWEEN_CHECKS)
    try:
        cursor = connection.execute(sql, parameters)
        rows = cursor.fetchall()
    except sqlite3.Error as error:
        if str(error) == "interrupted":
            raise KeyboardInterrupt from None
        if refused or any(words in str(error) for words in ("cannot modify", "readonly", "VACUUM")):
            raise StoreError("the query would change something, and a query may only read.") from None
        hint = f" The views are {', '.join(views)}. For the columns of one: PRAGMA table_info(runs)"
        raise StoreError(
            f"the query failed: {str(error).rstrip('.')}.{hint if 'no such' in str(error) else ''}"
        ) from None
    if cursor.description is None:
        raise StoreError("the query is empty. Try: SELECT * FROM runs")
    names: list[str] = []
    for name, *_ in cursor.description:
        names.append(next(each for each in (f"{name}:{n}" if n else name for n in count()) if each not in names))
    columns = list(zip(*rows, strict=True)) or [()] * len(names)
    return Table(
        {
            name: [cell.hex() if isinstance(cell, bytes) else cell for cell in cells]
            for name, cells in zip(names, columns, strict=True)
        }
    )
