"""Identifying a store's format, and translating SQLite's errors into `StoreError`."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath

from tailrace_store.errors import EmptyStoreError, StoreError

# Every format there has been, oldest first: the revisions in `migrations/versions`. They are listed here
# so that opening a current store need not import Alembic.
FORMATS = ("0001", "0002")

APPLICATION_ID = int.from_bytes(b"TLRC")
LOCK_WAIT_SECONDS = 120.0


def check_path(path: Path, *, must_exist: bool) -> None:
    with explained(path):
        if path.is_dir():
            raise StoreError(f"{path}: this is a folder, and a store is a file")
        if must_exist and not path.exists():
            raise StoreError(f"{path}: there is no such store")
        if not path.parent.is_dir():
            raise StoreError(f"{path}: the folder {path.parent} does not exist")


def sqlite_uri(path: PurePath) -> str:
    """The URI of an absolute path. SQLite accepts no host, so a Windows share's host becomes part of the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def format_of(connection: sqlite3.Connection, path: Path) -> str:
    if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        raise EmptyStoreError(f"{path}: this file is empty, not a Tailrace store")
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise StoreError(f"{path}: this is an SQLite file, but not a Tailrace store")
    found = str(connection.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0])
    if found not in FORMATS:
        raise StoreError(f"{path}: a newer Tailrace wrote this store (format {found}). Upgrade to open it")
    return found


@contextmanager
def explained(path: Path, *, writing: bool = False) -> Iterator[None]:
    """Re-raise database and permission errors as a `StoreError` that names the file."""
    try:
        yield
    except PermissionError as error:
        raise StoreError(f"{path}: {error.strerror}") from error
    except Exception as error:
        # SQLAlchemy wraps the cause. It is not imported here, so that reading does not wait for it.
        cause = getattr(error, "orig", error)
        if cause is error and not isinstance(cause, sqlite3.Error):
            raise
        code = getattr(cause, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            raise StoreError(f"{path}: this file is not a Tailrace store") from error
        if code == sqlite3.SQLITE_CORRUPT:
            raise StoreError(f"{path}: this file is damaged, or was only partly copied: {cause}") from error
        if writing and code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise StoreError(
                f"{path}: {cause}. If the disk or your quota is full, make room and run this again: "
                "the runs that were stored are safe, and will be reused."
            ) from error
        raise StoreError(f"{path}: {cause}") from error
