import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tailrace import Estimate, Metric
from tests.support.writing import a_run


def estimate(samples):
    runs = [
        a_run(estimates={"m": Metric(row.mean(), "", samples=row if len(row) > 1 else ())}) for row in np.array(samples)
    ]
    return Estimate.of(runs, "m")


@pytest.mark.parametrize("shape", [(1, 30), (7, 1)])
def test_with_one_source_of_error_it_is_the_paired_t_test(shape):
    first, second = np.random.default_rng(0).normal(size=(2, *shape))
    low, high = stats.ttest_rel(first.ravel(), second.ravel()).confidence_interval(0.9)
    difference = estimate(first) - estimate(second)
    assert (difference.value, difference.margin(0.9)) == pytest.approx(((low + high) / 2, (high - low) / 2))
    assert difference.margin(0.95, sides=1) == pytest.approx(difference.margin(0.9))


def test_samples_that_do_not_pair_up_get_welchs_test():
    first, second = np.random.default_rng(0).normal(size=(1, 9)), 3 * np.random.default_rng(1).normal(size=(1, 14))
    low, high = stats.ttest_ind(first[0], second[0], equal_var=False).confidence_interval()
    assert (estimate(first) - estimate(second)).margin() == pytest.approx((high - low) / 2)


def test_an_error_with_no_samples_still_counts():
    first, second = (Estimate.of([a_run(estimates={"m": Metric(1, standard_error=error)})], "m") for error in (3, 4))
    assert (first - second).margin() == pytest.approx(5 * stats.norm.ppf(0.975))


@pytest.mark.parametrize(("tree", "path", "both"), [(1, 1, 1), (1, 10, 3), (0, 1, 1), (1, 0, 0.1), (0, 0, 1)])
def test_intervals_cover_the_truth_when_trees_and_paths_both_vary(tree, path, both):
    rng, trees, paths = np.random.default_rng(1), 5, 60
    found = [
        Estimate(samples.mean(), "", samples)
        for samples in tree * rng.normal(size=(1500, trees, 1))
        + path * rng.normal(size=(1500, 1, paths))
        + both * rng.normal(size=(1500, trees, paths))
    ]
    assert 0.93 <= np.mean([abs(each.value) <= each.margin() for each in found]) <= 0.995
    true_variance = tree**2 / trees + path**2 / paths + both**2 / (trees * paths)
    assert 0.93 <= np.mean([each.standard_error**2 for each in found]) / true_variance <= 1.45


@given(st.integers(1, 4), st.integers(1, 6), st.integers(0, 99), st.floats(1e-6, 1e9))
def test_errors_scale_with_the_unit_and_nothing_differs_from_itself(trees, paths, seed, scale):
    samples = np.random.default_rng(seed).normal(size=(trees, paths))
    assert estimate(-scale * samples).margin() == pytest.approx(scale * estimate(samples).margin())
    assert not estimate(samples).differs_from(estimate(samples))
    assert estimate(samples + 1).differs_from(estimate(samples))
