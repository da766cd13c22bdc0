"""The interface between the coordinator and a pool of workers."""

import os
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from functools import cache
from typing import Protocol

from tailrace._host.context import Arrays
from tailrace._runner.execute import Job
from tailrace_store.rows import EncodedRun

# Read by OpenMP, each BLAS, and Numba as they load.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}


class Listener(Protocol):
    """Receives a pool's events, always on the coordinator's thread."""

    def checkpointed(self, fingerprint: str, arrays: Arrays) -> None: ...

    def finished(self, outcome: EncodedRun) -> None: ...

    def lost(self, job: Job, cause: str) -> None:
        """The job's worker died."""


class Pool(ABC):
    def expect(self, jobs: int) -> None:  # noqa: B027 - most pools have nothing to start
        """Announce how many jobs are coming, so that workers can start early."""

    def threads_each(self, jobs: int) -> int:
        """The number of threads that each job may use when `jobs` are running or waiting in total."""
        return 1

    @abstractmethod
    def has_room(self) -> bool: ...

    @abstractmethod
    def submit(self, job: Job) -> None: ...

    @abstractmethod
    def wait(self, listener: Listener) -> None:
        """Block until an event has been passed to the listener, or until a short timeout."""

    def salvage(self) -> list[EncodedRun]:
        """The finished runs not yet passed to a listener, to store if the study ends early."""
        return []

    @abstractmethod
    def close(self) -> None:
        """Abandon whatever is running."""


@cache
def cores() -> int:
    """The number of cores that this process may use, allowing for a container's CPU quota."""
    from joblib import cpu_count

    return int(cpu_count())


def most_threads() -> int:
    """The thread budget of all local jobs together: the cores, capped by OMP_NUM_THREADS if that is set."""
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores(), int(limit) if limit.isdecimal() and int(limit) else cores())


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, because the rounding of its sums depends on the thread count.

    The limit applies at once. If the result is used as a context manager, the limit is lifted on exit.
    """
    import scipy.linalg  # noqa: F401 - SciPy bundles a separate BLAS, which must be loaded to be limited
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[object] = threadpool_limits(1)
    return limit
