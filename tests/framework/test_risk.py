import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from tailrace import Bpoe, MeanCvar

P = [0.1, 0.2, 0.3, 0.4]


@pytest.mark.parametrize(
    ("outcomes", "chances", "reward", "weight", "size", "weights", "value"),
    [
        ([1, 2, 3, 4], P, True, 1, 0.2, [0.5, 0.5, 0, 0], 1.5),
        ([1, 2, 3, 4], P, True, 1, 0, [1, 0, 0, 0], 1),
        ([1, 2, 3, 4], P, True, 1, 1, P, 3),
        ([1, 2, 3, 4], P, True, 0.75, 0.2, [0.4, 0.425, 0.075, 0.1], 1.875),
        ([1, 2, 3, 4], P, False, 0.75, 0.2, [0.025, 0.05, 0.075, 0.85], 3.75),
        ([1, 2, 3, 4], P, True, 0.5, 0, [0.55, 0.1, 0.15, 0.2], 2),
        ([1, 2, 3, 4], [0, 0.2, 0.4, 0.4], True, 0.5, 0, [0, 0.6, 0.2, 0.2], 2.6),
        ([5, 4, 6, 2], P, False, 1, 0.5, [0.2, 0.2, 0.6, 0], 5.4),
        ([5, 4, 6, 2], P, False, 1, 1, P, 3.9),
        ([5, 4, 6, 2], P, False, 1, 0, [0, 0, 1, 0], 6),
    ],
)
def test_the_weights_that_sddp_jl_publishes(outcomes, chances, reward, weight, size, weights, value):
    risk = MeanCvar(weight, size)
    assert risk.weights(outcomes, chances, reward=reward) == pytest.approx(weights)
    assert risk.value(outcomes, chances, reward=reward) == pytest.approx(value)


def test_the_worst_five_of_a_hundred():
    assert MeanCvar(1, 0.05).value(range(1, 101)) == pytest.approx(98)


@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 9)), min_size=1, max_size=8), st.floats(0.01, 1))
def test_cvar_is_the_worst_mean_over_bounded_reweightings(atoms, size):
    costs, weights = np.array(atoms, float).T
    chances = weights / weights.sum()
    worst = linprog(-costs, A_eq=[np.ones(len(costs))], b_eq=[1], bounds=[(0, chance / size) for chance in chances])
    assert MeanCvar(1, size).value(costs, chances) == pytest.approx(-worst.fun, abs=1e-6)


def test_it_is_said_in_words():
    assert str(MeanCvar(0.15, 0.05)) == "85 % mean + 15 % mean of the worst 5 %"
    assert str(MeanCvar(1, 0)) == "worst outcome"
    assert str(MeanCvar(0, 0.05)) == "mean"


@given(st.lists(st.integers(0, 30), min_size=2, max_size=30), st.floats(0.01, 1), st.integers(0, 2**32))
def test_bpoe_inverts_cvar_and_bounds_the_probability(outcomes, size, seed):
    outcomes, chances = np.array(outcomes), np.random.default_rng(seed).dirichlet(np.ones(len(outcomes)))
    threshold = MeanCvar(1, size).value(outcomes, chances)
    found = Bpoe("x", threshold).value(outcomes, chances)
    if threshold < outcomes.max() - 1e-6:
        assert found == pytest.approx(size, abs=1e-6)
    assert found >= chances[outcomes > threshold].sum() - 1e-12


def test_bpoe_of_1_to_100():
    found = [Bpoe("x", threshold).value(np.arange(1, 101)) for threshold in (0, 50.5, 98, 100, 100.1)]
    assert found == pytest.approx([1, 1, 0.05, 0.01, 0])
