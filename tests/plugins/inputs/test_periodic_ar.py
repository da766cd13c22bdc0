import numpy as np
import pytest

import tailrace
from tailrace import Quantity, StagedLp, StudyError
from tests.support.studies import built_in, series

MEAN = 100 + 60 * np.cos(np.arange(12) * np.pi / 6)[:, None] * [1, 0.5]
COVARIANCE = np.array([[0.04, 0.02], [0.02, 0.05]])


def history(years, slopes=((0.4, 0.0), (0.0, 0.3)), second=0.0):
    rng, values = np.random.default_rng(0), [MEAN[10], MEAN[11]]
    errors = np.exp(rng.multivariate_normal(-np.diag(COVARIANCE) / 2, COVARIANCE, 12 * years))
    for step, error in enumerate(errors):
        earlier = np.array(slopes) @ (values[-1] - MEAN[(step - 1) % 12]) + second * (
            values[-2] - MEAN[(step - 2) % 12]
        )
        values.append(error * (MEAN[step % 12] + earlier))
    return np.array(values[2:])


def fit(values, name="periodic-ar", replication=0, **settings):
    known = {key: series(column, "1701-01-01", "month") for key, column in zip("ab", values.T, strict=True)}
    return built_in(name, series=["a", "b"], **{"stages": 24} | settings).fit(
        tailrace.Context(series=known, replication=replication)
    )


def inflows(process, paths):
    """What a system sees, [path, stage, series]."""

    def state(stage):
        for name in "ab":
            stage.report(name, stage.input(name))

    problem = StagedLp(process, state, {name: Quantity("") for name in "ab"}, discount=0.9)
    policy = (
        built_in("sddp", iterations=1, check_paths=0).solve(problem, tailrace.MeanCvar(), tailrace.Context()).policy
    )
    values = policy.simulate(paths, np.random.default_rng(0)).values
    return np.stack([values["a"], values["b"]], axis=-1)


def test_it_recovers_a_known_model_of_order_two_with_cross_terms():
    slopes = ((0.3, 0.1), (0.0, 0.25))
    arrays = fit(history(260, slopes, 0.15), order=2, cross=True, nonnegative=False).results().arrays
    assert arrays["mean"] == pytest.approx(MEAN, rel=0.08)
    assert arrays["coefficients"].mean(axis=0) == pytest.approx(np.stack([slopes, 0.15 * np.eye(2)], axis=1), abs=0.06)


@pytest.mark.parametrize(
    "settings", [{"errors": "empirical"}, {"errors": "lognormal", "order": 3}, {"order": 0}, {"cyclic": True}]
)
def test_its_paths_keep_historys_means_and_correlation(settings):
    values = history(60)
    process = fit(values, first_period=4, **settings)
    drawn = inflows(process, process.sample(np.random.default_rng(1), 6000))
    by_month = np.roll(values.reshape(60, 12, 2), -3, axis=1)
    assert drawn.min() > 0
    assert drawn.mean(axis=0) == pytest.approx(np.tile(by_month.mean(axis=0), (2, 1)), rel=0.02)
    assert np.mean([np.corrcoef(drawn[:, stage].T)[0, 1] for stage in range(1, 24)]) == pytest.approx(0.44, abs=0.08)


@pytest.mark.parametrize(
    ("name", "settings"), [("periodic-ar", {"order": 2}), ("periodic-ar", {"cyclic": True}), ("historical-draws", {})]
)
def test_replay_gives_the_system_historys_own_values(name, settings):
    values = history(21)
    values[40, 0] = np.nan
    process = fit(values, name, first_period=7, last_year=1715, **settings)
    paths = process.history()
    record = paths.record
    seen = inflows(process, paths)[0]
    complete = ~np.isnan(values[6:]).any(axis=1)
    assert seen[record.observed] == pytest.approx(values[6:][complete])
    assert (record.episode[-1], record.times[record.fitted][-1].year) == (10, 1715)


def test_given_coefficients_by_hand():
    given = {"names": ["a", "b"], "mean": MEAN.tolist(), "gamma": [0.5], "log_covariance": [COVARIANCE.tolist()] * 12}
    process = built_in("periodic-ar", given=given, stages=3, first_values=[200, 90]).fit(tailrace.Context())
    paths = process.sample(np.random.default_rng(0), 4000)
    drawn, errors = inflows(process, paths), paths.inputs["noise"]
    assert drawn[:, 0] == pytest.approx(np.tile([200, 90], (4000, 1)))
    assert drawn[:, 2] == pytest.approx(errors[:, 2] * (MEAN[2] + 0.5 * MEAN[2] / MEAN[1] * (drawn[:, 1] - MEAN[1])))
    assert np.cov(np.log(errors[:, 1]).T) == pytest.approx(COVARIANCE, abs=0.004)
    assert np.log(errors[:, 1]).mean() == pytest.approx(0, abs=0.01)


def test_k_means_keeps_the_mean_and_loses_spread_and_another_tree_keeps_the_paths():
    values = history(60)
    drawn, other, clustered = (
        fit(values, errors="lognormal", stages=3, **settings)
        for settings in ({"outcomes": 5000}, {"outcomes": 5000, "replication": 1}, {"outcomes": 8, "tree": "k-means"})
    )
    centres, sample = clustered.nodes[1].noise, drawn.nodes[1].noise.values
    assert centres.probability @ centres.values == pytest.approx([1, 1], abs=0.01)
    assert (centres.probability @ (centres.values - 1) ** 2 < 0.9 * sample.var(axis=0)).all()
    assert not np.array_equal(sample, other.nodes[1].noise.values)
    first, second = (process.sample(np.random.default_rng(0), 9).inputs["noise"] for process in (drawn, other))
    assert np.array_equal(first, second)


def test_historical_draws_take_one_complete_year_for_all_series():
    values = history(5)
    values[13, 1] = np.nan
    noise = fit(values, "historical-draws").nodes[1].noise
    assert noise.values.tolist() == values[[1, 25, 37, 49]].tolist()


@pytest.mark.parametrize(
    ("values", "settings", "at_fault", "detail"),
    [
        (history(3), {"order": 3}, None, r"\b4\b.*\b2\b.*\b5\b"),
        (history(9) - 90, {}, "series", "'a'.*1701-"),
        (history(9), {"first_values": [1]}, "first_values", r"\b2\b"),
        (history(9), {"first_period": 13}, "first_period", r"\b12\b"),
        (history(9), {"given": {"mean": [[1, 2]], "log_covariance": [0]}}, "given.mean", r"12 x 2\b.*\b1 x 2"),
        (
            history(9),
            {"given": {"mean": 1, "log_covariance": [[[1, 2], [2, 1]]] * 12}},
            "given.log_covariance.0",
            "semidefinite",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused(values, settings, at_fault, detail):
    with pytest.raises(StudyError, match=detail) as raised:
        fit(values, **settings)
    assert raised.value.setting == at_fault
