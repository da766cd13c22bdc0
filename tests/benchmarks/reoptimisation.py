"""Dual reoptimisation of the procurement baseline: the compiled simplex, beside the same policy over HiGHS."""

import tempfile

import tailrace
from tests.benchmarks.measure import machine


def run(folder, lp, paths):
    overrides = {"solver.lp": lp, "evaluators.monte-carlo.paths": paths}
    result = tailrace.run(
        "procurement", cases=["dual"], overrides=overrides, store=f"{folder}/store.db", progress=False
    )
    return result["dual"].metrics


def main():
    print(machine(), "\nmethod, paths: seconds a path, cost, gap")
    with tempfile.TemporaryDirectory() as folder:
        run(folder, "kernel", 2)
        for lp, paths in (("cold", 10), ("highs", 10), ("kernel", 10), ("kernel", 1000)):
            metrics = run(folder, lp, paths)
            seconds = metrics["simulate_seconds"] / paths
            print(f"{lp}, {paths}: {seconds:.3f} {metrics['monte-carlo.cost']:,.0f} {metrics['gap']:.4f}", flush=True)


if __name__ == "__main__":
    main()
