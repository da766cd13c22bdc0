"""Noticing the files that a plugin opens for itself. One that is not in the run's id forbids its reuse."""

import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from tailrace._host.source import file_hash, is_installed
from tailrace_store.records import Note

_CODE = (".py", ".pyc", ".pyd", ".so", ".nbc", ".nbi")
_NOT_THE_USERS = (sys.base_prefix + "/lib", "/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share")
_watch = threading.local()


@dataclass(frozen=True)
class Opened(Note):
    """It goes with the notes, since cases that share a fit or a problem share those."""

    sha256: str = ""


@contextmanager
def watching(source: str, notes: list[Note]) -> Iterator[None]:
    """Adds a note for each file that this thread reads within the block, unless it wrote that file first."""
    _listen()
    outer, _watch.is_read = getattr(_watch, "is_read", None), dict[str, bool]()
    try:
        yield
    finally:
        opened, _watch.is_read = _watch.is_read, None
        for name in (name for name, is_read in opened.items() if is_read and _is_data(Path(name).absolute())):
            text = (
                f"it opens {name}, which is not in the run's id, so this run is never reused. Give the file a setting "
                "of the type DataFile"
            )
            notes.append(Opened(source, text, warning=True, sha256=file_hash(Path(name))))
        _watch.is_read = outer


def _is_data(path: Path) -> bool:
    is_the_machines = is_installed(path) or any(path.is_relative_to(folder) for folder in _NOT_THE_USERS)
    return path.suffix not in _CODE and not is_the_machines and path.is_file()


@cache
def _listen() -> None:
    """Python cannot take an audit hook away, so there is one, and none until a plugin needs it."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and getattr(_watch, "is_read", None) is not None and not isinstance(arguments[0], int):
        path, _, flags = arguments
        callers = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
        # A library may read its own settings and caches as it loads.
        if not any(caller.startswith("<frozen importlib") for caller in callers):
            _watch.is_read.setdefault(os.fsdecode(path), not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL))
