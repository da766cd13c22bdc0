"""SDDP with integer and semi-continuous variables, against known answers, the extensive form and value iteration."""

from itertools import product
from operator import mul

import numpy as np
import pytest

from tailrace import Context, InfeasibleError, MeanCvar, Noise, StagedLp, StudyError
from tests.support.disguises import Disguise
from tests.support.staged import NEUTRAL, air_conditioners, chain, mean_cost, solution


def knapsack():
    def state(stage):
        x = [stage.state(f"x{each}", 0, upper=5, integer=True) for each in range(2)]
        if stage.index == 0:
            stage.cost(-1.5 * x[0].after - 4 * x[1].after)
            return
        y = [stage.variable(f"y{each}", upper=1, integer=True) for each in range(4)]
        for each, sizes in enumerate([(2, 3, 4, 5), (6, 1, 3, 2)]):
            stage.require(sum(map(mul, sizes, y)) <= stage.input(f"w{each}") - x[each].before)
        stage.reward(sum(map(mul, (16, 19, 23, 28), y)))

    return StagedLp(chain([Noise(), Noise({"w0": [5, 5, 15, 15], "w1": [5, 15, 5, 15]})]), state)


def capacity():
    def state(stage):
        units, output = stage.state("units", 0, upper=5, integer=True), stage.variable("output")
        unmet = stage.variable("unmet")
        stage.require(units.after >= units.before)
        stage.require(output <= units.after)
        stage.require(output + unmet >= stage.input("twice") / 2)
        stage.cost(0.99**stage.index * (10_000 * (units.after - units.before) + 4 * output) + 500_000 * unmet)

    demands = [5], [4, 3, 1, 3, 0, 9, 8, 17], [0, 9, 4, 2, 19, 19, 13, 7]
    return StagedLp(chain([Noise({"twice": each}) for each in demands]), state)


def concave():
    def state(stage):
        x = stage.state("x", 0, -1, 0.5)
        size = stage.variable("size", -9)
        if stage.index == 0:
            stage.require(size >= x.after)
            stage.require(size >= -x.after)
        else:
            side = stage.variable("side", upper=1, integer=True)
            stage.require(size >= 1 - x.before - 3 * side)
            stage.require(size >= 1 + x.before - 3 * (1 - side))
        stage.cost(size)

    return StagedLp(chain([Noise()] * 2), state)


def commitment(seed, kind, *, tight=False):
    """Units with start costs, minimum outputs and start-up limits. The store is "continuous", "whole" or "none"."""
    rng = np.random.default_rng(seed)
    units = rng.uniform([1, 3, 1, 2], [2.5, 6, 4, 9], (2, 4))

    def state(stage):
        supply = stage.variable("peaker", 1.3, 2.9, or_zero=True)
        stage.cost(7 * supply)
        for each, (least, most, price, start_cost) in enumerate(units):
            on = stage.state(f"on {each}", each, upper=1, integer=True)
            output, start = stage.variable(f"output {each}"), stage.variable(f"start {each}")
            stage.require(output >= least * on.after)
            stage.require(output <= most * on.after)
            stage.require(output <= 0.6 * most + most * on.before)
            stage.require(start >= on.after - on.before)
            stage.cost((price + each * stage.input("price")) * output + start_cost * start + on.after)
            supply += output
        if kind != "none":
            store = stage.state("store", 1, upper=3, integer=kind == "whole")
            supply += 0.8 * (store.before - store.after)
        over, under = stage.variable("over"), stage.variable("under", upper=0 if tight else np.inf)
        stage.require(supply + under - over == stage.input("demand"))
        stage.cost(3 * over + 25 * under)

    def noise():
        return Noise({"demand": rng.uniform(0, 10, 2), "price": rng.uniform(-2, 2, 2)}, rng.dirichlet([5, 5]))

    moves = [[[1]], [[0.3, 0.7]], [[0.9], [1]]]
    return StagedLp(chain([noise(), [noise(), noise()], noise()], moves), state, discount=0.95)


@pytest.mark.parametrize(
    ("make", "optimum"), [(knapsack, -57), (capacity, 918723.53692), (lambda: air_conditioners(integer=True), 62500)]
)
def test_default_settings_reach_the_known_optimum(make, optimum):
    problem, context = make(), Context()
    found = solution(problem, context=context)
    assert found.objective.value == pytest.approx(optimum, rel=1e-9)
    assert mean_cost(found) == pytest.approx(optimum, rel=1e-9)
    assert found.results.metrics["tree_gap"].value == pytest.approx(0, abs=1e-9)
    assert not [note for note in context.notes if note.warning]


def test_where_no_linear_cut_is_tight_the_gap_is_shown():
    context = Context()
    found = solution(concave(), context=context, iterations=10)
    # The relaxation gives -0.5, and the convex hull a third.
    assert -0.5 < found.objective.value <= 1 / 3 + 1e-9
    assert found.results.metrics["simulated_objective"].value == pytest.approx(1) == mean_cost(found)
    assert found.results.metrics["tree_gap"].value > 0.6
    assert any(note.warning and "integers" in note.text for note in context.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "kind", "tight", "risk"),
    [
        (0, "none", False, NEUTRAL),
        (1, "none", False, MeanCvar(0.5, 0.3)),
        (2, "whole", False, NEUTRAL),
        (3, "none", True, NEUTRAL),
        (4, "continuous", False, NEUTRAL),
    ],
)
def test_the_bound_and_the_policy_enclose_the_optimum_and_meet_with_whole_states(seed, kind, tight, risk):
    problem = commitment(seed, kind, tight=tight)
    optimum = solution(problem, "extensive-form", risk).objective.value
    found = solution(problem, risk=risk, iterations=10 if kind == "continuous" else 60)
    assert found.objective.value <= optimum + 1e-6
    if kind != "continuous":
        assert found.objective.value == pytest.approx(optimum, rel=1e-6)
        assert found.results.metrics["tree_gap"].value == pytest.approx(0, abs=1e-6)
    if risk.is_neutral:
        assert optimum - 1e-6 <= mean_cost(found) == pytest.approx(found.results.metrics["simulated_objective"].value)


def test_units_order_and_slack_bounds_do_not_move_the_optimum():
    disguise = Disguise(1, bounds=1e9, decades=3, mixed=True, shuffle=True)
    found = solution(disguise.of(capacity()), iterations=30)
    assert found.objective.value == pytest.approx(918723.53692 * disguise.factor("cost"), rel=1e-7)


def lots(stage, upper=3):
    stock, order = stage.state("stock", 0, upper=upper, integer=True), stage.variable("order", upper=1, integer=True)
    lost = stage.variable("lost")
    stage.require(stock.after == stock.before + 3 * order - stage.input("demand") + lost)
    stage.cost(4 * order + 0.5 * stock.after + 3 * lost)


@pytest.mark.slow
def test_a_cycle_reaches_the_value_of_dynamic_programming():
    values = np.zeros(4)
    for _ in range(100):
        best = np.full((4, 2), np.inf)
        for stock, demand, order, after in product(range(4), (1, 2), (0, 1), range(4)):
            if (lost := after - stock - 3 * order + demand) >= 0:
                cost = 4 * order + 0.5 * after + 3 * lost + 0.6 * values[after]
                best[stock, demand - 1] = min(best[stock, demand - 1], cost)
        values = best.mean(axis=1)
    problem = StagedLp(chain([Noise({"demand": [1, 2]})], loop_to=0), lots, discount=0.6)
    assert solution(problem, iterations=20).objective.value == pytest.approx(values[0], rel=1e-6)


def test_an_integer_state_with_no_bound_of_its_own_is_still_exact_and_decided_in_the_authors_columns():
    def state(stage):
        lots(stage, np.inf)
        stage.require(stage.variables["lost"] <= stage.input("demand"))

    problem = StagedLp(chain([Noise({"demand": [1, 2]})] * 3), state)
    found = solution(problem, iterations=30)
    assert found.objective.value == pytest.approx(solution(problem, "extensive-form").objective.value)
    columns, duals = found.policy.decider()(0, np.zeros((1, 1)), np.array([[2.0]]))
    assert columns.tolist() == [[1, 1, 0]]
    assert duals.shape == (1, 2)


def test_threads_change_nothing():
    one, two = (solution(commitment(2, "whole"), context=Context(threads=n), iterations=4) for n in (1, 2))
    assert one.results.metrics == two.results.metrics
    assert one.policy.results().arrays["cuts"].tolist() == two.policy.results().arrays["cuts"].tolist()


def parity(kind, need):
    """The second stage must use up the stock in pairs. The first would prefer an outgoing stock of `need`."""

    def state(stage):
        stock = stage.state("stock", 0, upper=5, integer=kind == "whole")
        if stage.index == 0:
            stage.require(stock.after >= need)
            stage.cost(stock.after)
        else:
            stage.require(2 * stage.variable("pairs", 1, integer=True) == stock.before + 0 * stock.after)

    return StagedLp(chain([Noise()] * 2), state)


def test_a_state_that_only_the_integers_make_infeasible_is_cut_off():
    assert solution(parity("whole", 3), iterations=5).objective.value == 4
    with pytest.raises(InfeasibleError, match=r"stock = 5\).*integer"):
        solution(parity("whole", 5), iterations=5)
    with pytest.raises(InfeasibleError):
        solution(parity("continuous", 4.5), iterations=5)
    with pytest.raises(StudyError, match=r"stock = 3\).*slack variable"):
        solution(parity("continuous", 3), iterations=5)


def test_a_run_resumes_and_continues_with_its_cuts_of_both_kinds():
    problem, saved = parity("whole", 3), []
    whole = solution(problem, context=Context(on_checkpoint=saved.append), checkpoint_seconds=0, iterations=3)
    resumed = solution(problem, context=Context(resumed=saved[-1]), iterations=3)
    assert resumed.results.metrics == whole.results.metrics
    stored = {"first": whole.policy.results().arrays}
    more = solution(problem, context=Context(stored_arrays=stored), start_from="first", iterations=1)
    assert more.results.metrics["mip_solves"].value < whole.results.metrics["mip_solves"].value
    assert more.objective.value == 4
    with pytest.raises(StudyError) as raised:
        solution(parity("continuous", 3), context=Context(stored_arrays=stored), start_from="first")
    assert raised.value.setting == "start_from"
    with pytest.raises(StudyError, match="integer") as raised:
        solution(problem, context=Context(stored_arrays=stored), end_on="first")
    assert raised.value.setting == "end_on"


def test_a_problem_with_integers_ends_on_the_cuts_of_a_linear_one():
    def keeping(stage, integer):
        stock = stage.state("stock", 0, upper=5, integer=integer)
        stage.require(
            stock.after + stage.variable("sold", upper=2.5 * stage.index) == stock.before + stage.variable("bought")
        )
        stage.cost(stage.variables["bought"] * (1 + 9 * stage.index) - 3 * stage.variables["sold"])

    linear = solution(StagedLp(chain([Noise()] * 2), lambda stage: keeping(stage, False)), iterations=5)
    context = Context(stored_arrays={"linear": linear.policy.results().arrays})
    problem = StagedLp(chain([Noise()]), lambda stage: keeping(stage, True))
    assert solution(problem, context=context, end_on="linear", iterations=1).objective.value == pytest.approx(3 - 7.5)
