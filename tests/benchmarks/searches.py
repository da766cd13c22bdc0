"""What a second core gains, what the framework costs a run, and what storing a real run costs the coordinator."""

import statistics
import tempfile
import time
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import tailrace
from tailrace_store.records import Study
from tailrace_store.rows import encode_run
from tailrace_store.writer import Writer
from tests.benchmarks.measure import ROOT, machine, measure, real_data
from tests.support import toy

RUNS = 1000


def overhead():
    """The plugins' own work is timed too, so each figure is an upper bound."""
    toy.run(toy.grid(2), store="warm.db", progress=False)
    for label, store, jobs in (("one process", "1.db", 1), ("reused", "1.db", 1), ("two workers", "2.db", 2)):
        started = time.perf_counter()
        result = toy.run(toy.grid(RUNS), store=store, jobs=jobs, progress=False)
        milliseconds = 1000 * (time.perf_counter() - started) / RUNS
        print(f"{RUNS} runs of {len(result.runs[0].metrics)} metrics, {label}: {milliseconds:.1f} ms a run, all in")


def two_cores():
    study = ["-m", "tailrace", "run", ROOT / "studies/real/lambda-alpha-brazil.toml", "--data", real_data()]
    study += ["--set", "replications=1"]
    measure(*study, "--set", "solver.iterations=1", "--set", "input.stages=2", "--store", "compile.db")
    seconds = {jobs: measure(*study, "--jobs", jobs, "--store", f"brazil-{jobs}.db")[0] for jobs in (1, 2)}
    assert toy.stored("brazil-1.db") == toy.stored("brazil-2.db")
    print(
        f"36 Brazilian runs: {seconds[1]:.1f} s, and {seconds[2]:.1f} s on two cores: "
        f"{seconds[1] / seconds[2]:.2f} times"
    )


def storing(path):
    """The coordinator's time for the first run in a store."""
    store = tailrace.Store(path)
    run = store.run(store.runs()[0].id)
    arrays, seconds = store.arrays(run.id), []
    with Writer(Path(path).with_suffix(".copy"), Study("copy", "")).held_open() as writer:
        for number in range(3):
            encoded = encode_run(replace(run, id=str(number)), arrays)
            started = time.perf_counter()
            writer.add_run(encoded)
            seconds.append(time.perf_counter() - started)
    print(f"Storing one such run: {statistics.median(seconds):.2f} s")


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        overhead()
        two_cores()
        storing("brazil-1.db")
