"""The report says which case to choose."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace import Metric, Trial
from tailrace._model.words import choice_in_words, setting_in_words, source_in_words
from tailrace._report.choice import Choice
from tailrace._report.finding import findings
from tailrace._report.result import StudyResult
from tests.support import pairings, toy
from tests.support.writing import a_run

YEARS = np.random.default_rng(0).normal(size=30) * 50


def result_of(cases, reward=False, foresight=""):
    """Each case is a cost and a shortfall, or their samples, on top of the same years' luck."""

    def trial(case, cost, lost):
        samples = {"cost": (-1 if reward else 1) * (cost + YEARS), "lost": lost + abs(YEARS)}
        metrics = {
            f"backtest.{'reward' if reward and name == 'cost' else name}": Metric(
                own.mean(), unit, samples=own, headline=True, reward=reward and name == "cost", sampled_on="years"
            )
            for (name, own), unit in zip(samples.items(), ("EUR/year", "MWh/year"), strict=True)
        }
        metrics |= {"hindsight": Metric(1)} if case == foresight else {}
        return Trial({}, [a_run(case=case, estimates=metrics, settings={"objective": {}})])

    trials = {case: trial(case, *own) for case, own in cases.items()}
    return StudyResult("study", [own.runs[0] for own in trials.values()], trials, {})


@pytest.mark.parametrize("reward", [False, True])
def test_each_case_has_its_price_and_the_best_buy_is_the_lowest(reward):
    cases = {
        "seer": (0, 0),
        "base": (100, 50),
        "safest": (300, 10),
        "cap": (130, 20),
        "poor": (140, 30),
        "cheap": (90, 60),
    }
    result = result_of(cases, reward, "seer")
    table = Choice.of(result).table()
    assert table.columns["case"] == ["base", "safest", "cap", "poor", "cheap", "seer"]
    assert table.columns["price of the risk removed"] == pytest.approx([None, 5, 1, 2, None, None])
    assert table.units["price of the risk removed"] == "EUR per MWh"
    assert table.columns["verdict"][2:4] == ["best buy", "dominated by cap"]
    assert findings(result)[0].startswith("The best buy is cap.")


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=2, max_size=6, unique=True))
def test_the_dominated_cases_are_those_off_the_frontier(points):
    result = result_of({str(at): point for at, point in enumerate(points)})
    choice = Choice.of(result)
    efficient = {trial.runs[0].case for trial in choice.trade_off.frontier(result.trials.values())}
    assert set(choice.dominated) == set(result.trials) - efficient


def test_a_case_that_is_never_dearer_is_not_called_the_same():
    once = np.eye(30)[3]
    result = result_of({"base": (100, 5), "never": (100 - 40 * once, 5), "mixed": (100 - 40 * once + once[::-1], 5)})
    never, mixed = (next(line for line in findings(result) if line.startswith(case)) for case in ("never", "mixed"))
    assert ("lower cost in 1 of 30" in never, "cannot be told apart" in mixed) == (True, True)
    assert "never cannot be told apart from base in lost." in str(result)


def test_the_frontier_leads_and_its_bars_are_paired():
    result = toy.run("", "cases = { a = {}, b = { system.x = 0.5 } }", {"path_noise": 1})
    costs = [np.array(run.estimates["monte-carlo.cost"].samples) for run in result.runs]
    axes = tailrace.Store().figures("toy", "frontier")["frontier"].axes[0]
    halves = [np.ptp(bars.lines[2][1].get_segments()[0][:, 1]) / 2 for bars in axes.containers]
    assert halves == pytest.approx([0, 2.0096 * (costs[1] - costs[0]).std(ddof=1) / 50**0.5], rel=1e-4)
    page = tailrace.Store().report("toy", "report.html").read_text()
    assert page.index("What safety costs") < page.index("<nav>")
    assert "/horizon" not in page + str(result)
    assert openpyxl.load_workbook(tailrace.Store().report("toy", "a.xlsx"))["Choice"]["B2"].value == pytest.approx(
        costs[0].mean()
    )


def test_a_choice_names_a_lists_component_and_evaluators_that_are_worded_alike_are_parted():
    run = a_run(
        settings={"constraints": [{"use": "floor"}]}, wordings={"mine": "simulated", "monte-carlo": "simulated"}
    )
    trial = Trial({"constraints.0.price": 30000.0, "objective.alpha": 0.1}, [run])
    assert choice_in_words(trial) == "a floor price of 30,000 and an alpha of 0.1"
    assert len({source_in_words(source, [trial]) for source in run.wordings}) == 2


@pytest.mark.parametrize(
    ("key", "label", "phrase"),
    [
        ("system.extra_load_mw", "extra load (MW)", "an extra load of 373 MW"),
        ("system.extra_load_mw.north", "extra load north (MW)", "an extra load north of 373 MW"),
        ("system.storage.big.cost_per_mw", "storage big cost (per MW)", "a storage big cost of 373 per MW"),
        ("system.units.gas_50_mw.count", "units gas 50 mw count", "a units gas 50 mw count of 373"),
    ],
)
def test_a_unit_that_ends_a_settings_name_follows_its_value(key, label, phrase):
    assert (setting_in_words(key), choice_in_words(Trial({key: 373}, [a_run()]))) == (label, phrase)


@pytest.mark.parametrize(
    ("changes", "is_warned"),
    [
        ({}, True),
        ({"input.stages": 12, "input.scored_stages": 3}, False),
        ({"input.cyclic": True, "system.discount": 0.5}, False),
        ({"system.reservoirs.inflow.initial": 0}, False),
        ({"system.regions.all.demand": 0, "system.spill_cost": 1, "system.reservoirs.inflow.capacity": 1e5}, False),
    ],
)
def test_draining_is_warned_of_only_where_the_end_has_no_value(changes, is_warned):
    study = pairings.study("hydrothermal", "mean", None, "sddp", ["monte-carlo"])
    own = {"system.reservoirs.inflow": {"turbines": 3000, "capacity": 2000, "initial": 1500}} | changes
    (run,) = tailrace.run(study, overrides=own).runs
    assert any("end value" in note.text and note.warning for note in run.notes) == is_warned


@pytest.mark.parametrize(("end_value", "is_warned"), [([], True), ([[1000, 0.001]], False)])
def test_a_systems_own_end_value_counts_even_if_it_is_too_low_to_keep_the_water(end_value, is_warned):
    study = pairings.study("river-system", "mean", None, "sddp", ["monte-carlo"])
    (run,) = tailrace.run(study, overrides={"system.end_value": end_value}).runs
    assert run.metrics["monte-carlo.storage_lake"] < 30
    assert any("end value" in note.text for note in run.notes) == is_warned


def test_a_short_horizon_is_replayed_all_through_history_at_its_own_time_of_day():
    study = {
        "series": {"load": {"use": "synthetic-demand", "years": 2}},
        "input": {"use": "historical-draws", "series": ["load"], "stages": 48, "first_period": 7, "outcomes": 2},
        "system": {"use": "passive"},
        "solver": {"use": "look-ahead", "window": 1},
        "cases": {
            own: {"evaluators": [{"use": "backtest", "episodes": own, "keep_trajectories": True}]}
            for own in ("season", "all")
        },
    }
    result = tailrace.run(study)
    assert [run.metrics["backtest.scored_steps"] for run in result] == [96, 2 * 8760 - 6]
    times = tailrace.Store().arrays(result["all"].id)["backtest.utc_times"]
    assert len(set(times[::48].astype("datetime64[h]").astype(int) % 24)) == 1
    assert any(note.warning and "season" in note.text for note in result["all"].notes)
