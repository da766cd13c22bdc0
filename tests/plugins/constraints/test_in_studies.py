import json
import re

import numpy as np
import pandas as pd
import pytest

import tailrace
from tests.support.studies import SMALL, built_in, read, write_study


def run(*constraints, **overrides):
    overrides = {"constraints": list(constraints)} | overrides
    return tailrace.run(write_study(), cases=["neutral"], overrides=overrides, progress=False)["neutral"]


def test_the_shadow_price_is_the_slope_of_the_cost():
    tight, loose = (run({"use": "curtailment-cap", "limit": limit}).metrics for limit in (20, 20.01))
    assert tight["promised.curtailed_energy"] == pytest.approx(20)
    assert tight["curtailment-cap.slack"] == pytest.approx(0, abs=1e-6)
    slope = (tight["promised.cost"] - loose["promised.cost"]) / 0.01
    assert tight["curtailment-cap.shadow_price"] == pytest.approx(slope, rel=2e-3)


def test_a_loose_cap_has_slack_and_no_price_and_a_second_cap_gets_a_number():
    free = run().metrics
    capped = run({"use": "curtailment-cap", "limit": 1e4}, {"use": "curtailment-cap", "limit": 500, "per": "day"})
    assert capped.metrics["objective"] == pytest.approx(free["objective"])
    assert capped.metrics["curtailment-cap.slack"] == pytest.approx(1e4 - free["promised.curtailed_energy"])
    assert capped.metrics["curtailment-cap.shadow_price"] == 0
    assert sum(capped.tables["curtailment-cap-2.parts"].columns["promised"]) == pytest.approx(
        free["promised.curtailed_energy"]
    )


def test_an_infeasible_case_is_stored_with_the_least_that_can_be_met(cli):
    text = (
        SMALL.replace("units = 6", "units = 3")
        + '[cases.capped]\nconstraints = [{ use = "curtailment-cap", limit = 1 }]'
    )
    result = cli("run", write_study(text), "--json")
    *others, capped = json.loads(result.stdout)["runs"]
    assert (result.exit_code, capped["status"], others[0]["status"]) == (1, "infeasible", "done")
    least = float(re.fullmatch(r"curtailment-cap .* 1 GWh/year\b.* ([\d.e+-]+)\.", capped["error"])[1])
    everything_on = run(**{"system.units": 3, "system.fuel_cost": 0})
    assert least == pytest.approx(everything_on.metrics["promised.curtailed_energy"], rel=1e-5)
    assert "capped is infeasible: curtailment-cap" in cli("run", write_study(text)).stdout


def test_an_impossible_ban_is_named_among_others():
    result = run(
        {"use": "mean-limit", "quantity": "cost", "limit": 1e6},
        {"use": "consecutive-curtailment-cap", "steps": 2},
        **{"system.units": 3},
    )
    assert result.status == "infeasible"
    assert re.match(r"consecutive-curtailment-cap .* 0 of steps", result.error)


def test_history_that_breaks_a_cap_gets_a_warning_beside_the_results(cli):
    study = write_study(SMALL + '[cases.never]\nconstraints = [{ use = "curtailment-probability-cap", limit = 0 }]')
    printed = cli("run", study)
    never = tailrace.run(study)["never"]
    steps = round(never.metrics["backtest.loss_of_load_probability"] * never.metrics["backtest.scored_steps"])
    assert never.metrics["promised.loss_of_load_hours"] == 0 < steps
    for stream in (printed.stdout, printed.stderr):
        assert re.search(f"never: .*history .*curtailment-probability-cap.* {steps} steps", stream)
    assert not any(note.warning for note in run({"use": "curtailment-cap", "limit": 1e4}).notes)


def test_a_broken_daily_cap_is_warned_of_with_its_count_of_days():
    evaluators = [{"use": "backtest", "keep_trajectories": True}]
    capped = run({"use": "curtailment-cap", "limit": 0.3, "per": "day"}, evaluators=evaluators)
    (warning,) = (note.text for note in capped.notes if note.warning and "curtailment-cap" in note.text)
    arrays = tailrace.Store("tailrace.db").arrays(capped.id)
    days = pd.DatetimeIndex(arrays["backtest.utc_times"]).strftime("%m-%d").str.replace("02-29", "02-28")
    means = pd.Series(arrays["backtest.trajectories.curtailed_energy"][0]).groupby(days).mean()
    assert re.findall(r"\d[\d.]*", warning) == [f"{means.max():.4g}", "0.3", str((means > 0.3).sum()), "365"]


def test_a_state_that_cannot_keep_a_ban_takes_the_quickest_way_out_and_is_counted():
    never = run({"use": "curtailment-cap", "limit": 0}, **{"system.initial_units": 0})
    arrays = tailrace.Store("tailrace.db").arrays(never.id)
    assert (arrays["actions"][arrays["policy"][:, 0]] == 1).all()
    assert never.tables["backtest.by_year"].columns["forced_steps"][0] >= 3
    assert never.metrics["monte-carlo.forced_steps"] == 0


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ({"use": "mean-limit", "quantity": "thermal", "limit": 1}, "quantity: .*'thermal'.*'thermal_energy'"),
        ({"use": "curtailment-cap", "limit": -1}, "limit: .*-1"),
    ],
)
def test_a_wrong_constraint_is_refused_before_anything_runs(constraint, message):
    with pytest.raises(tailrace.StudyError, match=message):
        run(constraint)


def test_a_daily_cap_needs_steps_of_a_day_or_less():
    with pytest.raises(tailrace.StudyError, match=r"per: .*week"):
        tailrace.validate(
            "reservoir-demo", overrides={"constraints": [{"use": "curtailment-cap", "per": "day", "limit": 1}]}
        )


@pytest.fixture(scope="module")
def six_weeks():
    """With 42 days, which are too many caps for mixing whole policies."""
    context = tailrace.Context(series={"a": read("synthetic-demand", years=3)[0]})
    year = built_in("quantile-fourier", series="a", quantiles=[0.3, 0.8], outcomes=6).fit(context)
    process = tailrace.RegimeProcess(
        year.transition[4000:4336], year.values[4000:4336], "GW", tailrace.Interval.parse("3h")
    )
    return built_in("thermal-backup", units=7, unit_gw=2, base_gw=10).build(process, context)


@pytest.mark.parametrize(
    "constraints",
    [
        [("curtailment-cap", {"per": "day", "limit": 0.3})],
        [("curtailment-probability-cap", {"per": "day", "limit": 0.01}), ("curtailment-cap", {"limit": 40})],
        [("curtailment-cap", {"per": "day", "limit": 0.1}), ("consecutive-curtailment-cap", {"steps": 2})],
    ],
)
@pytest.mark.slow
def test_many_daily_caps_are_met_at_nearly_the_lps_cost(six_weeks, constraints, monkeypatch):
    monkeypatch.setattr("tailrace_plugins.solvers.mdp.capped._LARGEST_QUICK_LP", 0)
    mdp, context = six_weeks, tailrace.Context()
    for name, options in constraints:
        mdp = built_in(name, **options).apply(mdp, context)
    annealed, exact = (
        built_in(name).solve(mdp, tailrace.MeanCvar(), context) for name in ("cyclic-dp", "occupation-lp")
    )
    optimum, metrics = exact.objective.value, annealed.policy.results().metrics
    assert annealed.results.metrics["lower_bound"].value - 1e-7 <= optimum <= annealed.objective.value + 1e-7
    assert annealed.objective.value == pytest.approx(optimum, rel=1e-6)
    assert min(metrics[f"{cap.name}.slack"].value for cap in mdp.caps) >= -1e-9
    assert np.isclose(annealed.policy.chances.sum(axis=3), 1).all()
