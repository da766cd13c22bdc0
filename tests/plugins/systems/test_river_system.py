"""A river system's physics, on cases that are worked by hand. A stage is a day, in which 1 m3/s is 0.0864 Mm3."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import tailrace
import tailrace.testing
from tailrace import Context, Interval, Noise, StagedProcess, StudyError
from tests.support.lakes import on_tree
from tests.support.staged import solution
from tests.support.studies import ROOT, built_in

DAY = 0.0864
FALLING_PENALTIES = [{"depth": 1, "penalty": 9}, {"depth": 1, "penalty": 1}]
DAM = {"from": "lake", "to": "sea", "node": "town", "capacity": 1000, "specific_power": 2}
BASE = {
    "nodes": {"town": {"demand": 100}},
    "lakes": {"lake": {"capacity": 1000, "initial": 0}},
    "stations": {"dam": DAM},
    "thermal": {"gas": {"node": "town", "capacity": 1000, "cost": 50}},
    "by": "stage",
}


def built(inflows=(10,), context=None, unit="m3/s", **settings):
    process = StagedProcess.chain(
        [Noise({"lake": inflow}) for inflow in inflows], step=Interval.parse("day"), unit=unit
    )
    return built_in("river-system", **BASE | settings).build(process, context or Context())


def solved(inflows=(10,), **settings):
    return on_tree(solution(built(inflows, **settings), "extensive-form"))


@pytest.mark.parametrize(("unit", "inflow"), [("m3/s", 10), ("l/s", 10_000)])
def test_water_is_worth_the_gas_that_it_saves(unit, inflow):
    tree = solved([inflow], unit=unit)
    assert (tree["cost"], tree["hydro_energy"]) == pytest.approx((24 * 80 * 50, 24 * 20 / 1000))
    assert (tree["water_value_lake"], tree["price_town"]) == pytest.approx((50, 50))


def test_a_concave_curve_spreads_the_water_and_an_outage_cuts_off_its_top():
    dam = DAM | {"specific_power": None, "curve": [[10, 20], [40, 50]]}
    assert solved([30, 0], stations={"dam": dam})["hydro_energy"] == pytest.approx(24 * (2 * 20 + 10) / 1000)
    tree = solved([30, 0], stations={"dam": dam}, outages={"dam": [[975], [995]]})
    assert tree["hydro_energy"] == pytest.approx(24 * (25 + 5) / 1000)


def test_each_soft_limit_has_its_fine():
    lakes = {"lake": {"capacity": 0, "initial": 0}}
    arcs = {"river": {"from": "lake", "to": "sea", "minimum": 15, "maximum": 20, "over_fine": 7}}
    more = {"lakes": lakes, "arcs": arcs, "stations": {"dam": DAM | {"spillway": 4}}}
    # The lake yields 2 MWh for 1 m3/s in an hour, so the default fines are 1,000 and 100.
    assert solved([10], **more)["flow_fines"] == pytest.approx(24 * 5 * 1000)
    assert solved([600], **more)["flow_fines"] == pytest.approx(24 * (600 - 500 - 20 - 4) * 7)
    assert solved([600], **more | {"arcs": {}})["flow_fines"] == pytest.approx(24 * (600 - 500 - 4) * 100)


@pytest.mark.parametrize(
    ("hours", "arrivals"), [(0, [10, 0, 0]), (6, [8.5, 2.5, 0]), (24, [4, 10, 0]), (36, [4, 7, 5])]
)
def test_water_takes_its_time(hours, arrivals):
    arcs = {"river": {"from": "lake", "to": "weir", "travel_hours": hours, "initial_flow": 4}}
    more = {"lakes": {"lake": {"capacity": 0, "initial": 0}}, "stations": {"dam": DAM | {"from": "weir"}}}
    problem = built([10, 0, 0], arcs=arcs, **more)
    simulated = solution(problem, "extensive-form").policy.simulate(problem.process.scenarios(1), Context().rng)
    assert 1000 * simulated.values["hydro_energy"][0] / 48 == pytest.approx(arrivals)


def test_contingent_storage_is_drawn_as_deep_as_it_pays_and_is_charged_at_each_stage():
    # A Mm3 saves 50 / 0.0018 = 27,778 of gas.
    tranches = [{"depth": 1, "penalty": 10_000}, {"depth": 1, "penalty": 30_000}]
    lakes = {"lake": {"capacity": 9, "initial": 0, "contingent": tranches}}
    nodes = {"town": {"demand": [100, 0]}}
    tree = solved([0, 0], lakes=lakes, nodes=nodes)
    assert (tree["storage_lake"], tree["contingent_cost"]) == pytest.approx((-1, 20_000))


def test_blocks_have_their_own_demand_prices_and_lost_load():
    more = {"blocks": ["peak", "night"], "hours": [4, 20], "nodes": {"town": {"demand": [1200, 500], "fixed": 100}}}
    tiers = {"mills": {"share": 0.05, "price": 300}, "all": {"size": 2000, "price": 900}}
    tree = solved([0], shedding=tiers, **more)
    assert (tree["deficit"], tree["deficit_cost"]) == pytest.approx((400, 4 * (60 * 300 + 40 * 900)))
    assert (tree["loss_of_load_hours"], tree["price_town"]) == pytest.approx((4, (4 * 900 + 20 * 50) / 24))


def test_a_stock_limits_fuel_that_is_paid_for_with_its_carbon():
    coal = {"node": "town", "capacity": 100, "fuel": "coal", "heat_rate": 10, "cost": 1, "stock": "heap"}
    more = {"fuels": {"coal": {"price": [1, 2], "emissions": 0.1}}, "carbon_price": 20}
    stocks = {"heap": {"initial": 5, "capacity": 50, "deliveries": [0, 3]}}
    tree = solved([0, 0], thermal=BASE["thermal"] | {"coal": coal}, stocks=stocks, **more)
    assert (tree["cost"], tree["emissions"]) == pytest.approx((500 * 31 + 300 * 41 + 4000 * 50, 800))


def test_half_of_a_loss_is_at_each_end_and_a_line_goes_both_ways():
    nodes = {"town": {}, "city": {"demand": 50 * 0.99 + 20 * 0.95}}
    lines = {"link": {"from": "city", "to": "town", "capacity": 90, "losses": [[50, 0.02], [100, 0.1]]}}
    tree = solved([0], nodes=nodes, lines=lines)
    assert (tree["cost"], tree["losses"]) == pytest.approx((24 * 50 * (50 * 1.01 + 20 * 1.05), 24 * 3 / 1000))
    assert tree["price_city"] == pytest.approx(50 * 1.05 / 0.95)


def test_the_end_pays_for_what_storage_lacks_apart_from_the_cost():
    problem = built([50], end_value=[[1, 80], [3, 20]])
    found = solution(problem, "extensive-form")
    tree = on_tree(found)
    assert (tree["storage"], tree["end_cost"], tree["cost"]) == pytest.approx((1, 40_000, 1000 * 50))
    assert found.objective.value == pytest.approx(90_000)


def test_slack_water_is_added_only_for_a_negative_inflow():
    assert "water_slack" not in built().quantities
    assert solved([[-5, 10]])["water_slack"] == pytest.approx(5 * DAY / 2)


def test_parts_and_amounts_come_from_tables_as_they_do_from_the_study():
    Path("plants.csv").write_text("Name;node;capacity (GW);cost;fuel\ngas;town;0,06;50;\n\noil;town;1;99,5;\n")
    Path("load.csv").write_text("stage,night,peak\n2,50,120\n1,30,100\n3,0,0\n")
    blocks = {"blocks": ["peak", "night"], "hours": [4, 20]}
    read = solved([0, 0, 0], thermal={"path": "plants.csv"}, nodes={"town": {"demand": {"path": "load.csv"}}}, **blocks)
    assert read["cost"] == pytest.approx(20 * 80 * 50 + 4 * 120 * 50 + 4 * 100 * 99.5)
    Path("plants.csv").write_text("name,node,capacity,heat_rate\ngas,town,1,\noil,town,1,-3\n")
    with pytest.raises(StudyError, match=r"plants.csv, line 3, column 'heat_rate': '-3'"):
        built(thermal={"path": "plants.csv"})


@pytest.mark.parametrize(
    ("settings", "setting", "pattern"),
    [
        ({"stations": {"dam": DAM | {"to": "see"}}}, "stations.dam.to", "'see'"),
        ({"stations": {"dam": DAM | {"node": "twon"}}}, "stations.dam.node", "'twon'.*'town'"),
        (
            {"stations": {"dam": DAM | {"to": "pool"}}, "arcs": {"pump": {"from": "pool", "to": "lake"}}},
            None,
            "'lake'.*cycle",
        ),
        ({"nodes": {"town": {"demand": 1}, "a.b": {"demand": 1}, "a_b": {"demand": 1}}}, None, "'a.b'.*'a_b'"),
        (
            {"lakes": {"lake": {"capacity": 9, "initial": 0, "contingent": FALLING_PENALTIES}}},
            "lakes.lake.contingent.1.penalty",
            "tranche",
        ),
        ({"outages": {"damm": 1}}, "outages.damm", "'dam'"),
        ({"arcs": {"a": {"from": "lake", "to": "sea", "minimum": 2, "maximum": 1}}}, "arcs.a.maximum", "minimum"),
        ({"shedding": {"all": {"price": 9}}}, "shedding.all", "share.*size"),
        ({"lakes": {"lake": {"capacity": 9, "initial": -1}}}, "lakes.lake.initial", "-1 .* 0"),
        ({"nodes": {"town": {"demand": [1, 2, 3]}}}, "nodes.town.demand", r"\b1\b.*\b3\b"),
    ],
)
def test_mistakes(settings, setting, pattern):
    with pytest.raises(StudyError, match=pattern) as refusal:
        built(**settings)
    assert refusal.value.setting == setting


def test_a_curve_that_is_not_concave_is_refused_with_its_slopes():
    with pytest.raises(ValueError, match=r"\[1\.0, 4\.0\]"):
        built(stations={"dam": DAM | {"specific_power": None, "curve": [[1, 1], [2, 5]]}})


def test_an_inflow_that_goes_nowhere_and_a_place_that_nothing_feeds_are_warned_of():
    context = Context()
    built(context=context, lakes={}, stations={"dam": DAM | {"from": "laek"}})
    unused_input, unfed_place = (note.text for note in context.notes if note.warning)
    assert unused_input.endswith(": lake")
    assert "'laek'" in unfed_place


@pytest.mark.parametrize("model", ["historical-draws", "periodic-ar"])
def test_the_demo_takes_any_inflow_model_and_its_order_of_keys_changes_nothing(model):
    short = {"input.use": model, "input.stages": 3, "input.outcomes": 3, "solver": {"use": "extensive-form"}}
    system = tomllib.loads((ROOT / "studies/river-demo.toml").read_text())["system"]
    turned = {
        f"system.{name}": dict(reversed(table.items())) for name, table in system.items() if isinstance(table, dict)
    }
    one, other = (
        tailrace.run("river-demo", cases=["neutral"], overrides=short | {"evaluators": []} | reordering)["neutral"]
        for reordering in ({}, turned)
    )
    assert one.metrics["objective"] == other.metrics["objective"] > 0
    assert np.array(one.tables["system.lakes"].columns["yield"]) == pytest.approx(np.array([1.65, 0.55]) / 3.6)


def test_with_no_lake_a_flow_limit_is_fined_by_the_best_junctions_yield():
    arcs = {"river": {"from": "lake", "to": "sea", "minimum": 15}}
    assert solved([10], lakes={}, arcs=arcs)["flow_fines"] == pytest.approx(24 * 5 * 1000)


@pytest.mark.parametrize(("fines", "warnings"), [({}, 1), ({"over_fine": 7}, 1), ({"under_fine": 7}, 0)])
def test_with_no_station_a_flow_limit_with_no_fine_of_its_own_is_warned_of(fines, warnings):
    context = Context()
    built(context=context, stations={}, arcs={"river": {"from": "lake", "to": "sea", "minimum": 15, **fines}})
    assert sum(note.warning and "'river'" in note.text for note in context.notes) == warnings


WHOLE = "cost_with_end_value"
SHORT_DEMO = 'extends = "river-demo"\ncases = false\ninput = { stages = 3, outcomes = 3 }\nsolver.iterations = 10\n'


class PeakFlow(tailrace.Constraint[tailrace.StagedLp]):
    """A least flow through a station at peak."""

    name = "peak-flow"
    variable: str = tailrace.setting("flow[lower turbines, peak]", description="The flow")

    def apply(self, problem, context):
        return problem.extended(lambda stage: stage.require(stage.variables[self.variable] >= 20))


def test_cases_are_compared_with_the_terminal_value_of_the_water_that_they_leave():
    Path("short.toml").write_text(SHORT_DEMO + 'evaluators = [{ use = "monte-carlo", paths = 5 }]')
    result = tailrace.run("short.toml")
    cost, end, whole = (result["base"].metrics[f"monte-carlo.{name}"] for name in ("cost", "end_cost", WHOLE))
    assert (whole, end > 0) == (pytest.approx(cost + end), True)
    assert tailrace.TradeOff.of(result.trials.values()) == tailrace.TradeOff(
        f"monte-carlo.{WHOLE}", "monte-carlo.deficit"
    )


@pytest.mark.parametrize(
    ("named", "by", "cost"),
    [
        ({}, WHOLE, WHOLE),
        ({"use": "refine", "rounds": 1}, WHOLE, WHOLE),
        ({"by": "monte-carlo.end_cost"}, "end_cost", WHOLE),
        ({"by": "monte-carlo.cost"}, "cost", "cost"),
        ({"cost": "monte-carlo.cost"}, "cost", "cost"),
    ],
)
def test_a_search_counts_the_terminal_value_unless_it_is_told_not_to(named, by, cost):
    Path("short.toml").write_text(SHORT_DEMO + 'evaluators = [{ use = "monte-carlo", paths = 5 }]')
    # Water is worth more than gas, so a larger plant costs more in fuel and less in all.
    settings = {
        "system.end_value": [[1000, 300]],
        "search": {"use": "grid", "over": {"system.thermal.combined-cycle.capacity": [110, 130]}} | named,
    }
    search = tailrace.run("short.toml", overrides=settings).searches["base"]

    def best(measure):
        return min(search.trials, key=lambda trial: trial.runs[0].metrics[f"monte-carlo.{measure}"]).parameters

    assert best("cost") != best(WHOLE)
    assert search.chosen.parameters == best(by)
    (stored,) = tailrace.Store("tailrace.db").searches("short")
    assert (stored.settings["by"], stored.settings["cost"]) == (f"monte-carlo.{by}", f"monte-carlo.{cost}")


def test_a_constraint_on_a_rivers_variables_is_checked_on_a_study():
    Path("short.toml").write_text(SHORT_DEMO)
    tailrace.testing.check_constraint(PeakFlow(), "short.toml")
    with pytest.raises(tailrace.testing.ConformanceError, match=r"'flow\[lower turbines, peak\]'"):
        tailrace.testing.check_constraint(PeakFlow(variable="flow[lower,peak]"), "short.toml")
    with pytest.raises(tailrace.testing.ConformanceError, match="as problem"):
        tailrace.testing.check_constraint(PeakFlow())
