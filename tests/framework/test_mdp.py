from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace import Step, StudyError
from tests.support.mdps import random_arrays

PROCESS = tailrace.RegimeProcess(np.full((3, 2, 2), 0.5), np.arange(24.0).reshape(3, 2, 4))


def mdp(step, **more):
    return tailrace.CyclicMdp(PROCESS, states=5, actions=[-1, 1], step=step, **more)


def test_tables_stay_unexpanded_along_axes_that_do_not_matter():
    tables = mdp(lambda period, state, action, value: Step((state + action) % 5, state * value)).tables
    assert tables.next_state.shape == (1, 5, 1, 2, 1)
    assert tables.cost.shape == (3, 5, 2, 1, 4)
    assert tables.expected["cost"][2, 3, 1, 0] == 3 * 21.5


def test_a_long_cycle_is_tabulated_the_same_in_blocks():
    values = np.random.default_rng(0).random((30_001, 2, 4))
    process = tailrace.RegimeProcess(np.full((30_001, 2, 2), 0.5), values)
    problem = tailrace.CyclicMdp(process, 5, [0, 1], lambda period, state, action, value: Step(state, period + value))
    assert np.array_equal(problem.tables.cost[:, 0, :, 0], np.arange(30_001)[:, None, None] + values)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda t, s, a, v: Step(s + a, v), "0 to 4.* -1 .*period 0, state 0, regime 0, action -1"),
        (lambda t, s, a, v: Step(s / 2, v), "0.5 .*period 0, state 1"),
        (
            lambda t, s, a, v: Step(s, np.where(v == 17, np.nan, v)),
            "cost is nan at period 2, .* regime 0, .* outcome 1",
        ),
        (lambda t, s, a, v: Step(s, np.ones(4)), r"cost.*\(4,\)"),
        (lambda t, s, a, v: Step(s, v, {"spill": v}), "'spill'.*declared"),
        (lambda t, s, a, v: Step(s, v, probability=0.3), "sum to 1.2, not 1"),
        (lambda t, s, a, v: (s, v), "Step.*tuple"),
    ],
)
def test_an_authors_mistake_is_named(step, message):
    with pytest.raises(StudyError, match=message):
        _ = mdp(step).tables


def test_a_declared_quantity_must_be_given():
    with pytest.raises(StudyError, match=r"declared.*'spill'"):
        mdp(lambda t, s, a, v: Step(s, v), quantities={"spill": tailrace.Quantity("MWh")})


def test_transitions_must_be_probabilities():
    transition = PROCESS.transition.copy()
    transition[2, 1] = [0.5, 0.4]
    with pytest.raises(StudyError, match=r"sum to 0\.9, not 1, at period 2, regime 1"):
        replace(PROCESS, transition=transition)


@given(st.integers(0, 2**32))
def test_simulating_a_randomised_policy_gives_its_promise(seed):
    problem = random_arrays(seed).mdp()
    rng = np.random.default_rng(seed)
    shape = problem.tables.shape
    policy = tailrace.MdpPolicy(problem, rng.dirichlet(np.ones(shape[3]), shape[:3]))
    means = policy.simulate(problem.process.sample(rng, 30), rng).values["cost"].mean(axis=1)
    promised = policy.results().metrics["promised.cost"].value
    assert means.mean() == pytest.approx(promised, abs=5 * means.std() / np.sqrt(30) + 1e-9)


def test_replay_follows_the_step_function_on_values_that_the_model_lacks():
    def step(period, state, action, value):
        return Step(np.clip(state + action * np.round(value), 0, 4), state + value)

    rng = np.random.default_rng(1)
    choice = rng.integers(2, size=(3, 5, 2))
    period, regime, value = np.arange(50) % 3, rng.integers(2, size=50), rng.uniform(0, 3, 50)
    policy = tailrace.MdpPolicy(mdp(step, initial_state=2), choice)
    paths = tailrace.Paths({"period": period[None], "regime": regime[None], "value": value[None]})

    state, expected = 2, []
    for now in range(50):
        taken = step(period[now], state, [-1, 1][choice[period[now], state, regime[now]]], value[now])
        state = int(taken.next_state)
        expected.append(taken.cost)
    assert policy.simulate(paths, rng).values["cost"][0].tolist() == expected


def test_more_paths_extend_fewer():
    few, many = (PROCESS.sample(np.random.default_rng(3), count).inputs for count in (2, 5))
    assert all(np.array_equal(few[name], many[name][:2]) for name in few)


def test_too_many_paths_are_refused_before_they_are_drawn():
    with pytest.raises(StudyError, match=r"paths of .* steps"):
        PROCESS.sample(np.random.default_rng(0), 10**9)


def test_a_misspelt_kind_of_quantity_is_refused():
    with pytest.raises(StudyError, match="'shortfall'"):
        tailrace.Quantity("GWh", kind="shortfal")
