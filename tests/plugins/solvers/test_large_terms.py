"""Models in which large terms cancel, and leave the small ones that decide the answer. Optima are analytic."""

from itertools import combinations

import pytest

from tailrace import InfeasibleError, MeanCvar, Noise, StagedLp, StudyError
from tests.support.staged import chain, solution


def optimum(state, solver="extensive-form", stages=1):
    return solution(StagedLp(chain([Noise()] * stages), state), solver).objective.value


def binary(stage, name):
    return stage.variable(name, upper=1, integer=True)


@pytest.mark.parametrize("big_m", [1e3, 1e9, 1e12, 1e15])
@pytest.mark.parametrize("integer", [False, True])
def test_jobs_that_a_big_m_keeps_apart_run_shortest_first(big_m, integer):
    def state(stage):
        lengths, starts = [3, 2, 4], [stage.variable(f"start {job}", integer=integer) for job in range(3)]
        for one, other in combinations(range(3), 2):
            is_first = binary(stage, f"{one} before {other}")
            stage.require(starts[one] + lengths[one] <= starts[other] + big_m * (1 - is_first))
            stage.require(starts[other] + lengths[other] <= starts[one] + big_m * is_first)
        stage.cost(sum(starts))

    assert optimum(state) == pytest.approx(0 + 2 + 5)


def switched(big_m, limit):
    def state(stage):
        on, amount = binary(stage, "on"), stage.variable("amount", 5, 10)
        stage.require(amount <= limit + big_m * (1 - on), "switch")
        stage.cost(amount - 20 * on)

    return state


@pytest.mark.parametrize("solver", ["extensive-form", "look-ahead"])
@pytest.mark.parametrize(("big_m", "limit", "known"), [(1e9, 3, 5), (1e15, 4, 5), (1e15, 5, -15), (1e7, 4.99, 5)])
def test_a_switch_is_thrown_only_if_its_limit_can_be_met(solver, big_m, limit, known):
    assert optimum(switched(big_m, limit), solver) == pytest.approx(known)


@pytest.mark.parametrize(("big_m", "limit"), [(1e14, 4.7), (1e18, 5)])
def test_a_big_m_that_has_rounded_its_own_limit_is_refused(big_m, limit):
    with pytest.raises(StudyError, match=r"ill-conditioned.*'switch"):
        optimum(switched(big_m, limit))


def test_tenths_that_do_not_add_up_exactly_still_meet_their_limit():
    def state(stage):
        one, other = binary(stage, "one"), binary(stage, "other")
        stage.require(0.1 * one + 0.2 * other <= 0.3)
        stage.reward(one + other)

    assert optimum(state) == -2


def test_integers_with_no_row():
    assert optimum(lambda stage: stage.cost(stage.variable("x", 1, 2, integer=True))) == 1


def test_integers_that_gain_without_limit():
    def state(stage):
        x, y = (stage.variable(name, integer=True) for name in "xy")
        stage.require(2 * x - 3 * y == 1)
        stage.reward(x)

    with pytest.raises(StudyError, match="is unbounded"):
        optimum(state)


def lake(floor, integer=False, least=0):
    def state(stage):
        water, thermal = stage.state("water", floor + 5, floor), stage.variable("thermal")
        hydro = stage.variable("hydro", least, integer=integer)
        stage.require(water.after == water.before - hydro)
        stage.require(hydro + thermal >= 4)
        stage.cost((3 + stage.index) * thermal)

    return state


@pytest.mark.parametrize(("solver", "integer"), [("extensive-form", True), ("look-ahead", True), ("sddp", False)])
def test_a_little_water_above_a_high_floor(solver, integer):
    assert optimum(lake(1e9, integer), solver, stages=3) == pytest.approx(4 * 3 + 3 * 4, rel=1e-6)


def test_too_little_water_above_a_high_floor():
    with pytest.raises(InfeasibleError):
        optimum(lake(1e9, least=8))


@pytest.mark.parametrize(("floor", "is_doubted"), [(1e9, False), (1e12, True)])
def test_a_floor_so_high_that_rounding_could_hide_the_water_gets_a_warning(floor, is_doubted):
    doubts = StagedLp(chain([Noise()] * 2), lake(floor)).doubts()
    assert ["'water'" in doubt for doubt in doubts] == [True] * is_doubted


@pytest.mark.parametrize("risk", [MeanCvar(0.5, 0.3), MeanCvar(1, 0)])
@pytest.mark.parametrize("capacity", [9, 2])
def test_a_penalty_in_the_rows_of_cvar_beside_integers(risk, capacity):
    """Units of 4 are built a stage ahead. With room for only two, the highest demand goes short."""
    demands, penalty = [3, 7, 10], 1e9

    def state(stage):
        units, short = stage.state("units", 0, upper=capacity, integer=True), stage.variable("short")
        stage.require(4 * units.before + short >= stage.input("demand"))
        stage.cost(5 * units.after + penalty * short)

    problem = StagedLp(chain([Noise({"demand": [0]}), Noise({"demand": demands})]), state)
    costs = [
        5 * built + penalty * risk.value([max(each - 4 * built, 0) for each in demands])
        for built in range(capacity + 1)
    ]
    assert solution(problem, "extensive-form", risk).objective.value == pytest.approx(min(costs), rel=1e-9)
