from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, lsq_linear

import tailrace
from tailrace import Context, Noise, StagedProcess
from tailrace_plugins.systems.repowering.caret import caret, lower_envelope
from tailrace_plugins.systems.repowering.long_run import LongRun, Outcomes, simulate_long_run
from tailrace_plugins.systems.repowering.markov import markov_outcomes
from tailrace_plugins.systems.repowering.valuation import value_by_life
from tests.support import repowering
from tests.support.staged import solution
from tests.support.studies import built_in, series

STORAGES, CAPACITIES = np.arange(0.0, 21), np.array([1.0, 2])


def test_the_five_stage_example():
    result = tailrace.run("repowering-five-stage")
    found = [
        run.metrics[f"all-scenarios.under.{process}.reward"] for process in ("reference", "true") for run in result
    ]
    assert found == pytest.approx([567.9508, 539.6287, 524.4144, 424.2368, 446.9676, 444.5166], abs=1e-4)
    assert result["robust"].metrics["objective"] == pytest.approx(404.5677, abs=1e-4)
    assert [run.metrics["all-scenarios.upgrade"] for run in result] == pytest.approx([2 / 4, 0, 0.25 / 4])


@pytest.mark.parametrize("last", [3, 4])
def test_an_upgrade_stage_beyond_the_horizon_gets_a_warning(last):
    process = StagedProcess.chain([Noise({"price": [500]})] * 3)
    built_in("upgrade-option", upgrade_stages=[1, last]).build(process, context := Context())
    assert ["upgrade_stages" in note.text for note in context.notes if note.warning] == [True] * (last > 3)


def test_value_iteration_on_a_known_future_is_a_linear_program():
    rng = np.random.default_rng(0)
    price, inflow = rng.uniform(1, 5, 13), rng.integers(0, 9, 13)
    value = value_by_life(Outcomes(list(np.column_stack([price, inflow])[:, None])), STORAGES, CAPACITIES, 0.97, 1)[1]
    used = np.hstack([np.tri(13)] * 2)
    for (at, capacity), start in product(enumerate(CAPACITIES), (0, 7, 20)):
        water, bounds = start + inflow.cumsum(), [(0, 4 * capacity)] * 13 + [(0, None)] * 13
        best = linprog(
            np.r_[-price * 0.97 ** np.arange(13), np.zeros(13)],
            np.vstack([used, -used]),
            np.r_[water, 20 - water],
            bounds=bounds,
        )
        assert value[at, start] == pytest.approx(-best.fun)


@given(st.integers(0, 10**6))
def test_the_robust_value_never_exceeds_the_nominal_one_if_its_set_holds_the_outcomes(seed):
    rng = np.random.default_rng(seed)
    pairs = rng.uniform(0.1, 9, (13, 6, 2))
    nominal = value_by_life(Outcomes(list(pairs[:, :4]), rng.dirichlet(np.ones(4))), STORAGES, CAPACITIES, 0.99, 1)
    assert (value_by_life(Outcomes(list(pairs)), STORAGES, CAPACITIES, 0.99, 1) <= nominal + 1e-9).all()
    assert np.diff(nominal, 2).max() < 1e-9


def test_moves_that_forget_are_independent_draws_and_moves_that_stay_are_known_futures():
    rng = np.random.default_rng(0)
    pairs, probabilities = rng.uniform(0.1, 9, (13, 3, 2)), rng.dirichlet(np.ones(3))

    def value(pairs, *weights):
        return value_by_life(Outcomes(list(pairs), *weights), STORAGES, CAPACITIES, 0.97, 2)

    assert value(pairs, probabilities, np.tile(probabilities, (13, 3, 1))) == pytest.approx(value(pairs, probabilities))
    known = sum(chance * value(pairs[:, [own]]) for own, chance in enumerate(probabilities))
    assert value(pairs, probabilities, np.tile(np.eye(3), (13, 1, 1))) == pytest.approx(known)


@pytest.mark.slow
def test_markov_chains_give_a_little_less_than_foresight_and_independent_draws_give_more():
    process, years, capacities = repowering.inputs(2), 8, np.array([33_290.0, 66_580])
    storages, weights = np.linspace(0, 381_300, 21), 0.992 ** np.arange(13 * years)
    used = np.hstack([np.tri(len(weights))] * 2)

    def foresight(price, inflow, capacity):
        water, bounds = storages[12] + inflow.cumsum(), [(0, 4 * capacity)] * len(price) + [(0, None)] * len(price)
        limits = np.vstack([used, -used]), np.r_[water, storages[-1] - water]
        return -linprog(np.r_[-price * weights, 0 * price], *limits, bounds=bounds).fun

    paths = simulate_long_run(process, years, 1.0).reshape(len(weights), -1, 3).swapaxes(0, 1)
    best = np.mean([foresight(*path.T[:2], capacities[1]) for path in paths])
    markov, nominal = (
        value_by_life(outcomes, storages, capacities, 0.992, years)[-1, 1, 12]
        for outcomes in (markov_outcomes(process, years, 1.0), LongRun.of(process, years, 1.0).nominal())
    )
    assert 0.88 * best < markov < best < nominal


def test_the_long_runs_spread_is_the_thesiss_and_a_wide_box_holds_its_outcomes():
    long_run = LongRun.of(repowering.inputs(2), 15, 1.0)
    assert long_run.logs[..., 0].std(axis=0).mean() == pytest.approx(0.4894, rel=0.08)
    assert all(
        (box <= nominal).all() for box, nominal in zip(long_run.box(2.9).pairs, long_run.nominal().pairs, strict=True)
    )


@pytest.mark.parametrize("mixture", [False, True])
def test_the_silhouette_finds_how_many_clusters_there_are(mixture):
    rng = np.random.default_rng(0)
    history = LongRun(
        np.array([[0, 0], [3, 0], [0, 3.0]]).repeat(10, axis=0)[:, None] + rng.normal(0, 0.05, (30, 13, 2))
    )
    outcomes, counts = history.centres(history, mixture=mixture)
    assert counts == [3] * 4
    assert sorted(np.log(outcomes.pairs[5]).round().tolist()) == [[0, 0], [0, 3], [3, 0]]


def test_caret_recovers_a_known_concave_function():
    rng = np.random.default_rng(0)
    points, fresh, planes = (
        rng.random((600, 2)),
        rng.random((200, 2)),
        np.array([[0, 3, 1], [1, 0.2, 0.5], [2.2, -1, -1]]),
    )
    *_, best = caret(points, lower_envelope(planes, points), 10)
    assert lower_envelope(best, fresh) == pytest.approx(lower_envelope(planes, fresh), abs=0.01)
    curve = [np.sqrt(each[:, 0]) - each[:, 1] ** 2 for each in (points, fresh)]
    errors = [np.std(lower_envelope(fit, fresh) - curve[1]) for fit in caret(points, curve[0], 25)]
    assert errors[-1] < errors[0] / 5


@pytest.mark.parametrize("shape", [lambda x: np.sin(5 * x), lambda x: (x - 0.4) ** 2])
def test_caret_comes_near_the_best_concave_fit_of_what_is_not_concave(shape):
    points = np.linspace(0, 1, 120)
    values = shape(points)
    # Every concave function on these points is a line less some hinges, so this is the best of them all.
    design = np.column_stack([np.ones(120), points, *(-np.maximum(points - knot, 0) for knot in points[1:-1])])
    best = lsq_linear(design, values, ([-np.inf] * 2 + [0] * 118, np.inf), method="bvls").fun
    errors = [((lower_envelope(fit, points[:, None]) - values) ** 2).sum() for fit in caret(points[:, None], values, 6)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] == pytest.approx(best @ best, rel=0.05)


@pytest.fixture(scope="module")
def worn():
    """So worn that it often fails, and so dear to refurbish that it is not always worth doing first."""
    system = built_in("repowering", refurbishment_weeks=3, failure_weeks=6, refurbishment_cost=3e9, planes=4)
    return system.build(repowering.inputs(14, wear=0.7, shape=30), Context())


@pytest.mark.parametrize(
    ("solver", "settings"),
    [
        ("dual-reoptimisation", {"scenarios": 3}),
        ("dual-reoptimisation", {"scenarios": 3, "decision": "median"}),
        ("look-ahead", {"window": 14, "relax": True}),
        ("rule", {}),
    ],
)
def test_nothing_is_generated_in_a_stop_and_no_policy_beats_its_bound(worn, solver, settings):
    paths = worn.process.sample(np.random.default_rng(0), 10)
    trajectories = solution(worn, solver, **settings).policy.simulate(paths, None)
    values, failed = trajectories.values, paths.inputs["noise"][:, :-1, worn.process.column("wear")] >= 1
    assert np.isin(values["refurbishments"], (0, 1)).all()
    assert values["refurbishments"].sum(axis=1)[failed[:, -1]].tolist() == [1] * failed[:, -1].sum() != []
    for path, week in np.argwhere(values["refurbishments"]):
        assert values["failures"][path, week] == pytest.approx(float(failed[path, week]))
        assert values["generation"][path, week : week + (6 if failed[path, week] else 3)].max() < 1e-3
    assert values["generation"].max() > 1e4
    water = values["inflow"] - values["generation"] - values["spill"]
    assert np.diff(values["storage"], prepend=0.6 * 381_300) == pytest.approx(water, abs=0.01)
    assert (trajectories.total >= solution(worn, "dual-reoptimisation", paths=2).bound(paths) - 10).all()


def test_the_penalty_has_a_mean_of_zero(worn):
    paths = worn.process.sample(np.random.default_rng(0), 3000)
    penalty = solution(worn, "rule", relax=True).policy.simulate(paths, None).values["penalty"].sum(axis=1)
    assert abs(penalty.mean()) < 3 * penalty.std() / 3000**0.5 > 0


def test_history_can_be_clustered_and_caret_beats_a_line():
    rng = np.random.default_rng(0)
    history = {name: series(rng.lognormal(size=52 * 5), step="week") for name in "pi"}
    system = built_in("repowering", valuation="k-means", price_history="p", inflow_history="i")
    metrics = system.build(repowering.inputs(2), Context(series=history)).fit.metrics
    assert max(metrics["caret_rmse"].value, metrics["tree_rmse"].value) < metrics["linear_rmse"].value / 10
    assert 2 <= metrics["clusters"].value <= 6


def test_history_that_the_valuation_ignores_gets_a_note():
    system = built_in("repowering", price_history="p", inflow_history="i", years_beyond=1, storage_points=5, planes=1)
    system.build(repowering.inputs(2), context := Context())
    assert sum("price_history" in note.text for note in context.notes) == 1


@pytest.mark.slow
def test_under_stress_every_case_is_valued_alike_and_the_report_marks_assumptions(cli):
    quick = {"input.stages": 11, "evaluators.monte-carlo.paths": 4, "solver.scenarios": 3}
    markov, box = (
        tailrace.run("repowering", cases=["box"], overrides=quick | {"system.valuation": valuation})["box"].metrics
        for valuation in ("markov", "box")
    )
    assert markov["monte-carlo.under.reference.reward"] == pytest.approx(markov["monte-carlo.reward"])
    assert 2 * box["monte-carlo.reward"] < box["monte-carlo.under.reference.reward"] < markov["monte-carlo.reward"]
    assert (
        box["monte-carlo.under.dry.reward"]
        < box["monte-carlo.under.reference.reward"]
        < box["monte-carlo.under.wet.reward"]
    )
    tailrace.run("repowering", cases=["nominal", "box"], overrides=quick)
    assert cli("report", "repowering", "--output", "report.html").exit_code == 0
    page = Path("report.html").read_text()
    assert ("Assumed, and not measured" in page, "Under stress, the best reward" in page, "not set" in page) == (
        True,
        True,
        False,
    )
