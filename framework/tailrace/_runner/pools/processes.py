"""Running jobs in local worker processes.

`ProcessPoolExecutor` is not used, because one worker's death breaks the whole pool. Its workers also cannot send
checkpoints or have a separate environment, outlive a killed parent, and run the user's script again on start-up.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from queue import Empty, SimpleQueue

from tailrace._runner.execute import Job
from tailrace._runner.pools.base import ONE_THREAD, Listener, Pool, most_threads
from tailrace._runner.pools.parcel import Packer, Parcel
from tailrace_store.rows import EncodedRun

_WAIT_SECONDS = 0.5
_Inbox = SimpleQueue[tuple["_Worker", object]]


class _Worker:
    """A worker process, with a sending and a receiving thread so that a full pipe never blocks the coordinator."""

    def __init__(self, inbox: _Inbox) -> None:
        self.job: Job | None = None
        self._sent_files: set[str] = set()
        self._outbox: SimpleQueue[Parcel | None] = SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tailrace._runner.pools.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(path or os.curdir for path in sys.path)},
            # Ctrl-C is for the coordinator alone, which then stops its workers.
            start_new_session=True,
        )
        self._threads = [
            threading.Thread(target=self._send, daemon=True),
            threading.Thread(target=self._receive, args=[inbox], daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def give(self, job: Job, parcel: Parcel) -> None:
        self._outbox.put(
            Parcel(parcel.content, {key: parcel.files[key] for key in parcel.files.keys() - self._sent_files})
        )
        self._sent_files.update(parcel.files)
        self.job = job

    def stop(self) -> str:
        """Kill the process, and return its exit status or signal as text."""
        self._process.kill()
        self._outbox.put(None)
        for thread in self._threads:
            thread.join(_WAIT_SECONDS)
        status = self._process.wait()
        return f"{signal.strsignal(-status)}, signal {-status}" if status < 0 else f"exit status {status}"

    def _send(self) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:
            while parcel := self._outbox.get():
                pickle.dump(parcel, pipe)
                pipe.flush()

    def _receive(self, inbox: _Inbox) -> None:
        assert self._process.stdout
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError), self._process.stdout as pipe:
                while True:
                    inbox.put((self, pickle.load(pipe)))
        finally:
            inbox.put((self, None))


class Processes(Pool):
    """Workers start as they are needed, and one that dies is replaced."""

    def __init__(self, size: int, packer: Packer) -> None:
        self._size, self._packer = size, packer
        self._workers: list[_Worker] = []
        self._inbox: _Inbox = SimpleQueue()

    def expect(self, jobs: int) -> None:
        while len(self._workers) < min(jobs, self._size):
            self._workers.append(_Worker(self._inbox))

    def threads_each(self, jobs: int) -> int:
        return max(1, most_threads() // min(jobs, self._size))

    def has_room(self) -> bool:
        return self._busy() < self._size

    def submit(self, job: Job) -> None:
        self.expect(self._busy() + 1)
        next(worker for worker in self._workers if worker.job is None).give(job, self._packer.pack(job))

    def wait(self, listener: Listener) -> None:
        with suppress(Empty):
            self._deliver(*self._inbox.get(timeout=_WAIT_SECONDS), listener)

    def salvage(self) -> list[EncodedRun]:
        self.close()
        messages = [self._inbox.get()[1] for _ in range(self._inbox.qsize())]
        return [message for message in messages if isinstance(message, EncodedRun)]

    def close(self) -> None:
        while self._workers:
            self._workers.pop().stop()

    def _busy(self) -> int:
        return sum(worker.job is not None for worker in self._workers)

    def _deliver(self, worker: _Worker, message: object, listener: Listener) -> None:
        job = worker.job
        if job and isinstance(message, dict):
            listener.checkpointed(job.fingerprint, message)
            return
        worker.job = None
        if isinstance(message, EncodedRun):
            listener.finished(message)
        elif job and isinstance(message, str):
            listener.finished(job.failed(message))
        else:
            self._workers.remove(worker)
            cause = worker.stop()
            if job:
                listener.lost(job, cause)
