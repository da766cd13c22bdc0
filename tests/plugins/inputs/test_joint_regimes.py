"""An MDP that is driven by several series."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal import lfilter

from tailrace import Context, CyclicMdp, Interval, JointRegimeProcess, Step, StudyError
from tests.support.staged import solution
from tests.support.studies import built_in, series


def data(correlation, days=2500):
    first, other = lfilter([0.8], [1, -0.6], np.random.default_rng(0).standard_normal((2, days)))
    second = correlation * first + (1 - correlation**2) ** 0.5 * other
    return {"load": series(100 + 10 * first, step="day"), "price": series(40 + 8 * second, step="day", unit="USD/MWh")}


def fitted(given, names=("price", "load")):
    return built_in("joint-regimes", series=list(names), quantiles=[0.5], outcomes=30).fit(Context(series=given))


@pytest.mark.parametrize("correlation", [-0.8, 0, 0.6, 1])
def test_sampled_series_have_the_means_and_the_correlation_of_their_history(correlation):
    process = fitted(given := data(correlation))
    paths = process.adopt(process, process.sample(np.random.default_rng(0), 60))
    load, price = (paths.inputs["value"][name].ravel() for name in ("load", "price"))
    assert (load.mean(), price.mean()) == pytest.approx([given[name].values.mean() for name in given], rel=0.005)
    assert np.corrcoef(load, price)[0, 1] == pytest.approx(
        np.corrcoef(*(s.values for s in given.values()))[0, 1], abs=0.05
    )
    assert (paths.inputs["regime"] == process.sample(np.random.default_rng(0), 60).inputs["regime"]).all()


def test_the_order_of_the_series_changes_nothing_and_a_gap_in_one_is_not_scored():
    given = data(0.5)
    given["price"].values[100:103] = np.nan
    one, other = fitted(given), fitted(given, ("load", "price"))
    assert (one.values == other.values).all()
    assert np.flatnonzero(~one.history().record.observed).tolist() == [100, 101, 102]
    assert (one.history().inputs["value"]["price"][0, :100] == given["price"].values[:100]).all()


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda t, s, a, v: Step(s, v["prize"]), "'prize'.*'price'"),
        (lambda t, s, a, v: Step(s, 2 * v), r"value\['load'\]"),
        (lambda t, s, a, v: Step(s, v), r"value\['load'\]"),
    ],
)
def test_mistakes_in_a_step_function(step, message):
    with pytest.raises(StudyError, match=message):
        CyclicMdp(fitted(data(0, 800)), 1, [0], step)


@pytest.mark.parametrize(("unit", "factor"), [("USD/MWh", 1), ("USD/kWh", 1e-3)])
def test_with_known_prices_and_load_the_battery_does_what_a_linear_program_would(unit, factor):
    price, load = np.array([10.0, 12, 50, 20, 90, 30]), np.array([3.0, 4, 5, 11, 6, 12])
    shaped = {"price": factor * price[:, None, None], "load": load[:, None, None]}
    process = JointRegimeProcess(np.ones((6, 1, 1)), shaped, {"price": unit, "load": "MW"}, Interval.parse("hour"))
    battery = built_in("site-battery", connection_mw=10, power_mw=2, hours=2, rates=2, efficiency=1, lost_load_cost=500)
    found = solution(battery.build(process, Context()), "cyclic-dp")
    # Its columns are the grid, the lost load and the storage, in each hour.
    change = np.eye(6) - np.roll(np.eye(6), -1, axis=1)
    on_change = np.hstack([np.zeros((6, 12)), change])
    best = linprog(
        np.concatenate([price, np.full(6, 500), np.zeros(6)]),
        np.vstack([on_change, -on_change]),
        np.full(12, 2),
        np.hstack([np.eye(6), np.eye(6), -change]),
        load,
        [(-10, 10)] * 6 + [(0, None)] * 6 + [(0, 4)] * 6,
    )
    assert 6 * found.objective.value == pytest.approx(best.fun)
