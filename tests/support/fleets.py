"""Small fleets, and what they lose."""

import numpy as np

import tailrace
from tests.support.studies import built_in, series

# As in PRAS's tests: each hour a unit fails with chance 0.1, and is mended with chance 0.9.
FLAKY = {"forced_outage_rate": 0.1, "mttr_h": 1 / 0.9}


def unit(capacity_mw, **more):
    return {"capacity_mw": capacity_mw, "forced_outage_rate": 0} | more


def fleet(load, context=None, **settings):
    """`load` is hourly MW or a series, or those by area."""
    loads = load if isinstance(load, dict) else {"load": load}
    context = context or tailrace.Context()
    named = {name: own if isinstance(own, tailrace.Series) else series(own) for name, own in loads.items()}
    context.series = {**context.series, **named}
    names = {name: name for name in loads} if isinstance(load, dict) else "load"
    return built_in("adequacy", load=names, **settings).build(None, context)


def solved(problem):
    return built_in("chronological").solve(problem, tailrace.MeanCvar(), tailrace.Context())


def promised(problem):
    return {name.removeprefix("promised."): own.value for name, own in solved(problem).results.metrics.items()}


def simulated(problem, years):
    rng = np.random.default_rng(0)
    return solved(problem).policy.simulate(problem.process.sample(rng, years), rng)


def unserved(problem, years=1):
    return simulated(problem, years).values["curtailed_energy"][:, 0]


def measured(problem, years):
    return built_in("monte-carlo").measure(simulated(problem, years), tailrace.Context())


def agrees(metric, value):
    return 0 < metric.standard_error < 0.1 * value and abs(metric.value - value) < 4 * metric.standard_error
