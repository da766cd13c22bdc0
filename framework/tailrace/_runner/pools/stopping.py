"""Stopping work that is under way in a thread. Dask cancels a task without stopping it."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_POLL_SECONDS = 0.2


class Stopped(BaseException):
    """It is no Exception, so that nothing takes it for a plugin's failure."""


@contextmanager
def stopped_when(is_unwanted: Callable[[], bool]) -> Iterator[None]:
    """Raises `Stopped` within the block, as Ctrl-C would: a call into compiled code returns first."""
    thread, is_over, lock = ctypes.c_ulong(threading.get_ident()), threading.Event(), threading.Lock()

    def watch() -> None:
        while not is_over.wait(_POLL_SECONDS):
            with lock:
                if not is_over.is_set() and is_unwanted():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Stopped))
                    return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        with lock:
            is_over.set()
