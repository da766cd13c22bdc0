"""Hashing everything that a plugin's code can reach: other code, the values it reads, and strings that may name files.

joblib hashes the values. It identifies a function or class only by name, so this module traverses their code and
members.
"""

import dis
import os
import re
import sys
import types
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from importlib.metadata import packages_distributions
from importlib.util import find_spec, resolve_name
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from joblib.hashing import NumpyHasher
from pydantic import BaseModel

from tailrace._host.component import models_in
from tailrace._host.source import home_packages, is_installed
from tailrace._shipped import shipped_packages
from tailrace_store.codec import digest

# Packages that every plugin uses, which are not traversed. Tailrace's source is hashed separately.
_FOUNDATION = ("pydantic", "pydantic_core", *shipped_packages())
_READ_ENVIRONMENT, _READ_ARGUMENTS = {"environ", "getenv", "expandvars"}, {"argv", "parse_args"}
_BOOKKEEPING = ("_abc_impl", "model_config")
# Each of SciPy's distributions holds NumPy's shared generator, whose state differs in every process.
_UNSEEDED = vars(np.random.mtrand)["_rand"]
_Cached: type[Any] = type(cache(len))


@dataclass(frozen=True)
class Reach:
    """What a component's code reaches.

    `unhashable` names the values that could not be included in `state_hash`, and `texts` are the strings that may name
    a file. `libraries` are the installed distributions that the code uses, and `modules` are the plugin author's
    modules.
    """

    state_hash: str
    unhashable: tuple[str, ...]
    texts: frozenset[str]
    libraries: frozenset[str]
    modules: frozenset[str]


def reach(component: type) -> Reach:
    walk = _Walk(home_packages(component).keys() - shipped_packages())
    walk.pending.append((component.__name__, component))
    hashes, unhashable = [], []
    while walk.pending:
        walk.label, value = walk.pending.popleft()
        try:
            hashes.append(_Hasher(walk).hash(value))
        except Exception:  # Custom pickling code may raise anything.
            unhashable.append(f"{walk.label} (a {type(value).__name__})")
    words = {word for text in walk.texts for word in (text, *re.findall(r"\$\{?(\w+)", text))}
    environment = {name: os.environ[name] for name in words & os.environ.keys() if walk.names & _READ_ENVIRONMENT}
    arguments = sys.argv[1:] if walk.names & _READ_ARGUMENTS else []
    libraries = frozenset(name for package in walk.packages for name in _distributions().get(package, ()))
    texts = frozenset(text for text in walk.texts if "." in text)
    return Reach(digest([hashes, environment, arguments]), tuple(unhashable), texts, libraries, frozenset(walk.modules))


class _Hasher(NumpyHasher):  # type: ignore[misc]
    def __init__(self, walk: "_Walk") -> None:
        super().__init__("sha256")
        self._walk = walk

    def save(self, value: object) -> None:
        super().save(self._walk.stand_in(value))


class _Walk:
    """A breadth-first traversal. `pending` holds the values still to hash, each with a label to use in warnings."""

    def __init__(self, plugin_packages: set[str]) -> None:
        self.pending: deque[tuple[str, object]] = deque()
        self.label = ""
        self.texts: set[str] = set()
        self.packages: set[str] = set()
        self.modules: set[str] = set()
        self.names: set[str] = set()
        self._plugin_packages = plugin_packages
        # Holding a reference stops Python from reusing the object's id.
        self._seen: dict[int, tuple[int, object]] = {}

    def stand_in(self, value: Any) -> object:
        """The object to hash in place of `value`. Anything that it refers to is queued."""
        match value:
            case str() | PurePath():
                self.texts.add(str(value))
            case dict() if value:
                self.pending.append((self.label, list(value)))  # joblib ignores key order, but code may use it.
            case type() | types.FunctionType() | types.ModuleType():
                return self._visit(value)
        return _picklable(value)

    def _visit(self, value: Any) -> object:
        """Queue the members of a module, class or function, and return its name if in a library, or else its index."""
        if isinstance(value, types.ModuleType):
            module, name, members = value.__name__, value.__name__, _attributes(vars(value))
        elif isinstance(value, type):
            module, name, members = value.__module__, value.__qualname__, _class_members(value)
        else:
            module, name, members = (
                str(value.__globals__.get("__name__")),
                value.__code__.co_qualname,
                self._references(value),
            )
        is_library = self._is_library(module)
        if id(value) not in self._seen:
            self._seen[id(value)] = len(self._seen), value
            if not is_library:
                self.modules.add(module)
                self.pending.extend(members)
            # A library's decorator holds the author's function in its closure.
            self.pending.extend(_closure(value) if not is_library or "<locals>" in name else ())
        return f"{module}:{name}".encode() if is_library else b"%d" % self._seen[id(value)][0]

    def _is_library(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package in self._plugin_packages:
            return False
        if package in sys.stdlib_module_names or package in _FOUNDATION:
            return True
        with suppress(ImportError, ValueError):
            spec = find_spec(package)
            places = [spec.origin or "", *(spec.submodule_search_locations or ())] if spec else []
            if any(is_installed(Path(place)) for place in places):
                self.packages.add(package)
                return True
        return False

    def _references(self, function: types.FunctionType) -> Iterator[tuple[str, object]]:
        """A function's code, defaults and attributes, the globals that it reads, and the modules that it imports."""
        name, scope = function.__qualname__, function.__globals__
        yield name, function.__code__
        yield f"a default of {name}", (function.__defaults__, function.__kwdefaults__)
        yield from _attributes(vars(function), f"{name}.")
        steps = [step for step in _instructions(function.__code__) if step.opname != "EXTENDED_ARG"]
        names = dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        texts = [step.argval for step in steps if isinstance(step.argval, str)]
        self.names.update(texts)
        # As in pandas' query("price > @limit").
        names |= dict.fromkeys(name for text in texts for name in re.findall(r"@(\w+)", text))
        if names.keys() & {"globals", "eval", "exec"}:
            yield from _attributes(scope)
        yield from ((each, scope[each]) for each in names if each in scope)
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                # An import that fails here either fails in the run too, or is never executed.
                with suppress(Exception):
                    module = resolve_name("." * level.argval + step.argval, scope.get("__package__"))
                    if not self._is_library(module):
                        yield module, import_module(module)


def _picklable(value: Any) -> object:
    """Replace a value that pickle rejects, or that joblib would hash incompletely, with its parts."""
    match value:
        case types.CodeType():
            shape = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_exceptiontable, list(value.co_consts), repr((value.co_names, shape))]
        case property():
            return [value.fget, value.fset]
        case cached_property():
            return [value.func]
        case staticmethod() | classmethod() | _Cached():
            return [type(value), value.__wrapped__]
        case frozenset():
            return set(value)
        case types.MappingProxyType():
            return list(value.items())
        case np.random.RandomState() if value is _UNSEEDED:
            return None
        case np.ma.MaskedArray():
            return [value.data, value.mask]
    # Numba pickles a compiled function with a random id.
    is_compiled = type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__")
    return [value.__wrapped__] if is_compiled else value


def _attributes(scope: Any, prefix: str = "") -> Iterator[tuple[str, object]]:
    """The names and values in a namespace. Python's and pydantic's internal attributes are skipped, unless methods."""
    for name, value in list(scope.items()):
        is_method = isinstance(value, types.FunctionType | classmethod | staticmethod)
        if is_method or not (name.startswith("__") or name in _BOOKKEEPING):
            yield prefix + name, name
            yield prefix + name, value


def _class_members(kind: type) -> Iterator[tuple[str, object]]:
    yield kind.__name__, [kind.__name__, type(kind), *kind.__bases__]
    yield from _attributes(vars(kind), f"{kind.__name__}.")
    if issubclass(kind, BaseModel):
        for name, private in kind.__private_attributes__.items():
            yield f"{kind.__name__}.{name}", (private.default, private.default_factory)
        for name, field in kind.model_fields.items():
            yield f"{kind.__name__}.{name}", list(models_in(field.annotation))


def _closure(value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, types.FunctionType):
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is not yet filled.
                yield name, cell.cell_contents


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


_distributions = cache(packages_distributions)
