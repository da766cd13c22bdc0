import numpy as np
import pytest

import tailrace
from tests.support.studies import built_in, series

WEEK = tailrace.Interval.parse("week")


def solve(inflows_mw, **settings):
    values = np.array(inflows_mw, float)[:, None]
    context = tailrace.Context()
    mdp = built_in("reservoir", **settings).build(
        tailrace.RegimeProcess(np.ones((len(values), 1, 1)), values, "MW", WEEK), context
    )
    return built_in("cyclic-dp").solve(mdp, tailrace.MeanCvar(), context), context


def test_steps_by_hand():
    mdp = solve([[0]])[0].policy.mdp
    step = mdp.step(0, np.array([1, 10, 50]), np.array([9, 2, 0]), np.array([240.0, 360, 2000]))
    assert step.next_state.tolist() == [0, 7, 50]
    assert step.cost == pytest.approx(168 * np.array([900 * 50 + 200 * 1000, 700 * 50, 900 * 50]))
    assert step.quantities["spilled_energy"] == pytest.approx([0, 0, 15 * 16.8])


def test_water_is_worth_the_fuel_it_saves_or_the_load_it_keeps_or_nothing():
    def water_values(inflow_mw):
        return solve([[inflow_mw]] * 2)[0].policy.results().arrays["water_values"]

    assert water_values(900)[:, :40] == pytest.approx(50)
    assert water_values(200)[:, :3] == pytest.approx(1000)
    assert water_values(2000) == pytest.approx(0, abs=1e-6)


def test_a_negative_inflow_is_counted():
    assert solve([[-300, 900]])[1].notes[0].count == 1


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    store = tmp_path_factory.mktemp("reservoir") / "store.db"
    result = tailrace.run("reservoir-demo", store=store)
    return result, {run.case: tailrace.Store(store).arrays(run.id) for run in result}


def test_energy_balances_and_aversion_holds_more_water(demo):
    result, _ = demo
    for run in result:
        served = sum(run.metrics[f"backtest.{name}_energy"] for name in ("thermal", "hydro", "curtailed"))
        assert served == pytest.approx(1.4 * 168 * 52)
        cost = run.estimates["monte-carlo.cost"]
        assert cost.value == pytest.approx(run.metrics["promised.cost"], abs=4 * cost.standard_error)
    assert result["neutral"].metrics["promised.cost"] < result["cvar-50"].metrics["promised.cost"]
    assert result["neutral"].metrics["promised.storage"] < result["cvar-90"].metrics["promised.storage"]


def test_the_policy_releases_just_the_blocks_offered_below_the_price_of_fuel(demo):
    result, arrays = demo
    values, offers, policy = (arrays["neutral"][name] for name in ("water_values", "offer_curves", "policy"))
    assert (np.diff(values, axis=1) <= 1e-6).all()
    enough = slice(14, None)
    assert ((offers[:, enough] < 50 - 1e-3).sum(axis=3) <= policy[:, enough]).all()
    assert ((offers[:, enough] < 50 + 1e-3).sum(axis=3) >= policy[:, enough]).all()
    table = result["neutral"].tables["water_values"].columns
    row = 7 * 50 + 9
    assert (table["week"][row], table["storage"][row]) == pytest.approx((8, 168))
    assert table["regime_2"][row] == pytest.approx(values[7, 9, 2], rel=1e-5)


def test_the_lp_gives_the_same_optimum_and_water_values():
    small = {"system.storage_blocks": 8, "input.quantiles": [0.5], "input.outcomes": 4, "evaluators": []}
    by_dp, by_lp = (
        tailrace.run("reservoir-demo", cases=["neutral"], overrides=small | {"solver.use": name})["neutral"]
        for name in ("cyclic-dp", "occupation-lp")
    )
    assert by_lp.metrics["objective"] == pytest.approx(by_dp.metrics["objective"])
    assert by_lp.tables["water_values"] == by_dp.tables["water_values"]


def test_it_takes_the_curtailment_constraints():
    constraints = [
        {"use": "curtailment-cap", "limit": 0.02},
        {"use": "consecutive-curtailment-penalty", "weight": 1e6, "longest": 2},
    ]
    (run,) = tailrace.run("reservoir-demo", cases=["neutral"], overrides={"constraints": constraints})
    assert run.metrics["promised.curtailed_energy"] == pytest.approx(0.02)
    assert run.metrics["curtailment-cap.shadow_price"] > 0


def test_negative_inflows_are_counted_in_the_model_and_in_history():
    flows = np.tile([300.0, 500.0, 400.0, 200.0], 104)
    flows[[5, 77, 200]] = -400, -900, -1
    history = {"flow": series(flows, "2001-01-01", "week", "MW")}
    process = built_in("quantile-fourier", series="flow").fit(tailrace.Context(series=history))
    context = tailrace.Context()
    built_in("reservoir").build(process, context)
    assert [note.count for note in context.notes if "history" in note.text] == [2]
