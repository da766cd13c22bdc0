"""Opening the SQLite file, keeping its schema current, and the one way to a transaction.

Writers take the write lock as they begin, and wait their turn for it. A transaction that began by reading
could not wait: SQLite fails it at once if another has written since. The write-ahead log lets readers and
a writer work at the same time.
"""

import sqlite3
import time
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

from sqlalchemy import Connection, NullPool, create_engine
from sqlalchemy.exc import DBAPIError, StatementError

from tailrace_store.errors import EmptyStoreError, StoreError, StoreWarning
from tailrace_store.filesystem import on_network

# Every format there has been, oldest first: the revisions in `migrations/versions`. They are listed here
# so that opening a current store need not import Alembic.
FORMATS = ("0001",)

_APPLICATION_ID = int.from_bytes(b"TLRC")
_LOCK_WAIT_SECONDS = 120.0


class Database:
    """A store file. It holds no connection between transactions, so there is nothing to close."""

    def __init__(self, path: Path, *, create: bool) -> None:
        self.path = path
        if path.is_dir():
            raise StoreError(f"{path}: this is a folder, and a store is a file")
        if not create and not path.exists():
            raise StoreError(f"{path}: there is no such store")
        if not path.parent.is_dir():
            raise StoreError(f"{path}: the folder {path.parent} does not exist")
        self._uri = f"{path.resolve().as_uri()}?mode={'rwc' if create else 'rw'}"
        self._engine = create_engine("sqlite://", creator=self._connect, poolclass=NullPool)
        self._held: Connection | None = None

        with self.transaction() as connection:
            found = self._format(connection)
        if found is None and not create:
            raise EmptyStoreError(f"{path}: this file is empty, not a Tailrace store")
        if create:
            self._choose_journal()
        if found != FORMATS[-1]:
            self._migrate()

    @contextmanager
    def held_open(self) -> Iterator[None]:
        """Share one connection among the block's transactions. Closing the last one folds the log in, which is slow."""
        with self._explained(), self._engine.connect() as self._held:
            try:
                yield
            finally:
                self._held = None

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[Connection]:
        """All that the block does lands, or none of it. A block that reads sees one moment's data."""
        with (
            self._explained(),
            nullcontext(self._held) if self._held else self._engine.connect() as connection,
            connection.begin(),
        ):
            connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
            yield connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except DBAPIError as error:
            code = getattr(error.orig, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_NOTADB:
                raise StoreError(f"{self.path}: this file is not a Tailrace store") from error
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise StoreError(
                    f"{self.path}: {error.orig}. If the disk or your quota is full, make room and run this again: "
                    "the runs that were stored are safe, and will be reused."
                ) from error
            raise StoreError(f"{self.path}: {error.orig}") from error
        except StatementError as error:
            raise StoreError(f"{self.path}: {error.orig}") from error

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self._uri, uri=True, timeout=_LOCK_WAIT_SECONDS, isolation_level=None)
        connection.execute("PRAGMA foreign_keys = ON")
        return connection

    def _format(self, connection: Connection) -> str | None:
        """The format of the file, or None if it is empty."""
        if not connection.exec_driver_sql("SELECT count(*) FROM sqlite_master").scalar():
            return None
        if connection.exec_driver_sql("PRAGMA application_id").scalar() != _APPLICATION_ID:
            raise StoreError(f"{self.path}: this is an SQLite file, but not a Tailrace store")
        found = str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
        if found not in FORMATS:
            raise StoreError(f"{self.path}: a newer Tailrace wrote this store (format {found}). Upgrade to open it")
        return found

    def _choose_journal(self) -> None:
        mode = "WAL"
        if on_network(self.path):
            # The write-ahead log needs memory that is shared between all who use the file.
            mode = "DELETE"
            warnings.warn(
                f"{self.path} is on a network file system, where two writers can corrupt an SQLite file. "
                "Write to a local disk, and copy the store afterwards.",
                StoreWarning,
                stacklevel=2,
            )
        # SQLite does not wait for a lock while it changes the journal mode, so the waiting is ours to do.
        deadline = time.monotonic() + _LOCK_WAIT_SECONDS
        while True:
            try:
                with closing(self._connect()) as connection:
                    connection.execute(f"PRAGMA journal_mode = {mode}")
                return
            except sqlite3.Error as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise StoreError(f"{self.path}: {error}") from error
                time.sleep(0.02)

    def _migrate(self) -> None:
        from alembic import command
        from alembic.config import Config

        config = Config()
        config.set_main_option("script_location", "tailrace_store:migrations")
        with self.transaction(write=True) as connection:
            config.attributes["connection"] = connection
            connection.exec_driver_sql(f"PRAGMA application_id = {_APPLICATION_ID}")
            command.upgrade(config, "head")
