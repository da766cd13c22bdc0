"""Writes the fixture of the current store format: python -m tests.store.formats.make

Run it once for each new format. The fixtures of earlier ones never change.
"""

import dataclasses
import gzip
import hashlib
import json
import sqlite3
import tempfile
from contextlib import chdir, closing
from pathlib import Path

import tailrace
from tailrace_store.formats import FORMATS
from tests.support import pairings

FOLDER = Path(__file__).parent.resolve()
MDP_SOLVERS = ("cyclic-dp", "dca", "every-threshold", "occupation-lp")


def plain(value):
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: plain(own) for key, own in value.items()}
    if isinstance(value, str | int | float | None):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else list(map(plain, value))


def contents(path):
    """All that the public API gives of a store."""
    store, found = tailrace.Store(path), {}
    for study in store.runs()["study"].unique():
        runs = store.result(study).runs
        arrays = {
            f"{run.id} {name}": [array.dtype.str, list(array.shape), hashlib.sha256(array.tobytes()).hexdigest()]
            for run in runs
            for name, array in store.arrays(run.id).items()
        }
        searches = [
            plain(dataclasses.replace(search, trials=[], chosen=None))
            | {
                "trials": [
                    [trial.parameters, trial.training, trial is search.chosen, [run.id for run in trial.runs]]
                    for trial in search.trials
                ]
            }
            for search in store.searches(study)
        ]
        found[study] = {"runs": plain(runs), "arrays": arrays, "searches": searches}
    return json.loads(json.dumps(found))


def fill():
    pairings.write_files()

    def run(name, *pairing, **overrides):
        tailrace.run(pairings.study(*pairing), overrides={"name": name, **overrides}, progress=False)

    for solver in pairings.SOLVERS:
        system = "tabular" if solver in MDP_SOLVERS else "stochoptformat"
        run(solver, system, "mean", None, solver, ["monte-carlo"])
    run("replayed", "reservoir", "mean-cvar", "curtailment-cap", "cyclic-dp", ["backtest"])
    run("infeasible", "tabular", "mean", "mean-limit", "cyclic-dp", [], **{"constraints.0.limit": -1})
    grid = {"use": "grid", "over": {"objective.lambda": [0.0, 1.0]}}
    run("searched", "stochoptformat", "mean-cvar", None, "sddp", ["monte-carlo"], search=grid, replications=2)
    tune = {"use": "tune", "start": {"solver.theta": 1.0}, "steps": 1}
    run("tuned", "microgrid", "mean", None, "look-ahead", ["monte-carlo"], search=tune)


def main():
    name = FOLDER / FORMATS[-1]
    if name.with_suffix(".db.gz").exists():
        raise SystemExit(f"The format {FORMATS[-1]} has its fixture already.")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        fill()
        with closing(sqlite3.connect("tailrace.db")) as store:
            store.execute("VACUUM")
        name.with_suffix(".json.gz").write_bytes(gzip.compress(json.dumps(contents("tailrace.db")).encode(), mtime=0))
        name.with_suffix(".db.gz").write_bytes(gzip.compress(Path("tailrace.db").read_bytes(), mtime=0))


if __name__ == "__main__":
    main()
