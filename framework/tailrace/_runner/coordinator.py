"""The main loop of a study: reuse stored runs, dispatch the rest to a pool, and store each run as it finishes."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from tailrace._host.context import Arrays
from tailrace._runner.execute import Job
from tailrace._runner.identity import fingerprint, provenance
from tailrace._runner.inquiry import Inquiry
from tailrace._runner.pools.base import Pool
from tailrace._runner.pools.parcel import UndeliverableError
from tailrace._runner.progress import Progress
from tailrace._study.case import Case
from tailrace._study.load import Plan
from tailrace_store.errors import StoreError
from tailrace_store.records import Run
from tailrace_store.rows import EncodedRun
from tailrace_store.writer import Writer

_MAX_WORKER_DEATHS = 3

# An inquiry, and the position of a case in its current batch.
_Request = tuple[Inquiry, int]


class Coordinator:
    """Runs inquiries on a pool. `with_arrays` attaches to a case the arrays of the stored runs that it names."""

    def __init__(
        self, plan: Plan, writer: Writer, pool: Pool, progress: Progress, with_arrays: Callable[[Case], Case]
    ) -> None:
        self._plan, self._writer, self._pool, self._progress = plan, writer, pool, progress
        self._with_arrays = with_arrays
        self._requests: deque[_Request] = deque()
        self._to_retry: deque[Job] = deque()
        self._waiting: dict[str, list[_Request]] = {}
        self._to_store: deque[EncodedRun] = deque()
        self._failed: dict[str, str] = {}
        self._deaths: Counter[str] = Counter()
        self._saved_trials: Counter[str] = Counter()

    def run(self, inquiries: Sequence[Inquiry]) -> None:
        try:
            for inquiry in inquiries:
                self._enqueue_batch(inquiry)
            while self._requests or self._waiting:
                # Dispatch first, so that workers are not idle while the store is written.
                self._dispatch()
                if self._to_store:
                    self._store_next()
                elif self._waiting:
                    self._pool.wait(self)
        finally:
            # Keep the runs that finished. A StoreError here would only mask the error that is already being raised.
            with suppress(StoreError):
                for outcome in [*self._to_store, *self._pool.salvage()]:
                    self._writer.add_run(outcome)

    def checkpointed(self, fingerprint: str, arrays: Arrays) -> None:
        self._writer.save_checkpoint(fingerprint, arrays)

    def finished(self, outcome: EncodedRun) -> None:
        self._to_store.append(outcome)

    def lost(self, job: Job, cause: str) -> None:
        self._deaths[job.fingerprint] += 1
        if self._deaths[job.fingerprint] < _MAX_WORKER_DEATHS:
            self._progress.warn(f"{job.case.name}: a worker died ({cause}). Its run is tried again.")
            self._to_retry.append(job)
        else:
            advice = "If memory ran out, use fewer --jobs."
            self.finished(
                job.failed(f"{_MAX_WORKER_DEATHS} workers died on this run, the last with: {cause}. {advice}")
            )

    def _enqueue_batch(self, inquiry: Inquiry) -> None:
        if inquiry.recipe.search:
            search = inquiry.result
            self._writer.save_search(search, self._saved_trials[search.id])
            self._saved_trials[search.id] = len(search.trials)
        self._progress.expect(len(inquiry.wanted))
        self._requests.extend((inquiry, position) for position in range(len(inquiry.wanted)))

    def _dispatch(self) -> None:
        while self._to_retry and self._pool.has_room():
            self._submit(self._to_retry.popleft())
        while self._requests and self._pool.has_room():
            request = inquiry, position = self._requests.popleft()
            case, registry = inquiry.wanted[position], self._plan.registry
            identity = fingerprint(case, registry)
            if identity in self._waiting:
                self._waiting[identity].append(request)
            elif run_id := self._writer.finished(identity) or self._failed.get(identity):
                self._answer(request, self._writer.reuse_run(run_id, case.name, case.parameters))
            else:
                self._waiting[identity] = [request]
                self._submit(Job(self._plan.study.name, case, identity, provenance(case, registry)))

    def _submit(self, job: Job) -> None:
        try:
            case, resumed = self._with_arrays(job.case), self._writer.checkpoint(job.fingerprint)
            threads = self._pool.threads_each(len(self._waiting) + len(self._requests))
            self._pool.submit(replace(job, case=case, resumed=resumed, threads=threads))
        except UndeliverableError as error:
            self.finished(job.failed(str(error)))

    def _store_next(self) -> None:
        # The run stays in the queue until it is stored, so that an interruption here does not lose it.
        run = self._writer.add_run(self._to_store[0])
        self._to_store.popleft()
        if run.status == "failed":
            self._failed[run.fingerprint] = run.id
        first, *others = self._waiting.pop(run.fingerprint)
        self._answer(first, run)
        for inquiry, position in others:
            case = inquiry.wanted[position]
            self._answer((inquiry, position), self._writer.reuse_run(run.id, case.name, case.parameters))

    def _answer(self, request: _Request, run: Run) -> None:
        inquiry, position = request
        is_one_of_many = bool(inquiry.recipe.search) or inquiry.recipe.replications > 1
        self._progress.finished(run, with_parameters=is_one_of_many, quietly=inquiry.is_training)
        if inquiry.receive(position, run):
            self._enqueue_batch(inquiry)
