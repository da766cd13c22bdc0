import hashlib
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import tailrace
from tailrace import Context, MeanCvar, Noise, Quantity, StagedLp, StudyError
from tailrace_plugins.solvers.sddp.cuts import CutPool
from tailrace_plugins.solvers.sddp.policy import load_cuts
from tailrace_plugins.solvers.sddp.set_up import node_bytes
from tests.support.brazil import problem_of
from tests.support.staged import NEUTRAL, cascade, chain, solution, three_stage_hydro

SEASONS = [Noise({"inflow": [0, 2], "price": [price, price]}) for price in (1, 4, 2)]
EXACT = {"iterations": 2000, "gap": 1e-8, "check_every": 20, "check_paths": 30}


def lakes(process, names=("big", "small"), **more):
    def state(stage):
        bought, released = stage.variable("bought"), []
        for name in names:
            size, share = {"big": (5, 1)}.get(name, (1, 0.5))
            water, release = stage.state(name, 1, upper=size), stage.variable(f"{name} release", upper=2)
            stage.require(water.after <= water.before + share * stage.input("inflow") - release)
            released.append(release if name in ("big", "small") else 0)
        stage.require(bought + sum(released) >= 2.5)
        stage.cost(stage.input("price") * bought)

    return StagedLp(process, state, **more)


def year(stages=3, **more):
    periods = [stage % 3 for stage in range(stages)]
    discounts = dict.fromkeys(range(2, stages, 3), 0.5)
    return chain([SEASONS[period] for period in periods], periods=periods, discounts=discounts, **more)


@pytest.fixture(scope="module")
def steady():
    return solution(lakes(year(loop_to=0)), **EXACT)


def ending_on(stored, problem, **settings):
    context = Context(stored_arrays={"steady": stored.policy.results().arrays})
    return solution(problem, context=context, end_on="steady", **EXACT | settings), context.notes


def test_a_discount_on_the_loop_applies_once_a_lap():
    problem = StagedLp(year(loop_to=0), lambda stage: stage.cost(stage.input("price") * stage.variable("x", 1)))
    solved = solution(problem, iterations=30)
    assert solved.objective.value == pytest.approx((1 + 4 + 2) / (1 - 0.5))
    rng = np.random.default_rng(0)
    assert solved.policy.simulate(problem.process.sample(rng, 2), rng).total == pytest.approx(14, rel=1e-5)


@pytest.mark.parametrize("first_period", [1, 7])
def test_the_yearly_discount_follows_december(first_period):
    overrides = {"input.yearly_discount": 0.9, "input.first_period": first_period}
    nodes = problem_of("hydrothermal-demo", overrides).process.nodes
    assert {(node.period, node.discount) for node in nodes if node.discount < 1} == {(11, 0.9)}


def test_the_steady_state_is_the_limit_of_long_horizons(steady):
    assert solution(lakes(year(75)), **EXACT).objective.value == pytest.approx(steady.objective.value, rel=1e-6)
    exact = solution(lakes(year(7)), "extensive-form").objective.value
    assert solution(lakes(year(7)), **EXACT).objective.value == pytest.approx(exact, rel=1e-7)


def test_a_pass_is_as_short_when_the_future_hardly_fades():
    def solves(discount):
        problem = cascade(12, cyclic=True, discounts={11: discount})
        return solution(problem, iterations=10, check_paths=0).results.metrics["solves"].value

    assert solves(0.9999) <= 1.5 * solves(0.9) < 10 * 100 * 13


@pytest.mark.parametrize("stages", [1, 2, 3, 5])
@pytest.mark.parametrize("names", [("big", "small"), ("small", "big")])
def test_a_finite_run_that_ends_on_the_steady_state_has_its_value(steady, stages, names):
    solved, notes = ending_on(steady, lakes(year(stages), names))
    assert solved.objective.value == pytest.approx(steady.objective.value, rel=1e-6)
    assert not [note for note in notes if note.warning]


def test_the_node_to_end_on_can_be_named(steady):
    by_period, _ = ending_on(steady, lakes(year(2)))
    same, other = (ending_on(steady, lakes(year(2)), end_node=name)[0] for name in ("stage 2", "stage 1"))
    assert same.objective.value == by_period.objective.value != pytest.approx(other.objective.value)


def test_what_differs_from_the_run_that_is_ended_on_is_said(steady):
    solved, notes = ending_on(steady, lakes(year(2), ("idle", "big", "small")))
    assert solved.objective.value == pytest.approx(steady.objective.value, rel=1e-6)
    (warning,) = {note.text for note in notes if note.warning}
    assert re.findall(r"'(\w+)'", warning) == ["idle"]
    _, notes = ending_on(steady, lakes(year(2)), risk=MeanCvar(0.5, 0.5))
    assert [note for note in notes if note.warning and str(MeanCvar(0.5, 0.5)) in note.text]


@pytest.mark.parametrize(
    ("problem", "settings", "setting", "named"),
    [
        (lakes(year(2), ("big", "smal")), {}, "end_on", r"'small'.*'smal'"),
        (lakes(year(loop_to=0)), {}, "end_on", "terminal"),
        (lakes(year(2)), {"end_node": "stage 9"}, "end_node", "'stage 9'"),
        (lakes(chain(SEASONS, periods=[7, 8, 9])), {}, "end_on", r"no stages.*stage 3\b.*end_node"),
    ],
)
def test_cuts_that_do_not_fit_are_refused(steady, problem, settings, setting, named):
    with pytest.raises(StudyError, match=named) as raised:
        ending_on(steady, problem, **settings)
    assert raised.value.setting == setting


def test_cuts_in_another_currency_are_refused():
    in_euros = solution(lakes(year(loop_to=0), cost_unit="EUR"), iterations=2)
    with pytest.raises(StudyError, match=r"steady.*EUR.*NZD"):
        ending_on(in_euros, lakes(year(2), cost_unit="NZD"))


def test_quantities_in_other_units_are_refused():
    def in_unit(unit, process):
        plain = lakes(process)
        return StagedLp(
            process, lambda stage: (plain.stage(stage), stage.report("stored", 1)), {"stored": Quantity(unit, "")}
        )

    with pytest.raises(StudyError, match=r"stored.*steady.*MWh.*GWh"):
        ending_on(solution(in_unit("MWh", year(loop_to=0)), iterations=2), in_unit("GWh", year(2)))


def test_a_cycle_with_no_periods_needs_its_node_named():
    stored = solution(lakes(chain(SEASONS, loop_to=0, periods=[0] * 3), discount=0.5), iterations=2)
    with pytest.raises(StudyError, match=r"3 stages.*stage 2\b.*end_node"):
        ending_on(stored, lakes(chain(SEASONS[:2], periods=[0] * 2), discount=0.5))


def test_another_discount_and_the_stored_runs_own_warnings_are_said(steady):
    _, notes = ending_on(steady, lakes(chain([*SEASONS, SEASONS[0]], periods=[0, 1, 2, 0])))
    assert [note for note in notes if note.warning and re.search(r"stage 3\b.* 1\b.* 0\.5\b", note.text)]
    _, notes = ending_on(solution(cascade(12, cyclic=True, discount=0.9), iterations=1), cascade(2, discount=0.9))
    assert [note for note in notes if note.warning and re.search(r"steady.*not converged", note.text)]


def test_cuts_whose_first_bound_may_not_hold_are_questioned():
    def selling(initial, stages=3):
        def state(stage):
            stock, sold = stage.state("stock", initial), stage.variable("sold")
            stage.require(stock.after == stock.before - sold)
            stage.reward((1 + stage.index) * sold)

        return StagedLp(chain([Noise()] * stages), state)

    def warnings(problem, **settings):
        context = Context(stored_arrays={"first": first.policy.results().arrays})
        solution(problem, context=context, iterations=5, **settings)
        return " ".join(note.text for note in context.notes if note.warning)

    first = solution(selling(10), iterations=5)
    assert warnings(selling(10), start_from="first") == warnings(selling(10, stages=1), end_on="first") == ""
    assert re.search(r"run first\b.*cost-to-go", warnings(selling(100), start_from="first"))
    assert re.search(r"run first\b.*future_bound", warnings(selling(100, stages=1), end_on="first"))


def test_continuing_loses_no_cut():
    problem = cascade(12)
    first = solution(problem, iterations=80, check_paths=0).policy
    fresh = solution(problem, iterations=1, check_paths=0).policy
    for subproblem in fresh.subproblems:
        subproblem.pool = CutPool(3, select=True)
    load_cuts(problem, fresh.subproblems, first.results().arrays)
    assert len(fresh.results().arrays["cuts"]) >= 0.99 * len(first.results().arrays["cuts"])


@pytest.mark.parametrize("first_period", [1, 11])
def test_a_study_ends_on_a_stored_steady_state(first_period):
    def run(**overrides):
        short = {"input.stages": 3, "input.scored_stages": 3, "input.outcomes": 3, "evaluators.0.paths": 20}
        more = {"input.yearly_discount": 0.5, "solver.iterations": 60, "input.first_period": first_period}
        return tailrace.run("hydrothermal-demo", cases=["neutral"], overrides=short | more | overrides)["neutral"]

    endless = run(**{"input.cyclic": True})
    ended, myopic = run(**{"solver.end_on": endless.id[:8]}), run()
    assert ended.metrics["objective"] == pytest.approx(endless.metrics["objective"], rel=0.02)
    assert myopic.metrics["objective"] < 0.5 * ended.metrics["objective"]


def test_training_continues_from_the_cuts_of_the_first_release():
    problem = three_stage_hydro()
    trained = solution(problem, **EXACT)
    digest = hashlib.sha256(f"1.0 {NEUTRAL} ['water']".encode() + np.eye(3, k=1).tobytes())
    digest.update(b"".join(node_bytes(problem, index) for index in range(3)))
    arrays = {name: trained.policy.results().arrays[name] for name in ("cuts", "cut_points", "cut_nodes", "nodes")}
    context = Context(stored_arrays={"old": arrays | {"problem_hash": np.array(digest.hexdigest())}})
    assert solution(problem, context=context, start_from="old", iterations=1).objective.value == pytest.approx(
        25000 / 3
    )
    with pytest.raises(StudyError) as raised:
        solution(replace(problem, discount=0.9), context=context, start_from="old")
    assert raised.value.setting == "start_from"
    with pytest.raises(StudyError, match="release") as raised:
        solution(problem, context=context, end_on="old")
    assert raised.value.setting == "end_on"


def test_a_long_chain_takes_memory_in_proportion():
    def peak_bytes(stages):
        tracemalloc.start()
        process = chain([SEASONS[0]] * stages)
        assert process.sample(np.random.default_rng(0), 2).inputs["node"].tolist() == [list(range(stages))] * 2
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(2)
    assert peak_bytes(2000) < 5 * peak_bytes(500)
