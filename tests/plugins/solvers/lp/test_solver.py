"""The fallback from one LP method to the next, the error that ends it, and the choice of the first method."""

import highspy
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import tailrace
from tailrace import Noise, StagedLp, StudyError
from tailrace_plugins.solvers.lp import cold
from tailrace_plugins.solvers.lp import solver as solver_module
from tailrace_plugins.solvers.lp.choice import suits_kernel
from tailrace_plugins.solvers.lp.scaling import scale
from tailrace_plugins.solvers.lp.solver import BatchSolver, compile_for, solve_once
from tests.support.programs import INF, by_scipy, program, shifted
from tests.support.staged import chain, solution

DISPATCH = program([2, 5, 900], [[1, 1, 1]], [(0, 0)], [(0, 6), (0, 20), (0, INF)])


def misscaled(by):
    def scaling(lp, batch, solved=None):
        right = scale(lp, batch, solved)
        wrong = right._replace(
            row=by * right.row, column=by * right.column, cost=by * right.cost, largest_cost=by * right.largest_cost
        )
        return right if solved is not None else wrong

    return scaling


@given(st.integers(0, 2**32), st.sampled_from([1, 2.0**50, 2.0**-50]))
@example(1956147, 2.0**-50)  # Unbounded, with a row that can only just hold, whose dual looks like a Farkas ray.
def test_refinement_mends_any_scaling_and_proves_that_there_is_no_optimum(seed, by):
    rng = np.random.default_rng(seed)
    rows = np.array([(0, 0), (-INF, 0), (0, INF)])[rng.integers(3, size=4)] + rng.integers(-4, 5, (4, 1))
    columns = np.array([(0, 3), (0, INF), (-INF, INF), (-2, 2)])[rng.integers(4, size=6)]
    lp = program(rng.integers(-3, 4, 6), rng.integers(-3, 4, (4, 6)) * (rng.random((4, 6)) < 0.6), rows, columns)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cold, "scale", misscaled(by))
        assert solve_once(lp).value == pytest.approx(by_scipy(lp), abs=1e-9)


def test_a_solver_that_is_misled_learns_its_scaling_from_an_answer(monkeypatch):
    monkeypatch.setattr(solver_module, "scale", misscaled(2.0**50))
    solver, demands = BatchSolver(DISPATCH, shifted(DISPATCH, [[-10]]), "kernel"), np.arange(1.0, 26)
    found = [solver.solve(shifted(DISPATCH, [[-demand]]), (0, 0)).value.item() for demand in demands]
    assert found == pytest.approx(5 * demands - 3 * np.minimum(demands, 6))
    assert solver.highs_solves == 4


def lying(monkeypatch):
    """HiGHS gives every column as zero."""
    compile_for(None)
    compile_for("highs")
    get = highspy.Highs.getSolution

    def zeros(highs):
        found = get(highs)
        found.col_value = [0.0] * len(found.col_value)
        return found

    monkeypatch.setattr(highspy.Highs, "getSolution", zeros)


@pytest.mark.parametrize(
    ("solver", "subject"),
    [
        ("sddp", r"stage 1\b.*\(demand = 7\)"),
        ("extensive-form", "scenario tree"),
        ("look-ahead", r"stage 1\b"),
        ("perfect-foresight", r"stage 1\b"),
    ],
)
def test_an_answer_that_never_passes_fails_the_run_and_names_the_numbers(monkeypatch, solver, subject):
    def state(stage):
        gas, short = stage.variable("gas"), stage.variable("short")
        stage.require(gas + short == stage.input("demand"))
        stage.cost(3 * gas + 1e14 * short)

    lying(monkeypatch)
    settings = {} if solver == "extensive-form" else {"lp": "highs"}
    named = rf"{subject}.* ill-conditioned.*cost of 'short.*' is 1e\+14\b.*cost of "
    with pytest.raises(StudyError, match=named):
        solution(StagedLp(chain([Noise({"demand": [7]})]), state), solver, **settings)


@pytest.mark.parametrize("status", ["kInfeasible", "kUnbounded"])
@pytest.mark.parametrize("method", ["highs", "cold"])
def test_a_false_verdict_from_highs_is_not_taken(monkeypatch, status, method):
    lies, get = [getattr(highspy.HighsModelStatus, status)] * 3, highspy.Highs.getModelStatus
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda highs: lies.pop() if lies else get(highs))
    batch = shifted(DISPATCH, [[-10]])
    assert BatchSolver(DISPATCH, batch, method).solve(batch, (0, 0)).value.item() == pytest.approx(32, rel=1e-12)


def test_a_bound_from_highs_that_its_own_rounded_solution_beats_is_not_taken(monkeypatch):
    """HiGHS is made to stop at a poor knapsack, and to claim a bound that is higher still."""
    knapsack = program([5, 4, 3], [[5, 4, 3]], [(7, INF)], [(0, 1)] * 3, integer=np.arange(3))
    solutions, infos = highspy.Highs.getSolution, highspy.Highs.getInfo
    lies = [True]

    def poor(highs):
        found = solutions(highs)
        found.col_value = [1.0] * 3 if lies else found.col_value
        return found

    def too_high(highs):
        info = infos(highs)
        info.mip_dual_bound += 100 * bool(lies and lies.pop())
        return info

    monkeypatch.setattr(highspy.Highs, "getSolution", poor)
    monkeypatch.setattr(highspy.Highs, "getInfo", too_high)
    assert solve_once(knapsack).value == 7


@pytest.mark.parametrize(
    ("cost", "rows", "known"), [([1, 0], (0.2, 0.8), INF), ([0, -1], (0.2, 0.8), INF), ([0, -1], (0, 1), -INF)]
)
def test_integer_programs_with_no_optimum(cost, rows, known):
    assert solve_once(program(cost, [[1, 0]], [rows], [(0, 5), (0, INF)], integer=np.arange(1))).value == known


@pytest.mark.parametrize("solver", ["sddp", "extensive-form", "look-ahead"])
def test_an_unlimited_stock_and_a_trace_of_sun_hide_nothing(solver):
    def state(stage):
        stock, burnt = stage.state("stock", 1e15), stage.variable("burnt", upper=6)
        sun, spilt, bought = map(stage.variable, ("sun", "spilt", "bought"))
        stage.require(stock.after == stock.before - burnt)
        stage.require(sun + spilt == np.sin(np.pi))
        stage.require(burnt + sun + bought == 10.1)
        stage.cost(2 * burnt + 5 * bought)

    assert solution(StagedLp(chain([Noise()] * 3), state), solver).objective.value == pytest.approx(3 * 32.5, rel=1e-9)


def test_a_loss_in_every_stage_does_not_compound_into_the_scaling(monkeypatch):
    def state(stage):
        level, bought, sold = stage.state("level", 0, upper=9), stage.variable("in", upper=1), stage.variable("out")
        stage.require(level.after == 0.5 * level.before + bought - sold)
        stage.cost((1, 4)[stage.index % 2] * (bought - sold))

    monkeypatch.setattr(solver_module, "solve_cold", None)
    problem = StagedLp(chain([Noise({"idle": [0, 1]})] * 400), state)
    assert solution(problem, "perfect-foresight", paths=2).objective.value == pytest.approx(-200)


@pytest.mark.parametrize(
    ("rows", "columns", "instances", "directions", "suits"),
    [
        (124, 473, 89, 60, True),
        (336, 1176, 50, 50, True),
        (392, 1372, 50, 50, False),
        (392, 1372, 1, 1, False),
        (392, 550, 100, 3, True),
        (392, 4170, 82, 40, True),
        (1042, 11120, 82, 4, False),
    ],
)
def test_the_rule_of_size_and_batch(rows, columns, instances, directions, suits):
    rng = np.random.default_rng(0)
    lp = program([1], np.ones(rows), [(0, 0)] * rows, [(0, 1)])
    batch = shifted(lp, rng.random((instances, directions)) @ rng.random((directions, rows)))
    assert suits_kernel(rows, columns, batch, scale(lp, batch)) == suits


def test_a_stage_is_sized_after_presolve():
    def state(stage):
        units = [stage.variable(f"unit {each}") for each in range(500)]
        for number, unit in enumerate(units):
            stage.require(unit <= 1)
            stage.cost(number * unit)
        stage.require(tailrace.Expression.total(units) == stage.input("demand"))

    problem = StagedLp(chain([Noise({"demand": [3, 5]})]), state)
    by_rule, by_setting = (solution(problem, "sddp", iterations=1, **each) for each in ({}, {"most_kernel_rows": 0}))
    assert by_rule.objective.value == by_setting.objective.value == 6.5
    assert [each.results.metrics["highs_solves"].value for each in (by_rule, by_setting)] == [0, 3]
