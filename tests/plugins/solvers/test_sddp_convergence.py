import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import tailrace
from tailrace import Context, MeanCvar, Node, Noise, StagedLp, StagedProcess
from tailrace_plugins.solvers.sddp import convergence, run, subproblem
from tailrace_plugins.solvers.sddp.cuts import CutPool
from tailrace_plugins.solvers.sddp.schedule import Schedule
from tests.support.staged import NEUTRAL, cascade, chain, random_problem, solution, three_stage_hydro

AVERSE = MeanCvar(0.3, 0.2)
GRAPHS = {
    "linear": lambda: cascade(40),
    "Markov": lambda: cascade(24, markov=True),
    "cyclic": lambda: cascade(12, cyclic=True, discount=0.97, steps=300),
}


def figures(solved):
    """All that a run stores, but for its times."""
    metrics = {name: (metric.value, metric.standard_error) for name, metric in solved.results.metrics.items()}
    bounds = solved.results.tables["iterations"].columns["bound"]
    return metrics, bounds, solved.policy.results().arrays["cuts"].tolist()


def discounted_costs(solved, paths):
    return solved.policy.simulate(paths, np.random.default_rng(0)).total


@given(st.integers(0, 2**32), st.integers(1, 4))
def test_the_residual_gap_is_the_exact_policy_cost_less_the_bound(seed, iterations):
    problem = random_problem(seed)
    solved, paths = solution(problem, iterations=iterations, check_paths=10_000), problem.process.scenarios(10**5)
    cost, bound = discounted_costs(solved, paths) @ paths.inputs["probability"], problem.sign * solved.objective.value
    metrics = solved.results.metrics
    assert problem.sign * metrics["simulated_objective"].value == pytest.approx(cost, abs=1e-6)
    assert metrics["tree_gap"].value * abs(bound) == pytest.approx(cost - bound, abs=1e-6)
    assert metrics["tree_gap"].standard_error == 0


@pytest.mark.parametrize("graph", GRAPHS)
def test_a_sampled_gap_agrees_with_plain_simulation(graph):
    problem = GRAPHS[graph]()
    solved = solution(problem, iterations=4, check_paths=300)
    costs = discounted_costs(solved, problem.process.sample(np.random.default_rng(1), 600))
    found = solved.results.metrics["simulated_objective"]
    error = np.hypot(found.standard_error, costs.std() / np.sqrt(len(costs)))
    assert found.value == pytest.approx(costs.mean(), abs=3.5 * error)
    assert found.value - solved.objective.value > 7 * error


@given(st.integers(0, 2**32))
@example(1_000_000)  # A cut that is dropped for a tie still binds.
def test_under_risk_aversion_the_residuals_vanish_only_at_the_optimum(seed):
    problem = random_problem(seed)
    exact = solution(problem, "extensive-form", AVERSE).objective.value
    early = solution(problem, risk=AVERSE, iterations=1, check_paths=10_000)
    if abs(early.objective.value - exact) > 1e-5:
        assert early.results.metrics["tree_gap"].value > 1e-9
    late = solution(problem, risk=AVERSE, iterations=1000, gap=1e-9, check_every=10, check_paths=10_000)
    assert late.objective.value == pytest.approx(exact, abs=1e-6)
    assert late.results.metrics["iterations"].value < 1000
    assert "no bound" in late.results.metrics["tree_gap"].description
    assert "simulated_objective" not in late.results.metrics


@pytest.mark.parametrize("risk", [NEUTRAL, AVERSE], ids=["neutral", "averse"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_replay_raises_the_bound_and_counts_as_no_iteration(graph, risk):
    problem = GRAPHS[graph]()
    plain, replayed = (solution(problem, risk=risk, iterations=60, replay=on, check_paths=40) for on in (False, True))
    assert plain.results.metrics["sweeps"].value == 0 < replayed.results.metrics["sweeps"].value
    assert replayed.results.metrics["iterations"].value == 60
    assert replayed.objective.value > plain.objective.value
    if risk.is_neutral:
        cost = plain.results.metrics["simulated_objective"]
        assert replayed.objective.value < cost.value + 3 * cost.standard_error


def test_sweeps_come_sooner_when_they_gain_and_later_when_they_do_not():
    def waits(gain):
        schedule, cuts, bound = Schedule(bound=0.0), 0, 0.0
        for _ in range(5):
            cuts, bound = cuts + 100, bound + 1
            schedule.swept((cuts, bound), (cuts + 100, bound + gain))
            cuts, bound = cuts + 100, bound + gain
        return schedule.due - cuts

    assert waits(10) < waits(0.5) == 100 < waits(0)


@pytest.mark.parametrize("select", [False, True])
def test_duplicate_cuts_are_dropped(select):
    pool = CutPool(1, select=select)
    for slope, intercept, point in [(1, 0, 2), (1, 0, 2), (1, 0, 3), (1 + 1e-15, 0, 4), (-1, 0, -1), (1, -1, 5)]:
        pool.add(np.array([[slope, intercept, 0]], float), np.array([[point]], float))
    assert pool.export()[0].tolist() == [[1, 0], [-1, 0]]


@pytest.mark.parametrize(
    ("graph", "lp", "iterations"), [*((graph, "kernel", 70) for graph in GRAPHS), ("Markov", "highs", 3)]
)
@pytest.mark.slow
def test_threads_change_no_result(graph, lp, iterations, monkeypatch):
    monkeypatch.setattr(subproblem, "_LEAST_WORK", 0)  # These stages are too small to be worth sharing out.
    problem = GRAPHS[graph]()
    paths = problem.process.sample(np.random.default_rng(0), 70)
    one, three = (
        solution(problem, risk=AVERSE, context=Context(threads=threads), iterations=iterations, lp=lp, check_paths=8)
        for threads in (1, 3)
    )
    assert figures(one) == figures(three)
    assert discounted_costs(one, paths).tolist() == discounted_costs(three, paths).tolist()
    assert lp == "highs" or max(len(each.lanes) for each in three.policy.subproblems) > 1


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.slow
def test_a_run_resumed_among_sweeps_gives_the_same_numbers(graph, monkeypatch):
    monkeypatch.setattr(subproblem, "_LEAST_WORK", 0)
    problem, saved = GRAPHS[graph](), []
    settings = {"risk": AVERSE, "iterations": 70, "check_paths": 8}
    whole = solution(problem, context=Context(on_checkpoint=saved.append), checkpoint_seconds=0, **settings)
    assert whole.results.metrics["sweeps"].value > 0
    for checkpoint in (saved[20], saved[-5]):
        assert figures(solution(problem, context=Context(resumed=checkpoint, threads=2), **settings)) == figures(whole)


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("seconds", [900, 2500])
def test_a_time_limit_is_kept_within_a_sweep_or_a_pass(graph, seconds, monkeypatch):
    """On a clock that ticks once for each point that is cut at."""
    made = []
    original = run.Training

    def watched(*arguments):
        made.append(original(*arguments))
        return made[-1]

    monkeypatch.setattr(run, "Training", watched)
    monkeypatch.setattr(run.SddpRun, "_seconds", lambda self: made[-1].cuts_made)
    solution(GRAPHS[graph](), iterations=10**6, seconds=seconds, check_paths=0)
    assert made[-1].cuts_made == pytest.approx(seconds, rel=0.03)


def test_the_live_display_has_the_gap_and_says_when_it_is_no_bound(monkeypatch):
    monkeypatch.setattr(convergence, "_FIRST_GLANCE_SECONDS", 0)
    for risk, ending in ((NEUTRAL, "%"), (AVERSE, "% (no bound)")):
        lines = []
        solution(three_stage_hydro(), risk=risk, context=Context(on_progress=lines.append), iterations=2)
        (first,) = [line for line in lines if line.startswith("iteration 1,")]
        assert re.search(rf", gap\D*\d[\d.,e-]* {re.escape(ending)}$", first)


@pytest.mark.parametrize("risk", [NEUTRAL, AVERSE])
def test_only_an_unconverged_run_warns(risk):
    def warnings(**settings):
        context = Context()
        solution(cascade(12), risk=risk, context=context, **settings)
        return ["converged" in note.text for note in context.notes if note.warning]

    assert warnings(iterations=2) == warnings(iterations=200, gap=1e-6) == [True]
    assert warnings(iterations=200) == []


def test_an_unconverged_run_says_so_in_the_comparison_and_at_the_top_of_its_report():
    short = {"input.stages": 24, "input.outcomes": 6, "solver.iterations": 2, "evaluators.0.paths": 20}
    result = tailrace.run("hydrothermal-demo", overrides=short)
    assert re.search(r"! neutral: [^:]*not converged", str(result))
    tailrace.Store("tailrace.db").report("hydrothermal-demo", "report.html")
    page = Path("report.html").read_text()
    top, comparison = page.partition('class="lead"')[0], page.split('id="comparison"')[1].partition("</section>")[0]
    for part in (top, comparison):
        assert set(re.findall(r"(neutral|averse): [^:]*not converged", part)) == {"neutral", "averse"}


def paying(nodes, **more):
    process = StagedProcess(nodes, {0: 1.0})
    return StagedLp(process, lambda stage: stage.cost(stage.input("fee") * stage.state("x", 1, 1, 1).after), **more)


def warned(problem, **settings):
    context = Context()
    solved = solution(problem, context=context, **settings)
    return solved, " ".join(note.text for note in context.notes if note.warning)


@pytest.mark.parametrize("discount", [1, 0.999999])
def test_a_cycle_that_ends_through_a_last_node_has_its_gap_measured(discount):
    fee = Noise({"fee": [1]})
    problem = paying([Node("loop", 0, fee, {0: 0.99, 1: 0.01}), Node("end", 1, fee, {})], discount=discount)
    solved, warnings = warned(problem, iterations=1, future_bound=0, check_paths=400)
    cost = solved.results.metrics["simulated_objective"]
    assert cost.value == pytest.approx(101, abs=3 * cost.standard_error)
    assert 0 < cost.standard_error < 10
    assert "not converged" in warnings
    # The worst outcomes never leave the loop.
    assert "not converged" in warned(problem, risk=MeanCvar(1, 0.5), iterations=1, check_paths=8)[1]


def test_a_branch_that_no_pass_reached_is_named():
    fee = Noise({"fee": np.ones(100)})
    nodes = [Node("start", 0, fee, {1: 1 - 1e-9, 2: 1e-9}), Node("usual", 1, fee, {3: 1}), Node("rare", 1, fee, {4: 1})]
    _, warnings = warned(paying([*nodes, Node("end", 2, fee, {}), Node("ruin", 2, fee, {})]), iterations=5)
    assert re.findall(r"\b(?:start|usual|rare|ruin)\b", warnings) == ["rare"]


@pytest.mark.parametrize("seconds", range(300, 308))
def test_a_false_future_bound_is_questioned_wherever_time_runs_out(seconds, monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(run.SddpRun, "_seconds", lambda self: next(ticks))
    solved, warnings = warned(
        paying(chain([Noise({"fee": [1]})] * 2).nodes), future_bound=5, iterations=10**6, seconds=seconds
    )
    # One warning comes from the last cuts, and quotes the bound. The other comes from the negative gap.
    assert (warnings.count("future_bound = 5"), warnings.count("future_bound")) == (1, 2)
    assert solved.results.metrics["tree_gap"].value < 0
