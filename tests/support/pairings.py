"""A small study of every system, and every way of pairing it with the other components."""

import json
from itertools import product
from pathlib import Path

import numpy as np

import tailrace
from tailrace._host.registry import Registry
from tailrace._runner.workbench import Workbench
from tailrace._study.load import load
from tests.support import repowering, staged
from tests.support.jade import write_folder
from tests.support.networks import write_island

SERIES = {
    "inflow": {"use": "synthetic-inflow", "step": "month", "years": 12},
    "load": {"use": "synthetic-inflow", "step": "month", "years": 12, "mean_mw": 7000},
    "water": {"use": "synthetic-inflow", "step": "month", "years": 4, "mean_flow": 20},
    "price": {"use": "synthetic-price", "years": 1},
    "demand": {"use": "synthetic-demand", "years": 1, "mean_gw": 0.02},
    "user": {"use": "synthetic-storage-user", "price": "price", "contract": 9},
}
REGIMES = {"use": "quantile-fourier", "quantiles": [0.5], "outcomes": 2}
LAGS = {"use": "periodic-ar", "series": ["inflow"], "stages": 3, "outcomes": 3}
PRICES = {"use": "binomial", "stages": 3, "initial": 20, "factors": [2, 0.5]}
GROWTH = {"use": "geometric-brownian", "initial": 30, "drift": 0, "volatility": 0.1}
PLANT = {
    "price": {"use": "schwartz-smith", **repowering.PRICE},
    "inflow": {"use": "log-autoregression", **repowering.INFLOW},
    "wear": {"use": "gamma-wear", "shape": 1, "rate": 25},
}
LAKE = {"region": "all", "capacity": 900, "initial": 300, "turbines": 900}
REGION = {"demand": 2000, "thermal": {"maximum": [1900], "cost": [6]}}
RIVER = {
    "nodes": {"town": {"demand": 100}},
    "lakes": {"lake": {"capacity": 100, "initial": 50}},
    "stations": {"dam": {"from": "lake", "to": "sea", "node": "town", "capacity": 90, "specific_power": 2}},
    "thermal": {"gas": {"node": "town", "capacity": 99, "cost": 0.05}},
    "shedding": {"all": {"share": 1, "price": 0.5}},
}
UNITS = {"gas": {"count": 3, "capacity_mw": 10, "forced_outage_rate": 0.1, "mttr_h": 5, "cost_per_mw": 1}}
SYSTEMS = {
    "adequacy": (None, {"load": "demand", "units": UNITS}),
    "thermal-backup": (REGIMES | {"series": "load"}, {"units": 3}),
    "reservoir": (REGIMES | {"series": "inflow"}, {"storage_blocks": 3, "extra_blocks": 2}),
    "site-battery": (
        REGIMES | {"use": "joint-regimes", "series": ["inflow", "load"], "transition_harmonics": 0},
        {"price": "inflow", "connection_mw": 8000, "power_mw": 2000, "hours": 1460},
    ),
    "tabular": (None, {"path": "mdp.npz", "shortfall": "curtailed_energy", "step": "month"}),
    "hydrothermal": (
        LAGS,
        {"regions": {"all": REGION}, "reservoirs": {"inflow": LAKE}, "deficit": {"depth": [1], "cost": [5]}},
    ),
    "river-system": (
        {"use": "historical-draws", "series": ["water"], "stages": 2, "outcomes": 2},
        RIVER | {"inflows": {"lake": "water"}},
    ),
    "jade": (None, {"path": "folder", "sample_end_year": 2002}),
    "pypsa": (None, {"path": "island.nc", "shedding_price": 900, "stage_snapshots": 2}),
    "stochoptformat": (None, {"path": "dam.sof.json"}),
    "upgrade-option": (PRICES, {"upgrade_stages": [2]}),
    "microgrid": ({"use": "martingale", "stages": 3, "initial": 5}, {"demand": 9, "fuel_price": 40}),
    "procurement": (
        {
            "use": "combined",
            "stages": 3,
            "step": "year",
            "parts": dict.fromkeys(("price", "certificate", "demand"), GROWTH),
        },
        {"lengths": [2], "always_available": True, "reach_years": 1, "least_size": 9},
    ),
    "repowering": (
        {"use": "combined", "stages": 3, "step": "week", "parts": PLANT},
        {"years_beyond": 1, "storage_points": 5, "planes": 1},
    ),
    "storage-terminal": (
        {"use": "no-change", "users": ["user"], "contracts": [9], "prices": ["price"], "stages": 3},
        {"capacity": 9, "fee": 1},
    ),
    "passive": (LAGS, {}),
}
SETTINGS = {
    "mean-cvar": {"lambda": 0.5, "alpha": 0.5},
    "entropic": {"gamma": 1e-3},
    "cvar-mixture": {"weights": [0.5, 0.5], "alphas": [0.5, 0.2]},
    "chi-squared": {"radius": 0.1},
    "floor": {"level": 1, "price": 1},
    "bpoe": {"quantity": "cost", "threshold": 10},
    "consecutive-curtailment-cap": {"steps": 2, "limit": 0.9},
    "consecutive-curtailment-penalty": {"weight": 1, "exponent": 2, "longest": 2},
    "curtailment-cap": {"limit": 1e9},
    "curtailment-probability-cap": {"limit": 0.9},
    "mean-limit": {"quantity": "cost", "limit": 1e12},
    "sddp": {"iterations": 3, "check_paths": 0, "future_bound": 0},
    "look-ahead": {"scenarios": 3},
    "dual-reoptimisation": {"scenarios": 2, "paths": 2},
    "monte-carlo": {"paths": 3},
    "prediction": {"draws": 100},
}
KINDS = (tailrace.Objective, tailrace.Constraint, tailrace.Solver, tailrace.Evaluator)
REGISTRY = Registry()
OBJECTIVES, CONSTRAINTS, SOLVERS, EVALUATORS = (sorted(each.name for each in REGISTRY.all(kind)) for kind in KINDS)


def write_files():
    write_folder()
    write_island()
    rng = np.random.default_rng(0)
    cost, lost = rng.random((2, 12, 2, 2))
    np.savez("mdp.npz", cost=cost, curtailed_energy=lost * (lost > 0.7), transition=np.full((12, 2, 2, 2), 0.5))
    Path("dam.sof.json").write_text(json.dumps(tailrace.as_stochoptformat(staged.three_stage_hydro())))


def table(name):
    return {"use": name, **SETTINGS.get(name, {})}


def inline(value):
    """On one line, since a refusal finds its line by parsing each beginning of the file."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {inline(own)}" for key, own in value.items()) + "}"
    return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)


def study(system, objective, constraint, solver, evaluators):
    model, settings = SYSTEMS[system]
    content = {
        "series": {name: own for name, own in SERIES.items() if name in str(model or settings.get("load"))},
        **({"input": model} if model else {}),
        "system": {"use": system, **settings},
        "objective": table(objective),
        "constraints": [table(constraint)] if constraint else [],
        "solver": table(solver) | ({"future_bound": 1e4} if (system, solver) == ("upgrade-option", "sddp") else {}),
        "evaluators": list(map(table, evaluators)),
    }
    Path("study.toml").write_text("".join(f"{key} = {inline(value)}\n" for key, value in content.items()))
    return "study.toml"


def refusal(workbench, *pairing):
    """What the checks before a run say, if anything."""
    try:
        (recipe,) = load(study(*pairing), data=None, overrides={}, cases=[], registry=REGISTRY).recipes
        workbench.prepare(*recipe.cases({}), [])
    except tailrace.StudyError as error:
        return str(error)
    return None


def refusals(system, pairings):
    write_files()
    workbench = Workbench()
    return {(*rest, evaluator): refusal(workbench, system, *rest, [evaluator]) for *rest, evaluator in pairings}


def every_pairing():
    """Solvers treat all measures but mean-CVaR alike, so only one of those is tried under each constraint."""
    every = product(OBJECTIVES, [None, *CONSTRAINTS], SOLVERS, EVALUATORS)
    return (own for own in every if not (own[1] and own[0] in ("chi-squared", "cvar-mixture")))
