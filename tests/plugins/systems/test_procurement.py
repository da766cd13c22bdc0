from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace import Context, Noise, StagedProcess, StudyError
from tests.support.staged import simulated, solution
from tests.support.studies import ROOT, built_in

ONE_YEAR = {"lengths": [1], "least_size": 0, "always_available": True, "reach_years": 1, "discount": 1, "strike": 22}


def two_stages(demand=(100, 350), certificate=8, points=1000, price=None, **settings):
    inputs = {
        "demand": {"low": demand[0], "high": demand[1], "points": points, "initial": 0},
        "price": price or {"mean": 20.5},
        "certificate": {"mean": certificate},
    }
    process = built_in("independent", stages=2, inputs=inputs).fit(Context())
    return built_in("procurement", **ONE_YEAR | {"most_size": 400} | settings).build(process, Context())


def outcomes(problem, solver="extensive-form", **settings):
    """The size that is signed, and the cost and the demand in each scenario."""
    values = simulated(problem, problem.process.scenarios(10**6), solver, **settings)
    return values["new_1_year_contracts"][0, 0], values["cost"].sum(axis=1), values["demand"][:, 1]


@pytest.mark.parametrize(
    ("contracts", "target", "size", "cost"),
    [
        ("physical", 1, 157.0175, 5577.193),
        ("synthetic", 1, 303.125, 5102.344),
        ("physical", 0.2, 60.625, 4710.4688),
        ("synthetic", 0.2, 60.625, 4710.4688),
        ("physical", 0.5, 122.6027, 4905.2055),
        ("synthetic", 0.5, 151.5625, 4857.4219),
        ("physical", 0.9, 152.2684, 5423.6975),
        ("synthetic", 0.9, 272.8125, 5053.3594),
    ],
)
def test_examples_1_and_2(contracts, target, size, cost):
    signed, costs, _ = outcomes(two_stages(contracts=contracts, target=target, points=500))
    assert (signed, costs.mean()) == (pytest.approx(size, abs=0.3), pytest.approx(cost, abs=0.005))


def held(size, **settings):
    problem = two_stages(**settings)
    rules = {"held": lambda node, states, noise: {} if node else {"sign for 1": size}}
    return outcomes(replace(problem, rules=rules), "rule", follow="held")


@pytest.mark.parametrize(
    ("contracts", "size", "parts"),
    [("physical", 157.0175, (787.84, 4789.35)), ("synthetic", 303.125, (3726.71, 1375.63))],
)
def test_example_2s_costs_of_buying_too_much_and_too_little(contracts, size, parts):
    _, costs, demand = held(size, contracts=contracts, target=1, points=20_000)
    assert [(costs * side).mean() for side in (size >= demand, size < demand)] == pytest.approx(parts, abs=0.2)


@pytest.mark.parametrize(
    ("contracts", "size", "variance", "is_best"),
    [
        ("physical", 106.6059, 445_841, True),
        ("synthetic", 106.6059, 455_160, False),
        ("synthetic", 141.4286, 394_335, True),
    ],
)
def test_example_3(contracts, size, variance, is_best):
    settings = {"contracts": contracts, "demand": (100, 200), "certificate": 3.5, "target": 0.9}
    assert held(size, **settings)[1].var() == pytest.approx(variance, rel=1e-5)
    assert (outcomes(two_stages(points=300, **settings))[0] == pytest.approx(size, abs=0.3)) == is_best


@pytest.mark.parametrize(
    ("strike", "sigma", "best", "paid"),
    [(22, 0.3, 9.996020, 20.337696), (22, 0.5, 12.518345, 19.679547), (20, 0.3, 3.990040, 19.862003), (19, 0.3, 0, 19)],
)
def test_proposition_2_2_4(strike, sigma, best, paid):
    def mean_strike(interval):
        price = {"mean": 20.5, "log_deviation": sigma, "points": 3000}
        settings = {"contracts": "synthetic", "strike": strike, "interval": interval, "target": 0}
        # With a demand of 1 that is all under contract, the cost is the strike.
        return held(1, demand=(1, 1), points=1, price=price, **settings)[1].mean()

    assert mean_strike(best) == pytest.approx(paid, abs=1e-5)
    assert all(mean_strike(other) > paid + 1e-5 for other in (best - 0.2, best + 0.2) if other > 0)


@pytest.mark.parametrize("solver", ["extensive-form", "look-ahead"])
def test_section_2_7_3s_value_is_not_convex(solver):
    values = {0: 108, 1: 97, 2: 86, 3: 76, 4: 66, 5: 66, 5.7: 66, 6: 60, 8: 20, 9: 10, 10: 0}
    settings = {"strike": 11, "least_size": 6, "most_size": 100, "target": 0.8, "points": 1, "price": {"mean": 10}}
    found = [
        solution(two_stages((10, 10), 10, contracted=[0, held], **settings), solver).objective.value for held in values
    ]
    assert found == pytest.approx(list(values.values()), abs=1e-6)


def test_equation_2_7():
    years = np.array([0, 1, 4, 5, 10, 20, 39])
    generators = [built_in("procurement", generator={"discount": discount}).generator for discount in (0.94, 0.9)]
    assert [generator.break_even(years).tolist() for generator in generators] == [
        pytest.approx([29.3688, 28.9493, 27.7159, 39.8901, 37.9351, 34.3078, 28.3440], abs=5e-5),
        pytest.approx([48.6913, 48.0479, 46.1562, 61.1818, 58.1833, 52.6199, 43.4729], abs=5e-5),
    ]
    assert generators[0].markup(np.arange(5, 30, 5)) == pytest.approx([1.1, 1.08, 1.06, 1.04, 1.02])
    assert generators[0].markup(np.array([20, 25])) == pytest.approx([1.04, 1.02])


@pytest.fixture(scope="module", params=["physical", "synthetic"])
def small(request):
    """Four years, in which the price follows a Markov chain, and demand and an offer are random."""

    def noise(price, first=False):
        return Noise(
            {
                "price": [price] * 2,
                "certificate": [9, 9],
                "demand": [90, 120],
                "available 1": [1, 1],
                "available 2": [1, first],
            }
        )

    stages = [noise(30, True), *[[noise(20), noise(45)]] * 3]
    process = StagedProcess.chain(stages, [[1], [0.5, 0.5], *[[[0.8, 0.2], [0.3, 0.7]]] * 2])
    system = built_in(
        "procurement", contracts=request.param, lengths=[1, 2], least_size=40, most_size=150, reach_years=1
    )
    return system.build(process, Context())


POLICIES = [
    ("rule", {"follow": "spot"}),
    ("rule", {"follow": "block-2"}),
    ("look-ahead", {"relax": True}),
    ("dual-reoptimisation", {"scenarios": 5}),
    ("dual-reoptimisation", {"scenarios": 5, "decision": "median", "penalty": "zero"}),
    pytest.param("dual-reoptimisation", {"scenarios": 2, "relax": False}, marks=pytest.mark.slow),
    pytest.param("look-ahead", {}, marks=pytest.mark.slow),
]


@pytest.fixture(scope="module")
def optimum(small):
    return solution(small, "extensive-form").objective.value


@pytest.mark.parametrize(("solver", "settings"), POLICIES)
def test_every_policy_is_feasible_costs_more_than_the_optimum_and_has_no_mean_penalty(small, optimum, solver, settings):
    paths = small.process.scenarios(1000)
    values, probabilities = simulated(small, paths, solver, **settings), paths.inputs["probability"]
    assert probabilities @ values["cost"].sum(axis=1) >= optimum - 1e-6
    assert probabilities @ values["penalty"].sum(axis=1) == pytest.approx(0, abs=1e-7)
    sizes = np.array([values["new_1_year_contracts"], values["new_2_year_contracts"]])
    assert ((sizes < 1e-9) | (sizes > 40 - 1e-7)).all()
    assert not values["new_2_year_contracts"][paths.inputs["noise"][..., 4] == 0].any()
    # Paths with the same past make the same decisions.
    for year in range(4):
        past = paths.inputs["noise"][:, : year + 1].reshape(len(probabilities), -1)
        _, first, group = np.unique(past, axis=0, return_index=True, return_inverse=True)
        assert sizes[:, :, year] == pytest.approx(sizes[:, first[group], year], abs=1e-6)


def test_every_bound_lies_below_the_optimum_and_the_penalty_tightens_it(small, optimum):
    paths = small.process.scenarios(1000)
    zero, relaxed, exact = (
        paths.inputs["probability"] @ solution(small, "dual-reoptimisation", paths=2, **settings).bound(paths)
        for settings in ({"penalty": "zero"}, {}, {"relax": False})
    )
    assert zero < relaxed <= exact + 1e-6 <= optimum + 2e-6


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    store = tmp_path_factory.mktemp("procurement") / "store.db"
    return tailrace.run("procurement", overrides={"evaluators.monte-carlo.paths": 40}, store=store)


def test_on_the_baseline_dual_reoptimisation_is_nearest_its_bound(baseline):
    gaps = {run.case: run.metrics["gap"] for run in baseline}
    assert 0 < gaps["dual"] < 0.026
    assert gaps["dual"] < gaps["primal"] < gaps["spot"] == pytest.approx(0.172, abs=0.02)


def test_the_gap_is_paired_and_the_penalty_is_taken_off(baseline):
    metrics = baseline["dual"].estimates
    cost, penalty, bound, gap = (metrics[name] for name in ("monte-carlo.cost", "monte-carlo.penalty", "bound", "gap"))
    assert gap.value == pytest.approx((cost.value - penalty.value) / bound.value - 1)
    assert gap.standard_error < 0.2 * cost.standard_error / cost.value
    assert abs(penalty.value) < 3 * penalty.standard_error


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"solver.follow": "block-21"}, "solver.follow: .*'block-21'.*'block-2"),
        ({"bound.use": "sddp"}, "bound.use: .*'sddp'.*dual-reoptimisation"),
        ({"evaluators": []}, "bound: .*evaluator"),
        ({"bound.window": 3}, 'bound.penalty: .*"zero"'),
        ({"input.parts.price.unit": "USD/kWh"}, "'price'.*USD/kWh.*USD/MWh"),
        ({"input.parts.certificate.unit": "EUR/MWh"}, "'certificate'.*EUR/MWh"),
        ({"input.parts.price.jump_mean": 2}, "input.parts.price: .*jump_chance.*jump_mean"),
        ({"input.parts.price.jump_chance": 0.5}, "input.parts.price: .*jump_chance.*jump_mean"),
        ({"input.parts.price.fit_jumps": True}, "input.parts.price: .*fit_jumps.*series"),
        ({"system.lengths": [7]}, "system: .*'available 7'"),
    ],
)
def test_refusals(overrides, named):
    with pytest.raises(StudyError, match=named):
        tailrace.validate("procurement", cases=["spot"], overrides=overrides)


def test_pjms_fit_agrees_with_a_plain_regression(real_data):
    run = tailrace.run(ROOT / "studies/real/procurement-pjm.toml", data=real_data, cases=["spot"])["spot"]
    rows = pd.read_csv(real_data / "prices/PJM.csv.gz", sep=";", header=None)
    months = pd.to_datetime(rows[0].astype(str)).dt.to_period("M")
    logs = np.log(rows[2].groupby(months).mean()).iloc[1:-1]
    deviation = (logs - logs.groupby(logs.index.month).transform("mean")).to_numpy()
    kept = np.polyfit(deviation[:-1], deviation[1:], 1)[0]
    found = [run.metrics[f"input.price.{name}"] for name in ("level", "reversion", "volatility")]
    plain = [logs[logs.index.month == 12].mean(), 1 - kept, np.std(deviation[1:] - kept * deviation[:-1])]
    assert found == pytest.approx(plain, rel=0.01)


def test_a_stress_does_not_tell_the_policy_what_it_expects():
    overrides = {
        "input.stages": 9,
        "system": {"contracts": "synthetic", "strike": 36},
        "evaluators.monte-carlo.paths": 3,
        "stresses": {name: {"parts": {"price": {"drift": drift}}} for name, drift in (("down", -0.03), ("up", 0.03))},
    }
    tables = tailrace.run("procurement", cases=["dual"], overrides=overrides)["dual"].tables
    own, *stressed = (
        [cells[0] for name, cells in tables[f"monte-carlo{under}.by_step"].columns.items() if name.startswith("new_")]
        for under in ("", ".under.down", ".under.up")
    )
    assert sum(own) > 0
    assert stressed == [pytest.approx(own)] * 2


def test_theta_reaches_what_is_derived_from_a_scaled_input():
    problem = two_stages(contracts="synthetic", points=1, target=0, strike=50)
    values = [solution(problem, "look-ahead", theta=theta, scaled=["price"]).objective.value for theta in (1, 2)]
    assert values == pytest.approx([20.5 * 225, 41 * 225])


def test_a_later_contract_is_foreseen_at_todays_forecast_of_its_year():
    prices = [30, 12, 45, 27, 60, 18, 33]
    stages = [Noise({"price": [price], "certificate": [9], "demand": [90]}) for price in prices]
    system = built_in("procurement", **ONE_YEAR | {"discount": 0.9})
    process = system.build(StagedProcess.chain(stages), Context()).process
    foreseen = process.forecast(2, process.nodes[2].noise.values, 3)[0, :, process.column("value 1")]
    assert foreseen == pytest.approx(0.9 * np.array(prices[4:]))


@pytest.mark.parametrize("reach", [1, 3])
def test_the_block_rule_signs_from_the_year_before_the_target_to_the_last_but_one(reach):
    stages = [Noise({"price": [30], "certificate": [9], "demand": [90]})] * 6
    system = built_in("procurement", **ONE_YEAR | {"reach_years": reach})
    problem = system.build(StagedProcess.chain(stages), Context())
    values = simulated(problem, problem.process.scenarios(1), "rule", follow="block-1")
    assert values["new_1_year_contracts"][0].tolist() == [0] * (reach - 1) + [90] * (6 - reach) + [0]
