from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import tailrace
from tailrace import Context, StudyError
from tailrace_plugins.inputs.users import regression
from tailrace_plugins.inputs.users.kernel import UserKernel
from tailrace_plugins.inputs.users.regression import Posterior, lower_bound
from tailrace_plugins.inputs.users.splits import split
from tests.support.studies import ROOT, built_in, series

MODELS = ["no-change", "tgp", "drgp", "tgp-tl", "drgp-tl"]
PRICE = built_in("synthetic-price", years=4).read(Context())
USERS = {
    name: built_in("synthetic-storage-user", price="price", contract=contract, middle=middle)
    for name, contract, middle in (("a", 10, 1.8), ("b", 5, 2.2))
}
SERIES = {"price": PRICE} | {name: user.read(Context(name, series={"price": PRICE})) for name, user in USERS.items()}


def fitted(model, history=SERIES, **settings):
    return built_in(
        model, **{"users": ["a", "b"], "contracts": [10, 5], "prices": ["price"], "stages": 9} | settings
    ).fit(Context(series=history))


@pytest.mark.parametrize(("model", "inducing"), [("drgp", 0), ("drgp", 12), ("drgp-tl", 0)])
def test_known_thresholds_are_recovered(model, inducing):
    tables = fitted(model, inducing_points=inducing).fit.tables
    curves, moves = (pd.DataFrame(tables[name].columns).groupby(["user", "side"]) for name in ("thresholds", "moves"))
    assert len(curves) == 4
    for (user, side), curve in curves:
        seen = curve[curve.price.between(*moves.get_group((user, side)).price.quantile([0.05, 0.95]))]
        truth = list(USERS.values())[user - 1].thresholds(seen.price)[side == "withdrawal"]
        assert seen.fill.to_numpy() == pytest.approx(truth, abs=0.025)


@pytest.mark.parametrize("stops_short", [True, False])
@pytest.mark.parametrize(("model", "inducing"), [("tgp", 0), ("tgp", 5), ("drgp-tl", 0)])
def test_a_fit_that_stops_short_is_warned_of(monkeypatch, model, inducing, stops_short):
    if stops_short:
        monkeypatch.setattr(regression, "_MAX_ITERATIONS", 1)
    context = Context(series=SERIES)
    settings = {"users": ["a", "b"], "contracts": [10, 5], "prices": ["price"], "latest_steps": 40}
    built_in(model, inducing_points=inducing, **settings).fit(context)
    assert ["user 1, user 2" in note.text for note in context.notes if note.warning] == [True] * stops_short


@given(st.integers(0, 10**6))
def test_sparse_inference_on_every_point_is_exact_and_exact_is_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    points, fresh = (np.column_stack([rng.normal(size=(count, 2)), np.zeros(count)]) for count in (25, 6))
    values, lengths = np.sin(points[:, 0]) + rng.normal(0, 0.1, 25), rng.uniform(0.5, 2, 2)
    kernel, standard = UserKernel(1.5, lengths, np.ones(2)), (values - values.mean()) / values.std()
    theirs = GaussianProcessRegressor(1.5 * RBF(lengths), alpha=0.05, optimizer=None, normalize_y=True).fit(
        points[:, :2], values
    )
    for posterior in (
        Posterior.exact(kernel, 0.05, points, values),
        Posterior.sparse(kernel, 0.05, points, values, points),
    ):
        assert np.array(posterior.predict(fresh, noisy=False)) == pytest.approx(
            np.array(theirs.predict(fresh[:, :2], return_std=True)), abs=1e-4
        )
    whole, part = (lower_bound(kernel, 0.05, points, standard, points[:count]) for count in (25, 8))
    assert part < whole == pytest.approx(theirs.log_marginal_likelihood_value_, abs=1e-3)


def test_the_kernels_gradient_is_that_of_finite_differences():
    rng = np.random.default_rng(0)
    points, kernel = (
        np.column_stack([rng.normal(size=(7, 2)), np.arange(7) % 3]),
        UserKernel(1.5, np.array([1, 2.0]), rng.uniform(0.5, 2, 6)),
    )
    matrix, gradient = kernel(points, eval_gradient=True)
    for at, nudge in enumerate(1e-7 * np.eye(9)):
        assert (kernel.clone_with_theta(kernel.theta + nudge)(points) - matrix) / 1e-7 == pytest.approx(
            gradient[..., at], abs=1e-5
        )


@pytest.mark.parametrize("model", MODELS)
def test_no_model_sees_later_data_and_inventories_keep_to_their_contracts(model):
    changed = {name: replace(own, values=np.r_[own.values[:-18], own.values[-18:] / 2]) for name, own in SERIES.items()}
    processes = [fitted(model, history, latest_steps=60) for history in (SERIES, changed)]
    states = np.array([[1.2, 10, 5, 1], [3.5, 0, 0, 0], [2, 5, 2, 0.5]])
    first, second = (process.onward(0, states, 8, np.random.default_rng(0), 200)[1] for process in processes)
    assert np.array_equal(first, second)
    assert ((first[..., 1:3] >= 0) & (first[..., 1:3] <= (10, 5))).all()
    assert first[..., 3] == pytest.approx(first[..., 1:3].sum(axis=-1) / 15)


def test_a_months_price_is_known_only_once_the_month_is_over():
    monthly = series(np.arange(1.0, 25), "2001-01-01", "month")
    history = fitted("no-change", SERIES | {"price": monthly}).history()
    times, prices = history.record.times, history.inputs["noise"][0, :, 0]
    assert prices.tolist() == np.minimum(12 * (times.year - 2001) + times.month - 1, 24).tolist()
    assert times.max() < pd.Timestamp("2003-02-20", tz="UTC")


@given(st.integers(0, 10**6))
def test_splits_add_up_keep_to_contracts_and_grow_wilder(seed):
    rng, contracts = np.random.default_rng(seed), np.array([4.0, 3, 2, 1])
    totals = np.clip(6 + rng.normal(0, 0.1, 150).cumsum(), 0, 10)
    splits = [split(totals, contracts, how, rng) for how in ("proportional", "sticky", "random")]
    for levels in splits:
        assert levels.sum(axis=1) == pytest.approx(totals)
        assert ((levels >= 0) & (levels <= contracts + 1e-12)).all()
    changes = [np.abs(np.diff(levels, axis=0)).mean() for levels in splits]
    assert changes == sorted(changes)
    assert 0.25 < (np.diff(splits[1], axis=0) == 0).mean() < 0.6


def test_the_baselines_error_is_the_size_of_the_held_out_steps():
    run = tailrace.run("storage-users", cases=["no-change"], overrides={"evaluators": [{"use": "prediction"}]})[
        "no-change"
    ]
    settings = run.settings["series"]
    price = built_in("synthetic-price", years=4).read(Context("series.price", seed=1))
    steps = [
        np.diff(
            built_in(own.pop("use"), **own).read(Context(f"series.{name}", seed=1, series={"price": price})).values
        )[-62:]
        for name, own in settings.items()
        if name != "price"
    ]
    assert run.metrics["prediction.rmse"] == pytest.approx(np.sqrt(np.mean(np.square(steps))), rel=0.01)


def test_intervals_cover_what_they_should_when_the_model_is_right():
    walk = series(500 + np.random.default_rng(0).normal(size=1500).cumsum(), "1980-01-01", "week")
    process = fitted("no-change", {"a": walk, "price": walk}, users=["a"], contracts=[1000])
    evaluator, context = built_in("prediction", draws=500), Context()
    inputs = evaluator.paths(process, context).inputs
    metrics = evaluator.measure(tailrace.Trajectories({}, {}, process.timescale, inputs=inputs), context).metrics
    assert [each.value for each in metrics.values()] == pytest.approx([1, 0.5, 0.9], abs=0.06)


@pytest.mark.parametrize(
    ("settings", "at_fault", "detail"),
    [({"contracts": [10, 1]}, "users", r"^b .*2001-.* 0 .* 1 "), ({"step": "day"}, None, r" 0 .*\bday\b.* 10 ")],
)
def test_refusals(settings, at_fault, detail):
    with pytest.raises(StudyError, match=detail) as raised:
        fitted("tgp", **settings)
    assert raised.value.setting == at_fault


@pytest.mark.slow
def test_the_search_finds_the_overbooking_that_the_fullest_weeks_allow():
    overrides = {
        "input.use": "no-change",
        "evaluators.monte-carlo.keep_trajectories": True,
        "evaluators.monte-carlo.paths": 500,
    }
    chosen = tailrace.run("storage-overbooking", cases=["probability"], overrides=overrides)["probability"]
    sold = 1 + chosen.parameters["system.overbooking"]
    peaks = tailrace.Store("tailrace.db").arrays(chosen.id)["monte-carlo.trajectories.storage"].max(axis=1) / sold
    assert 1000 / np.quantile(peaks, 0.96) < sold < 1000 / np.quantile(peaks, 0.9)
    assert chosen.metrics["monte-carlo.revenue"] == pytest.approx(150 * 52 * 1000 * sold)


def test_on_a_random_split_of_ethanol_a_process_learns_the_mean(real_data):
    overrides = {"search.over": {"input.use": ["no-change", "tgp"]}}
    result = tailrace.run(
        ROOT / "studies/real/storage-ethanol.toml", data=real_data, cases=["random-400"], overrides=overrides
    )
    baseline, process = (run.metrics["prediction.rmse"] for run in result.runs)
    # Levels that are drawn afresh each week are 1.41 times further from the last one than from their mean.
    assert baseline / process == pytest.approx(2**0.5, rel=0.25)
