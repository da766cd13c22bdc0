"""Inputs with memory as Markov chains, and additive errors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import tailrace
from tailrace import Context, Evolution, EvolvingProcess, InputModel, StagedLp, StudyError, Visit
from tests.support import pairings
from tests.support.staged import solution
from tests.support.studies import ROOT, built_in


class Reverting(Evolution):
    names, shocks = ("price",), 1

    def __init__(self, unit):
        self.unit, self.initial = unit, np.zeros(1)

    def advance(self, stage, values, shocks):
        return 0.8 * values + self.unit * shocks


class Prices(InputModel):
    """An autoregression."""

    name, gives = "prices", EvolvingProcess
    unit: float = 1.0

    def fit(self, context):
        return EvolvingProcess.of(Reverting(self.unit), 3)


def chain_of(model, series=None, **settings):
    return built_in("markov-chain", of=model, **settings).fit(Context(series=series))


def trading(stage):
    """Buy one in the second stage for 0.3, and sell it at the third one's price."""
    held = stage.state("held", 0, upper=stage.index == 1)
    stage.cost(0.3 * held.after - stage.input("price") * held.before)


def test_sddp_on_the_chain_comes_near_the_true_optimum_and_one_state_forgets():
    # Hold if 0.8 p > 0.3, for a standard normal p.
    optimum = -(0.8 * norm.pdf(0.375) - 0.3 * norm.sf(0.375))
    costs = {}
    for states in (1, 20):
        process = chain_of(Prices(), states=states, draws=20_000)
        found = solution(StagedLp(process, trading))
        rng = np.random.default_rng(1)
        costs[states] = found.objective.value, found.policy.simulate(process.sample(rng, 100_000), rng).total.mean()
    assert costs[1] == (0, 0)
    assert costs[20] == pytest.approx((optimum, optimum), abs=0.012)


def test_paths_and_means_are_the_true_processs_and_nodes_follow_the_values():
    process, true = chain_of(Prices()), Prices().fit(Context())
    ours, theirs = (each.sample(np.random.default_rng(2), 500).inputs for each in (process, true))
    assert (ours["noise"] == theirs["noise"]).all()
    assert {process.nodes[node].stage for node in ours["node"][:, 2]} == {2}
    assert (np.diff(ours["node"][ours["noise"][:, 1, 0].argsort(), 1]) >= 0).all()
    assert len(set(ours["node"][:, 1])) == 10
    assert process.mean("price", ours["node"][:, 1], ours["noise"][:, 1], np.array(1)) == pytest.approx(
        0.8 * ours["noise"][:, 1, 0]
    )
    assert process.scenarios(10**6) is None
    given = process.paths_of({"one": [Visit({"price": value}) for value in ours["noise"][0, :, 0]]})
    assert given.inputs["node"].tolist() == ours["node"][:1].tolist()


def test_units_do_not_move_the_cells():
    plain, tiny = chain_of(Prices()), chain_of(Prices(unit=2.0**-30))
    assert [node.successors for node in plain.nodes] == [node.successors for node in tiny.nodes]


def test_a_stress_finds_its_nodes_in_the_policys_own_chain():
    process, wild = chain_of(Prices()), chain_of(Prices(unit=5))
    paths = wild.sample(np.random.default_rng(0), 200)
    adopted = process.adopt(wild, paths).inputs
    assert (adopted["node"] == process.locate(paths.inputs["noise"])).all()
    assert (adopted["node"] != paths.inputs["node"]).any()


@pytest.mark.slow
@pytest.mark.parametrize("system", ["microgrid", "procurement", "repowering", "storage-terminal", "hydrothermal"])
def test_the_remedy_that_a_refusal_names_works_for_every_system_with_memory(system):
    pairings.write_files()
    study = pairings.study(system, "mean", None, "sddp", ["monte-carlo"])
    chain = {"use": "markov-chain", "of": pairings.SYSTEMS[system][0], "states": 2, "outcomes": 2, "draws": 100}
    if system != "hydrothermal":
        with pytest.raises(StudyError, match="input 'markov-chain'"):
            tailrace.validate(study)
    overrides = {"input": chain, "solver.future_bound": 1e12 if system == "repowering" else -1e9}
    (run,) = tailrace.run(study, overrides=overrides)
    assert run.status == "done", run.error
    assert run.settings["input"]["of"]["use"] == chain["of"]["use"]


@pytest.mark.slow
def test_on_the_microgrid_sddp_meets_the_same_paths_as_look_ahead():
    text = (ROOT / "studies/microgrid-demo.toml").read_text()
    Path("short.toml").write_text(text.replace("stages = 120", "stages = 20"))
    result = tailrace.run("short.toml", cases=["forecast", "sddp", "perfect"])
    wind, cost = ({run.case: run.metrics[f"monte-carlo.{name}"] for run in result} for name in ("wind", "cost"))
    assert wind["sddp"] == pytest.approx(wind["forecast"], rel=1e-12)
    assert cost["perfect"] <= cost["sddp"] < cost["forecast"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"of": {"use": "martingale", "initial": 5, "volatility": -1}}, r"input\.of\.volatility"),
        ({"of": {"use": "independent", "stages": 3}}, r"input\.of: .*'independent'.*tree"),
        ({"states": 900}, r"input\.draws: 900 .*18,000"),
    ],
)
def test_what_makes_no_chain_is_refused(changes, message):
    with pytest.raises(StudyError, match=message):
        tailrace.validate("microgrid-demo", cases=["sddp"], overrides={f"input.{k}": v for k, v in changes.items()})


@pytest.fixture(scope="module")
def prices():
    rng, values = np.random.default_rng(0), [0.0]
    for _ in range(12 * 300 - 1):
        values.append(0.6 * values[-1] + 10 * rng.normal())
    times = pd.date_range("1900-01-01", periods=len(values), freq="MS", tz="UTC")
    return {
        "price": tailrace.Series(
            times, np.array(values) + times.month.to_numpy() - 6, "EUR/MWh", tailrace.Interval.parse("month")
        )
    }


@pytest.mark.parametrize("errors", ["additive", "normal"])
def test_additive_errors_fit_prices_that_go_negative(prices, errors):
    model = built_in("periodic-ar", series=["price"], stages=12, errors=errors, first_values=[-40])
    process = model.fit(Context(series=prices))
    history = prices["price"].values.reshape(-1, 12)
    slope, intercept = np.polyfit(history[:, 0], history[:, 1], 1)
    assert process.fit.arrays["coefficients"][1, 0, 0, 0] == pytest.approx(slope)

    def state(stage):
        stage.cost(stage.input("price"))

    policy = solution(StagedLp(process, state), "look-ahead").policy
    seen = policy.simulate(process.sample(rng := np.random.default_rng(0), 4000), rng).values["cost"]
    assert seen[:, 0] == pytest.approx(-40)
    assert seen[:, 1].mean() == pytest.approx(intercept - 40 * slope, abs=0.6)
    assert seen[:, 1].std() == pytest.approx((history[:, 1] - slope * history[:, 0]).std(), rel=0.05)
    replayed = policy.simulate(process.history(), rng).values["cost"].reshape(-1, 12)
    assert replayed[:, 1:] == pytest.approx(history[:, 1:])


def test_a_price_with_lags_multiplies_a_decision_once_it_is_a_chain(prices):
    with pytest.raises(StudyError, match='errors = "additive"') as raised:
        built_in("periodic-ar", series=["price"], stages=3).fit(Context(series=prices))
    assert raised.value.setting == "series"
    model = built_in("periodic-ar", series=["price"], stages=3, errors="additive")
    with pytest.raises(StudyError, match=r"(?i)markov.chain"):
        StagedLp(model.fit(Context(series=prices)), trading)
    process = chain_of(model, prices)
    assert solution(StagedLp(process, trading), iterations=30).objective.value < -0.5
    assert process.history().inputs["noise"][0, :3, 0] == pytest.approx(prices["price"].values[:3])
    with pytest.raises(StudyError, match="cyclic") as raised:
        chain_of(model.model_copy(update={"cyclic": True}), prices)
    assert raised.value.setting == "of"
