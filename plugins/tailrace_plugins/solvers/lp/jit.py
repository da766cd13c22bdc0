"""The Numba decorators and options for this package's compiled functions."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, typeof
from numpy.typing import NDArray

Indices = NDArray[np.uint32]
"""Unsigned, so that compiled code need not test for a negative index."""

# No kernel allocates, so Numba's runtime is off: reference counting would cost more than the arithmetic.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
# Only compiled code calls the helpers, so they need no wrappers, which are slow to compile.
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inner(function: _Function) -> _Function:
    return cast(_Function, njit(**_OPTIONS, **_UNWRAPPED)(function))


def inlined(function: _Function) -> _Function:
    return cast(_Function, njit(forceinline=True, **_OPTIONS, **_UNWRAPPED)(function))


def summing(function: _Function) -> _Function:
    """Like `inlined`, but allows reassociation, so that sums over contiguous arrays vectorise."""
    reordering: dict[str, Any] = _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}}
    return cast(_Function, njit(forceinline=True, **reordering, **_UNWRAPPED)(function))


class EntryPoint:
    """A compiled function that Python calls. It is compiled on its first call, and cached on disk.

    Numba's type dispatch on so many arguments takes as long as ten solves, so it is done only on the first call.
    Callers must therefore always pass the same types, including C-contiguous arrays. Other types need a separate entry
    point with a different `label`.
    """

    def __init__(self, function: Callable[..., Any], label: str = "", *, nogil: bool = False) -> None:
        # Numba invalidates its cache only when the function's file changes, and not when a callee's file does. So the
        # cache key includes a hash of the whole package.
        function.__qualname__ = f"{function.__name__}{label}_{_source_hash()}"
        self._dispatcher: Any = njit(cache=True, nogil=nogil, **_OPTIONS)(function)
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            self._compiled = self._dispatcher.compile(tuple(map(typeof, arguments)))
        return self._compiled(*arguments)


def concurrent(function: Callable[..., Any]) -> EntryPoint:
    """An entry point that releases the GIL. It must write only to arrays that no other thread uses."""
    return EntryPoint(function, nogil=True)


@cache
def _source_hash() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]
