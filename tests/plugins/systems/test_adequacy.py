"""Stating a fleet, and studies of one: pairing, targets and ELCC."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace
from tests.support.fleets import FLAKY, fleet, promised, simulated, unit, unserved
from tests.support.studies import built_in, series

LOAD = 45 + 25 * np.sin(np.arange(200) / 4)
ROWS = ["1,20,0.1,9", "1,20,0.2,9", "2,20,0.1,9", "2,15.5,0.05,30"]


def table(rows, header="bus,capacity_mw,forced_outage_rate,mttr_h", **more):
    Path("units.csv").write_text("\n".join([header, *rows]))
    return {"path": "units.csv", **more}


def numbers_in_warning(context):
    (warning,) = (note.text for note in context.notes if note.warning)
    return [int(number) for number in re.findall(r"\d+", warning)]


def test_a_unit_meets_the_same_outages_whatever_else_is_in_the_table():
    lost = unserved(fleet(LOAD, units=table(ROWS)), 100)
    assert len(set(lost)) > 90
    assert np.array_equal(lost, unserved(fleet(LOAD, units=table(["0,0,0.5,2", *ROWS[::-1]])), 100))
    fewer = unserved(fleet(LOAD, units=table(ROWS[:3])), 100)
    assert (fewer >= lost).all()
    assert np.array_equal(fewer, unserved(fleet(LOAD, units=table(ROWS), retired=["15.5 MW at 2 #1"]), 100))


def test_a_table_of_anothers_making():
    rows = ["a,1,0.02,gas,0.1,9,x", "b,2,0.03,coal,0.2,9,y", "c,2,9,wind,,,z"]
    columns = {"name": "ID", "capacity_mw": "Size (GW)", "forced_outage_rate": "FOR"}
    units = table(rows, "ID,Bus,Size (GW),Fuel,FOR,mttr_h,Owner", columns=columns, where={"Fuel": ["gas", "coal"]})
    loads, context = {"north": LOAD / 2, "south": LOAD / 3}, tailrace.Context()
    read = fleet(loads, context, units=units, buses={"north": [1], "south": [2]})
    stated = {"a": unit(20, area="north", forced_outage_rate=0.1), "b": unit(30, area="south", mttf_h=36)}
    del stated["b"]["forced_outage_rate"]
    assert unserved(read, 50) == pytest.approx(unserved(fleet(loads, units=stated, mttr_h=9), 50))
    assert [note.count for note in context.notes if re.search(r"units\.csv.*\b(Owner|where)\b", note.text)] == [1, 1]


def test_units_of_measure_do_not_matter_and_renewables_and_extra_load_do():
    units, wind = {"gas": unit(20, count=3, **FLAKY)}, np.linspace(0, 1, 200)
    context = tailrace.Context(series={"wind": series(wind, unit=""), "sun": series(1000 * wind, unit="kW")})
    renewables = {"wind": {"series": "wind", "capacity_mw": 8, "cost_per_mw": 3}, "sun": {"series": "sun"}}
    given = fleet(series(LOAD / 1000, unit="GW"), context, units=units, renewables=renewables, extra_load_mw=2)
    assert promised(given) == pytest.approx(promised(fleet(LOAD + 2 - 9 * wind, units=units)) | {"cost": 24})
    shared = fleet({"a": [10], "b": [30]}, extra_load_mw=8)
    assert shared.process.net_load_mw.tolist() == [[12], [36]]


def test_only_whole_years_are_kept_and_that_is_said():
    context = tailrace.Context()
    problem = fleet(series(np.ones(8760 + 48), start="2020-12-31"), context)
    assert problem.process.starts.tolist() == [0, 8760]
    assert numbers_in_warning(context) == [48]


@pytest.mark.parametrize(
    ("load", "settings", "setting", "named"),
    [
        ([1, np.nan], {}, None, "'load'.*2020-01-01 01:00"),
        (series([1, 2], step="day"), {}, None, "'load'.*'resample'"),
        (series([1], unit="m/s"), {}, None, "'load'.*m/s"),
        ([1], {"units": {"a": unit(1, forced_outage_rate=0.1)}}, "units", "'a'.*mttr_h"),
        ([1], {"additions": {"a": unit(1, forced_outage_rate=0.9, mttr_h=2)}}, "additions", r"'a'.*0\.222 h"),
        ([1], {"units": {"a": unit(1)}, "additions": {"a": unit(1)}}, "additions", "'a'.*retired"),
        ([1], {"units": {"a": unit(1, area="x")}}, "units", "'a'.*'x'"),
        (
            [1],
            {"units": {"a": unit(1, maintenance_start_week=2, maintenance_weeks=1)}},
            "units",
            "'a'.*maintenance_start_week",
        ),
        ([1], {"retired": ["a"]}, "retired", "'a'"),
        ({"a": [1], "b": [1]}, {"storage": {"a": {"power_mw": 1, "hours": 1}}}, "storage", "'a'.*area"),
        ({"a": [1]}, {"units": {"a": unit(1, bus=3)}, "buses": {"a": [1]}}, "units", "'a'.*'3'"),
        ({"a": [1]}, {"extra_load_mw": {"b": 1}}, "extra_load_mw", "'b'"),
        ([2], {"renewables": {"a": {"series": "load", "capacity_mw": 1}}}, "renewables.a", "'load'.*MW.*capacity_mw"),
    ],
)
def test_mistakes(load, settings, setting, named):
    with pytest.raises(tailrace.StudyError, match=named) as caught:
        fleet(load, **settings)
    assert caught.value.setting == setting


def test_a_rate_that_its_mean_times_contradict_is_refused_by_line():
    with pytest.raises(tailrace.StudyError, match=r"units.csv, line 3.* 0\.1\b.* 0\.2\b"):
        fleet([1], units=table(["9,0.1,90,10", "9,0.2,90,10"], "capacity_mw,forced_outage_rate,mttf_h,mttr_h"))


@pytest.mark.parametrize(
    ("setting", "heading", "cell"),
    [
        ("forced_outage_rate", "FOR %", "10"),
        ("forced_outage_rate", "FOR", "10%"),
        ("mttr_h", "MTTR (days)", "2"),
        ("maintenance_weeks", "outage_days", "3.5"),
        ("cost_per_mw", "Cost ($/kW-yr)", "0.09"),
        ("cost_per_mw", "cost_per_kw", "0.09"),
    ],
)
def test_a_headings_unit_is_converted(setting, heading, cell):
    row = unit(20, forced_outage_rate=0.1, mttr_h=48, maintenance_start_week=1, maintenance_weeks=0.5, cost_per_mw=90)
    theirs = {heading if key == setting else key: cell if key == setting else str(own) for key, own in row.items()}
    read = fleet(LOAD, units=table([",".join(theirs.values())], ",".join(theirs), columns={setting: heading}))
    stated = fleet(LOAD, units={"20 MW #1": row})
    assert [read.cost, *unserved(read, 20)] == pytest.approx([stated.cost, *unserved(stated, 20)])


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [("mttf_h", "=9*9", "formula"), ("FOR (%)", 0.1, "'FOR (%)'"), ("Counts", 2, "'Counts'")],
)
def test_what_a_workbook_may_not_mean_gets_a_warning(heading, cell, cause):
    pd.DataFrame([{"MW": 9, "FOR": 0.1, "mttr_h": 9, heading: cell}]).to_excel("units.xlsx", index=False)
    columns = {"capacity_mw": "MW", "forced_outage_rate": heading if "FOR" in heading else "FOR"}
    fleet([1], context := tailrace.Context(), units={"path": "units.xlsx", "columns": columns})
    assert [cause in note.text for note in context.notes if note.warning] == [True]


@pytest.mark.parametrize("heading", ["Cost (k$/MW)", "Cost (MEUR/MW)", "$/kW-month", "cost_per_mw_day"])
def test_a_cost_on_another_scale_is_refused(heading):
    with pytest.raises(tailrace.StudyError, match=f"{re.escape(repr(heading))}.*per MW"):
        fleet(
            [1], units=table(["9,0,90"], f"capacity_mw,forced_outage_rate,{heading}", columns={"cost_per_mw": heading})
        )


def test_a_huge_line_is_no_limit_and_a_huge_unit_is_refused():
    units = {area: unit(20.1, area=area, count=2, **FLAKY) for area in "ab"}
    lost = [
        unserved(
            fleet(
                {"a": LOAD, "b": LOAD / 3},
                units=units,
                lines={"tie": {"from": "a", "to": "b", "capacity_mw": mw, **FLAKY}},
            ),
            20,
        )
        for mw in (100, 1e19)
    ]
    assert lost[0] == pytest.approx(lost[1])
    with pytest.raises(tailrace.StudyError, match=r"line 6, column 'capacity_mw'"):
        fleet([1], units=table([*ROWS, "1,1e18,0.5,9"]))


def test_each_area_has_its_own_figures_and_few_losses_get_a_warning():
    problem = fleet({"a": [12, 13, 5, 11], "b": [5, 5, 17, 5]}, units={area: unit(10, area=area) for area in "ab"})
    metrics = built_in("monte-carlo").measure(simulated(problem, 3), context := tailrace.Context()).metrics
    names = ("curtailed_energy", "curtailed_energy_cvar", "loss_of_load_hours", "loss_of_load_peak_days", "events")
    found = [[metrics[place + name].value for name in names] for place in ("", "area_a.", "area_b.")]
    assert found == [[13, 13, 4, 1, 1], [6, 6, 3, 1, 2], [7, 7, 1, 1, 1]]
    assert numbers_in_warning(context)[:2] == [3, 3]


def test_a_bad_cell_gets_no_advice_of_a_setting_that_the_table_lacks():
    with pytest.raises(tailrace.StudyError, match=r"line 6.*'about 9'") as caught:
        fleet([1], units=table([*ROWS, "1,about 9,0.1,9"]))
    assert "missing" not in str(caught.value)


def test_a_row_of_totals_is_no_unit():
    with pytest.raises(tailrace.StudyError, match=r"line 6.*'Total'.*total"):
        fleet([1], units=table([*ROWS, "Total,75.5,0.1,9"]))


def test_years_may_lack_their_leap_day_and_only_a_whole_one_wraps_maintenance():
    units = {"a": unit(9, maintenance_start_week=2, maintenance_weeks=52)}
    load = np.ones(8784 + 8760)
    load[59 * 24 : 60 * 24] = np.nan
    assert (unserved(fleet(load, units=units), 9) == 52 * 168).all()
    assert unserved(fleet(load[:200], units=units))[0] == 200 - 168


def search(by, paths, **settings):
    """On the first small system of PRAS, with a fourth unit."""
    load = pd.Series([20.0, 22, 20, 16], pd.date_range("2020-01-01", periods=4, freq="h", tz="UTC"))
    study = {
        "name": "small",
        "series": {"load": {"use": "pandas", "data": load, "unit": "MW"}},
        "system": {"use": "adequacy", "load": "load", "units": {"gas": unit(10, count=3, **FLAKY)}}
        | {"additions": {"new": unit(10, cost_per_mw=1, **FLAKY), "firm": unit(0)}},
        "evaluators": [{"use": "monte-carlo", "paths": paths}],
        "search": {"use": "target", "by": by, **settings},
    }
    (result,) = tailrace.run(study, progress=False).searches.values()
    return result


ELCC = {"match": {"system.additions.new.count": 0}, "rounds": 6}


def interval(result):
    return [float(end) for end in re.search(r"interval is (\S+) to (\S+)\.(?: |$)", result.reason).groups()]


def test_the_elcc_is_that_of_pras_and_a_simulated_interval_holds_it():
    whole = search("promised.curtailed_energy", 2, over={"system.extra_load_mw": [0, 10]}, **ELCC)
    assert whole.chosen.parameters == {"system.extra_load_mw": 7}
    assert re.search(r"\b7 \w+ 8\b", whole.reason)
    over, gas = {"system.extra_load_mw": [6.0, 9.0]}, {"gas": unit(10, count=4, **FLAKY)}
    low, high = interval(search("monte-carlo.curtailed_energy", 3000, over=over, **ELCC))
    risks = [promised(fleet([20, 22, 20, 16], units=gas, extra_load_mw=end))["curtailed_energy"] for end in (low, high)]
    assert risks[0] < 1.59 < risks[1]
    assert 0.1 < high - low < 1.5


def test_a_setting_that_lowers_risk_is_matched_from_above_and_a_narrow_range_finds_nothing():
    firm = "system.additions.firm.capacity_mw"
    found = search("promised.curtailed_energy", 2, over={firm: [0, 10]}, match={firm: 4}, rounds=4)
    assert found.chosen.parameters == {firm: 4}
    assert search("promised.curtailed_energy", 2, over={"system.extra_load_mw": [0, 1]}, **ELCC).chosen is None


def test_the_cheapest_addition_that_meets_a_target():
    found = search("monte-carlo.loss_of_load_hours", 3000, over={"system.additions.new.count": [0, 1, 2, 3]}, limit=0.1)
    assert (found.chosen.parameters, found.chosen.runs[0].metrics["monte-carlo.cost"]) == (
        {"system.additions.new.count": 1},
        10,
    )


def test_with_no_costs_the_least_addition_is_chosen_in_any_order():
    firm, costless = "system.additions.firm.capacity_mw", {"system.additions.new.cost_per_mw": [0]}
    for sizes in ([0, 10, 20], [20, 10, 0]):
        found = search("promised.loss_of_load_hours", 2, over={firm: sizes, **costless}, limit=0.01)
        assert found.chosen.parameters[firm] == 10


def test_nothing_is_matched_to_a_run_that_loses_nothing():
    over, match = {"system.extra_load_mw": [-50, 50]}, {"system.extra_load_mw": -30}
    assert search("promised.curtailed_energy", 2, over=over, match=match, rounds=2).chosen is None
