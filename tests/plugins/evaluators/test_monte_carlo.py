import numpy as np
import pytest
from scipy import stats

import tailrace
from tests.support.studies import built_in, write_study

EVALUATOR = built_in("monte-carlo", quantiles=[0.5, 0.9], alpha=0.05)


def measure(cost):
    timescale = tailrace.Timescale(1, "year", cost.shape[1])
    trajectories = tailrace.Trajectories({"cost": cost}, {"cost": tailrace.Quantity("€")}, timescale)
    return EVALUATOR.measure(trajectories, tailrace.Context()).metrics


def test_costs_of_one_to_a_hundred():
    metrics = measure(np.arange(1.0, 101)[:, None])
    assert [metrics[name].value for name in ("cost", "cost_p50", "cost_p90", "cost_cvar")] == pytest.approx(
        [50.5, 50, 90, 98]
    )
    assert metrics["cost"].standard_error == pytest.approx(stats.sem(range(1, 101)))
    assert "events" not in metrics


@pytest.mark.parametrize("name", ["cost", "cost_p50", "cost_p90", "cost_cvar", "step_cost_p90", "step_cost_cvar"])
def test_standard_errors_match_the_spread_between_repeats_though_steps_are_correlated(name):
    rng = np.random.default_rng(0)
    repeats = [measure(rng.normal(size=(300, 1)) + rng.normal(size=(300, 10)))[name] for _ in range(200)]
    spread = np.std([metric.value for metric in repeats])
    assert np.mean([metric.standard_error for metric in repeats]) == pytest.approx(spread, rel=0.2)
    assert np.mean(repeats[0].samples) == pytest.approx(repeats[0].value)


def test_simulation_keeps_the_promise():
    for run in tailrace.run(write_study(), overrides={"evaluators.monte-carlo.paths": 400}).runs:
        for name in ("cost", "curtailed_energy", "loss_of_load_hours"):
            estimate = run.estimates[f"monte-carlo.{name}"]
            assert estimate.value == pytest.approx(run.metrics[f"promised.{name}"], abs=4 * estimate.standard_error)


def test_tails_and_exceedance_of_any_quantity():
    values = {"cost": np.zeros((100, 2)), "spill": np.arange(1, 101)[:, None] * [0.25, 0.75]}
    quantities = dict.fromkeys(values, tailrace.Quantity("MWh"))
    trajectories = tailrace.Trajectories(values, quantities, tailrace.Timescale(None, "horizon", 2))
    evaluator = type(EVALUATOR)
    metrics = (
        evaluator(thresholds={"spill": [98]}, headlines=["spill_p90"]).measure(trajectories, tailrace.Context()).metrics
    )
    assert [metrics[f"spill_{name}"].value for name in ("bpoe_98", "poe_98", "cvar", "p90")] == pytest.approx(
        [0.05, 0.02, 98, 90]
    )
    assert metrics["spill_p90"].headline
    with pytest.raises(tailrace.StudyError, match=r"'spil'.*'spill'") as caught:
        evaluator(tails=["spil"]).measure(trajectories, tailrace.Context())
    assert caught.value.setting == "tails"


@pytest.mark.parametrize(
    ("paths", "settings", "warns"),
    [(20, {}, True), (21, {}, False), (20, {"alpha": 0.1}, False), (20, {"batch": 1}, False)],
)
def test_a_headline_tail_that_is_one_path_gets_a_warning(paths, settings, warns):
    cost, context = np.arange(float(paths))[:, None], tailrace.Context()
    timescale = tailrace.Timescale(1, "year", 1)
    trajectories = tailrace.Trajectories({"cost": cost}, {"cost": tailrace.Quantity("€")}, timescale)
    built_in("monte-carlo", headlines=["cost_cvar"], **settings).measure(trajectories, context)
    assert [note.warning and "cost_cvar" in note.text and " 20 " in note.text for note in context.notes] == [
        True
    ] * warns
