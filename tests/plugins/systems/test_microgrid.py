import numpy as np
import pytest

import tailrace
from tests.support import microgrid
from tests.support.staged import simulated
from tests.support.studies import ROOT, built_in, series

DEMAND, PRICE = microgrid.made_up_year(40)
CVAR, BPOE = tailrace.MeanCvar(1, 0.2), tailrace.Bpoe("deficit", 50)
POLICIES = {
    "forecast": {},
    "discounted": {"theta": 0.2},
    "table": {"theta": [2.0, 0, 0.7, 0, 0.1, 0, 1.3]},
    "shared": {"scenarios": 6},
    "full": {"scenarios": 6, "recourse": "full"},
    "cvar": {"scenarios": 6, "risk": CVAR},
    "bpoe": {"scenarios": 6, "risk": BPOE},
}


@pytest.fixture(scope="module", params=[800, 0], ids=["penalty", "free"])
def problem(request):
    return microgrid.problem(DEMAND, PRICE, spill_cost=request.param, tank_size=3)


def some_paths(problem, count=5):
    return problem.process.sample(np.random.default_rng(3), count)


@pytest.mark.parametrize("policy", POLICIES)
def test_energy_and_fuel_balance_and_nothing_beats_perfect_foresight(problem, policy):
    paths, peak = some_paths(problem), DEMAND.max()
    best = simulated(problem, paths, "perfect-foresight")
    for values in (own := simulated(problem, paths, "look-ahead", **POLICIES[policy]), best):
        stored, fuel = np.diff(values["storage"], prepend=2 * peak), np.diff(values["fuel"], prepend=2.5 * peak)
        supplied = values["wind"] - values["spill"] + 0.6 * values["fuel_burnt"] + values["deficit"]
        assert supplied == pytest.approx(DEMAND + stored + values["battery_loss"], abs=1e-4)
        assert fuel == pytest.approx(values["fuel_bought"] - values["fuel_burnt"], abs=1e-4)
        assert not values["fuel_bought"][:, np.arange(40) % 7 > 0].any()
    assert (own["cost"].sum(axis=1) >= best["cost"].sum(axis=1) - 1e-3).all()


@pytest.mark.parametrize("policy", POLICIES)
def test_changing_the_future_changes_no_earlier_decision(problem, policy):
    paths = some_paths(problem, 3)
    noise = paths.inputs["noise"].copy()
    noise[:, 20:] *= 0.3
    first, second = (
        simulated(problem, each, "look-ahead", **POLICIES[policy])
        for each in (paths, tailrace.Paths({**paths.inputs, "noise": noise}))
    )
    assert all(np.array_equal(first[name][:, :20], second[name][:, :20]) for name in first)
    assert not np.array_equal(first["cost"], second["cost"])


@pytest.mark.parametrize("policy", ["forecast", "discounted", "table", "shared"])
def test_warm_and_cold_starts_agree(problem, policy):
    kernel, *others = (
        simulated(problem, some_paths(problem), "look-ahead", lp=lp, **POLICIES[policy])
        for lp in ("kernel", "highs", "cold")
    )
    for other in others:
        for name in ("storage", "fuel", "deficit"):
            assert other[name] == pytest.approx(kernel[name], abs=1e-3)


@pytest.mark.parametrize("penalty", [800, 0])
@pytest.mark.parametrize("theta", [1, 0.2])
def test_a_model_written_out_by_hand_decides_the_same(penalty, theta):
    problem = microgrid.problem(DEMAND, PRICE, spill_cost=penalty)
    paths, plain = some_paths(problem), microgrid.Plain(DEMAND, PRICE, penalty)
    theirs = [plain.year(wind, lambda day: np.full((1, 7), theta))[0] for wind in paths.inputs["noise"][..., 0]]
    ours = simulated(problem, paths, "look-ahead", theta=theta)["cost"]
    # In the last week the plain model can still burn wind on days that do not exist.
    assert ours[:, :33] == pytest.approx(np.array(theirs)[:, :33], abs=0.1)


def test_only_a_cost_of_curtailing_makes_the_battery_burn_wind(problem):
    values = simulated(problem, some_paths(problem, 20), "look-ahead")
    assert (np.minimum(values["charge"], values["discharge"]).max() > 1) == values["spill_cost"].any()


@pytest.mark.parametrize(
    ("demand", "price", "setting", "named"),
    [
        (series([1, 2], step="day"), 5, "demand", r"\b2\b.*\b3\b"),
        (series([1, np.nan, 3], step="day"), 5, "demand", "2020-01-02"),
        (series([1, -2, 3], step="day"), 5, "demand", " -2"),
        (series([1, 2, 3], step="hour"), 5, "demand", r"\bday\b"),
        (series([1, 2, 3], step="day"), series([5, 5], step="day"), "fuel_price", "2020-01-03"),
        (series([1, 2, 3], step="day"), series([5] * 72, step="hour"), "fuel_price", "Resample"),
    ],
)
def test_data_that_does_not_fit_is_refused(demand, price, setting, named):
    context = tailrace.Context(series={"d": demand, "p": price})
    wind = built_in("martingale", stages=3, initial=1).fit(context)
    system = built_in("microgrid", demand="d", fuel_price=price if price == 5 else "p")
    with pytest.raises(tailrace.StudyError, match=named) as caught:
        system.build(wind, context)
    assert caught.value.setting == setting


def test_in_denmark_discounting_the_forecast_pays_as_an_independent_prototype_found(real_data):
    path = ROOT / "studies/real/microgrid-denmark.toml"
    forecast, discounted = (run.metrics for run in tailrace.run(path, data=real_data, cases=["forecast", "discounted"]))
    assert 1 - discounted["monte-carlo.cost"] / forecast["monte-carlo.cost"] == pytest.approx(0.025, abs=0.01)
    unserved = [each["monte-carlo.deficit"] for each in (forecast, discounted)]
    assert unserved == pytest.approx([8129, 1000], rel=0.2)


def test_demand_starts_at_the_inputs_first_period():
    context = tailrace.Context(series={"d": series([1, 2, 4, 8, 16], step="day")})
    wind = built_in("martingale", stages=2, first_period=3, initial=1, volatility=0).fit(context)
    bare = {"battery_size": 0, "tank_size": 0, "deficit_cost": 1}
    problem = built_in("microgrid", demand="d", fuel_price=5, **bare).build(wind, context)
    assert built_in("look-ahead").solve(problem, tailrace.MeanCvar(), context).objective.value == pytest.approx(3 + 7)
