import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize
from scipy.stats import norm
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

import tailrace
from tailrace_plugins.inputs.quantile_regression import fit_quantile
from tailrace_plugins.inputs.spread import slice_means
from tailrace_plugins.inputs.transitions import fit_transitions
from tests.support.studies import built_in, series

seeds = st.integers(0, 2**32)
QUARTILES = [0.25, 0.5, 0.75]


def fit(values, step="day", **settings):
    context = tailrace.Context(series={"a": series(values, "2001-01-01", step)})
    process = built_in("quantile-fourier", series="a", **{"quantiles": QUARTILES} | settings).fit(context)
    return process, context.notes


def seasonal_basis(periods):
    angle = 2 * np.pi * np.arange(periods) / periods
    return np.column_stack([np.ones(periods), np.cos(angle), np.sin(angle)])


@given(
    seeds,
    st.sampled_from([0.01, 0.25, 0.5, 0.96]),
    st.integers(12, 300),
    st.booleans(),
    st.sampled_from([1e-6, 1, 1e9]),
)
def test_quantile_regression_is_as_good_as_scikit_learns(seed, level, count, tied, scale):
    rng = np.random.default_rng(seed)
    basis, rows = seasonal_basis(12), np.arange(count) % 12
    values = basis[rows] @ rng.normal(size=3) + rng.standard_t(2, count)
    values = values.round() if tied else values
    theirs = (
        QuantileRegressor(quantile=level, alpha=0, fit_intercept=False).fit(basis[rows], values).predict(basis[rows])
    )
    ours = basis[rows] @ fit_quantile(basis, rows, values * scale, level) / scale
    assert mean_pinball_loss(values, ours, alpha=level) == pytest.approx(
        mean_pinball_loss(values, theirs, alpha=level), rel=1e-6
    )


def test_the_curves_are_scikit_learns_on_the_product_of_daily_and_annual_terms():
    rng = np.random.default_rng(0)
    step = np.arange(2 * 1460)
    values = np.sin(2 * np.pi * step / 4) * np.cos(2 * np.pi * step / 1460) + rng.normal(size=len(step))
    design = np.array([np.kron(seasonal_basis(4)[now % 4], seasonal_basis(1460)[now % 1460]) for now in step])
    expected = QuantileRegressor(quantile=0.9, alpha=0, fit_intercept=False).fit(design, values).predict(design[:1460])
    process, _ = fit(values, "6h", quantiles=[0.9], annual_harmonics=1)
    assert process.results().arrays["quantile_curves"][:, 0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_transitions_are_as_likely_as_a_general_optimisers(seed):
    rng = np.random.default_rng(seed)
    basis = seasonal_basis(12)
    # The third destination is seen in part of the year only, which pushes its probability against zero.
    counts = rng.poisson(np.maximum(basis @ [[9, 4, 1], [3, -2, 3], [0, 2, 0]], 0)).astype(float)

    def probabilities(coefficients):
        free = basis @ coefficients.reshape(3, 2)
        return np.column_stack([free, 1 - free.sum(axis=1)])

    def loss(candidate):
        # Below 1e-3 the logarithm is continued by its tangent, since its singularity can strand the optimiser.
        return -(counts * (np.log(np.maximum(candidate, 1e-3)) + 1e3 * np.minimum(candidate - 1e-3, 0))).sum()

    valid = [LinearConstraint(np.kron(basis, np.eye(2)), 0), LinearConstraint(np.kron(basis, np.ones(2)), ub=1)]
    theirs = minimize(
        lambda x: loss(probabilities(x)), [0.4, 0.3, 0, 0, 0, 0], method="SLSQP", constraints=valid, tol=1e-12
    )
    ours = fit_transitions(counts, basis)
    assert loss(ours) == pytest.approx(theirs.fun, abs=1e-4)
    assert ours.min() >= 0
    assert ours.sum(axis=1) == pytest.approx(1)


def test_it_recovers_a_known_process():
    days = np.arange(365 * 60)
    season = 10 + 3 * np.cos(2 * np.pi * days / 365.25)
    process, _ = fit(season + np.random.default_rng(1).normal(size=len(days)), outcomes=2)
    edges = norm.ppf(np.linspace(0, 1, 9))
    slice_of_normal = -8 * np.diff(norm.pdf(edges)).reshape(4, 2)
    assert process.values == pytest.approx(season[:365, None, None] + slice_of_normal, abs=0.12)
    assert process.transition == pytest.approx(0.25, abs=0.05)


def test_transitions_count_only_adjacent_fitted_steps_and_gaps_keep_the_last_regime():
    values = np.concatenate([np.resize([1, 2, np.nan, 8, 9, np.nan], 365), np.resize([1, 9], 365)])
    settings = {"quantiles": [0.5], "annual_harmonics": 0, "transition_harmonics": 0, "last_year": 2001}
    process, notes = fit(values, **settings)
    assert process.transition[0].tolist() == [[1, 0], [0, 1]]
    assert process.history().inputs["regime"][0, :6].tolist() == [0, 0, 0, 1, 1, 1]
    assert [note.count for note in notes] == [244, 365]


def test_held_out_years_change_nothing_in_the_fit():
    values = np.random.default_rng(2).normal(size=1095)
    first, second = (
        fit(np.append(values[:730], later), last_year=2002)[0] for later in (values[730:], values[730:] + 50)
    )
    assert np.array_equal(first.values, second.values)
    assert np.array_equal(first.transition, second.transition)


@given(seeds, st.booleans())
def test_quantiles_that_cross_on_few_points_still_give_ordered_regimes_and_valid_probabilities(seed, tied):
    values = np.random.default_rng(seed).standard_t(3, size=24)
    process, _ = fit(values.round() if tied else values, "month", quantiles=[0.05, 0.4, 0.45, 0.5, 0.55, 0.99])
    assert (np.diff(process.values.reshape(12, -1)) >= -1e-9).all()
    assert process.transition.min() >= 0
    assert process.transition.sum(axis=2) == pytest.approx(1)


def test_crossing_is_reported():
    _, notes = fit(np.random.default_rng(0).normal(size=24), "month", quantiles=[0.3, 0.4, 0.5, 0.6, 0.7])
    (crossings,) = (note.count for note in notes if "cross" in note.text)
    assert crossings > 0


def test_there_are_eight_regimes_by_default():
    context = tailrace.Context(series={"a": series(np.random.default_rng(0).normal(size=3650), "2001-01-01", "day")})
    shares = built_in("quantile-fourier", series="a").fit(context).results().tables["regimes"].columns["share"]
    assert shares == pytest.approx([0.1, 0.15, 0.25, 0.25, 0.15, 0.06, 0.03, 0.01], abs=0.002)


def test_a_constant_series_is_certain():
    assert fit(np.full(730, 7.0))[0].values == pytest.approx(7)


def test_a_season_that_was_never_seen_is_not_guessed():
    values = np.random.default_rng(0).normal(size=100)
    with pytest.raises(tailrace.StudyError, match=r"annual_harmonics\D+0\b") as raised:
        fit(values)
    assert raised.value.setting == "annual_harmonics"
    assert fit(values, annual_harmonics=0, transition_harmonics=0)[0].values.shape == (365, 4, 24)


@given(st.lists(st.integers(-50, 50), min_size=1, max_size=30), st.integers(1, 7))
def test_slices_are_equal_even_when_the_count_does_not_divide(sample, slices):
    expected = np.repeat(np.sort(sample), slices).reshape(slices, -1).mean(axis=1)
    assert slice_means(np.array(sample, float), slices) == pytest.approx(expected, abs=1e-9)
