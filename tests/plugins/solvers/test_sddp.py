import gc
import multiprocessing
import sqlite3
import weakref
from contextlib import closing
from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace import InfeasibleError, MeanCvar, Noise, StagedLp, StudyError
from tailrace_plugins.solvers.sddp.training import Training
from tests.support.staged import (
    KNOWN,
    NEUTRAL,
    air_conditioners,
    chain,
    endless_hydro,
    farmer,
    random_problem,
    three_stage_hydro,
)
from tests.support.studies import built_in

SHORT = {
    "input.stages": 8,
    "input.scored_stages": 8,
    "input.outcomes": 6,
    "solver.iterations": 30,
    "evaluators.0.paths": 20,
}


def solve(problem, risk=NEUTRAL, solver="sddp", context=None, **settings):
    made, context = built_in(solver, **settings), context or tailrace.Context()
    made.check(problem, risk, context)
    return made.solve(problem, risk, context)


def simulate(solution, count):
    rng = np.random.default_rng(0)
    return solution.policy.simulate(solution.policy.problem.process.sample(rng, count), rng).values


def demo(store="tailrace.db", case="averse", **overrides):
    return tailrace.run("hydrothermal-demo", store=store, cases=[case], overrides=SHORT | overrides)[case]


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.parametrize("lp", ["kernel", pytest.param("highs", marks=pytest.mark.slow)])
def test_known_answers(name, lp):
    make, risk, optimum = KNOWN[name]
    solution = solve(make(), risk, lp=lp, iterations=1000, gap=1e-8, check_every=20)
    metrics = solution.results.metrics
    assert solution.objective.value == pytest.approx(optimum, rel=1e-6)
    if name not in ("uncertain yield", "no shortfall"):  # A random matrix and a proof of infeasibility need HiGHS.
        assert metrics["highs_solves"].value == (metrics["solves"].value if lp == "highs" else 0)


@pytest.mark.parametrize("name", [name for name in KNOWN if not name.startswith(("endless", "one stock"))])
def test_known_answers_by_the_extensive_form(name):
    make, risk, optimum = KNOWN[name]
    assert solve(make(), risk, "extensive-form").objective.value == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("lp", ["kernel", "highs"])
@pytest.mark.parametrize(
    ("weight", "size", "optimum"),
    [(0.15, 0.05, 9495.8333), (0.25, 0.2, 10312.5), (0.5, 0.5, 10625), (0.5, 1 / 3, 12500), (1, 0, 15000)],
)
def test_known_answers_with_a_plain_mean_over_the_first_stage(lp, weight, size, optimum):
    problem = three_stage_hydro()
    later = [node.noise for node in problem.process.nodes[1:]]
    known_first = (replace(problem, process=chain([Noise({"inflow": [first]}), *later])) for first in (0, 50, 100))
    values = [solve(each, MeanCvar(weight, size), lp=lp, iterations=40).objective.value for each in known_first]
    assert np.mean(values) == pytest.approx(optimum, rel=1e-7)


@given(
    st.integers(0, 2**32),
    st.sampled_from([NEUTRAL, MeanCvar(0.3, 0.2), MeanCvar(1, 0.5), MeanCvar(0.6, 0)]),
    st.booleans(),
)
def test_random_trees_agree_with_the_extensive_form(seed, risk, select):
    problem = random_problem(seed)
    exact = solve(problem, risk, "extensive-form").objective.value
    solution = solve(problem, risk, iterations=500, cut_selection=select, check_paths=0)
    assert solution.objective.value == pytest.approx(exact, rel=1e-6, abs=1e-6)
    assert (problem.sign * (np.array(solution.results.tables["iterations"].columns["bound"]) - exact) <= 1e-6).all()


@given(
    st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 9)), min_size=1, max_size=8),
    st.floats(0, 1),
    st.sampled_from([0, 0.05, 0.5]),
)
def test_the_compiled_risk_measure_is_the_frameworks(atoms, weight, size):
    costs, probability = np.array(atoms, float).T
    probability = probability / probability.sum()
    value = MeanCvar(weight, size).reweigh(costs[None], probability)[0][0] @ costs
    assert value == pytest.approx(MeanCvar(weight, size).value(costs, probability), abs=1e-9)


@pytest.mark.parametrize("solver", ["sddp", "extensive-form"])
@pytest.mark.parametrize("seed", range(3))
def test_the_policy_achieves_the_optimum(solver, seed):
    problem = random_problem(seed)
    solution = solve(problem, solver=solver)
    costs = simulate(solution, 3000)["cost"] @ problem.discount ** np.arange(problem.process.timescale.span_steps)
    assert problem.sign * costs.mean() == pytest.approx(
        solution.objective.value, abs=4 * costs.std() / np.sqrt(3000) + 1e-6
    )


def test_the_extensive_form_takes_integers_and_gives_the_first_decision():
    assert solve(air_conditioners(integer=True), solver="extensive-form").objective.value == pytest.approx(62500)
    assert solve(farmer(), solver="extensive-form").results.tables["first_stage"].columns["value"] == pytest.approx(
        [170, 80, 250]
    )

    def state(stage):
        crates = stage.variable("crates", integer=True)
        stage.require(4 * crates >= stage.input("need"))
        stage.cost(crates)

    assert solve(StagedLp(chain([Noise({"need": [1, 9]})]), state), solver="extensive-form").objective.value == 2


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (endless_hydro(), {"solver": "extensive-form"}, r"\bcycle\b.*'sddp'"),
        (KNOWN["one stock"][0](), {"solver": "extensive-form"}, r"111,110\b.*222,220\b.*most_variables"),
    ],
)
def test_what_a_solver_cannot_do_is_refused(problem, settings, message):
    with pytest.raises(StudyError, match=message):
        solve(problem, **settings)


@pytest.mark.parametrize("lp", ["kernel", "highs"])
def test_wh_and_gwh_give_the_same_policy_beside_a_deficit_cost_of_a_billion(lp):
    in_gwh, in_wh = (solve(three_stage_hydro(scale, 1e9), lp=lp, iterations=40) for scale in (1, 1e9))
    assert in_wh.objective.value == pytest.approx(in_gwh.objective.value, rel=1e-7)
    assert in_gwh.objective.value == pytest.approx(
        solve(three_stage_hydro(1, 1e4), solver="extensive-form").objective.value, rel=1e-6
    )
    assert simulate(in_wh, 100)["cost"] == pytest.approx(simulate(in_gwh, 100)["cost"], rel=1e-6, abs=1e-2)


@pytest.mark.parametrize("lp", ["kernel", "highs"])
def test_an_infeasible_stage_is_named_with_its_state_outcome_and_constraints(lp):
    def state(stage):
        water, hydro = stage.state("water", 0), stage.variable("hydro")
        stage.require(water.after == water.before + stage.input("inflow") - hydro, "water balance")
        stage.require(stage.variable("other") <= 3, "innocent")
        stage.require(hydro == 5, "demand")

    place = r"stage 2\b.*water = 0\).*inflow = 0\).*'water balance', 'demand'"
    with pytest.raises(InfeasibleError, match=place) as raised:
        solve(StagedLp(chain([Noise({"inflow": [5]}), Noise({"inflow": [9, 0]})]), state), lp=lp)
    assert "innocent" not in str(raised.value)


def test_an_unbounded_stage_names_its_variable():
    problem = StagedLp(
        chain([Noise()] * 2), lambda stage: stage.reward(stage.variable("sales") + stage.variable("b", upper=1))
    )
    with pytest.raises(StudyError, match=r"stage 2\b.*future_bound"):
        solve(problem)
    with pytest.raises(StudyError, match=r"unbounded.*'sales'") as raised:
        solve(problem, future_bound=-100)
    assert "'b'" not in str(raised.value)


def test_a_future_bound_that_cuts_off_the_optimum_is_questioned():
    for bound, warned in ((1e6, False), (1e5, True)):
        context = tailrace.Context()
        solve(farmer(), context=context, future_bound=bound, iterations=20)
        assert any("future_bound" in note.text for note in context.notes) == warned


@pytest.mark.parametrize("lp", ["kernel", "highs"])
def test_a_state_a_hair_outside_its_bounds_does_not_make_the_next_stage_infeasible(lp):
    def state(stage):
        level = stage.state("level", 1e-3, upper=1e-3)
        stage.require(level.after == level.before - stage.input("loss"))
        stage.require(stage.variable("use") <= level.before)
        stage.cost(1)

    def overdrawn(share):
        return StagedLp(chain([Noise({"loss": [1e-3 * (1 + share)]}), *[Noise({"loss": [0]})] * 3]), state)

    # In other units this is a shortage of 5 from a stock of 1e10, which must not pass for rounding.
    with pytest.raises(InfeasibleError, match=r"stage 1\b"):
        solve(overdrawn(5e-10), lp=lp, iterations=3)
    solution = solve(overdrawn(1e-12), lp=lp, iterations=3)
    assert simulate(solution, 2)["cost"].sum(axis=1).tolist() == [4, 4]
    assert solution.policy.results().arrays["cut_points"].min() == 0


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"seconds": 1e-9}, "1e-09 seconds"),
        ({"stall_iterations": 5}, "stalled"),
        ({"gap": 0.1, "check_every": 5}, "10 %"),
    ],
)
def test_each_stopping_rule(settings, reason):
    context = tailrace.Context()
    assert (
        solve(endless_hydro(), context=context, iterations=10_000, **settings).results.metrics["iterations"].value < 500
    )
    assert reason in context.notes[0].text


def test_simulating_during_training_changes_nothing_that_is_learned():
    plain, checked = (
        demo(case="neutral", **overrides) for overrides in ({}, {"solver.gap": 1e-9, "solver.check_every": 7})
    )
    assert checked.tables["iterations"].columns["bound"] == plain.tables["iterations"].columns["bound"]


@pytest.mark.parametrize("lp", ["kernel", "highs"])
def test_an_earlier_run_on_the_same_problem_changes_nothing_and_does_not_keep_it_alive(lp):
    def cuts(problem, risk):
        return solve(problem, risk, lp=lp, iterations=20).policy.results().arrays["cuts"]

    alone, shared = cuts(three_stage_hydro(), NEUTRAL), three_stage_hydro()
    cuts(shared, MeanCvar(0.5, 0.3))
    np.testing.assert_array_equal(cuts(shared, NEUTRAL), alone)
    shared = weakref.ref(shared)
    gc.collect()
    assert shared() is None


def test_the_live_display_gets_the_bound():
    lines = []
    solution = solve(farmer(), context=tailrace.Context(on_progress=lines.append), iterations=20)
    assert f"iteration 20, bound {solution.objective.value:,.9g}" in lines


def test_an_interrupted_run_resumes_from_its_checkpoint_to_the_same_numbers(monkeypatch):
    whole, iterate, done = demo("other.db"), Training.iterate, []

    def interrupted(self, iterations):
        done.extend(iterations)
        if len(done) == 18:
            raise KeyboardInterrupt
        return iterate(self, iterations)

    monkeypatch.setattr(Training, "iterate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        demo(**{"solver.checkpoint_seconds": 0})
    resumed = demo(**{"solver.checkpoint_seconds": 0})
    assert done == [*range(18), *range(16, 30)]
    untimed = {"solve_seconds": 0, "simulate_seconds": 0}
    assert resumed.metrics | untimed == whole.metrics | untimed
    with closing(sqlite3.connect("tailrace.db")) as connection:
        assert connection.execute("SELECT count(*) FROM checkpoint").fetchone() == (0,)


def test_training_continues_from_a_stored_policy_of_the_same_problem_only():
    first = demo()
    more = demo(**{"solver.start_from": first.id[:8]})
    assert more.tables["iterations"].columns["bound"][0] >= first.metrics["objective"] * (1 - 1e-9)
    assert more.metrics["objective"] > first.metrics["objective"]
    with pytest.raises(StudyError, match=f"{first.id}.* cuts"):
        demo(**{"solver.start_from": first.id, "system.discount": 0.9})
    with pytest.raises(StudyError, match="'zz'"):
        demo(**{"solver.start_from": "zz"})


def test_a_time_limit_is_not_highs_own_which_would_count_every_solve(monkeypatch):
    limits, run = [], highspy.Highs.run

    def watched(highs):
        limits.append(highs.getOptionValue("time_limit")[1])
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", watched)
    solution = solve(three_stage_hydro(), lp="highs", seconds=600, iterations=250, check_paths=0)
    assert solution.objective.value == pytest.approx(25000 / 3)
    assert len(limits) > 2000
    assert set(limits) == {np.inf}


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
def test_highs_solves_in_a_worker_that_is_forked_after_a_solve_in_the_parent():
    def check():
        assert solve(air_conditioners(integer=True), solver="extensive-form").objective.value == pytest.approx(62500)

    check()
    worker = multiprocessing.get_context("fork").Process(target=check, daemon=True)
    worker.start()
    worker.join(60)
    assert worker.exitcode == 0
    check()
