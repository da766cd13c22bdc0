"""How far SDDP converges on hydrothermal-brazil: in a minute on one core, on two threads, and on long chains."""

import json
import statistics
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import tailrace
from tests.benchmarks.measure import machine, measure, real_data
from tests.support.brazil import STUDY, problem_of
from tests.support.staged import cascade
from tests.support.studies import built_in

SEEDS = (1, 2, 3)
NO_LIMIT = 10**6


def train(task):
    """In a process of its own, so that its peak memory is known."""
    context, settings = json.loads(task)
    problem = problem_of(STUDY, {}, real_data())
    solution = built_in("sddp", **settings).solve(problem, tailrace.MeanCvar(), tailrace.Context(**context))
    metrics, log = solution.results.metrics, solution.results.tables["iterations"].columns
    found = {name: metric.value for name, metric in metrics.items()} | {"seconds": log["seconds"][-1]}
    if "tree_gap" in metrics:
        found["error"] = metrics["tree_gap"].standard_error
    rng = np.random.default_rng(0)
    paths, started = problem.process.sample(rng, 5000), time.perf_counter()
    solution.policy.simulate(paths, rng)
    print(json.dumps(found | {"bound": log["bound"][-1] / 1e6, "simulating": time.perf_counter() - started}))


def trained(context, **settings):
    task = json.dumps([context, settings])
    _, memory, output = measure("-m", "tests.benchmarks.convergence", "train", task)
    return json.loads(output) | {"memory": memory}


def described(run):
    line = "{seconds:.1f} s, {iterations:,} iterations, {solves:,} solves, bound {bound:.1f}, {memory:.2f} GiB"
    return (line + ", gap {tree_gap:.1%} ± {error:.1%}" * ("error" in run)).format(**run)


def one_core():
    print("One core, for a minute")
    for seed in SEEDS:
        run = trained({"seed": seed}, iterations=NO_LIMIT, seconds=60, check_paths=300)
        print(f"  seed {seed}: {described(run)}", flush=True)


def two_threads():
    print("Two threads against one: 200 iterations, and 5,000 paths")
    ratios, line = [], "training {:.2f} times as fast, simulation {:.2f}, and two separate processes {:.2f}"
    for seed in SEEDS:
        one, two = (trained({"seed": seed, "threads": count}, iterations=200, check_paths=0) for count in (1, 2))
        if one["bound"] != two["bound"]:
            sys.exit("The threads changed the bound.")
        # Cores that share caches or a host give less than twice, whatever the program.
        with ThreadPoolExecutor() as pool:
            apart = pool.map(lambda seed: trained({"seed": seed}, iterations=200, check_paths=0)["seconds"], [seed] * 2)
        ratios.append([*(one[part] / two[part] for part in ("seconds", "simulating")), 4 * one["seconds"] / sum(apart)])
        print(f"  seed {seed}: " + line.format(*ratios[-1]), flush=True)
    print("  median: " + line.format(*map(statistics.median, zip(*ratios, strict=True))))


def to_five_percent():
    print("Two threads, until the gap is shown to be under 5 %, or for ten minutes")
    for seed in SEEDS:
        run = trained({"seed": seed, "threads": 2}, iterations=NO_LIMIT, seconds=600, gap=0.05, check_every=100)
        print(f"  seed {seed}: {described(run)}", flush=True)


def long_chains():
    print("A chain of three lakes: stating it, 3 iterations and 10 paths, for each stage")

    def work(stages):
        problem, rng = cascade(stages), np.random.default_rng(0)
        solution = built_in("sddp", iterations=3, check_paths=0).solve(problem, tailrace.MeanCvar(), tailrace.Context())
        solution.policy.simulate(problem.process.sample(rng, 10), rng)

    work(2)
    for stages in (1000, 10_000):
        started = time.perf_counter()
        work(stages)
        seconds = time.perf_counter() - started
        tracemalloc.start()
        work(stages)
        kilobytes = tracemalloc.get_traced_memory()[1] / 1e3
        tracemalloc.stop()
        print(f"  {stages:6,} stages: {1e3 * seconds / stages:.1f} ms and {kilobytes / stages:.0f} kB", flush=True)


def main():
    print(f"SDDP's convergence on hydrothermal-brazil, risk-neutral ({machine()}). Bounds are in millions")
    for part in (one_core, two_threads, to_five_percent, long_chains):
        part()


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:] else main()
