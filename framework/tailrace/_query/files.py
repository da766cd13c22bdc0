"""Writing a file for the user."""

import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailrace._errors import StudyError

if TYPE_CHECKING:
    from tailrace_store.records import Table

_SQLITE_MARK = b"SQLite format 3\0"
TABLE_SUFFIXES = {".txt": "text", ".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex", ".xlsx": "xlsx"}


def write_table(path: Path, table: "Table", kind: str, **layout: Any) -> None:
    """`layout` is as for `render`."""
    from tailrace._report.formats import render
    from tailrace._report.workbook import workbook

    if kind == "xlsx":
        write_file(path, workbook({"Tailrace": table}))
    else:
        write_text(path, render(table, kind, **layout), kind)


def write_text(path: Path, text: str, kind: str) -> None:
    # Without the mark, Excel reads UTF-8 as its own code page.
    write_file(path, text.encode("utf-8-sig" if kind == "csv" and not text.isascii() else "utf-8"))


def write_new_file(path: Path, content: bytes) -> None:
    """For a file of a kind that the user also has as input."""
    if path.exists():
        raise StudyError(f"{path} is there already, and will not be written over. Name another file.")
    write_file(path, content)


def write_file(path: Path, content: bytes) -> None:
    """All of it or none, so that a failure leaves an earlier file whole. A store is never written over."""
    try:
        if path.is_file():
            with path.open("rb") as earlier:
                if earlier.read(len(_SQLITE_MARK)) == _SQLITE_MARK:
                    raise StudyError(f"{path}: this is a database, and will not be written over. Name another file.")
        elif path.exists():
            path.write_bytes(content)  # A pipe or a device.
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise StudyError(f"{path}: this file cannot be written: {error.strerror}") from None
