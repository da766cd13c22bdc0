from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import tailrace
from tailrace import MeanCvar
from tests.support.mdps import from_matrices, machine_maintenance, random_arrays
from tests.support.studies import built_in

seeds = st.integers(0, 2**32)
SOLVER = built_in("cyclic-dp")


def solve(arrays, risk=None, solver=SOLVER, context=None):
    return solver.solve(arrays.mdp(), risk or MeanCvar(), context or tailrace.Context())


def assert_optimal(arrays, solution, risk, optimum):
    """The value is optimal, the bounds contain it, and the policy's occupation measure attains it."""
    metrics = {name: metric.value for name, metric in solution.results.metrics.items()}
    assert solution.objective.value == pytest.approx(optimum, rel=1e-6, abs=1e-7)
    assert metrics["lower_bound"] - 1e-7 <= optimum <= metrics["upper_bound"] + 1e-7
    assert metrics["upper_bound"] - metrics["lower_bound"] <= 2e-6 * abs(optimum) + 1e-7
    frequencies = solution.policy.occupation / len(arrays.cost)
    matrix, right_side = arrays.balance()
    assert matrix @ frequencies.ravel() == pytest.approx(right_side, abs=1e-9)
    probabilities = frequencies[..., None] * arrays.probability
    assert not probabilities[~arrays.allowed].any()
    assert risk.value(arrays.cost.ravel(), probabilities.ravel()) == pytest.approx(optimum, rel=1e-6, abs=1e-7)


@given(seeds, st.booleans(), st.booleans())
def test_the_mean_optimum_is_the_occupation_lps(seed, sparse, forbidding):
    arrays = random_arrays(seed, sparse=sparse, forbidding=forbidding)
    optimum = arrays.least_mean()
    if optimum == np.inf:
        with pytest.raises(tailrace.InfeasibleError):
            solve(arrays)
    else:
        assert_optimal(arrays, solve(arrays), MeanCvar(), optimum)


@given(seeds, st.sampled_from([0.15, 0.5, 1.0]), st.sampled_from([0, 0.01, 0.2, 0.5]), st.booleans(), st.booleans())
def test_branch_and_bound_matches_trying_every_threshold(seed, weight, size, sparse, forbidding):
    arrays = random_arrays(seed, sparse=sparse, forbidding=forbidding)
    assume(arrays.least_mean() < np.inf)
    risk = MeanCvar(weight, size)
    assert_optimal(arrays, solve(arrays, risk), risk, arrays.least_risk(weight, size))


@pytest.mark.parametrize("seed", range(4))
def test_branch_and_bound_where_every_cost_differs(seed):
    arrays = random_arrays(seed)
    arrays.cost = np.random.default_rng(seed).lognormal(size=arrays.cost.shape)
    assert_optimal(arrays, solve(arrays, MeanCvar(0.9, 0.2)), MeanCvar(0.9, 0.2), arrays.least_risk(0.9, 0.2))


def test_it_passes_a_local_optimum():
    # The gamble has the least mean, and is the best reply to its own threshold of 0. The sure cost is safer.
    arrays = from_matrices([[0, 0]] * 2, [[[0.9, 0.1]] * 2] * 2)
    arrays.cost = np.broadcast_to([[0.0, 10.0], [3.0, 3.0]], arrays.cost.shape)
    solution = solve(arrays, MeanCvar(1, 0.2))
    assert solution.objective.value == pytest.approx(3)
    assert solution.results.tables["iterations"].columns["value"][0] == pytest.approx(5)


@pytest.mark.parametrize(
    ("risk", "optimum"),
    [
        (MeanCvar(), 5000 / 3),
        (MeanCvar(1, 0.5), 2523.8095),
        (MeanCvar(1, 0.2), 4809.5238),
        (MeanCvar(1, 0.1), 5904.7619),
    ],
)
def test_machine_maintenance(risk, optimum):
    assert solve(from_matrices(*machine_maintenance()), risk).objective.value == pytest.approx(optimum, abs=1e-4)


STAY, SWAP = np.eye(2)[:, None], np.eye(2)[::-1, None]
LEAK = 1e-6
AWKWARD = {
    "all-zero costs": ([[0, 0], [0, 0]], np.concatenate([STAY, SWAP], axis=1)),
    "a period-2 chain": ([[1], [5]], SWAP),
    "two closed classes": ([[4], [2]], STAY),
    "a duplicated action": ([[1, 1, 3], [5, 5, 4]], np.concatenate([SWAP, SWAP, STAY], axis=1)),
    "a period-3 chain beside a sink": ([[1], [2], [6], [4]], np.eye(4)[[1, 2, 0, 3], None]),
    "a chain that hardly mixes": ([[1], [5]], [[[1 - LEAK, LEAK]], [[3 * LEAK, 1 - 3 * LEAK]]]),
    "a dear move to a slightly better class": ([[1.001, 500], [1, 500]], np.concatenate([STAY, SWAP], axis=1)),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("risk", [MeanCvar(), MeanCvar(0.5, 0.3)])
def test_awkward_chains_agree_with_the_lp(name, risk):
    arrays = from_matrices(*AWKWARD[name])
    assert_optimal(arrays, solve(arrays, risk), risk, arrays.least_risk(risk.tail_weight, risk.tail_size))


def test_it_says_when_the_start_matters():
    context = tailrace.Context()
    solve(from_matrices(*AWKWARD["two closed classes"]), context=context)
    (note,) = context.notes
    assert not note.warning
    assert "initial state" in note.text


def test_ties_in_the_tail_go_to_the_lower_mean():
    # The worst tenth is in state 1 whatever is done, so pure CVaR does not care what state 0 spends.
    arrays = from_matrices([[3, 1], [9, 9]], [[[0.5, 0.5]] * 2] * 2)
    assert solve(arrays, MeanCvar(1, 0.1)).policy.choice[0, 0, 0] == 1
    assert solve(arrays, MeanCvar(1, 0.1), built_in("cyclic-dp", tie_break=0)).objective.value == pytest.approx(9)


def test_a_state_beyond_the_worst_case_still_gets_its_best_action():
    # State 1 must exceed the best worst case, which is 1. Its second action gets out soonest.
    arrays = from_matrices([[1, 1], [7, 8]], [[[1, 0], [1, 0]], [[0, 1], [1, 0]]])
    solution = solve(arrays, MeanCvar(1, 0))
    assert solution.objective.value == pytest.approx(1)
    assert solution.policy.choice[0, 1, 0] == 1


@given(seeds)
def test_no_weight_is_neutral_and_more_weight_costs_more(seed):
    arrays = random_arrays(seed)
    values = [solve(arrays, MeanCvar(weight, 0.2)).objective.value for weight in (0, 0.3, 1)]
    assert values[0] == solve(arrays).objective.value
    assert all(lower <= higher + 1e-6 * abs(higher) + 1e-9 for lower, higher in pairwise(values))


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_the_unit_of_cost_does_not_matter(scale):
    arrays = random_arrays(5)
    expected = solve(arrays, MeanCvar(0.7, 0.1)).objective.value
    arrays.cost = arrays.cost * scale
    assert solve(arrays, MeanCvar(0.7, 0.1)).objective.value / scale == pytest.approx(expected, rel=1e-6)
