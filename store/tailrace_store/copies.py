"""Copying a store while it may be in use."""

import sqlite3
import uuid
from contextlib import closing
from pathlib import Path

from tailrace_store.errors import StoreError
from tailrace_store.formats import check_path, explained


def copy_store(source: sqlite3.Connection, path: Path) -> None:
    """Write a consistent snapshot of `source`, including its write-ahead log, to a new file, atomically.

    This closes `source`.
    """
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    with closing(source):
        check_path(path, must_exist=False)
        # SQLite would apply a leftover log or journal of this name to the copy.
        if taken := next(filter(Path.exists, (Path(f"{path}{ending}") for ending in ("", "-wal", "-journal"))), None):
            raise StoreError(f"{taken} is there already, and will not be written over. Name another file.")
        try:
            with explained(path), closing(sqlite3.connect(draft)) as copy:
                source.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
                if (verdict := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise StoreError(f"{path} was not written, since the store is damaged: {verdict}")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
