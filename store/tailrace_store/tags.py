"""User-defined tags on runs. They are stored separately, since a run is immutable."""

from pathlib import Path

from tailrace_store.database import Database, driver
from tailrace_store.errors import StoreError


def set_tag(path: Path, run_id: str, tag: str, *, remove: bool) -> None:
    if not (isinstance(tag, str) and tag and tag == tag.strip() and tag.isprintable()):
        raise StoreError(f"{tag!r} cannot be a tag. Give some text on one line, with no space at its ends.")
    change = "DELETE FROM tag WHERE run_id = ? AND name = ?" if remove else "INSERT OR IGNORE INTO tag VALUES (?, ?)"
    with Database(path).transaction(write=True) as connection:
        if not driver(connection).execute(change, [run_id, tag]).rowcount and remove:
            raise StoreError(f"{path}: the run {run_id} has no tag {tag!r}.")
