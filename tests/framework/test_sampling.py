import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tailrace import categorical


@given(st.lists(st.integers(0, 5), min_size=1, max_size=8).filter(any))
def test_evenly_spread_draws_give_each_outcome_its_exact_share(counts):
    total = sum(counts)
    picked = categorical(np.array(counts) / total, (np.arange(total) + 0.5) / total)
    assert picked.tolist() == np.repeat(np.arange(len(counts)), counts).tolist()


def test_the_ends_of_the_interval_never_pick_an_impossible_outcome():
    assert categorical(np.array([0, 0.3, 0.7 - 1e-12, 0]), np.array([0.0, 1.0])).tolist() == [1, 2]


def test_distributions_and_draws_broadcast():
    probabilities = np.array([[[0.9, 0.1]], [[0.1, 0.9]]])
    assert categorical(probabilities, np.array([0.05, 0.5, 0.95])).tolist() == [[0, 0, 1], [0, 1, 1]]
