"""JADE's folders: its published values, and cases worked by hand for what those do not reach."""

import json
import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from tailrace import Context, StudyError
from tests.support.jade import FILES, weekly, write_folder
from tests.support.staged import solution
from tests.support.studies import built_in


def built(path, context=None, **settings):
    return built_in("jade", path=str(path), **settings).build(None, context or Context())


KNOWN = {"first_week_known": True}


@pytest.mark.parametrize(
    ("folder", "settings", "iterations", "value", "tolerance"),
    [
        ("test1", {}, 20, 128_312_101.499773, 1e4),
        ("test1", KNOWN | {"run": "run2.csv"}, 200, 72_224_064.39, 5e5),
        ("test1", KNOWN | {"run": "run3.csv"}, 100, 47_193_083.00, 5e5),
        ("test7", KNOWN, 80, 138_197_246.8597, 0.001),
        ("test1", {"run": "run4.csv", "steady_state": 0, "number_of_weeks": 10}, 100, 0.3256e9, 1e5),
    ],
)
def test_published_bounds(real_data, folder, settings, iterations, value, tolerance):
    problem = built(real_data / "jade/epoc" / folder, terminal_value=True, **settings)
    assert solution(problem, iterations=iterations).objective.value == pytest.approx(value, abs=tolerance)


def test_the_published_bound_with_no_lines(real_data):
    shutil.copytree(real_data / "jade/epoc/test1", "cut", copy_function=shutil.copyfile)
    Path("cut/transmission.csv").write_text("FROM_NODE,TO_NODE,CAPACITY\nNI,HAY,0\nHAY,SI,0")
    found = solution(built("cut", terminal_value=True), iterations=20)
    assert found.objective.value == pytest.approx(9_803_982_135.42532, abs=1e5)


def test_replay_follows_the_record_into_the_next_year(real_data):
    process = built(real_data / "jade/epoc/test1").process
    history = process.history()
    first = np.flatnonzero((history.record.times.year == 2008) & (history.inputs["node"][0] == 0))[0]
    inflows = history.inputs["noise"][0, [first, first + 19], process.column("Lake_Aviemore")]
    assert inflows == pytest.approx([16.2042285714286, 8.64508571428571])


@pytest.mark.parametrize(
    "folder",
    ["ea-2024", *(f"epoc/{name}" for name in ("default", "test1", "test2", "test7", "updated", "updated-tiwai"))],
)
def test_every_set_is_read_and_its_water_balances_close(real_data, folder):
    system = built_in(
        "jade", path=str(real_data / "jade" / folder), steady_state=0, number_of_weeks=4, terminal_value=True
    )
    stated, problem = system.translated(Context())[0], system.build(None, Context())
    decide, state = solution(problem, iterations=3, check_paths=0).policy.decider(), problem.initial_state
    for week, node in enumerate(problem.process.nodes):
        columns = decide(week, state[None], node.noise.values[-1:])[0][0]
        level = dict(zip(problem.programs[week].column_names, columns, strict=True))
        net = defaultdict(
            lambda: np.zeros(3),
            {name: np.full(3, inflow) for name, inflow in zip(node.noise.names, node.noise.values[-1], strict=True)},
        )
        for name, link in (stated["stations"] | stated["arcs"]).items():
            signs = {
                "": 1,
                " turbines": 1,
                " spill": 1,
                " spill over its limit": 1,
                " over its maximum": 1,
                " under its minimum": -1,
            }
            pieces = [
                [sign * level.get(f"flow[{name}{piece}, {block}]", 0) for block in stated["blocks"]]
                for piece, sign in signs.items()
            ]
            flow = np.sum(pieces, axis=0) + link.get("minimum", 0)
            assert flow.min() > -1e-7
            net[link["from"]], net[link["to"]] = net[link["from"]] - flow, net[link["to"]] + flow
        for place in net.keys() - {"SEA", *stated["lakes"]}:
            assert net[place] == pytest.approx(0, abs=1e-6), place
        for lake in stated["lakes"]:
            before = state[problem.states.index(f"storage[{lake}]")]
            assert level[f"storage[{lake}]"] - before == pytest.approx(
                0.0036 * net[lake] @ stated["hours"][week], abs=1e-6
            )
        state = columns[: len(state)]


# In the synthetic folder a week has 100 hours, the dam gives 20 MW, and gas costs 10 x (4 + 0.05 x 20) = 50.
GAS = 200 * 80 * 50
RESISTIVE = 200 * 0.01 * 0.01 * np.array([0.1087125, 0.46742, 0.82247])
FULL = 200 * np.diff([0, 0.14495, 0.32247])
RESISTIVE_MW = FULL @ (1 + RESISTIVE[:2] / 2) + (80 - FULL @ (1 - RESISTIVE[:2] / 2)) * (2 + RESISTIVE[2]) / (
    2 - RESISTIVE[2]
)
STOCK = {
    "fuel_storages": "FUELSTORAGE,INITIAL,CAPACITY,MAX_INJECTION,MAX_WITHDRAW\nField,100,500,na,na",
    "fuel_contracts": weekly("YEAR,WEEK,FIELD", 10),
    "thermal_stations_fuel_storage": "GENERATOR,FUELSTORAGE\ngas,field",
}
TIERS = "SECTOR,TRANCHE,NODE,YEAR,WEEK,LOADBLOCK,MODE,TYPE,BOUND,PRICE\n"
OUTAGES = "YEAR,WEEK,LOADBLOCK,STATION,OUTAGE\n"
BY_HAND = {
    "as it is": ({}, GAS),
    "contingent storage": (
        {
            "reservoir_limits": weekly(
                "YEAR,WEEK,Lake MAX_LEVEL,Lake MIN_1_LEVEL,Lake MIN_1_PENALTY,Lake MIN_2_LEVEL,Lake MIN_2_PENALTY",
                "9,-1.8,1000,-5,9e4",
            )
        },
        GAS - 1000 * 50 + 1800,
    ),
    "resistive losses": (
        {
            "transmission": "FROM_NODE,TO_NODE,CAPACITY,R\nSouth,North,200,0.01",
            "run": FILES["run"] + "\nLoss model,Resistive",
        },
        200 * RESISTIVE_MW * 50,
    ),
    "a fuel stock": (STOCK, 12_000 * 50 + 4000 * 1000),
    "the 2024 fuel files": (
        {"fuel_and_CO2_costs": weekly("YEAR,WEEK,gas,CO2", "1,10"), "fuel_CO2_contents": "coal,GAS\n9,0.2"},
        200 * 80 * 30,
    ),
    "an outage of the direction that has a row": (
        {"transmission_outages": weekly("YEAR,WEEK,South_to_North", 130)},
        200 * (70 * 50 + 10 * 1000),
    ),
    "selectors": (
        {"demand_response": TIERS + "a,b,all;!North,2020-2040,1-9;!2,peak,power,absolute,30,10"},
        GAS - 40 * 30 * 40,
    ),
    "fixed output less its outage": (
        {
            "fixed_generation": "A,B,C,D,E,F\nWind,South,all,all,all,10\nWind,South,all,2,rest,5",
            "generator_outages": OUTAGES + "all,1,all,wind,4",
        },
        GAS - 50 * (2000 + 300 - 400),
    ),
    "a station's last week": (
        {
            "thermal_stations": FILES["thermal_stations"] + "\nOld,South,gas,1,10,0,2000,1,2030,1",
            "generator_outages": OUTAGES,
        },
        GAS - 1000 * 45,
    ),
    "a row's own penalty": (
        {"hydro_arcs": "ORIG,DEST,MIN_FLOW,MAX_FLOW,LB_PENALTY,UB_PENALTY\nLake,SEA,3,NA,10,default"},
        GAS + 200 * 3 * 36,
    ),
    "data_files and a scenario": (
        {f"data_files/{name}": text for name, text in FILES.items() if name != "run"}
        | {"data_files/wet/reservoirs": "RESERVOIR,INI_STATE\nLake,1.8", "run": FILES["run"] + "\nScenario,wet"},
        GAS - 1000 * 50,
    ),
}


@pytest.mark.parametrize("case", BY_HAND)
def test_by_hand(case):
    changes, cost = BY_HAND[case]
    assert solution(built(write_folder(**changes)), "extensive-form").objective.value == pytest.approx(cost)


def test_the_adjustment_widens_each_week_about_its_mean_and_replay_is_not_adjusted():
    process = built(write_folder(), sample_end_year=2002, inflow_correlation_length=4).process
    assert process.nodes[0].noise.values.ravel() == pytest.approx([15 - 20 / 2, 15 + 20 / 2])
    assert process.history().inputs["noise"].ravel().tolist() == [10, 10, 20, 20]


@pytest.mark.parametrize(("weekly_discounting", "weeks"), [(False, 52 / 0.5), (True, 1 / (1 - 0.5 ** (1 / 52)))])
def test_a_steady_state_is_discounted_by_the_week_or_by_the_year(weekly_discounting, weeks):
    problem = built(write_folder(), steady_state=0.5, number_of_weeks=52, weekly_discounting=weekly_discounting)
    assert solution(problem, iterations=60, check_paths=0).objective.value == pytest.approx(weeks * GAS / 2, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"demand_response": TIERS + "a,b,all,all,all,all,energy,absolute,1,1"},
            "demand_response.csv, line 2: .*'energy'",
        ),
        (STOCK | {"fuel_storages": STOCK["fuel_storages"][:-2] + "5"}, "fuel_storages.csv, line 2: MAX_WITHDRAW"),
        ({"hydro_arcs": "ORIG,DEST,MIN_FLOW,MAX_FLOW,DELAY"}, "hydro_arcs.csv, line 1: .*'DELAY'"),
        ({"run": FILES["run"] + "\nRisk lambda,0.2\nRisk beta,0.1"}, "lambda = 0.2, alpha = 0.1"),
        ({"run": FILES["run"].replace("weeks,2", "weeks,two")}, "run.csv, line 4: .*'two'"),
        (
            {"run": FILES["run"].replace("weeks,2", "weeks,53")},
            "hours_per_block.csv: .*week 1 of 2031",
        ),
        ({"run": FILES["run"].replace("end year,2001", "end year,2003")}, "inflows.csv: .*week 1 of 2003"),
        ({"station_outages": weekly("YEAR,WEEK,Dam", 0)}, "station_outages.csv, line 1: .*Gas"),
        (
            {"generator_outages": OUTAGES + "all,1-5,all,Dam,1\nall,2,peak,dam,1"},
            "generator_outages.csv, line 3: .*outage of dam",
        ),
        ({"generator_outages": OUTAGES + "all,all,peek,Dam,1"}, "generator_outages.csv, line 2: 'peek'"),
        ({"reservoirs": FILES["reservoirs"][:-1] + "full"}, "reservoirs.csv, line 2: INI_STATE .*'full'"),
        ({"hydro_stations": FILES["hydro_stations"].replace(",2,", ",-2,")}, "stations Dam specific_power"),
        (
            {"demand_response": TIERS + "a,b,all,all,all,all,power,absolute,1,10,580"},
            "demand_response.csv, line 2: .*11 .*10",
        ),
        ({"demand_response": TIERS[:-1] + ",MAX_HOURS"}, "demand_response.csv, line 1: .*SECTOR,TRANCHE,"),
        ({"generator_outages": "all,all,all,Dam,1"}, "generator_outages.csv, line 1: .*YEAR,WEEK,LOADBLOCK,"),
        (
            {"transmission": "TO_NODE,FROM_NODE,CAPACITY\nSouth,North,200"},
            "transmission.csv, line 1: .*FROM_NODE,TO_NODE",
        ),
        (
            {"transmission": "FROM_NODE,TO_NODE,CAPACITY,X,COST\nSouth,North,200,1,1"},
            "transmission.csv, line 2: .*header.*loss_model",
        ),
        ({"generator_outages": OUTAGES + "2030-2029,all,all,Dam,1"}, "generator_outages.csv, line 2: '2030-2029'"),
        ({"generator_outages": OUTAGES + "all,!52,all,Dam,1"}, "generator_outages.csv, line 2: '!52'"),
        (
            {"thermal_stations": FILES["thermal_stations"][:-1] + "52"},
            "thermal_stations.csv, line 2: .*END_WEEK .*0,52",
        ),
        (
            {"thermal_stations": FILES["thermal_stations"][:-7] + "2019,1,2018,1"},
            "thermal_stations.csv, line 2: .*service",
        ),
        ({"inflows": FILES["inflows"].replace("\n200", "\n")}, "inflows.csv: .*1700 .*2250"),
        ({"lost_load": None}, "folder: .*lost_load.csv"),
    ],
)
def test_what_is_not_supported_or_is_wrong_is_refused_by_name(changes, message):
    with pytest.raises(StudyError, match=message):
        built(write_folder(**changes))


def test_a_study_names_what_it_leaves_out_and_is_run_again_only_if_a_file_changes(cli):
    def run():
        done = cli("run", "study.toml", "--json")
        return json.loads(done.stdout)["runs"][0], done.stderr

    write_folder(index="x", thermal_fuel_supply="x", run=FILES["run"] + "\nNumbr of lakes,3")
    Path("study.toml").write_text('system = { use = "jade", path = "folder" }\nevaluators = [{ use = "backtest" }]')
    first, said = run()
    assert first["metrics"]["backtest.cost"] == pytest.approx(200 * 70 * 50)
    assert [
        name for name in ("index.csv", "thermal_fuel_supply.csv", "Policy name", "Numbr of lakes") if name not in said
    ] == []
    assert run()[0]["reused"]
    Path("folder/thermal_fuel_costs.csv").write_text(FILES["thermal_fuel_costs"].replace("4,20", "5,20"))
    assert run()[0]["metrics"]["objective"] == pytest.approx(1.2 * GAS)


def test_a_terminal_value_needs_rows():
    with pytest.raises(StudyError, match=r"terminal_water_value\.csv .*rows"):
        built(write_folder(terminal_water_value="STORED_ENERGY,VALUE"), terminal_value=True)
