"""PyPSA's rolling horizons and whole solves beside ours, each from the file to its cost, and stating a year."""

import sys
import time
import tracemalloc

import numpy as np
import pandas as pd

import tailrace
from tailrace_plugins.systems.pypsa.files import as_netcdf
from tests.benchmarks.measure import machine, real_data
from tests.support.networks import own_pypsa
from tests.support.studies import built_in

QUIET = {"log_to_console": False, "include_objective_constant": False, "io_api": "direct"}
ROLLING = [("eur4-4w-dispatch", 48, 24), ("eur4-4w-dispatch", 168, 168)]
# The second figure is the snapshots of our stages. By default those are a day's, and a whole horizon needs only one.
WHOLE = [
    (name, None, snapshots)
    for name in ("eur4-4w-dispatch", "eur4-6h-dispatch", "model-energy-dispatch", "scigrid-de")
    for snapshots in (None, 10**6)[: 1 + (name != "scigrid-de")]
]


def timed(task, *arguments):
    started = time.perf_counter()
    return task(*arguments), time.perf_counter() - started


def ours(path, horizon, replanned):
    context = tailrace.Context()
    problem = built_in("pypsa", path=str(path), stage_snapshots=replanned).build(None, context)
    solver = built_in("look-ahead", window=horizon // replanned - 1) if horizon else built_in("perfect-foresight")
    policy = solver.solve(problem, tailrace.MeanCvar(), context).policy
    return policy.simulate(problem.process.history(), context.rng).values["cost"].sum()


def theirs(path, horizon, replanned):
    with own_pypsa() as pypsa:
        network = pypsa.Network(path)
        if horizon:
            network.optimize.optimize_with_rolling_horizon(horizon=horizon, overlap=horizon - replanned, **QUIET)
        else:
            network.optimize(**QUIET)
        return network.statistics.opex().sum() if horizon else network.objective


def repeated(path, hours):
    """The network's weather over and over."""
    with own_pypsa() as pypsa:
        network = pypsa.Network(path)
        series = {
            (own.name, name): frame for own in network.components for name, frame in own.dynamic.items() if frame.size
        }
        network.set_snapshots(pd.date_range("2013-01-01", periods=hours, freq="h"))
        for (kind, name), frame in series.items():
            network.c[kind].dynamic[name] = frame.iloc[np.arange(hours) % len(frame)].set_axis(network.snapshots)
    return built_in("pypsa", path=tailrace.DataFile("year.nc", as_netcdf(network)))


def main():
    folder = real_data() / "pypsa"
    print(f"PyPSA beside Tailrace ({machine()})")
    for side in (ours, theirs):  # Imports and compiled kernels.
        side(folder / "storage-hvdc-dispatch.nc", None, None)
    for name, *rolling in WHOLE if sys.argv[1:] == ["whole"] else ROLLING + WHOLE:
        (cost, seconds), (their_cost, their_seconds) = (
            timed(side, folder / f"{name}.nc", *rolling) for side in (ours, theirs)
        )
        how = "{} h every {} h".format(*rolling) if rolling[0] else "whole" + ", as one stage" * bool(rolling[1])
        print(
            f"  {name}, {how}: {seconds:.2f} s against {their_seconds:.2f}, {their_seconds / seconds:.1f} times "
            f"faster. Costs {cost:.6g} and {their_cost:.6g}",
            flush=True,
        )
    for hours in () if sys.argv[1:] else (2190, 4380, 8760):
        system = repeated(folder / "eur4-4w-dispatch.nc", hours)
        seconds = timed(system.build, None, tailrace.Context())[1]
        tracemalloc.start()
        system.build(None, tailrace.Context())
        peak_mib = tracemalloc.get_traced_memory()[1] / 2**20
        print(f"  stating {hours:,} hours of eur4: {seconds:.1f} s, and {peak_mib:.0f} MiB at most")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
