"""Hashes of source code, so that a changed plugin does not reuse old results."""

import hashlib
import inspect
import sys
import uuid
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType

import numpy as np


@cache
def source_hash(component: type) -> str:
    """A hash of each whole package that the class or a base class of it comes from.

    It is taken once, as the class is loaded, so it stays true of the running code if the files change.
    """
    bases = [base for base in component.__mro__ if hasattr(base, "kind")]
    by_package = {base.__module__.partition(".")[0]: base for base in bases}
    hashes = [_package_hash(package, _stamp(package)) or _class_hash(base) for package, base in by_package.items()]
    return hashlib.sha256("".join(hashes).encode()).hexdigest()


def _stamp(package: str) -> tuple[tuple[Path, int, int], ...]:
    """The package's source files, each with what shows a change to it."""
    module = sys.modules.get(package)
    files = [file for folder in getattr(module, "__path__", []) for file in sorted(Path(folder).rglob("*"))]
    files = files or [Path(getattr(module, "__file__", None) or "")]
    stats = [(file, file.stat()) for file in files if file.suffix in (".py", ".so", ".pyd") and file.is_file()]
    return tuple((file, stat.st_mtime_ns, stat.st_size) for file, stat in stats)


@cache
def _package_hash(package: str, stamp: tuple[tuple[Path, int, int], ...]) -> str:
    return "".join(hashlib.sha256(file.read_bytes()).hexdigest() for file, _, _ in stamp)


def _class_hash(component: type) -> str:
    try:
        return inspect.getsource(component)
    except (OSError, TypeError):
        # Typed at a prompt or in a notebook: nothing shows whether it is what ran in another process.
        return uuid.uuid4().hex


def state_hash(component: type) -> str:
    """A hash of the plain values that the class's code takes from around it: a script's loop may change those."""
    values: list[object] = []
    seen: set[object] = set()
    for base in component.__mro__:
        if hasattr(base, "kind") and base.__module__.partition(".")[0] != "tailrace":
            for name, member in vars(base).items():
                if not name.startswith(("__", "model_")):
                    _gather(member, values, seen)
    return hashlib.sha256(repr(values).encode()).hexdigest()


def _gather(value: object, values: list[object], seen: set[object]) -> None:
    match value:
        case int() | float() | str() | np.generic():
            values.append(value)
        case np.ndarray():
            values.append(hashlib.sha256(value.tobytes()).hexdigest())
        case list() | tuple() | dict() if id(value) not in seen:
            seen.add(id(value))
            for item in [*value, *value.values()] if isinstance(value, dict) else value:
                _gather(item, values, seen)
        case FunctionType() if id(value) not in seen:
            seen.add(id(value))
            used = [value.__globals__.get(name) for name in _names(value.__code__)]
            for item in [*used, *inspect.getclosurevars(value).nonlocals.values()]:
                _gather(item, values, seen)


def _names(code: CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)]
    return [*code.co_names, *inner]
