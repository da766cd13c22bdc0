"""Figures show the stored numbers, and keep to the house style."""

from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex

import tailrace
from tailrace import testing
from tailrace._host.registry import Registry
from tests.support.studies import built_in, write_study

pytestmark = pytest.mark.slow

QUICK = {"input.stages": 12, "input.outcomes": 10, "solver.iterations": 15, "evaluators.monte-carlo.paths": 60}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("figures")):
        tailrace.run(write_study())
        tailrace.run(
            "reservoir-demo",
            overrides={"evaluators.monte-carlo.paths": 100, "evaluators.monte-carlo.keep_trajectories": True},
        )
        tailrace.run("hydrothermal-demo", overrides=QUICK | {"input.scored_stages": 12})
        tailrace.run(
            "lambda-alpha-demo", overrides=QUICK | {"replications": 2, "search.over.objective.lambda": [0.0, 0.3, 0.9]}
        )
        tailrace.run(
            "thermal-demo", cases=["neutral"], overrides={"input.quantiles": [0.5], "evaluators": [{"use": "backtest"}]}
        )
        tailrace.run("microgrid-demo", cases=["discounted", "tuned"], overrides={"input.stages": 20})
        tailrace.run("procurement", overrides={"input.stages": 12, "evaluators.monte-carlo.paths": 10})
        tailrace.run("repowering-five-stage")
        tailrace.run("adequacy-elcc", cases=["with-battery"], overrides={"evaluators.monte-carlo.paths": 200})
        tailrace.run("river-demo", overrides=QUICK)
        tailrace.run("storage-users", cases=["no-change", "drgp"], overrides={"input.latest_steps": 60})
        return Path("tailrace.db").resolve()


@pytest.fixture(scope="module")
def store(path):
    return tailrace.Store(path)


@pytest.fixture(scope="module")
def drawn(store):
    return {study: store.figures(study) for study in store.runs()["study"].unique()}


def test_every_figure_plugin_draws_in_some_shipped_study(drawn):
    keys = [key for figures in drawn.values() for key in figures]
    assert [
        figure.name
        for figure in Registry().all(tailrace.Figure)
        if not any(key.startswith(figure.name) for key in keys)
    ] == []


def test_axes_are_labelled_and_legends_cover_nothing(drawn):
    for key, figure in ((key, figure) for figures in drawn.values() for key, figure in figures.items()):
        figure.draw_without_rendering()
        panels = [axes for axes in figure.axes if axes.get_visible() and axes.get_label() != "<colorbar>"]
        assert panels[-1].get_xlabel(), key
        assert panels[0].get_ylabel() or figure.get_supylabel() or key == "promise", key
        for legend in figure.legends:
            box = legend.get_window_extent()
            assert not any(box.overlaps(axes.get_tightbbox()) for axes in panels), key
            assert 0 <= box.x0 < box.x1 <= figure.bbox.x1, key


def colours(figure):
    (legend,) = figure.legends
    return {text.get_text(): handle for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)}


def test_a_case_keeps_its_colour_in_every_figure_and_when_others_are_left_out(store, drawn):
    figures = [drawn["hydrothermal-demo"][key] for key in ("frontier", "by-year", "water-values", "convergence")]
    figures += store.figures("hydrothermal-demo", "by-year", cases=["averse"]).values()
    (colour,) = {to_hex(colours(figure)["averse"].get_color()) for figure in figures}
    assert colour != to_hex(colours(figures[0])["neutral"].get_color())


def points(axes):
    return [tuple(point) for line in axes.lines for point in line.get_xydata()]


def test_the_frontier_and_the_years_show_the_stored_numbers(store, drawn):
    for run in store.result("small"):
        point = run.metrics["backtest.curtailed_energy"], run.metrics["backtest.cost"]
        assert point in points(drawn["small"]["frontier"].axes[0])
        years = run.tables["backtest.by_year"].columns
        assert set(zip(years["year"], years["cost"], strict=True)) <= set(points(drawn["small"]["by-year"].axes[0]))


def test_the_marked_tail_is_the_stored_cvar(store, drawn):
    for run, axes in zip(
        store.result("reservoir-demo"), drawn["reservoir-demo"]["cost-distribution"].axes, strict=True
    ):
        mean, _, cvar = (line.get_xdata()[0] for line in axes.lines)
        assert (mean, cvar) == pytest.approx((run.metrics["monte-carlo.cost"], run.metrics["monte-carlo.cost_cvar"]))
        assert [patch.get_data().values.sum() for patch in axes.patches[:2]] == pytest.approx([100, 5])


def test_the_fan_is_of_the_simulated_storage(store, drawn):
    storage = store.arrays(store.result("reservoir-demo")["neutral"].id)["monte-carlo.trajectories.storage"]
    assert drawn["reservoir-demo"]["fan-storage"].axes[0].lines[0].get_ydata() == pytest.approx(
        np.median(storage, axis=0)
    )


def test_the_policy_map_shows_the_policy_on_the_day_asked_for(store):
    arrays = store.arrays(store.result("thermal-demo")["neutral"].id)
    figure = store.figures("thermal-demo", "policy-map", settings={"days": [32]})["policy-map-1-february"]
    ramps = arrays["actions"][arrays["policy"][31 * 24 : 32 * 24, :, 1]]
    assert (figure.axes[1].collections[0].get_array() - 1 == ramps.T).all()


def test_the_curves_and_the_surface_follow_the_trials(store, drawn):
    search, figures = store.result("lambda-alpha-demo").searches["base"], drawn["lambda-alpha-demo"]
    values = [np.mean([run.metrics["monte-carlo.deficit_cost"] for run in trial.runs]) for trial in search.trials]
    lambdas = [trial.parameters["objective.lambda"] for trial in search.trials]
    assert set(zip(lambdas, values, strict=True)) == set(points(figures["search-curves"].axes[0]))
    contours = figures["search-surface"].axes[0].collections[0]
    assert (contours.zmin, contours.zmax) == pytest.approx((min(values), max(values)), rel=0.25)


def test_cuts_are_exported_as_the_policy(store):
    run = store.result("hydrothermal-demo")["neutral"]
    cuts = store.table(run.id, "policy")
    assert cuts.columns[:2].tolist() == ["node", "intercept"]
    assert (cuts["slope in north storage"] <= 1e-2).all()
    assert cuts["intercept"].tolist() == store.arrays(run.id)["cuts"][:, -1].tolist()


@pytest.mark.parametrize(("kind", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_the_command_writes_each_format(cli, kind, mark):
    cli("run", write_study())
    assert cli("figure", "small", "frontier", "--output", f"one.{kind}").stdout == f"one.{kind}\n"
    assert cli("figure", "small", "promise", "--format", kind).stdout == f"figures/promise.{kind}\n"
    assert all(Path(name).read_bytes().startswith(mark) for name in (f"one.{kind}", f"figures/promise.{kind}"))


@pytest.mark.parametrize("model", Registry().all(tailrace.Figure), ids=lambda model: model.name)
def test_every_figure_conforms(model, drawn, path):
    study = next(study for study, figures in drawn.items() if any(key.startswith(model.name) for key in figures))
    testing.check_figure(model(), path, study)


def test_a_figure_with_nothing_to_draw_does_not_conform(path):
    with pytest.raises(testing.ConformanceError, match=r"nothing.*\bsmall\b"):
        testing.check_figure(built_in("convergence"), path, "small")
