"""Input models with memory: their means, their fits, and their combination."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import tailrace
from tailrace import Context, StudyError
from tests.support.studies import ROOT, built_in, series

SEASONS = [0.258, 0.163, 0.078, -0.026, 0.003, 0.039, 0.174, 0.013, 0.009, -0.037, -0.038, 0.0]
PRICE = {"initial": 31.5, "level": 3.519, "reversion": 0.3, "volatility": 0.178, "seasons": SEASONS}
JUMPS = {"jump_chance": 0.1, "jump_mean": 0.5, "jump_deviation": 0.3, "volatility": 0.1}
JACOBI = {"initial": 10, "cap": 60, "reversion": 0.448, "drift": 0.066, "volatility": 0.109}
MODELS = {
    "price": ("mean-reverting", PRICE, ["reversion", "volatility", "level"]),
    "jumps": ("mean-reverting", PRICE | JUMPS, ["reversion", *JUMPS]),
    "jacobi": ("jacobi", JACOBI, ["reversion", "drift", "volatility"]),
    "growth": (
        "geometric-brownian",
        {"initial": 5, "drift": 0.01, "volatility": 0.02, "per": "month"},
        ["drift", "volatility"],
    ),
}


def fitted(name, history=None, **settings):
    return built_in(name, **settings).fit(Context(series=history))


@pytest.mark.parametrize("model", MODELS)
def test_each_fit_recovers_the_parameters_of_its_own_paths(model):
    name, settings, recovered = MODELS[model]
    process, rng = fitted(name, stages=2900, step="month", **settings), np.random.default_rng(0)
    asked = {key: settings[key] for key in ("cap", "per") if key in settings} | (
        {"fit_jumps": True} if model == "jumps" else {}
    )
    fits = [
        fitted(name, {"x": series(path, "1700-01-01", "month")}, stages=2, step="month", series="x", **asked).fit
        for path in process.sample(rng, 16).inputs["noise"][..., 0]
    ]
    found = [np.mean([fit.metrics[key].value for fit in fits]) for key in recovered]
    assert found == pytest.approx([settings[key] for key in recovered], rel=0.08)
    if model == "price":
        assert fits[0].tables["seasons"].columns["season"] == pytest.approx(SEASONS, abs=0.06)


@pytest.mark.parametrize(("iterations", "warnings"), [(1, 1), (1000, 0)])
def test_a_fit_of_jumps_that_stops_short_is_warned_of(monkeypatch, iterations, warnings):
    paths = fitted("mean-reverting", stages=600, step="month", **PRICE | JUMPS).sample(np.random.default_rng(0), 1)
    context = Context(series={"x": series(paths.inputs["noise"][0, :, 0], "1900-01-01", "month")})
    monkeypatch.setattr(optimize, "minimize", partial(optimize.minimize, options={"maxiter": iterations}))
    built_in("mean-reverting", stages=2, step="month", series="x", fit_jumps=True).fit(context)
    assert sum(note.warning and "fit_jumps" in note.text for note in context.notes) == warnings


def test_availability_recovers_its_chance():
    path = fitted("availability", stages=3000, step="day", chances={"a": 0.3}).sample(np.random.default_rng(0), 1)
    history = {"x": series(path.inputs["noise"][0, :, 0])}
    fit = fitted("availability", history, stages=2, step="day", chances={"a": "x"}).fit
    assert fit.metrics["chance_a"].value == pytest.approx(0.3, abs=0.025)


@pytest.mark.parametrize("step", ["month", "year"])
@pytest.mark.parametrize("model", MODELS)
def test_conditional_means_are_those_of_paths_sampled_onward_from_any_state(model, step):
    name, settings, _ = MODELS[model]
    process, state = fitted(name, stages=20, step=step, **settings), np.array([[4.0], [50.0]])
    futures = process.onward(7, state, 5, np.random.default_rng(0), 40_000)[1]
    assert futures.mean(axis=1) == pytest.approx(process.forecast(7, state, 5), rel=0.01)
    assert model != "jacobi" or 0 <= futures.min() < futures.max() <= 60


@pytest.mark.parametrize(("drift", "mean"), [(0, 39.71), (-0.014, 30.01), (-0.0342, 20.04)])
def test_the_thesiss_long_run_prices(drift, mean):
    settings = PRICE | {"reversion": 0.05, "seasons": [], "drift": drift}
    assert fitted("mean-reverting", stages=80, step="year", **settings).nodes[-1].noise.values.item() == pytest.approx(
        mean, abs=0.005
    )


@pytest.mark.parametrize(("reversion", "drift", "mean"), [(0.448, 0.066, 8.839), (0.42, 0.035, 5), (0.42, 0.14, 20)])
def test_the_thesiss_long_run_certificate_prices(reversion, drift, mean):
    process = fitted("jacobi", stages=9, step="year", **JACOBI | {"reversion": reversion, "drift": drift})
    assert process.nodes[-1].noise.values.item() == pytest.approx(mean, abs=0.001)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "volatility = 0.178",
            "volatilty = 0.178",
            "line {line}: input.parts.price.volatilty: .*'volatility'",
        ),
        ("level = 3.519", "", "line {heading}: input.parts.price.level: .*series"),
        ('"jacobi"', '"jakobi"', "line {line}: input.parts.certificate.use: .*'jacobi'"),
        ("initial = 10\n", "initial = 70\n", "input.parts.certificate.cap"),
        ("[input.parts.demand]", "[input.parts.load]", "input 'demand'"),
        ('step = "year"', 'step = "month"', "procurement .*\\byear"),
    ],
)
def test_a_mistake_in_a_part_is_placed(old, new, message):
    text = (ROOT / "studies/procurement.toml").read_text()
    line, heading = (text[: text.index(part)].count("\n") + 1 for part in (old, "[input.parts.price]"))
    Path("study.toml").write_text(text.replace(old, new))
    with pytest.raises(StudyError, match=message.format(line=line, heading=heading)):
        tailrace.validate("study.toml", cases=["spot"])


@pytest.mark.parametrize(("first", "second", "periods"), [(3, 7, [2, 3]), (7, 3, [2, 3]), (7, 7, [6, 7])])
def test_one_parts_first_period_does_not_move_the_calendar_of_a_combination(first, second, periods):
    parts = {
        key: built_in("gamma-wear", stages=2, step="month", shape=1, rate=1, called=key, first_period=period)
        for key, period in (("a", first), ("b", second))
    }
    process = fitted("combined", stages=2, step="month", first_period=3, parts=parts)
    assert [node.period for node in process.nodes] == periods


def test_a_combination_is_stored_whole_with_its_parts_provenance():
    run = tailrace.run("procurement", cases=["spot"], overrides={"input.stages": 7})["spot"]
    assert run.settings["input"]["parts"]["price"].items() >= {"use": "mean-reverting", "stages": 7}.items()
    assert "input jacobi" in run.provenance["plugins"]
    assert run.metrics["input.price.reversion"] == 0.05


@pytest.mark.parametrize(
    ("model", "given"),
    [("price", {"seasons": []}), ("price", {"reversion": 0.5}), ("jacobi", {"reversion": 0.15, "cap": 60})],
)
def test_a_given_speed_or_season_leaves_the_fitted_mean_where_history_has_it(model, given):
    name, settings, _ = MODELS[model]
    path = (
        fitted(name, stages=1200, step="month", **settings).sample(np.random.default_rng(0), 1).inputs["noise"][0, :, 0]
    )
    process = fitted(name, {"x": series(path, "1900-01-01", "month")}, stages=120, step="month", series="x", **given)
    assert np.mean([node.noise.values for node in process.nodes[-12:]]) == pytest.approx(path.mean(), rel=0.03)


def test_historys_last_deviation_carries_into_another_season():
    calm = PRICE | {"volatility": 0.001, "initial": np.exp(3.519 + SEASONS[0])}
    path = fitted("mean-reverting", stages=64, step="month", **calm).sample(np.random.default_rng(0), 1).inputs["noise"]
    process = fitted("mean-reverting", {"x": series(path[0, :, 0], step="month")}, stages=2, step="month", series="x")
    assert process.evolution.initial == pytest.approx([calm["initial"]], rel=0.01)


@pytest.mark.parametrize(("step", "stages"), [("year", 2), ("month", 13), ("week", 53)])
def test_a_years_growth_does_not_depend_on_the_step(step, stages):
    process = fitted("geometric-brownian", stages=stages, step=step, per="year", initial=5, drift=0.1, volatility=0.2)
    assert process.nodes[-1].noise.values.item() == pytest.approx(5 * np.exp(0.1))
