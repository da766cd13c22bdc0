"""Made-up runs for the store. They are in a module of their own so that new processes can import it."""

from datetime import UTC, datetime

import numpy as np

from tailrace_store.records import Run, Study
from tailrace_store.rows import encode_run
from tailrace_store.writer import Writer


def a_run(run_id="abc", **changes):
    now = datetime.now(UTC)
    fields = {"study": "study", "case": "case", "status": "done", "started_at": now, "finished_at": now, "notes": []}
    return Run(id=run_id, fingerprint=run_id, **fields | changes)


def add(writer, run, arrays):
    return writer.add_run(encode_run(run, arrays))


def write_many(path, name, count, created, reading):
    created.wait(60)
    writer = Writer(path, Study("study", "text"))
    reading.wait(60)
    reading.wait(60)
    for run_id in ["shared", *(f"{name}{number}" for number in range(count))]:
        add(writer, a_run(run_id), {"policy": np.arange(10_000)})
