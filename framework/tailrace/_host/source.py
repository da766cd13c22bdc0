"""Hashes of source code and other files, so that a changed plugin does not reuse old results."""

import hashlib
import sys
from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path

# Code that only presents results or fetches data cannot change a result, so it is not hashed.
_UNHASHED = ("figures", "figures.py")
_UNHASHED_IN_TAILRACE = (
    "_cli",
    "_query",
    "_report",
    "_sources",
    "testing",
    "__main__.py",
    "canvas.py",
    "progress.py",
)


@cache
def source_hash(component: type) -> str:
    """A hash of the source of every package that defines the class or one of its component base classes.

    The hash is cached when the class is loaded, so it still describes the running code if the files change later.
    """
    return hashlib.sha256("".join(map(_package_hash, home_packages(component))).encode()).hexdigest()


def home_packages(component: type) -> dict[str, None]:
    """The top-level packages of the class and its component base classes, as an ordered set."""
    return dict.fromkeys(base.__module__.partition(".")[0] for base in component.__mro__ if hasattr(base, "kind"))


def is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def named_files(texts: Iterable[str], component: type) -> dict[str, str]:
    """The hashes of the files that `texts` name, relative to the working folder or to the component's module."""
    module_file = getattr(sys.modules.get(component.__module__), "__file__", None)
    folders = [Path(), *([Path(module_file).parent] if module_file else [])]
    found = {text: {file_hash(folder / text) for folder in folders} - {""} for text in sorted(texts)}
    return {text: " ".join(sorted(hashes)) for text, hashes in found.items() if hashes}


def file_hash(path: Path) -> str:
    """The SHA-256 of a file's content, or "" if it is not a readable file."""
    try:
        status = path.stat()
        stamp = status.st_mtime_ns, status.st_ctime_ns, status.st_size
        return _content_hash(path.absolute(), stamp) if path.is_file() else ""
    except (OSError, ValueError):
        return ""


@lru_cache(maxsize=4096)
def _content_hash(path: Path, stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _package_hash(package: str) -> str:
    module = sys.modules.get(package)
    left_out = set(_UNHASHED_IN_TAILRACE if package == "tailrace" else _UNHASHED)
    files = [
        file
        for folder in getattr(module, "__path__", [])
        for file in sorted(Path(folder).rglob("*"))
        if file.suffix in (".py", ".so", ".pyd") and left_out.isdisjoint(file.relative_to(folder).parts)
    ]
    # A class defined in a notebook has no file, and is identified only by the bytecode that `reach` hashes.
    return "".join(map(file_hash, files or [Path(getattr(module, "__file__", None) or "")]))
