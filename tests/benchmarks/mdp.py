"""The thermal MDP for a full year: against mdpsolver, against the paper's linear program, and at ten times the size."""

import json
import statistics
import sys
import time
from dataclasses import replace

import numpy as np

import tailrace
from tailrace._host.registry import Registry
from tailrace._runner.workbench import Workbench
from tailrace._study.load import load
from tests.benchmarks.measure import ROOT, machine, measure, real_data
from tests.support.studies import built_in

RISKS = {"mean": tailrace.MeanCvar(), "CVaR 0.9": tailrace.MeanCvar(1, 0.1), "CVaR 0.99": tailrace.MeanCvar(1, 0.01)}
ROUNDS = 7
LP_PERIODS = (24, 168, 336, 720)


def thermal(overrides=None):
    study = ROOT / "studies/real/thermal-new-england.toml"
    overrides = {"evaluators": []} | (overrides or {})
    (recipe,) = load(study, data=real_data(), overrides=overrides, cases=["neutral"], registry=Registry()).recipes
    return Workbench().prepare(*recipe.cases({}), []).problem


def timed(function, *arguments, **options):
    started = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - started, result


def solve(solver, mdp, risk):
    """The whole of a solver's work, once the system is tabulated, as it is for the peer."""
    _ = mdp.tables
    return timed(solver.solve, mdp, risk, tailrace.Context())


def peer_model(mdp):
    """The same MDP as mdpsolver takes it. States are numbered backward in time, which suits its Gauss-Seidel."""
    tables = mdp.tables
    periods, states, regimes, actions = tables.shape
    period, _, _, _, following = np.ogrid[:periods, :1, :1, :1, :regimes]
    columns = ((periods - 1 - (period + 1) % periods) * states + tables.moves[0]) * regimes + following
    chances = np.broadcast_to(tables.transition[:, None, :, None, :], columns.shape)
    return {
        "discount": 0.999,
        "rewards": (-tables.spread(tables.objective_cost))[::-1].reshape(-1, actions).tolist(),
        "tranMatProbs": chances[::-1].reshape(-1, actions, regimes).tolist(),
        "tranMatColumns": columns[::-1].reshape(-1, actions, regimes).tolist(),
    }


def against_the_peer():
    import mdpsolver

    mdp, solver = thermal(), built_in("cyclic-dp")
    model = peer_model(mdp)
    solve(solver, mdp, RISKS["CVaR 0.9"])
    seconds = {name: [] for name in ("mdpsolver", *RISKS)}
    for _ in range(ROUNDS):
        peer = mdpsolver.model()
        peer.mdp(**model)
        seconds["mdpsolver"].append(timed(peer.solve, algorithm="vi", update="gs", tolerance=100, parallel=False)[0])
        for name, risk in RISKS.items():
            seconds[name].append(solve(solver, mdp, risk)[0])

    optimum = solve(solver, mdp, RISKS["mean"])[1].objective.value
    peers = tailrace.MdpPolicy(mdp, np.reshape(peer.getPolicy(), mdp.tables.shape[:3])[::-1]).mean(
        mdp.tables.objective_cost
    )
    theirs, mean, *averse = (statistics.median(times) for times in seconds.values())
    print(f"  mdpsolver, mean    {theirs * 1000:7.1f} ms  its policy is {peers / optimum - 1:.1e} above the optimum")
    print(f"  cyclic-dp, mean    {mean * 1000:7.1f} ms  {theirs / mean:.0f} times faster")
    for name, taken in zip(list(RISKS)[1:], averse, strict=True):
        print(f"  cyclic-dp, {name:9} {taken * 1000:5.0f} ms  {taken / theirs:.1f} of mdpsolver's solves")


def against_the_lp():
    year = thermal()
    for periods in LP_PERIODS:
        process = tailrace.RegimeProcess(year.process.transition[:periods], year.process.values[:periods], "GW")
        mdp = replace(year, process=process)
        lp_seconds, by_lp = solve(built_in("occupation-lp"), mdp, RISKS["mean"])
        dp_seconds, by_dp = min(
            (solve(built_in("cyclic-dp"), mdp, RISKS["mean"]) for _ in range(ROUNDS)), key=lambda pair: pair[0]
        )
        difference = abs(by_lp.objective.value / by_dp.objective.value - 1)
        times = f"LP {lp_seconds:6.2f} s, cyclic-dp {dp_seconds * 1000:.2f} ms"
        print(f"  {periods:4} periods: {times}, optima {difference:.0e} apart")


def at_size(levels):
    """The same fleet in finer units, which may ramp one at a time."""
    units = int(levels) - 1
    mdp, solver = thermal({"system.units": units, "system.unit_gw": 19.5 / units}), built_in("cyclic-dp")
    seconds = {"tabulating": timed(lambda: mdp.tables)[0]}
    solve(solver, mdp, RISKS["mean"])
    seconds["mean"] = statistics.median(solve(solver, mdp, RISKS["mean"])[0] for _ in range(ROUNDS))
    seconds["cvar"], solution = solve(solver, mdp, RISKS["CVaR 0.9"])
    print(json.dumps(seconds | {"solves": solution.results.metrics["solves"].value}))


def main():
    module = ["-m", "tests.benchmarks.mdp"]
    print(f"A year of the thermal MDP ({machine()}); medians of {ROUNDS} alternating rounds")
    print(measure(*module, "against_the_peer")[2], end="")
    print("The paper's linear program in HiGHS, on the year's first periods")
    print(measure(*module, "against_the_lp")[2], end="")
    print("More states")
    for levels in (14, 42, 140):
        _, memory, output = measure(*module, "at_size", levels)
        line = "tabulating {tabulating:.2f} s, mean {mean:.4f} s, CVaR 0.9 {cvar:.1f} s in {solves:.0f} solves"
        print(f"  {8760 * 4 * levels:9,} states: {line.format(**json.loads(output))}, {memory:.2f} GiB")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:] else main()
