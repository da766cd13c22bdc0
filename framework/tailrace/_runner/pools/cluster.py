"""Running jobs on a Dask cluster. Data, plugins that are not installed, and checkpoints go through its scheduler."""

import logging
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import distributed

from tailrace._data.files import DataFile
from tailrace._errors import StudyError
from tailrace._host.context import Arrays
from tailrace._runner.execute import Job, describe_failure
from tailrace._runner.pools.base import Listener, Pool
from tailrace._runner.pools.parcel import Packer, Parcel, work
from tailrace._runner.pools.stopping import Stopped, stopped_when
from tailrace_store.codec import decode_arrays, encode_arrays
from tailrace_store.rows import EncodedRun

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0


class Cluster(Pool):
    """A pool on a Dask cluster. Dask retries a dead worker's job elsewhere, up to its `allowed-failures`."""

    def __init__(self, address: str, packer: Packer, warn: Callable[[str], None]) -> None:
        self._label = f"--scheduler {address}"
        self._packer, self._warn = packer, warn
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise StudyError(f"{self._label}: no Dask scheduler answers there: {error}") from None
        self._command = uuid.uuid4().hex
        self._checkpoints = distributed.Queue(self._command, client=self._client)
        self._files: dict[str, Any] = {}
        self._running: dict[Any, Job] = {}
        self._done: SimpleQueue[Any] = SimpleQueue()
        self._threads = -1
        self._polled_at = 0.0

    def has_room(self) -> bool:
        """Allow one queued job for each running job, to hide network latency."""
        return len(self._running) < max(2 * self._threads, 1)

    def submit(self, job: Job) -> None:
        self._check_connected()
        parcel = self._packer.pack(job)
        for key in parcel.files.keys() - self._files.keys():
            # Unlike scattered data, a task's result can be recomputed if the worker that holds it dies.
            self._files[key] = self._client.submit(_constant(parcel.files[key]), key=f"data-{uuid.uuid4().hex}")
        files = {key: self._files[key] for key in parcel.files}
        future = self._client.submit(
            _work, parcel.content, files, self._command, job.fingerprint, key=f"run-{uuid.uuid4().hex}"
        )
        self._running[future] = job
        future.add_done_callback(self._done.put)

    def wait(self, listener: Listener) -> None:
        self._check_connected()
        if time.monotonic() > self._polled_at + _POLL_SECONDS:
            with suppress(OSError):  # If the scheduler is lost, _check_connected raises on the next call.
                self._poll(listener)
            return
        with suppress(Empty):
            future = self._done.get(timeout=_POLL_SECONDS)
            listener.finished(self._outcome(future))
            del self._running[future]
            future.release()

    def salvage(self) -> list[EncodedRun]:
        finished = [future for future in self._running if future.status == "finished"]
        return [self._outcome(future) for future in finished] if self._client.status == "running" else []

    def close(self) -> None:
        if self._client.status == "running":
            self._checkpoints.close()
        else:
            # Dask logs a traceback as it gives up reconnecting, and the user has been told already.
            logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
        self._client.close()

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise StudyError(f"{self._label}: the scheduler was lost. Finished runs are stored, and will be reused.")

    def _poll(self, listener: Listener) -> None:
        threads = sum(self._client.nthreads().values())
        if not threads and self._threads:
            self._warn(f"{self._label}: the cluster has no workers. Waiting for one.")
        self._threads = threads
        for fingerprint, content in self._checkpoints.get(batch=True):
            listener.checkpointed(fingerprint, decode_arrays(content))
        self._polled_at = time.monotonic()

    def _outcome(self, future: Any) -> EncodedRun:
        try:
            result = future.result()
        except distributed.KilledWorker as error:
            result = f"every worker that took this run died, {error.allowed_failures + 1} in all."
        except Exception as error:
            self._check_connected()
            result = f"the cluster could not run this: {describe_failure(error)}"
        return result if isinstance(result, EncodedRun) else self._running[future].failed(result)


def _constant(file: DataFile) -> Callable[[], DataFile]:
    return lambda: file


def _work(content: bytes, files: dict[str, DataFile], command: str, fingerprint: str) -> EncodedRun | str:
    def send(arrays: Arrays) -> None:
        checkpoints = distributed.Queue(command, client=distributed.get_client())
        checkpoints.put((fingerprint, encode_arrays(arrays)))
        checkpoints.close()

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask marks a task cancelled once no client wants it, as after Ctrl-C or when the command is killed.
    with suppress(Stopped), stopped_when(lambda: task.state == "cancelled"):
        return work(Parcel(content, files), command, send)
    return "this run was cancelled."
