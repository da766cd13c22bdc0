import operator
from functools import partial

import numpy as np
import pytest

import tailrace
from tailrace import Noise, Quantity, StagedLp, StudyError
from tests.support.staged import chain, markov_hydro, solution
from tests.support.studies import built_in


def stated(function, **more):
    def state(stage):
        function(stage, stage.variable("x"), stage.variable("y"), stage.state("s", 1), stage.input("w"))

    return StagedLp(chain([Noise({"w": [1, 2]})] * 2), state, **more)


def test_ordinary_expressions_become_the_right_arrays():
    def state(stage, x, y, s, w):
        stage.require(np.float64(2) * x - (y - 3) / 4 + s.after <= (1 + w) * s.before - 5 * w)
        stage.cost(sum([x, w * y, 7]))
        stage.reward(2 * s.before)

    program = stated(state).programs[0]
    assert program.column_names == ["s", "x", "y"]
    assert program.matrix.toarray().tolist() == [[1, 2, -0.25]]
    assert program.shift(np.array([[10.0]]), np.array([[2.0]])).tolist() == [[0.75 - 30 + 10, 7 - 20]]
    assert program.costs(np.array([[2.0]])).tolist() == [[0, 1, 2]]


@pytest.mark.parametrize(("size", "bound"), [(9e19, 9e19), (1e20, np.inf), (1e30, np.inf), (np.inf, np.inf)])
def test_from_1e20_a_limit_is_no_limit(size, bound):
    def state(stage, x, y, s, w):
        stage.variable("z", -size, size)
        stage.require(x <= size - y)
        stage.require(-size <= x)
        stage.require(tailrace.Relation(x, -size, 5))

    program = stated(state).programs[0]
    shift = program.shift(np.ones((1, 1)), np.ones((1, 1)))[0, :-1]
    assert (program.lower[-1], program.upper[-1]) == (-bound, bound)
    assert (program.row_lower - shift).tolist() == [-np.inf, -bound, -bound]
    assert (program.row_upper - shift).tolist() == [bound, np.inf, 5]


@pytest.mark.parametrize("solver", ["sddp", "extensive-form"])
def test_an_infinite_outcome_may_lift_a_limit_and_do_nothing_else(solver):
    def state(stage, relation):
        sold = stage.variable("sold", upper=8)
        stage.require(relation(sold, stage.input("demand")))
        stage.reward(sold)

    process = chain([Noise({"demand": [2, 1e30]})])
    assert solution(StagedLp(process, partial(state, relation=operator.le)), solver).objective.value == -5
    with pytest.raises(StudyError, match=r"'demand'.*1e\+30.*outcome 2"):
        StagedLp(process, partial(state, relation=operator.eq))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda t, x, y, s, w: x * y, "stage 1.*'x'.*'y'.*linear"),
        (lambda t, x, y, s, w: s.before * x, "'s'.*'x'.*linear"),
        (lambda t, x, y, s, w: w * w, "'w'.*'w'.*linear"),
        (lambda t, x, y, s, w: 1 / x, r"test_staged.py, line \d+: in stage 1, .*not linear"),
        (lambda t, x, y, s, w: x + y <= 3, "'x'.*'y'.*stage.require"),
        (lambda t, x, y, s, w: x**2, "not linear"),
        (lambda t, x, y, s, w: t.require(0 <= x <= 1), "Write a <= x <= b as two"),
        (lambda t, x, y, s, w: max(x, 0), "not linear"),
        (lambda t, x, y, s, w: t.require(True), "require.*True"),
        (lambda t, x, y, s, w: t.cost(np.nan * x), "finite numbers"),
        (lambda t, x, y, s, w: t.cost(1e20 * x), "cost.*infinite.*'x'"),
        (lambda t, x, y, s, w: t.require(x >= 1e20, "floor"), "'floor'.*inf"),
        (lambda t, x, y, s, w: t.require(x + y == 1e25), "'constraint 1'.*inf"),
        (lambda t, x, y, s, w: t.variable("z", 1e20), "'z'.*inf.*inf"),
        (lambda t, x, y, s, w: t.state("z", 1e20), "'z'.*1e20"),
        (lambda t, x, y, s, w: t.cost(t.require(x <= 1)), "cost.*dual"),
        (lambda t, x, y, s, w: t.variable("x"), "two.*'x'"),
        (lambda t, x, y, s, w: t.variable("z", w, or_zero=True), "or_zero.*'z'"),
        (lambda t, x, y, s, w: t.variable("z", 2, 1), "'z'.*2.*1"),
        (lambda t, x, y, s, w: t.input("W2"), "input 'W2'"),
        (lambda t, x, y, s, w: t.report("spill", x), "'spill'.*declared"),
        (lambda t, x, y, s, w: t.index and t.state("late", 0), "stage 2.*'late'"),
    ],
)
def test_an_authors_mistake_is_named(mistake, message):
    with pytest.raises(StudyError, match=message):
        stated(mistake)


@pytest.mark.parametrize(
    ("statement", "doubts"),
    [
        (lambda t, x, y, s, w: (t.require(s.after == s.before - x), t.reward(x)), []),
        (lambda t, x, y, s, w: t.require(s.after == s.before - x), ["no stage has a cost or a reward"]),
        (lambda t, x, y, s, w: t.cost(w * s.after - s.before), []),
        (lambda t, x, y, s, w: t.cost(w * s.before), []),
        (lambda t, x, y, s, w: (t.require(x - y == s.before - w), t.cost(x + 2 * y)), []),
        (lambda t, x, y, s, w: (t.require(x <= s.before), t.require(s.before <= y), t.cost(y - x)), []),
        (
            lambda t, x, y, s, w: (t.require(x + t.variable("spill") == s.before + w), t.reward(x)),
            ["nothing sets the state 's'"],
        ),
        (
            lambda t, x, y, s, w: (t.require(s.before - x - t.variable("spill") == 0), t.reward(x)),
            ["nothing sets the state 's'"],
        ),
        (lambda t, x, y, s, w: (t.require(s.after <= x), t.cost(x)), ["nothing reads the state 's'"]),
        (lambda t, x, y, s, w: (t.require(x <= s.before), t.cost(x)), ["nothing sets the state 's'"]),
    ],
)
def test_half_a_balance_or_no_cost_is_doubted(statement, doubts):
    assert [doubt.partition(":")[0] for doubt in stated(statement).doubts()] == doubts


def test_a_doubt_is_a_warning_of_the_run(tmp_path):
    class Leaky(tailrace.System):
        """Forgets its balance."""

        name, takes, form = "leaky", None, StagedLp

        def build(self, process, context):
            return stated(lambda t, x, y, s, w: (t.require(x <= s.before), t.cost(x)))

    (tmp_path / "study.toml").write_text('[system]\nuse = "leaky"\n[solver]\nuse = "extensive-form"\n')
    (run,) = tailrace.run(tmp_path / "study.toml", plugins=[Leaky]).runs
    assert [(note.source, note.text[:12]) for note in run.notes if note.warning] == [("system", "nothing sets")]


def test_a_variable_does_not_carry_over_to_another_stage():
    seen = []
    with pytest.raises(StudyError, match="two stages"):
        stated(lambda t, x, y, s, w: (seen.append(x), t.cost(seen[0])))


def test_a_cycle_needs_a_discount():
    with pytest.raises(StudyError, match=r"cycle.*discount"):
        StagedLp(chain([Noise()], loop_to=0), lambda stage: stage.cost(1))


def test_paths_follow_the_markov_chain_and_each_nodes_own_chances():
    process = markov_hydro().process
    paths = process.sample(np.random.default_rng(0), 20_000).inputs
    is_dry = paths["node"][:, 2] == 4
    assert is_dry.mean() == pytest.approx(2 * 0.75 * 0.25, abs=0.015)
    assert (paths["noise"][is_dry, 2, 0] == 0).mean() == pytest.approx(0.5, abs=0.02)
    assert np.array_equal(process.sample(np.random.default_rng(0), 5).inputs["noise"], paths["noise"][:5])


@pytest.mark.parametrize("solver", ["sddp", "extensive-form"])
def test_reports_prices_discounting_and_the_sense(solver):
    def state(stage, x, y, s, w):
        stage.report("price", stage.require(x >= 3 * w))
        stage.report("made", x + s.before * w)
        stage.cost(4 * x + s.after)

    problem = stated(
        state, quantities={"price": Quantity("", kind="level"), "made": Quantity("")}, discount=0.5, maximise=True
    )
    solution = built_in(solver).solve(problem, tailrace.MeanCvar(), tailrace.Context())
    paths = tailrace.Paths({"node": np.array([[0, 1]]), "noise": np.array([[[2.0], [5.0]]]), "weight": np.ones((1, 2))})
    values = solution.policy.simulate(paths, np.random.default_rng(0)).values
    assert solution.objective.value == pytest.approx(-18 * 1.5)
    expected = {
        "cost": [24, 60],
        "price": [4, 4],
        "made": [8, 15],
        "reward": [-24, -60],
        "discounted_reward": [-24, -30],
    }
    assert {name: array[0].round(9).tolist() for name, array in values.items()} == expected


@pytest.mark.parametrize("cases", [3, 500])
@pytest.mark.parametrize("is_shared", [False, True])
def test_terms_add_up_alike_for_few_cases_and_for_many(cases, is_shared):
    rng = np.random.default_rng(0)
    terms = tailrace.Terms(rng.integers(4, size=30), *rng.integers(-1, 3, size=(2, 30)), rng.normal(size=30))
    symbols, noise = rng.normal(size=(1 if is_shared else cases, 3)), rng.normal(size=(cases, 3))
    dense = np.zeros((5, 4, 4))
    np.add.at(dense, terms[:3], terms.value)
    padded = (np.column_stack([np.broadcast_to(each, noise.shape), np.ones(cases)]) for each in (symbols, noise))
    assert terms.evaluate(5, symbols, noise) == pytest.approx(np.einsum("rsn,cs,cn->cr", dense, *padded))
