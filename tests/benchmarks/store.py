"""Commands on a store of 100,000 runs, start-up included, and what a run adds to a store."""

import sqlite3
import statistics
import tempfile
from contextlib import chdir, closing
from pathlib import Path

import tailrace
from tests.benchmarks.measure import machine, measure

RUNS = 100_000
CASES_A_STUDY = 10


def sizes():
    for study in ("thermal-demo", "reservoir-demo", "hydrothermal-demo", "lambda-alpha-demo"):
        runs = len(tailrace.run(study, store=f"{study}.db", progress=False).runs)
        print(f"{study}: {Path(f'{study}.db').stat().st_size / runs / 1e6:.2f} MB a run")


def fill(path):
    """Copies of one real run with all its rows, each with its own id, time, seed and metrics."""
    overrides = {"evaluators.monte-carlo.paths": 10}
    original = tailrace.run("thermal-demo", store=path, cases=["neutral"], overrides=overrides, progress=False)[
        "neutral"
    ].id
    changed = {
        "id": "copy.id",
        "run_id": "copy.id",
        "fingerprint": "copy.id",
        "study": f"'study ' || (number / {CASES_A_STUDY})",
        "finished_at": "strftime('%Y-%m-%dT%H:%M:%f000+00:00', '2030-01-01', number || ' minutes')",
    }
    special = {
        ("study_case", "name"): f"'case ' || (number % {CASES_A_STUDY})",
        ("metric", "value"): f"value * (1 + number * 1.0 / {RUNS})",
        ("setting", "value"): "iif(key = 'seed', number, value)",
    }
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            f"""PRAGMA journal_mode = OFF; PRAGMA cache_size = -1000000;
            CREATE TEMP TABLE copy AS
            WITH RECURSIVE counted(number) AS (SELECT 1 UNION ALL SELECT number + 1 FROM counted LIMIT {RUNS - 1})
            SELECT number, lower(hex(randomblob(8))) AS id FROM counted"""
        )
        # Result tables are left out to save the disk. Only the few runs that are compared would read theirs.
        for table in ("run", "run_detail", "study_case", "metric", "setting", "note", "result_array"):
            columns = [name for _, name, *_ in connection.execute(f"PRAGMA table_info({table})")]
            chosen = ", ".join(
                special.get((table, name)) or changed.get(name) or f"original.{name}" for name in columns
            )
            key = "id" if table == "run" else "run_id"
            connection.execute(
                f"INSERT INTO {table} SELECT {chosen} FROM copy CROSS JOIN {table} AS original WHERE "
                f"original.{key} = '{original}'"
            )
        text = "".join(f'[cases."case {number}"]\n' for number in range(CASES_A_STUDY))
        connection.execute(
            "INSERT INTO study SELECT DISTINCT study, study, ?, '{}', asked_at FROM study_case WHERE study "
            "LIKE 'study %'",
            [text],
        )
        connection.commit()
        connection.execute("PRAGMA journal_mode = WAL")
        return [run_id for (run_id,) in connection.execute("SELECT id FROM copy LIMIT 2")]


def commands():
    first, second = fill("large.db")
    print(f"A store of {RUNS:,} runs, {Path('large.db').stat().st_size / 1e9:.1f} GB. Medians of 5:")
    for arguments in (
        ["runs"],
        ["runs", "--format", "csv"],
        ["runs", "--study", "study 77"],
        ["runs", "--setting", "seed=5000"],
        [
            "runs",
            "--status",
            "done",
            "--since",
            "2030-01-10",
            "--setting",
            "system.units=13",
            "--metric",
            "backtest.cost<15000",
        ],
        ["compare", "study 77", "study 78"],
        ["diff", first[:10], second[:10]],
    ):
        timed = [measure("-m", "tailrace", *arguments, "--store", "large.db") for _ in range(5)]
        seconds, lines = statistics.median(each[0] for each in timed), timed[0][2].count("\n")
        print(f"  {seconds:.2f} s, {lines:,} lines: tailrace {' '.join(arguments)}")


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        sizes()
        commands()
