import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace import Quantity
from tests.support.studies import built_in, write_study

QUANTITIES = {"cost": Quantity("€"), "lost": Quantity("MWh", kind="shortfall"), "stock": Quantity("MWh", kind="level")}


@pytest.fixture
def results():
    """Three years of days. The last is held out, and only its first 73 days were observed."""
    times = pd.date_range("2001-01-01", "2003-12-31", tz="UTC")
    observed = np.arange(1095) < 803
    observed[101] = False
    lost = np.zeros(1095)
    # A gap at 101 cuts one spell in two, another spell runs over New Year, and day 900 is not scored.
    lost[[100, 101, 102, 363, 364, 365, 800, 900]] = 5
    values = {"cost": (times.year.to_numpy() - 2000.0)[None], "lost": lost[None], "stock": np.full((1, 1095), 7.0)}
    record = tailrace.Record(times, observed, observed & (times.year < 2003))
    trajectories = tailrace.Trajectories(values, QUANTITIES, tailrace.Timescale(24, "year", 365), record)
    return built_in("backtest").measure(trajectories, tailrace.Context())


def test_figures_are_per_year_of_scored_steps(results):
    years = 802 / 365
    expected = {
        "cost": (364 + 2 * 365 + 3 * 73) / years,
        "lost": 30 / years,
        "stock": 7,
        "loss_of_load_hours": 6 * 24 / years,
        "loss_of_load_probability": 6 / 802,
        "events": 4 / years,
        "longest_event": 72,
        "scored_steps": 802,
        "step_cost_p50": 2,
        "step_cost_cvar": 3,
        "cost_p99": 730,
        "fitted.cost": (364 + 2 * 365) / 729 * 365,
        "held_out.cost": 3 * 365,
        "held_out.events": 5,
    }
    assert {name: results.metrics[name].value for name in expected} == pytest.approx(expected)
    assert (results.metrics["cost"].unit, results.metrics["stock"].unit) == ("€/year", "MWh")


def test_one_year_alone_has_no_standard_error(results):
    assert results.metrics["fitted.cost"].standard_error == pytest.approx(365 / 2, rel=1e-3)
    assert results.metrics["held_out.cost"].standard_error is None


def test_the_table_by_year(results):
    columns = results.tables["by_year"].columns
    assert (columns["year"], columns["sample"]) == ([2001, 2002, 2003], ["fitted", "fitted", "held out"])
    assert (columns["cost"], columns["scored_steps"]) == ([365, 730, 1095], [364, 365, 73])
    assert columns["events"] == pytest.approx([3 * 365 / 364, 0, 5])


def test_a_whole_replay_against_a_plain_loop():
    run = tailrace.run(write_study(), overrides={"evaluators.backtest.first_year": 2002})["averse"]
    arrays = tailrace.Store("tailrace.db").arrays(run.id)
    history = pd.read_csv("load.csv", parse_dates=["day"]).query("day >= '2002'")
    running, costs = 6, []
    for day, load in zip(history["day"], history["load"], strict=True):
        period = pd.Timestamp(2001, day.month, min(day.day, 28) if day.month == 2 else day.day).day_of_year - 1
        output = 6 + 1.5 * running
        costs.append(24 * (0.1 * output + 3 * max(load - output, 0)))
        regime = (load > arrays["input.quantile_curves"][period]).sum()
        running = min(max(running + arrays["actions"][arrays["policy"][period, running, regime]], 0), 6)
    assert run.metrics["backtest.cost"] == pytest.approx(365 * np.mean(costs))


def test_a_process_with_no_history_is_refused():
    with pytest.raises(tailrace.StudyError, match=r"history.*'monte-carlo'"):
        built_in("backtest").paths(tailrace.RegimeProcess(np.ones((1, 1, 1)), np.ones((1, 1, 1))), tailrace.Context())
