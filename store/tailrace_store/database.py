"""Opening a store for writing: creation, migration and transactions.

A writer takes the write lock when its transaction begins (BEGIN IMMEDIATE), and waits for it if necessary. A
transaction that began by reading could not wait: SQLite fails it at once if another has written since. The write-ahead
log (WAL) lets readers and one writer work concurrently.
"""

import sqlite3
import time
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from itertools import count
from pathlib import Path
from typing import cast

from sqlalchemy import Connection, NullPool, create_engine

from tailrace_store.copies import copy_store
from tailrace_store.errors import EmptyStoreError, StoreWarning
from tailrace_store.filesystem import on_network
from tailrace_store.formats import (
    APPLICATION_ID,
    FORMATS,
    LOCK_WAIT_SECONDS,
    check_path,
    explained,
    format_of,
    sqlite_uri,
)


class Database:
    """A store file, created or migrated as needed. It keeps no connection open, except within `held_open`."""

    def __init__(self, path: Path, *, back_up: bool = True) -> None:
        self.path = path
        check_path(path, must_exist=False)
        self._engine = create_engine("sqlite://", creator=self._connect, poolclass=NullPool)
        self._held: Connection | None = None
        found = None
        with suppress(EmptyStoreError), self.transaction() as connection:
            found = format_of(driver(connection), path)
        if back_up and found not in (None, FORMATS[-1]):
            self._back_up(f"{path}.format-{found}.bak")
        self._choose_journal(is_new=found is None)
        if found != FORMATS[-1]:
            self._migrate()

    @contextmanager
    def held_open(self) -> Iterator[None]:
        """Share one connection among the block's transactions. Closing the last one forces a slow WAL checkpoint."""
        with explained(self.path, writing=True):
            self._held = self._engine.connect()
        with self._held:
            try:
                yield
            finally:
                self._held = None

    @contextmanager
    def transaction(self, *, write: bool = False, attach: str | None = None) -> Iterator[Connection]:
        """An atomic transaction, whose reads see one consistent snapshot.

        The store at the URI `attach` is attached as the schema `other`.
        """
        with (
            explained(self.path, writing=True),
            nullcontext(self._held) if self._held else self._engine.connect() as connection,
            connection.begin(),
        ):
            if attach:
                driver(connection).execute("ATTACH ? AS other", [attach])
            driver(connection).execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield connection

    def shrink(self, *, rewrite: bool) -> None:
        """Return free pages to the disk. `rewrite` runs VACUUM, for a file that does not have auto-vacuum on."""
        with explained(self.path, writing=True), closing(self._connect()) as connection:
            if rewrite:
                connection.executescript("PRAGMA auto_vacuum = FULL; VACUUM")
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            sqlite_uri(self.path.resolve()), uri=True, timeout=LOCK_WAIT_SECONDS, isolation_level=None
        )
        connection.execute("PRAGMA foreign_keys = ON")
        return connection

    def _choose_journal(self, *, is_new: bool) -> None:
        mode = "WAL"
        if on_network(self.path):
            # The write-ahead log needs shared memory, which processes on different hosts do not have.
            mode = "DELETE"
            warnings.warn(
                f"{self.path} is on a network file system, where two writers can corrupt an SQLite file. "
                "Write to a local disk, and then copy it with `tailrace backup`.",
                StoreWarning,
                stacklevel=2,
            )
        # SQLite does not wait for a lock while it changes the journal mode, so retry until the deadline.
        deadline = time.monotonic() + LOCK_WAIT_SECONDS
        with explained(self.path, writing=True):
            while True:
                try:
                    with closing(self._connect()) as connection:
                        if is_new:
                            # This frees the space of deleted solver checkpoints. It must be set before any write.
                            connection.execute("PRAGMA auto_vacuum = FULL")
                        connection.execute(f"PRAGMA journal_mode = {mode}")
                    return
                except sqlite3.Error as error:
                    if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                        raise
                    time.sleep(0.02)

    def _back_up(self, name: str) -> None:
        """Copy the store to `name`, adding a number if needed so that no earlier backup is overwritten."""
        backup = next(each for number in count() if not (each := Path(f"{name}{number or ''}")).exists())
        copy_store(self._connect(), backup)
        message = f"{self.path} is being brought up to date. A copy of it as it was is in {backup}."
        warnings.warn(message, StoreWarning, stacklevel=3)

    def _migrate(self) -> None:
        from alembic import command
        from alembic.config import Config

        config = Config()
        config.set_main_option("script_location", "tailrace_store:migrations")
        with self.transaction(write=True) as connection:
            config.attributes["connection"] = connection
            connection.exec_driver_sql(f"PRAGMA application_id = {APPLICATION_ID}")
            command.upgrade(config, "head")


def driver(connection: Connection) -> sqlite3.Connection:
    """The underlying sqlite3 connection, in the same transaction."""
    return cast(sqlite3.Connection, connection.connection.driver_connection)
