import json
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tailrace import Noise, StudyError
from tests.support.brazil import JANUARY, STUDY, independent, problem_of
from tests.support.staged import chain
from tests.support.studies import built_in

SYSTEM = {
    "regions": {
        "hills": {"demand": 20},
        "hub": {},
        "city": {"demand": 100, "thermal": {"maximum": [30, 20], "minimum": [0, 5], "cost": [10, 40]}},
    },
    "reservoirs": {"lake": {"region": "hills", "capacity": 50, "initial": 10, "turbines": 90}},
    "lines": [
        {"from": "hills", "to": "hub", "limit": 45, "cost": 1},
        {"from": "city", "to": "hub", "limit": 0, "limit_back": 99},
    ],
    "deficit": {"depth": [0.02, 0.98], "cost": [100, 500]},
}


def operate(inflow, system=SYSTEM):
    context = tailrace.Context()
    problem = built_in("hydrothermal", **system).build(chain([Noise({"lake": [inflow]})]), context)
    policy = built_in("sddp", iterations=1).solve(problem, tailrace.MeanCvar(), context).policy
    return {
        name: values.item()
        for name, values in policy.simulate(problem.process.sample(context.rng, 1), context.rng).values.items()
    }


@pytest.mark.parametrize(
    ("inflow", "expected"),
    [
        (
            200,
            {
                "deficit": 5,
                "deficit_cost": 1700,
                "thermal_cost": 1100,
                "cost": 2845,
                "price_city": 500,
                "price_hills": 0,
            },
        ),
        (50, {"deficit": 10, "storage": 0, "spill": 0, "water_value_lake": 499, "price_hub": 500}),
        (-15, {"deficit": 70, "water_slack": 5, "water_value_lake": 1000}),
    ],
)
def test_one_stage_by_hand(inflow, expected):
    found = operate(inflow)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert found["storage"] + found["spill"] + found["hydro_energy"] == pytest.approx(
        10 + inflow + found["water_slack"]
    )


def test_tables_give_the_same_system():
    Path("units.csv").write_text("unit;most;least;cost\ncoal;30;0;10,0\ngas;20;5;40,0\n", encoding="utf-8-sig")
    Path("lakes.csv").write_text(",size,start\nother,n/a,1\nlake,50,10\n")
    Path("limits.csv").write_text(",hills,hub,city\nhills,0,45,0\nhub,45,0,99\ncity,0,0,0\n")
    thermal = {
        key: {"path": "units.csv", "column": column}
        for key, column in {"maximum": "most", "minimum": "least", "cost": "cost"}.items()
    }
    lake = SYSTEM["reservoirs"]["lake"] | {"capacity": {"path": "lakes.csv", "row": "lake", "column": "size"}}
    tabled = SYSTEM | {
        "regions": SYSTEM["regions"] | {"city": {"demand": 100, "thermal": thermal}},
        "reservoirs": {"lake": lake},
        "lines": [],
        "exchange": {"limit": {"path": "limits.csv"}, "cost": [[0, 1, 0], [1, 0, 0], [0, 0, 0]]},
    }
    assert operate(50, tabled) == pytest.approx(operate(50))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ({"system.reservoirs.north.region": "nort"}, r"system\.reservoirs\.north\.region: .*'nort'.*'north'"),
        ({"system.reservoirs.north.inflow": "nort"}, "input 'nort'.*'north'"),
        ({"system.reservoirs.north.initial": 1e6}, r"system\.reservoirs\.north\.initial: 1e\+06 .* 16000"),
        ({"system.reservoirs.north.turbine": 1}, "'turbines'"),
        ({"system.regions.south.demand": [1, 2]}, r"system\.regions\.south\.demand: .*\b12\b.*\b2\b"),
        ({"system.regions.south.demand": {"path": "units.csv", "colum": "a"}}, "'column'"),
        (
            {"system.regions.south.demand": {"path": "units.csv", "column": "a", "row": "cole"}},
            r"system\.regions\.south\.demand: .*'cole'",
        ),
        ({"system.regions.south.thermal.cost": [1, 2]}, r"system\.regions\.south\.thermal\.cost: .*\b3\b.*\b2\b"),
        ({"system.regions.south.thermal.minimum": 350}, r"system\.regions\.south\.thermal\.minimum: unit 3 "),
        ({"system.regions.south.thermal.maximum": -1}, r"system\.regions\.south\.thermal\.maximum: .*\b0\b"),
        ({"system.slack_cost": 1}, r"system\.slack_cost: .*\b6000\b"),
        ({"system.deficit.depth": [5, 15, 80]}, r"system\.deficit\.depth: .*\b80\b"),
        ({"system.lines.0.to": "hob"}, r"system\.lines\.0\.to: .*'hob'.*'hub'"),
        ({"input.cyclic": True, "system.discount": 1}, r"discount.*\b1\b"),
        ({"solver": {"use": "extensive-form"}}, r"\d\.\de83"),
        ({"solver.use": "cyclic-dp"}, "extensive-form, .*sddp"),
    ],
)
def test_a_wrong_system_is_refused_before_anything_runs(override, message):
    Path("units.csv").write_text("unit,a\ncoal,1\n")
    with pytest.raises(StudyError, match=message):
        tailrace.validate("hydrothermal-demo", data=".", cases=["neutral"], overrides=override)


@pytest.mark.slow
def test_the_demo_trades_cost_for_safety(cli):
    neutral, averse = (run["metrics"] for run in json.loads(cli("run", "hydrothermal-demo", "--json").stdout)["runs"])
    assert neutral["monte-carlo.cost"] < averse["monte-carlo.cost"]
    assert neutral["monte-carlo.deficit_cost"] > 3 * averse["monte-carlo.deficit_cost"]
    assert neutral["monte-carlo.inflow"] == pytest.approx(averse["monte-carlo.inflow"])
    assert neutral["backtest.scored_steps"] == 80 * 12
    for source in ("monte-carlo", "backtest"):
        served = sum(averse[f"{source}.{name}"] for name in ("hydro_energy", "thermal_energy", "deficit"))
        assert served == pytest.approx(2 * (45_800 + 12 * 2900))


def test_a_cyclic_year_is_the_limit_of_a_long_horizon():
    shared = {
        "system.discount": 0.7,
        "input.outcomes": 1,
        "input.tree": "k-means",
        "solver.iterations": 300,
        "evaluators": [],
    }
    finite, endless = (
        tailrace.run("hydrothermal-demo", cases=["neutral"], overrides=shared | {"input.cyclic": cyclic})[
            "neutral"
        ].metrics
        for cyclic in (False, True)
    )
    assert endless["objective"] == pytest.approx(finite["objective"], rel=1e-4)
    assert endless["simulated_objective"] == pytest.approx(endless["objective"], rel=1e-3)


@pytest.mark.parametrize("lp", ["kernel", "highs"])
@pytest.mark.parametrize(
    ("stages", "january", "case", "optimum"),
    [
        (3, [39717.564, 6632.5141, 15897.183, 2525.2938], "neutral", 782309.1878),
        (3, JANUARY, "neutral", 767743.25),
        (2, [10000, 1000, 3000, 1000], "neutral", 751490.5894),
        (2, [10000, 1000, 3000, 1000], "averse", 842060.4529),
    ],
)
@pytest.mark.slow
def test_brazils_known_optima(real_data, lp, stages, january, case, optimum):
    # The last digit of three stages takes a thousand cuts, under which HiGHS needs many minutes.
    iterations, shortfall = (60, 1e-6) if stages == 2 else (1500, 1e-6) if lp == "kernel" else (300, 1e-5)
    solver = {"lp": lp, "iterations": iterations, "stall_iterations": 400, "stall_tolerance": 1e-9}
    (run,) = tailrace.run(
        STUDY, data=real_data, cases=[case], overrides=independent(stages, january) | {"solver": solver}
    )
    assert -shortfall < run.metrics["objective"] / optimum - 1 < 1e-6


def test_brazils_two_stages_by_the_extensive_form(real_data):
    overrides = independent(2, [10000, 1000, 3000, 1000]) | {"solver.use": "extensive-form"}
    result = tailrace.run(STUDY, data=real_data, overrides=overrides)
    assert [run.metrics["objective"] for run in result] == pytest.approx([751490.5894, 842060.4529], rel=1e-8)


def test_brazils_given_inflow_model_runs_above_history_and_our_fit_does_not(real_data):
    def mean_inflow(overrides):
        short = {"input.stages": 36, "input.scored_stages": 36, "input.outcomes": 2, "solver.iterations": 1}
        return tailrace.run(STUDY, data=real_data, cases=["neutral"], overrides=short | overrides)["neutral"].metrics

    tables = {"mean": {"path": "brazil/exp_mu.csv"}, "gamma": [{"path": "brazil/gamma.csv"}]}
    given = mean_inflow(
        {"input.given": tables | {"log_covariance": [{"path": f"brazil/sigma_{month}.csv"} for month in range(12)]}}
    )
    fitted = mean_inflow({})
    assert fitted["monte-carlo.inflow"] == pytest.approx(fitted["backtest.inflow"], rel=0.015)
    assert 1.03 < given["monte-carlo.inflow"] / given["backtest.inflow"] < 1.14


@pytest.mark.parametrize("study", ["hydrothermal-brazil", "scenario-trees-brazil"])
def test_the_brazilian_studies_are_valid(real_data, study):
    case = "neutral" if study.startswith("hydro") else "k-means-25"
    problem = problem_of(STUDY.with_stem(study), {}, real_data, case)
    assert np.shape(problem.initial_state) == (8,)


def test_what_makes_results_doubtful_is_warned_of_and_replay_starts_from_the_known_first_stage():
    overrides = {"input.first_values": [-9000, 0], "input.order": 0, "solver.iterations": 1}
    (run,) = tailrace.run("hydrothermal-demo", cases=["neutral"], overrides=overrides)
    for source, term in (("solver", "converge"), ("monte-carlo", "water_slack"), ("backtest", "water_slack")):
        assert any(note.warning and note.source == source and term in note.text for note in run.notes)
    assert run.metrics["backtest.water_slack"] == pytest.approx(2000)


def test_the_demand_factor_scales_demand_and_the_deficit_tiers_with_it():
    regions = SYSTEM["regions"]
    larger = {name: region | {"demand": 1.5 * region.get("demand", 0)} for name, region in regions.items()}
    assert operate(30, SYSTEM | {"demand_factor": 1.5}) == operate(30, SYSTEM | {"regions": larger}) != operate(30)


def test_a_system_with_no_reservoir_needs_no_input():
    Path("thermal.toml").write_text("""
input = { use = "independent", stages = 3 }
solver = { use = "extensive-form" }
evaluators = [{ use = "monte-carlo", paths = 2 }]

[system]
use = "hydrothermal"
regions.town = { demand = 10, thermal = { maximum = [6, 3], cost = [1, 5] } }
deficit = { depth = [1], cost = [100] }
""")
    metrics = tailrace.run("thermal.toml")["base"].metrics
    assert metrics["monte-carlo.cost"] == pytest.approx(3 * (6 * 1 + 3 * 5 + 1 * 100))
    assert "monte-carlo.storage" not in metrics


@pytest.mark.parametrize("size", [1e6, 1e15, 1e20, 1e30])
def test_a_capacity_may_be_unlimited_and_a_cost_may_not(size):
    Path("units.csv").write_text(f"unit,most\ngas,{size}\n")
    thermal = {"maximum": {"path": "units.csv", "column": "most"}, "cost": [10]}
    lake = {"region": "city", "capacity": size, "initial": 10, "turbines": size}
    system = {"regions": {"city": {"demand": 100, "thermal": thermal}}, "reservoirs": {"lake": lake}}
    assert operate(30, system)["cost"] == 600
    with pytest.raises(StudyError, match=r"1e\+20") as refusal:
        operate(30, system | {"deficit": {"depth": [1], "cost": [1e20]}})
    assert refusal.value.setting == "deficit.cost"


@pytest.mark.parametrize(("inputs", "warnings"), [(["lake"], 0), (["lake", "tarn"], 1)])
def test_an_inflow_that_feeds_no_reservoir_is_warned_of(inputs, warnings):
    context = tailrace.Context()
    built_in("hydrothermal", **SYSTEM).build(chain([Noise(dict.fromkeys(inputs, 5))]), context)
    assert ["'tarn'" in note.text for note in context.notes if note.warning] == [True] * warnings
