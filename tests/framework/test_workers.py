"""Real processes, and what can happen to them. After each mishap the store must be sound, and a rerun must finish."""

import os
import random
import re
import resource
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import tailrace
from tests.support import toy
from tests.support.studies import SMALL, command, write_study

SEARCH = 'use = "refine"\nrounds = 2\nover = { system.x = [0.0, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0] }'
RUN = ("run", "toy.toml")


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    toy.install(tmp_path / "site")
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)


def serial(**system):
    """Writes the study, and gives what one undisturbed process stores for it."""
    tailrace.run(toy.study(SEARCH, "replications = 2", path_noise=0.1, tree_noise=0.1, **system), store="serial.db")
    return toy.stored("serial.db")


def verdict(store):
    (search,) = tailrace.Store(store).searches("toy")
    return search.status, search.reason, [[run.id for run in trial.runs] for trial in search.trials]


def assert_a_rerun_completes(expected, announced=0):
    kept = toy.stored()
    assert kept.items() <= expected.items()
    assert len(kept) >= announced
    assert {run.id for run in tailrace.run("toy.toml") if run.reused} == kept.keys()
    assert toy.stored() == expected
    assert verdict("tailrace.db") == verdict("serial.db")


@contextmanager
def started(*arguments, module="tailrace", **options):
    with subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        **{"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True, "start_new_session": True} | options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def await_runs(process, count):
    for line in process.stderr:
        count -= "done in" in line
        if count == 0:
            return
    pytest.fail("the command ended early")


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_workers_give_the_serial_numbers_on_a_real_system():
    study = write_study(SMALL + '[search]\nuse = "grid"\nover = { system.units = [5, 6] }')
    serially, shared = (tailrace.run(study, store=f"{jobs}.db", jobs=jobs) for jobs in (1, 2))
    assert [run.id for run in shared] == [run.id for run in serially]
    assert toy.stored("2.db") == toy.stored("1.db")
    assert [run.notes for run in shared] == [run.notes for run in serially]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_plugin_that_is_not_installed_runs_on_one_thread_and_may_print(jobs, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path != str(tmp_path / "site")])
    result = toy.run(toy.grid(2), system={"breaks": "{ count = 0.0, print = 0.5 }"}, jobs=jobs)
    assert [(run.status, run.metrics["threads"]) for run in result] == [("done", 1), ("done", 0)]


@pytest.mark.parametrize(
    ("jobs", "runs", "limit", "threads"), [(1, 2, "", 6), (2, 2, "", 3), (2, 1, "", 6), (1, 2, "4", 4), (2, 2, "1", 1)]
)
@pytest.mark.slow
def test_a_run_gets_the_cores_that_other_jobs_leave_idle(jobs, runs, limit, threads, monkeypatch):
    monkeypatch.setattr("tailrace._runner.pools.base.cores", lambda: 6)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    result = tailrace.run(toy.study(toy.grid(runs), breaks="{ count = 0.0 }"), jobs=jobs)
    assert result.runs[0].metrics["own_threads"] == threads


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_ctrl_c(jobs):
    expected = serial(seconds=0.05)
    # A shell has its background jobs ignore Ctrl-C, and the tests may be one.
    with started(*RUN, "--jobs", jobs, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        await_runs(process, 3)
        workers = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGINT)
        rest = process.stderr.read()
        assert (process.wait(), "Interrupted" in rest, "Traceback" in rest) == (130, True, False)
    assert len(workers) == (0 if jobs == 1 else 2)
    assert all(map(is_gone, workers))
    assert verdict("tailrace.db")[0] == "unfinished"
    assert_a_rerun_completes(expected, 3 + rest.count("done in"))


@pytest.mark.slow
def test_sigkill_at_random_moments():
    expected = serial(seconds=0.01, ballast_bytes=1_000_000)
    rng, announced = random.Random(0), 0
    for round_number, jobs in enumerate([1, 1, 2, 1, 2]):
        with started(*RUN, "--jobs", jobs) as process:
            if round_number:
                await_runs(process, 1)
            else:
                until(Path("tailrace.db").exists)  # This catches it creating the store.
            workers = psutil.Process(process.pid).children()
            time.sleep(rng.uniform(0, 0.1))
            process.kill()
            announced += bool(round_number) + process.stderr.read().count("done in")
        until(lambda workers=workers: all(map(is_gone, workers)))
        if round_number:
            assert announced <= len(toy.stored())
    assert_a_rerun_completes(expected, announced)


@pytest.mark.slow
def test_a_worker_killed_from_outside_is_replaced():
    expected = serial(seconds=0.1)
    with started(*RUN, "--jobs", 2) as process:
        await_runs(process, 3)
        psutil.Process(process.pid).children()[0].kill()
        assert ("Traceback" in process.stderr.read(), process.wait()) == (False, 0)
    assert toy.stored() == expected
    assert verdict("tailrace.db") == verdict("serial.db")


@pytest.mark.slow
def test_a_dead_workers_run_resumes_from_its_checkpoint_and_one_that_always_kills_fails_alone(capsys):
    result = tailrace.run(toy.study(toy.grid(4), breaks='{ "die once" = 0.0, die = 0.5 }'), jobs=2)
    assert [(run.status, run.metrics.get("resumed")) for run in result] == [
        ("done", 1),
        ("done", 0),
        ("failed", None),
        ("done", 0),
    ]
    assert re.search("^3 .*signal 9", result.runs[2].error)
    assert len(re.findall("warning: .*signal 9", capsys.readouterr().err)) == 3


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_a_full_disk(jobs):
    expected = serial(ballast_bytes=200_000)
    # Writes beyond this size fail as they do on a full disk, and setting it needs no privileges.
    limit = 1_500_000
    done = command(*RUN, "--jobs", jobs, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    assert (
        done.returncode,
        bool(re.search("error: .*tailrace.db: .*quota", done.stderr)),
        "Traceback" in done.stderr,
    ) == (
        2,
        True,
        False,
    )
    assert 0 < len(toy.stored()) < len(expected)
    assert_a_rerun_completes(expected, done.stderr.count("done in"))


@pytest.mark.slow
def test_eight_commands_create_and_write_one_store_at_once():
    toy.study(toy.grid(12))
    # Four studies, each run twice, so that they race both for the file and for the same runs.
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "tailrace", *RUN, "--set", f"seed={number % 4}"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        for number in range(8)
    ]
    errors = [process.communicate()[1] for process in processes]
    assert [process.returncode for process in processes] == [0] * 8, errors
    assert len(toy.stored()) == 48
    assert [(search.status, len(search.trials)) for search in tailrace.Store("tailrace.db").searches("toy")] == [
        ("done", 12)
    ] * 4


@pytest.fixture
def cluster(tmp_path):
    """A scheduler on loopback, and two workers in a folder that has neither the study, its data nor the store."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, away = f"tcp://127.0.0.1:{port}", tmp_path / "away"
    away.mkdir()
    quiet = {"cwd": away, "stderr": subprocess.DEVNULL}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    worker = (address, *local, "--no-nanny", "--nthreads", 1, "--local-directory", away)
    with (
        started(*local, "--port", port, module="distributed.cli.dask_scheduler", **quiet) as scheduler,
        started(*worker, module="distributed.cli.dask_worker", **quiet) as first,
        started(*worker, module="distributed.cli.dask_worker", **quiet),
    ):
        import distributed

        with distributed.Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, scheduler, first


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_results(cluster):
    address, scheduler, worker = cluster
    Path("notes.txt").write_text("only on this side")
    expected = serial(seconds=0.1, notes='"notes.txt"')
    with started(*RUN, "--scheduler", address) as process:
        await_runs(process, 6)
        worker.kill()
        rest = process.stderr.read()
        assert (process.wait(), "done in" in rest, "Traceback" in rest) == (0, True, False)
    assert toy.stored() == expected
    assert {metrics["read"] for metrics in expected.values()} == {17}
    assert verdict("tailrace.db") == verdict("serial.db")

    # The worker that is left has the plugin's old code.
    with Path("site/toy_plugin.py").open("a") as source:
        source.write("# changed\n")
    assert "source of toy" in command(*RUN, "--scheduler", address).stdout
    Path("site/toy_plugin.py").write_text(Path(toy.__file__).read_text())

    # A loose file, which the worker cannot see.
    Path("wary.py").write_text(
        "import tailrace\nclass Wary(tailrace.Objective):\n name = 'wary'\n def risk(self, context): return "
        "tailrace.MeanCvar(1, 0.5)"
    )
    loose = tailrace.run(toy.study("", 'plugins = ["wary.py"]\nobjective.use = "wary"'), scheduler=address)["base"]
    assert (loose.status, loose.risk) == ("done", f"{tailrace.MeanCvar(1, 0.5)} of nothing")

    def checkpoints():
        with closing(sqlite3.connect("tailrace.db")) as connection:
            return connection.execute("SELECT count(*) FROM checkpoint").fetchone()[0]

    # This run saves a checkpoint and then kills the last worker. The scheduler follows.
    toy.study("", breaks='{ "die once" = 0.0 }', seconds=0.01)
    with started(*RUN, "--scheduler", address) as process:
        until(checkpoints)
        scheduler.kill()
        rest = process.communicate(timeout=60)[1]
        assert (process.returncode, f"error: --scheduler {address}: " in rest, "Traceback" in rest) == (
            2,
            True,
            False,
        ), rest
    assert tailrace.run("toy.toml")["base"].metrics["resumed"] == 1


@pytest.mark.slow
def test_ctrl_c_stops_the_work_on_dask(cluster, tmp_path):
    def beats():
        return sum(path.stat().st_size for path in (tmp_path / "away").glob("beats-*"))

    def are_still():
        before = beats()
        time.sleep(1)
        return beats() == before

    toy.study(toy.grid(2), breaks="{ linger = 0.0 }")
    unignored = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with started(*RUN, "--scheduler", cluster[0], **unignored) as process:
        await_runs(process, 1)
        until(beats)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    until(are_still)
    assert len(toy.stored()) == 1
    assert {run.status for run in tailrace.run(toy.study(toy.grid(6)), scheduler=cluster[0])} == {"done"}


def test_a_scheduler_that_is_no_address_or_comes_with_jobs_is_refused(cli):
    toy.study("")
    assert "error: --scheduler nonsense://127.0.0.1:1: " in cli(*RUN, "--scheduler", "nonsense://127.0.0.1:1").stderr
    assert re.search("error: .*--jobs.*--scheduler", cli(*RUN, "--scheduler", "tcp://127.0.0.1:1", "--jobs", 2).stderr)
    assert not Path("tailrace.db").exists()
