"""A year of RTS-79 beside gen-adequacy's, and the memory of a whole run of 100,000."""

import resource
import statistics
import tempfile
import time

import gen_adequacy
import numpy as np
import pandas as pd

import tailrace
from tests.benchmarks.measure import machine, real_data
from tests.support.studies import ROOT, built_in, command, series


def ours(policy, process, years, rng):
    trajectories = policy.simulate(process.sample(rng, years), rng)
    return built_in("monte-carlo").measure(trajectories, tailrace.Context()).metrics["loss_of_load_hours"].value


def theirs(system, years, rng):
    return np.mean([(system.generation_trace(rng=rng) < system.load_profile).sum() for _ in range(years)])


def main():
    data, rng = real_data(), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        study, more = ROOT / "studies/real/adequacy-rts79.toml", "evaluators.monte-carlo.paths=100000"
        command("run", study, "--data", data, "--case", "plain", "--set", more, cwd=folder, check=True)
    peak_mib = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024

    context = tailrace.Context(series={"load": series(pd.read_csv(data / "rts79/load.csv")["load_mw"])})
    fleet = built_in("adequacy", load="load", units={"path": str(data / "rts79/units.csv")}).build(None, context)
    policy = built_in("chronological").solve(fleet, tailrace.MeanCvar(), context).policy
    sides = {
        "Tailrace": (ours, (policy, fleet.process), 20_000),
        "gen-adequacy": (theirs, (gen_adequacy.ieee_rts(),), 400),
    }
    rounds = {name: [] for name in sides}
    for _ in range(5):
        for name, (side, arguments, years) in sides.items():
            started = time.perf_counter()
            lolh = side(*arguments, years, rng)
            rounds[name].append((1e6 * (time.perf_counter() - started) / years, lolh))
    print(f"RTS-79 ({machine()})")
    for name, own in rounds.items():
        print(f"  {name}: {statistics.median(t for t, _ in own):,.0f} µs a year, LOLH {np.mean(own, axis=0)[1]:.2f}")
    ratio = statistics.median(slow[0] / fast[0] for fast, slow in zip(*rounds.values(), strict=True))
    print(f"  {ratio:.0f} times faster. A run of 100,000 years, through the store, peaks at {peak_mib:.0f} MiB")


if __name__ == "__main__":
    main()
