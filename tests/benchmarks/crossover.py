"""Where the compiled simplex and HiGHS cross, by rows and by batch, beside what the rule chooses."""

import time
from unittest.mock import patch

import numpy as np

import tailrace
from tailrace_plugins.solvers.lp import solver
from tailrace_plugins.solvers.lp.choice import suits_kernel
from tests.benchmarks import look_ahead
from tests.benchmarks.measure import machine
from tests.support import microgrid
from tests.support.staged import chain, solution

BATCHES = (1, 10, 100)


def hourly_storage(rows, outcomes):
    """SDDP on stages of many hours, each with two rows. Each outcome is other weather in every hour."""
    rng, hours = np.random.default_rng(0), range(rows // 2)

    def weather():
        wind = np.abs(50 + np.cumsum(rng.normal(0, 8, (len(hours), outcomes)), axis=0))
        return tailrace.Noise({f"wind {hour}": wind[hour] for hour in hours})

    def state(stage):
        store = stage.state("store", 200, upper=600)
        level = store.before
        for hour in hours:
            names = ("charge", "discharge", "wind", "gas", "peaker", "shed")
            charge, discharge, wind, gas, peaker, shed = (
                stage.variable(f"{name} {hour}", upper=most)
                for name, most in zip(names, (30, 30, np.inf, 35, 30, np.inf), strict=True)
            )
            after = store.after if hour == hours[-1] else stage.variable(f"level {hour}", upper=600)
            stage.require(wind <= stage.input(f"wind {hour}"))
            stage.require(after == 0.999 * level + 0.9 * charge - discharge)
            stage.require(wind + discharge - charge + gas + peaker + shed == 80 + 25 * np.sin(hour * np.pi / 12))
            stage.cost((40 + hour % 5) * gas + 120 * peaker + 3000 * shed)
            level = after

    problem, iterations = (
        tailrace.StagedLp(chain([weather() for _ in range(3)]), state),
        {1: 40, 10: 8}.get(outcomes, 1),
    )
    return lambda lp: solution(problem, "sddp", lp=lp, iterations=iterations, check_paths=0)


def rolling_microgrid(rows, paths):
    """A rolling horizon, whose days have seven rows each."""
    problem = microgrid.problem(*microgrid.made_up_year(rows // 7 + 30), delivery_interval=10**6)
    sampled = problem.process.sample(np.random.default_rng(0), paths)
    return lambda lp: look_ahead.ours(problem, sampled, lp=lp, window=rows // 7 - 1, theta=0.5)


def seconds(work, lp):
    started = time.perf_counter()
    work(lp)
    return time.perf_counter() - started


def compare(work):
    """The compiled simplex's time over HiGHS's, and whether the rule would choose it for the largest program."""
    choices = []

    def always(rows, *more):
        choices.append((rows, suits_kernel(rows, *more)))
        return True

    with patch.object(solver, "suits_kernel", always):
        kernel, highs = np.min([[seconds(work, lp) for lp in ("kernel", "highs")] for _ in range(2)], axis=0)
    return f" {kernel / highs:6.2f}{'*' if max(choices)[1] else ' '}"


def main():
    print(machine(), f"\nThe compiled simplex's time over HiGHS's, in batches of {BATCHES}. The rule chooses it at *")
    for family in (hourly_storage, rolling_microgrid):
        for rows in (56, 112, 224, 336):
            ratios = "".join(compare(family(rows, batch)) for batch in BATCHES)
            print(f"  {family.__name__:18} {rows:4} rows:{ratios}", flush=True)


if __name__ == "__main__":
    main()
