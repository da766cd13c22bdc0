"""Writing output files."""

import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailrace._errors import StudyError

if TYPE_CHECKING:
    from tailrace_store.records import Table

_SQLITE_HEADER = b"SQLite format 3\0"
TABLE_SUFFIXES = {".txt": "text", ".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex", ".xlsx": "xlsx"}


def write_table(path: Path, table: "Table", kind: str, **layout: Any) -> None:
    """Write a table in the format `kind`. `layout` is passed to `render`."""
    from tailrace._report.formats import render
    from tailrace._report.workbook import workbook

    if kind == "xlsx":
        write_file(path, workbook({"Tailrace": table}))
    else:
        write_text(path, render(table, kind, **layout), kind)


def write_text(path: Path, text: str, kind: str) -> None:
    # Without a byte order mark, Excel decodes a CSV file in the system's code page.
    write_file(path, text.encode("utf-8-sig" if kind == "csv" and not text.isascii() else "utf-8"))


def write_new_file(path: Path, content: bytes) -> None:
    """Write a file that must not exist yet, because an existing one could be the user's input."""
    if path.exists():
        raise StudyError(f"{path} is there already, and will not be written over. Name another file.")
    write_file(path, content)


def write_file(path: Path, content: bytes) -> None:
    """Write atomically, so that a failure leaves any existing file intact. Refuses to overwrite an SQLite file."""
    try:
        if path.is_file():
            with path.open("rb") as existing:
                if existing.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER:
                    raise StudyError(f"{path}: this is a database, and will not be written over. Name another file.")
        elif path.exists():
            path.write_bytes(content)  # A pipe or a device.
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        target = Path(os.path.realpath(path))
        temporary = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            temporary.write_bytes(content)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise StudyError(f"{path}: this file cannot be written: {error.strerror}") from None
