"""A simulated year of the microgrid, beside a plain warm-started highspy loop on the same paths."""

import time

import numpy as np

import tailrace
from tests.benchmarks.measure import machine
from tests.support import microgrid
from tests.support.studies import built_in


def ours(problem, paths, **settings):
    started = time.perf_counter()
    solver = built_in("look-ahead", **settings)
    policy = solver.solve(problem, tailrace.MeanCvar(), tailrace.Context()).policy
    costs = policy.simulate(paths, np.random.default_rng(0)).values["cost"].sum(axis=1)
    return (time.perf_counter() - started) / len(costs), costs


def plain(loop, paths, count, ahead):
    started = time.perf_counter()
    costs = np.array([loop.year(wind, ahead)[0].sum() for wind in paths.inputs["noise"][:count, :, 0]])
    return (time.perf_counter() - started) / count, costs


def main():
    print(
        machine(), "\npolicy, paths: seconds a year for ours and for the plain loop, their ratio, and the cost's change"
    )
    demand, price = microgrid.made_up_year()
    problem, rng = microgrid.problem(demand, price), np.random.default_rng(1)
    ours(problem, problem.process.sample(rng, 2))
    for scenarios, counts in ((0, (1, 10, 100, 1000)), (100, (1, 10, 30))):
        loop = microgrid.Plain(demand, price, scenarios=scenarios or 1)

        def ahead(day, scenarios=scenarios):
            return np.cumprod(1 + 0.1 * rng.standard_normal((100, 7)), axis=1) if scenarios else np.full((1, 7), 0.2)

        for count in counts:
            paths, settings = problem.process.sample(rng, count), {"scenarios": 100} if scenarios else {"theta": 0.2}
            own, costs = ours(problem, paths, **settings)
            theirs, their_costs = plain(loop, paths, min(count, 10 if scenarios else 100), ahead)
            change = costs[: len(their_costs)].sum() / their_costs.sum() - 1
            name = f"{scenarios} scenarios" if scenarios else "theta 0.2"
            print(f"{name}, {count}: {own:.4f} {theirs:.4f} {theirs / own:.1f} {change:+.1e}", flush=True)


if __name__ == "__main__":
    main()
