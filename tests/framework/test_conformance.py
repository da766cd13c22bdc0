"""Every built-in keeps its contract, and an author's usual mistakes are caught."""

import json
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tailrace import Context, Quantity, Step, testing
from tailrace._host.registry import Registry
from tests.support import pairings, repowering
from tests.support.jade import write_folder
from tests.support.networks import write_island
from tests.support.studies import built_in, series, write_study

_NOISE = np.random.default_rng(0).random(1500)
SERIES = {
    "a": series(5 + _NOISE, step="day"),
    "b": series(5 + _NOISE[:120], step="month"),
    "c": series(_NOISE + _NOISE[::-1], step="day"),
    "wind": series(9 * _NOISE, unit="m/s"),
}
OVER = {"over": {"objective.lambda": [0.0, 0.5, 1.0]}}
SOF = {
    "version": {"major": 1, "minor": 0},
    "root": {"state_variables": {}, "successors": {"only": 1.0}},
    "nodes": {"only": {"subproblem": "one"}},
    "subproblems": {
        "one": {
            "state_variables": {},
            "subproblem": {
                "version": {"major": 1, "minor": 2},
                "variables": [{"name": "x"}],
                "objective": {"sense": "min", "function": {"type": "Variable", "name": "x"}},
                "constraints": [
                    {"function": {"type": "Variable", "name": "x"}, "set": {"type": "GreaterThan", "lower": 1}}
                ],
            },
        }
    },
}
YEARS = {"stages": 4, "step": "year"}
GROWTH = YEARS | {"initial": 5, "drift": 0, "volatility": 0.1}
SETTINGS = {
    "convert": {"of": "a", "unit": "GW"},
    "join": {"of": ["a", "a"]},
    "monthly-grid": {"path": "grid.csv", "unit": "MW"},
    "ndbc": {"path": "buoy.txt"},
    "pandas": {"data": "held.csv", "unit": "GW"},
    "resample": {"of": "a", "step": "week"},
    "sum": {"add": ["a", "a"]},
    "table": {"path": "load.csv", "column": "load", "time": "day", "unit": "GW"},
    "wind-power": {
        "speed": "wind",
        "capacity_gw": 1,
        "measured_height_m": 4,
        "hub_height_m": 90,
        "points": [[3, 0], [11, 1], [25, 1]],
    },
    "years": {"of": "a", "first_year": 2021},
    "historical-draws": {"series": ["b"], "stages": 5, "outcomes": 4},
    "periodic-ar": {"series": ["b"], "stages": 5},
    "quantile-fourier": {"series": "a", "quantiles": [0.5]},
    "hydrothermal": {
        "regions": {"all": {"demand": 9}},
        "reservoirs": {"lake": {"region": "all", "capacity": 9, "initial": 3, "turbines": 9}},
        "deficit": {"depth": [1], "cost": [5]},
    },
    "stochoptformat": {"path": "one.sof.json"},
    "tabular": {"path": "mdp.npz"},
    "mean-cvar": {"lambda": 0.5, "alpha": 0.1},
    "consecutive-curtailment-cap": {"steps": 2},
    "consecutive-curtailment-penalty": {"weight": 1, "exponent": 2, "longest": 3},
    "curtailment-cap": {"limit": 30},
    "curtailment-probability-cap": {"limit": 0.1},
    "mean-limit": {"quantity": "curtailed_energy", "limit": 0.1},
    "floor": {"level": 2},
    "jade": {"path": "folder"},
    "adequacy": {"load": "load", "units": pairings.UNITS},
    "pypsa": {"path": "island.nc", "shedding_price": 900, "capacities": {"wind": 1}},
    "river-system": pairings.RIVER | {"inflows": {"lake": "lake"}},
    "entropic": {"gamma": 0.01},
    "cvar-mixture": {"weights": [0.5, 0.3, 0.2], "alphas": [1, 0.5, 0]},
    "chi-squared": {"radius": 0.2},
    "joint-regimes": {"series": ["a", "c"], "quantiles": [0.5]},
    "site-battery": {"connection_mw": 9, "power_mw": 2},
    "martingale": {"peak_of": "a", "stages": 9},
    "markov-chain": {"of": built_in("martingale", initial=5, stages=4), "draws": 200},
    "given-paths": {"path": "paths.csv"},
    "microgrid": {"demand": 30, "fuel_price": 40, "tank_size": 1},
    "bpoe": {"quantity": "cost", "threshold": 3},
    "tune": {"start": {"solver.theta": [1, 1]}, "steps": 5},
    "availability": YEARS | {"chances": {"5": 0.4}},
    "combined": YEARS | {"parts": {"demand": built_in("geometric-brownian", **GROWTH)}},
    "geometric-brownian": GROWTH,
    "independent": {"stages": 3, "inputs": {"a": {"low": 1, "high": 2}}},
    "jacobi": YEARS | {"initial": 9, "cap": 60, "reversion": 0.4, "drift": 0.1, "volatility": 0.1},
    "mean-reverting": YEARS | {"series": "b", "fit_jumps": True, "reversion": 0.5},
    "procurement": {"lengths": [2], "reach_years": 1, "always_available": True, "least_size": 0},
    "binomial": {"stages": 4, "initial": 1, "factors": [2, 0.5]},
    "gamma-wear": YEARS | {"shape": 2, "rate": 30, "exponent": 1.5},
    "log-autoregression": {
        "stages": 5,
        "step": "month",
        "log_means": [1, 2],
        "log_deviations": [0.3, 0.5],
        "reversion": 9,
        "volatility": 4,
    },
    "schwartz-smith": YEARS | repowering.PRICE,
    "synthetic-storage-user": {"price": "a", "contract": 5},
    **{
        name: {
            "total": "b",
            "prices": ["b"],
            "contracts": [9, 5],
            "step": "month",
            "split": "sticky",
            "latest_steps": 30,
            "stages": 4,
        }
        for name in ("no-change", "tgp", "drgp", "tgp-tl", "drgp-tl")
    },
    "storage-terminal": {"capacity": 9, "fee": 1},
    "grid": OVER,
    "refine": OVER,
    "target": OVER | {"by": "risk", "limit": 5, "rounds": 2},
    "largest-alpha": {"over": OVER["over"] | {"objective.alpha": [0.1, 0.5]}},
}
_REGIMES = testing.example_regimes(8)
_LOAD = {"load": series([25, 28, 27, 24])}
ARGUMENTS = {
    "adequacy": {"series": _LOAD},
    "chronological": {"problem": built_in("adequacy", **SETTINGS["adequacy"]), "series": _LOAD},
    "floor": {
        "problem": built_in("hydrothermal", **SETTINGS["hydrothermal"]),
        "process": testing.example_stages(lake=8),
    },
    "site-battery": {
        "process": tailrace.JointRegimeProcess(
            _REGIMES.transition, {"load": _REGIMES.values, "price": _REGIMES.values**2}, step=_REGIMES.step
        )
    },
    "hydrothermal": {"process": testing.example_stages(lake=8)},
    "river-system": {"process": testing.example_stages(lake=8)},
    "reservoir": {"process": testing.example_regimes(900, "MW", "week")},
    "repowering": {"process": repowering.inputs(3)},
    "upgrade-option": {"process": testing.example_stages(price=50)},
    "storage-terminal": {"process": testing.example_stages(fill=0.5)},
    "passive": {"process": testing.example_stages(price=50), "costless": True},
    "microgrid": {"process": testing.example_stages(wind=8)},
    **{name: {"exact": False} for name in ("dca", "dual-reoptimisation", "look-ahead", "perfect-foresight", "rule")},
    "procurement": {"process": replace(testing.example_stages(price=30, certificate=9, demand=5), step=None)},
}
# Figures are checked where their studies are made.
COMPONENTS = [offer.component for offer in Registry().offers if offer.component.kind != "figure"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(made := tmp_path_factory.mktemp("files")):
        write_study()
        write_folder()
        write_island()
        Path("grid.csv").write_text("year,jan,feb,mar,apr,may,jun,jul,aug,sep,oct,nov,dec\n2001" + ",1" * 12)
        Path("paths.csv").write_text("path,stage,wind\na,1,3\na,2,4\nb,1,5\nb,2,50\n")
        Path("held.csv").write_text("time,value\n2001-01-01,1\n2001-01-02,2\n")
        Path("buoy.txt").write_text("YYYY MM DD hh WSPD\n2001 01 01 00 5.0\n")
        Path("one.sof.json").write_text(json.dumps(SOF))
        np.savez("mdp.npz", cost=np.arange(4.0).reshape(1, 2, 2), transition=np.full((1, 2, 2, 2), 0.5))
    return made


@pytest.mark.parametrize("model", COMPONENTS, ids=lambda model: model.name)
def test_every_built_in_conforms(model, folder, monkeypatch):
    monkeypatch.chdir(folder)
    arguments = {"series": SERIES} if model.kind in ("reader", "input") else ARGUMENTS.get(model.name, {})
    if model.name == "prediction":
        users = built_in("no-change", **SETTINGS["no-change"]).fit(Context(series=SERIES))
        arguments = {"problem": built_in("storage-terminal", capacity=9, fee=1).build(users, Context())}
    if model.name == "given-paths":
        wind = built_in("martingale", initial=5, stages=2).fit(Context())
        arguments = {"problem": built_in("microgrid", **SETTINGS["microgrid"]).build(wind, Context())}
    getattr(testing, f"check_{model.kind}")(model(**SETTINGS.get(model.name, {})), **arguments)


def mdp_system(step):
    class Mine(tailrace.System):
        """An author's."""

        name, takes, form = "mine", tailrace.RegimeProcess, tailrace.CyclicMdp

        def build(self, process, context):
            return tailrace.CyclicMdp(process, 3, [0, 1], step, {"lost": Quantity("GWh")})

    return Mine()


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda t, s, a, v: Step(s, np.zeros(7), {"lost": v}), r"cost.*\(7,\)"),
        (
            lambda t, s, a, v: Step(s + a, v, {"lost": v}),
            "next_state.*0 to 2.* 3.*state 2.*action 1",
        ),
        (lambda t, s, a, v: Step(s, np.where(t == 17, np.nan, v), {"lost": v}), "cost.*nan.*period 17"),
        (lambda t, s, a, v: Step(s, v), "declared.*'lost'"),
        (lambda t, s, a, v: Step(s, v, {"lots": v}), "'lots'.*'lost'"),
        (lambda t, s, a, v: (s, v), "Step.*tuple"),
        (lambda t, s, a, v: Step(min(s + a, 2), v, {"lost": v}), r"test_conformance.py, line \d+: .*np.minimum"),
        (lambda t, s, a, v: Step(s, float(v), {"lost": v}), r"test_conformance.py, line \d+: .*arrays"),
        (lambda t, s, a, v: Step(s, v - v.mean(), {"lost": v}), "cost is 0 for .* alone, and .* among others"),
        (lambda t, s, a, v: Step(s, v, {"lost": v}, allowed=False), "Mine: "),
    ],
)
def test_mistakes_in_an_mdp(step, message):
    with pytest.raises(testing.ConformanceError, match=message):
        testing.check_system(mdp_system(step))


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda stage: stage.reward(stage.variable("sales")), "stage 1.*unbounded.*sales"),
        (lambda stage: stage.require(stage.variable("gas", upper=1) >= stage.input("load"), "demand"), "demand"),
        (lambda stage: stage.cost(float("nan") * stage.variable("gas")), "in stage 1.*nan"),
        (lambda stage: stage.report("spil", 1), "'spil'.*declared"),
        (lambda stage: setattr(stage, "cost", 5), "read-only"),
        (lambda stage: stage.variable("gas"), "it costs nothing"),
        (lambda stage: stage.cost(stage.state("water", 0)), r"\.before"),
        (lambda stage: stage.input("lode"), "'lode'.*'load'"),
        (lambda stage: None, "reports.*'spill'"),
    ],
)
def test_mistakes_in_a_staged_lp(state, message):
    class Mine(tailrace.System):
        """An author's."""

        name, takes, form = "mine", tailrace.StagedProcess, tailrace.StagedLp

        def build(self, process, context):
            def whole(stage):
                stage.variable("idle")
                state(stage)
                if "reports" not in message:
                    stage.report("spill", 0)

            return tailrace.StagedLp(process, whole, {"spill": Quantity("GWh")})

    with pytest.raises(testing.ConformanceError, match=message):
        testing.check_system(Mine(), testing.example_stages(load=5))


def altered(name, **methods):
    """A built-in with a fault. Each method is given the built-in's own answer."""
    base = type(built_in(name, **SETTINGS.get(name, {})))

    def wrapped(method, change):
        return lambda self, *arguments: change(getattr(base, method)(self, *arguments))

    members = {"__doc__": "Faulty.", "__module__": __name__} | {
        method: wrapped(method, change) for method, change in methods.items()
    }
    return type("Faulty", (base,), members)(**SETTINGS.get(name, {}))


def _chooses_a_stranger(exploration):
    verdict = yield from exploration
    return replace(verdict, chosen=tailrace.Trial({}, []))


@pytest.mark.parametrize(
    ("name", "methods", "message"),
    [
        (
            "sum",
            {"read": lambda own: replace(own, values=np.random.default_rng().random(len(own.values)))},
            "context.rng",
        ),
        ("quantile-fourier", {"fit": lambda own: None}, "fit.*RegimeProcess.*NoneType"),
        ("mean", {"risk": lambda own: 0.5}, "risk.*MeanCvar.*float"),
        (
            "mean-limit",
            {"apply": lambda own: replace(own, caps=(), step=lambda *a: replace(own.step(*a), cost=0))},
            "improves the optimum",
        ),
        (
            "cyclic-dp",
            {"solve": lambda own: replace(own, objective=tailrace.Metric(1.0))},
            "it gives 1, and the optimum is",
        ),
        (
            "monte-carlo",
            {"measure": lambda own: tailrace.Results({"x": tailrace.Metric(1, samples=[2, 3])})},
            "samples of 'x'",
        ),
        ("refine", {"most_trials": lambda own: 3}, "more than the 3"),
        ("grid", {"explore": _chooses_a_stranger}, "one of its own trials"),
    ],
)
def test_every_check_can_fail(name, methods, message):
    component = altered(name, **methods)
    with pytest.raises(testing.ConformanceError, match=message):
        getattr(testing, f"check_{component.kind}")(
            component, *([SERIES] if component.kind in ("reader", "input") else [])
        )


def test_a_setting_needs_its_description():
    class Terse(tailrace.Objective):
        """An author's."""

        name = "terse"
        size: float = 0.1

        def risk(self, context: Context):
            return tailrace.MeanCvar()

    with pytest.raises(testing.ConformanceError, match=r"'size'.*description"):
        testing.check_objective(Terse())
