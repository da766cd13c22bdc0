"""Windows, against the extensive form, which is built in another way."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace import Bpoe, MeanCvar, Noise, Quantity, StagedLp, StudyError
from tailrace_plugins.solvers.bans import NoDecisionError
from tests.support import staged
from tests.support.staged import chain, simulated, solution
from tests.support.studies import built_in


def queue_problem(process, seed, discrete=False):
    """Orders that wait in a queue of free states, a lag with a random coefficient, and limits on single decisions."""

    def state(stage):
        own, a, b = np.random.default_rng([seed, stage.index]), stage.input("a"), stage.input("b")
        near, far, lag = (stage.state(name, 1, -np.inf) for name in ("near", "far", "lag"))
        stock, short = stage.state("stock", 1, upper=6), stage.variable("short")
        order = stage.variable("order", 2 * discrete, 5, or_zero=discrete)
        rush = stage.variable("rush", upper=3, integer=discrete)
        stage.require(far.after == order + 0.1 * a)
        stage.require(2 * near.after == 2 * far.before + rush)
        stage.require(lag.after == 0.3 * b * lag.before + a)
        stage.require(-order >= -1 - b)
        price = stage.require(stock.after <= (0.7 + 0.1 * b) * stock.before + near.before + short - lag.after)
        stage.cost(own.uniform(1, 2) * order + (2 + a) * rush + own.uniform(5, 9) * short + 0.1 * b * far.before)
        stage.cost(0.05 * near.after + 0.2 * stock.after)
        stage.report("short", short)
        stage.report("price", price)

    return StagedLp(process, state, {"short": Quantity(""), "price": Quantity("", kind="level")}, discount=0.9)


def known_future(seed, stages=6):
    rng = np.random.default_rng(seed)
    return chain([Noise({name: [rng.uniform(0, 3)] for name in "ab"}) for _ in range(stages)])


def every_outcome(stages):
    """Sampling gives each outcome in turn, so that scenarios are the tree itself."""
    return chain(
        stages, draw=lambda node, rng, count: np.resize(node.noise.values, (count, node.noise.values.shape[1]))
    )


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["kernel", "highs", "cold"]))
def test_with_exact_forecasts_a_full_window_is_perfect_foresight_and_the_optimum(seed, discrete, lp):
    problem = queue_problem(known_future(seed, 4), seed, discrete)
    optimum, paths = (
        solution(problem, "extensive-form").objective.value,
        problem.process.sample(np.random.default_rng(0), 2),
    )
    for solver, settings in (("look-ahead", {"window": 9}), ("perfect-foresight", {})):
        solved = solution(problem, solver, lp=lp, **settings)
        paid = solved.policy.simulate(paths, None).values["discounted_cost"].sum(axis=1)
        assert [solved.objective.value, *paid] == pytest.approx([optimum] * 3, rel=1e-4)


@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_a_relaxed_plan_is_a_bound_and_its_rounding_is_not(seed):
    problem = queue_problem(known_future(seed), seed)
    paths = problem.process.sample(np.random.default_rng(0), 1)
    discrete = queue_problem(problem.process, seed, discrete=True)
    rounded = simulated(discrete, paths, "look-ahead", relax=True)["discounted_cost"].sum()
    optimum, bound = solution(discrete, "extensive-form"), solution(discrete, "perfect-foresight", relax=True)
    assert bound.objective.value - 1e-6 <= optimum.objective.value <= rounded + 1e-6


@given(st.integers(0, 10**6))
def test_on_any_graph_no_path_costs_less_than_with_foresight(seed):
    problem = staged.random_problem(seed)
    paths = problem.process.sample(np.random.default_rng(0), 4)
    best, *others = (
        simulated(problem, paths, solver, **settings)["cost"]
        @ problem.discount ** np.arange(paths.inputs["node"].shape[1])
        for solver, settings in (
            ("perfect-foresight", {}),
            ("look-ahead", {}),
            ("look-ahead", {"scenarios": 3, "window": 1}),
            ("extensive-form", {}),
        )
    )
    assert (np.array(others) >= best - 1e-6).all()


@given(st.integers(0, 10**6), st.sampled_from([MeanCvar(), MeanCvar(1, 0.4), MeanCvar(0.3, 0.1), MeanCvar(0.5, 0)]))
def test_two_stages_with_full_recourse_are_the_extensive_form(seed, risk):
    rng = np.random.default_rng(seed)
    process = every_outcome([Noise({name: rng.uniform(0, 3, count) for name in "ab"}) for count in (1, 5)])
    problem = queue_problem(process, seed)
    optimum = solution(problem, "extensive-form", risk).objective.value
    full, shared = (
        solution(problem, "look-ahead", risk, scenarios=5, recourse=each).objective.value for each in ("full", "shared")
    )
    assert full == pytest.approx(optimum, rel=1e-6)
    assert shared >= full - 1e-6


@pytest.mark.parametrize(("most", "threshold"), [(9, 1), (5, 3), (5, 4.5), (5, 0.5), (0, 2)])
def test_bpoe_is_the_least_there_is_and_then_the_cheapest(most, threshold):
    demands = np.array([0.0, 1, 2, 3, 5, 7, 8, 10])

    def state(stage):
        capacity, lost = stage.state("capacity", 0, upper=most), stage.variable("lost")
        stage.require(lost >= stage.input("demand") - capacity.before)
        stage.cost((1 - stage.index) * capacity.after + 1.5 * lost)
        stage.report("lost", lost)

    process, risk = every_outcome([Noise({"demand": [0]}), Noise({"demand": demands})]), Bpoe("lost", threshold)
    problem = StagedLp(process, state, {"lost": Quantity("")})
    decide = solution(problem, "look-ahead", risk, scenarios=8).policy.decider()

    def merit(capacity):
        lost = np.maximum(demands - capacity, 0)
        return round(risk.value(lost - 1e-6), 4), capacity + 1.5 * lost.mean()

    chosen = decide(0, np.zeros((1, 1)), np.zeros((1, 1)))[0][0, 0]
    assert merit(chosen) == pytest.approx(min(map(merit, np.arange(0, most + 0.01, 0.05))), abs=1e-3)


def battery(prices):
    def state(stage):
        level, sold = stage.state("level", 5, upper=9), stage.variable("sold", upper=2)
        stage.require(level.after == level.before - sold)
        stage.reward(stage.input("price") * sold)
        stage.report("level", level.after)

    process = chain([Noise({"price": [price]}) for price in prices])
    return StagedLp(process, state, {"level": Quantity("", kind="level")}), process.sample(np.random.default_rng(0), 1)


def test_state_carries_from_window_to_window_and_an_end_value_keeps_it_from_being_dumped():
    problem, paths = battery([1, 1, 1, 1, 9, 9])
    assert simulated(problem, paths, "look-ahead", window=1)["level"].tolist() == [[3, 1, 0, 0, 0, 0]]
    assert simulated(problem, paths, "look-ahead", window=1, end_values={"level": 3})["level"].tolist() == [
        [5, 5, 5, 5, 3, 1]
    ]


def test_theta_scales_each_stage_ahead_of_the_inputs_that_it_names():
    problem, paths = battery([2, 1, 1, 1])
    assert simulated(problem, paths, "look-ahead", window=3, theta=[3, 3, 1], scaled=["price"])["level"][0, 0] == 4


@pytest.mark.parametrize("solver", ["look-ahead", "perfect-foresight"])
def test_a_price_is_in_its_own_stages_money(solver):
    def state(stage):
        gas = stage.variable("gas")
        stage.cost(50 * (stage.index + 1) * gas)
        stage.report("price", stage.require(gas == 3))

    problem = StagedLp(known_future(0, 3), state, {"price": Quantity("", kind="level")}, discount=0.5)
    paths = problem.process.sample(np.random.default_rng(0), 1)
    assert simulated(problem, paths, solver)["price"][0] == pytest.approx([50, 100, 150])


def test_a_cycle_has_windows_too():
    endless = staged.endless_hydro()
    problem = replace(endless, process=replace(endless.process, steps=30))
    paths = problem.process.sample(np.random.default_rng(0), 30)
    costs = [
        simulated(problem, paths, *how)["discounted_cost"].sum() for how in (["perfect-foresight"], ["look-ahead"])
    ]
    # With discounting and one price, water is best used at once, whatever follows.
    assert costs[1] == pytest.approx(costs[0])


@pytest.mark.parametrize(
    ("settings", "setting", "named"),
    [
        ({"scaled": ["prize"]}, "scaled", "'prize'.*'price'"),
        ({"end_values": {"lever": 1}}, "end_values", "'lever'.*'level'"),
        ({"risk": MeanCvar(1, 0.1)}, "scenarios", "scenarios"),
        ({"risk": Bpoe("level", 1), "scenarios": 3}, None, "'level'.*cost"),
        ({"scenarios": 10**7}, "scenarios", "2,000,000"),
    ],
)
def test_refusals(settings, setting, named):
    with pytest.raises(StudyError, match=named) as caught:
        solution(battery([1, 2])[0], "look-ahead", **settings)
    assert caught.value.setting == setting


@pytest.mark.parametrize(
    ("upper", "error"), [(0.5, NoDecisionError), (np.inf, StudyError)], ids=["infeasible", "unbounded"]
)
def test_a_plan_with_no_optimum_names_its_stage_and_state(upper, error):
    def state(stage):
        level, made = stage.state("level", 1), stage.variable("made", upper=upper)
        stage.require(level.after == level.before + made - 2)
        stage.reward(made)

    with pytest.raises(error, match=r"stage 1\b.*\(level = 1\)") as caught:
        solution(StagedLp(known_future(0), state), "look-ahead")
    assert caught.type is error


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"solver.use": "sddp"}, "'markov-chain'.*'look-ahead'"),
        (
            {"solver.use": "sddp", "objective": {"use": "bpoe", "quantity": "cost", "threshold": 1}},
            "'sddp'.*'bpoe'.*look-ahead",
        ),
    ],
)
def test_a_solver_that_cannot_work_names_one_that_can(overrides, message):
    with pytest.raises(StudyError, match=message):
        tailrace.validate("microgrid-demo", cases=["forecast"], overrides=overrides)


@pytest.mark.slow
def test_on_the_hydrothermal_system_sddp_lies_between_foresight_and_the_forecast():
    result = tailrace.run("hydrothermal-look-ahead", cases=["perfect", "sddp", "forecast"])
    best, sddp, forecast = (
        result[case].metrics["monte-carlo.discounted_cost"] for case in ("perfect", "sddp", "forecast")
    )
    assert best < sddp < forecast


def test_a_graph_that_may_never_start_has_a_bound_below_its_optimum():
    problem = queue_problem(replace(known_future(0, 3), root={0: 0.5}), 0)
    optimum = solution(problem, "extensive-form").objective.value
    assert solution(problem, "perfect-foresight").objective.value == pytest.approx(optimum)


def test_a_rounded_integer_keeps_within_its_bounds():
    problem = StagedLp(known_future(0, 1), lambda stage: stage.reward(stage.variable("x", upper=2.6, integer=True)))
    paths = problem.process.sample(np.random.default_rng(0), 1)
    assert simulated(problem, paths, "look-ahead", relax=True)["cost"].item() == -2


@pytest.mark.parametrize(("name", "message"), [("far", "'far'.*equation"), ("ordre", "'ordre'.*'order'")])
def test_a_rule_that_could_have_no_effect_is_refused(name, message):
    problem = replace(queue_problem(known_future(0), 0), rules={"mine": lambda node, states, noise: {name: 1}})
    with pytest.raises(StudyError, match=message):
        solution(problem, "rule", follow="mine")


@pytest.mark.parametrize("scenarios", [0, 2])
def test_recourse_with_no_scenarios_gets_a_warning(scenarios):
    context = tailrace.Context()
    built_in("look-ahead", recourse="full", scenarios=scenarios).check(staged.three_stage_hydro(), MeanCvar(), context)
    assert any(note.warning and "recourse" in note.text for note in context.notes) == (not scenarios)
