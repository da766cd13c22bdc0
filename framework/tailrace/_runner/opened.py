"""Detecting the files that a plugin opens directly. A run is not reused if it read a file outside its fingerprint."""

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

_CODE_SUFFIXES = (".py", ".pyc", ".pyd", ".so", ".nbc", ".nbi")
_SYSTEM_FOLDERS = (sys.base_prefix + "/lib", "/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share")
_watch = threading.local()


@dataclass(frozen=True)
class Opened(Note):
    """A warning that a file was read. As a note, it reaches every case that shares the cached fit or problem."""

    sha256: str = ""


@contextmanager
def watching(source: str, notes: list[Note]) -> Iterator[None]:
    """Adds a note for each file that this thread reads within the block, unless it wrote that file first."""
    _install_audit_hook()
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
    is_system_file = is_installed(path) or any(path.is_relative_to(folder) for folder in _SYSTEM_FOLDERS)
    return path.suffix not in _CODE_SUFFIXES and not is_system_file and path.is_file()


@cache
def _install_audit_hook() -> None:
    """Install the hook once, and only when a plugin needs it, because Python cannot remove an audit hook."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and getattr(_watch, "is_read", None) is not None and not isinstance(arguments[0], int):
        path, _, flags = arguments
        callers = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
        # Ignore the configuration and cache files that a library reads while it is imported.
        if not any(caller.startswith("<frozen importlib") for caller in callers):
            _watch.is_read.setdefault(os.fsdecode(path), not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL))
