"""A plugin whose answers are known, and which can be slow or break in any way. It takes no time to solve."""

import os
import signal
import sqlite3
import sys
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

import tailrace

STUDY = """\
name = "toy"

[system]
use = "toy"

[[evaluators]]
use = "monte-carlo"
paths = 50
"""


class Weather(tailrace.Process):
    label, timescale = "weather", tailrace.Timescale(1.0, "horizon", 1)

    def sample(self, rng, count):
        return tailrace.Paths({"shared": rng.normal(size=(count, 1)), "own": rng.normal(size=(count, 1))})


@dataclass
class Dial(tailrace.Problem):
    label, process = "dial", Weather()
    system: "Toy"


class Toy(tailrace.System):
    """The mean cost is 10 + (x - y)^2 + penalty for a y above 0.5, and the mean shortfall is 5 - 4 x."""

    name, takes, form = "toy", None, Dial

    x: float = tailrace.setting(0.0, description="The dial", le=100)
    y: float = 0.3
    units: int = tailrace.setting(3, description="Best at 3", ge=0)
    share: float = tailrace.setting(0.5, description="It does nothing", gt=0)
    penalty: float = 0.0
    path_noise: float = 0.0
    tree_noise: float = 0.0
    seconds: float = 0.0
    ballast_bytes: int = 0
    notes: tailrace.DataFile | None = None
    breaks: dict[str, float] = {}

    def does(self, how):
        return self.breaks.get(how) == self.x

    def build(self, process, context):
        if self.does("refuse"):
            raise tailrace.StudyError("this dial is stuck.", setting="x")
        return Dial(self)


@dataclass
class Setting(tailrace.Policy):
    toy: Toy
    luck: float

    def simulate(self, paths, rng):
        toy, inputs = self.toy, paths.inputs
        noise = toy.path_noise * (inputs["shared"] + toy.x * inputs["own"]) + toy.tree_noise * self.luck * toy.x
        cost = 10 + (toy.x - toy.y) ** 2 + toy.penalty * (toy.y > 0.5) + (toy.units - 3) ** 2
        quantities = {"cost": tailrace.Quantity("EUR"), "unserved": tailrace.Quantity("MWh", "", "shortfall")}
        return tailrace.Trajectories(
            {"cost": cost + noise, "unserved": 5 - 4 * toy.x + noise}, quantities, Weather.timescale
        )


class Turn(tailrace.Solver):
    name, form, risk_over, default = "turn", Dial, "of nothing", True

    def solve(self, problem, risk, context):
        toy = problem.system
        if toy.does("raise"):
            raise ZeroDivisionError("a bug")
        if toy.does("infeasible"):
            raise tailrace.InfeasibleError("no way")
        if toy.does("print"):
            print("chatter")
        if toy.does("die once") and not context.resumed:
            context.checkpoint({"progress": np.arange(3)})
            time.sleep(toy.seconds)
            os.kill(os.getpid(), signal.SIGKILL)
        if toy.does("die"):
            os.kill(os.getpid(), signal.SIGKILL)
        while toy.does("linger"):
            with Path(f"beats-{os.getpid()}").open("a") as beats:
                beats.write("x")
            time.sleep(0.05)
        time.sleep(toy.seconds)
        threads = max((pool["num_threads"] for pool in threadpool_info()), default=0) if toy.does("count") else 0
        metrics = {
            "threads": threads,
            "own_threads": context.threads * toy.does("count"),
            "resumed": bool(context.resumed),
            "read": len(toy.notes.content) if toy.notes else 0,
        }
        results = tailrace.Results(
            {name: tailrace.Metric(float(value)) for name, value in metrics.items()},
            arrays={"ballast": np.random.default_rng(0).integers(256, size=toy.ballast_bytes, dtype=np.uint8)},
        )
        return tailrace.Solution(Setting(toy, context.rng.normal()), tailrace.Metric(toy.x), results)


@tailrace.hookimpl
def tailrace_systems():
    return [Toy]


@tailrace.hookimpl
def tailrace_solvers():
    return [Turn]


def study(search, top="", **system):
    """Writes a study, given the lines of its search and its system's settings in TOML."""
    settings = "".join(f"\n{key} = {value}" for key, value in system.items())
    text = (
        top + "\n" + STUDY.replace('use = "toy"', f'use = "toy"{settings}') + (f"[search]\n{search}" if search else "")
    )
    Path("toy.toml").write_text(text)
    return "toy.toml"


def run(search, top="", system=None, plugins=(), **options):
    return tailrace.run(study(search, top, **system or {}), plugins=[sys.modules[__name__], *plugins], **options)


def grid(count):
    return f'use = "grid"\nover = {{ "system.x" = {[step / count for step in range(count)]} }}'


def install(folder):
    """Makes this plugin an installed one, for any Python that has the folder and this repository on its path."""
    record = Path(folder, "toy-1.0.dist-info")
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[tailrace]\ntoy = toy_plugin\n")
    Path(folder, "toy_plugin.py").write_text(Path(__file__).read_text())


def stored(store="tailrace.db"):
    """Every metric that does not depend on timing, by run, from a store that is sound."""
    with closing(sqlite3.connect(store)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert connection.execute("PRAGMA foreign_key_check").fetchall() == []
        runs = {run_id: {} for (run_id,) in connection.execute("SELECT id FROM runs WHERE status = 'done'")}
        for run_id, name, value in connection.execute("SELECT run_id, name, value FROM metrics"):
            if name not in ("solve_seconds", "simulate_seconds", "resumed"):
                runs[run_id][name] = value
    return runs
