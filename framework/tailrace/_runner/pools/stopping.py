"""Interrupting a running thread, because Dask cancels a task without stopping it."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_POLL_SECONDS = 0.2


class Stopped(BaseException):
    """Derives from BaseException, so that it is not caught as a plugin's failure."""


@contextmanager
def stopped_when(is_cancelled: Callable[[], bool]) -> Iterator[None]:
    """Raise `Stopped` in the block once `is_cancelled()` is true. As with Ctrl-C, compiled code must return first."""
    thread, is_over, lock = ctypes.c_ulong(threading.get_ident()), threading.Event(), threading.Lock()

    def watch() -> None:
        while not is_over.wait(_POLL_SECONDS):
            with lock:
                if not is_over.is_set() and is_cancelled():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Stopped))
                    return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        with lock:
            is_over.set()
