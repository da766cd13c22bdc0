"""Constraints on staged LPs, through whole studies and on graphs that are no plain chain."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tailrace
import tailrace.testing
from tailrace import Cap, Context, Noise, Quantity, StagedLp, StagedProcess, StudyError
from tests.support.lakes import Lake, on_tree, reported
from tests.support.staged import solution
from tests.support.studies import ROOT, built_in

STUDY = re.search(r"```toml\n(.*?)```", (ROOT / "docs/constraints.md").read_text(), re.DOTALL)[1]


@pytest.fixture
def study():
    Path("study.toml").write_text(STUDY)
    return "study.toml"


def test_the_comparison_has_the_promise_beside_the_evaluator_and_says_what_is_proved(cli, study):
    done = cli("run", study, "--case", "capped")
    assert re.search(
        r"capped +curtailment-cap +4 over \d+ \w+ +4[.0]* +4[.0]* +[\d.]+ cost units/deficit +optimal", done.stdout
    )


def test_a_solver_that_would_ignore_a_cap_is_refused_and_so_is_an_export(cli, study):
    done = cli("run", study, "--case", "capped", "--set", "solver.use=look-ahead")
    assert done.exit_code == 2
    assert re.search(r"line \d+: .*'look-ahead'.*extensive-form, sddp", done.stderr)
    export = cli("export-model", study, "--case", "capped")
    assert export.exit_code == 2
    assert re.search(r"StochOptFormat.*curtailment-cap", export.stderr)


def test_history_that_breaks_a_cap_gets_a_warning():
    changes = {"solver.iterations": 20, "solver.cap_paths": 50, "input.outcomes": 1, "input.stages": 12}
    cap = {"use": "mean-limit", "quantity": "deficit", "limit": 1e-3}
    changes |= {"input.scored_stages": 12, "constraints": [cap]}
    (run,) = tailrace.run("hydrothermal-demo", cases=["neutral"], overrides=changes)
    assert run.metrics["promised.mean-limit.used"] <= 1e-3 < run.metrics["backtest.mean-limit.used"]
    assert run.metrics["backtest.mean-limit.used"] == pytest.approx(run.metrics["backtest.deficit"] / 12)
    assert any(note.warning and re.search(r"histor.*mean-limit", note.text) for note in run.notes)


def test_a_target_is_not_met_by_made_up_water(study):
    over = {"system.deficit.depth": [[1.0], [0.0]]}
    search = {"use": "target", "by": "all-scenarios.deficit", "limit": 0.1, "over": over}
    result = tailrace.run(study, cases=["free"], overrides={"search": search})
    found = result.searches["free"]
    assert [trial.runs[0].metrics["all-scenarios.deficit"] < 0.1 for trial in found.trials] == [False, True]
    assert found.chosen is None
    assert re.search(r"water_slack[^.:]*target[^.:]*: 1\.", str(result).replace("\n", " "))


def test_all_scenarios_gives_adequacy_as_enumeration_does():
    def state(stage):
        short = stage.variable("short")
        stage.require(short >= stage.input("load") - 1)
        stage.cost(short)
        stage.report("short", short)

    process = StagedProcess.chain([Noise({"load": [0, 2]}, [0.9, 0.1])] * 3, step=tailrace.Interval.parse("day"))
    tree = on_tree(solution(StagedLp(process, state, {"short": Quantity("MWh", kind="shortfall")})))
    longest = 3 * 0.1**3 + 2 * 2 * 0.1**2 * 0.9 + (3 * 0.1 * 0.9**2 + 0.1**2 * 0.9)
    names = "loss_of_load_probability", "loss_of_load_hours", "events", "longest_event", "mean_longest_event"
    assert [tree[name] for name in names] == pytest.approx([0.1, 7.2, 0.1 + 2 * 0.09, 72, 24 * longest])


def reserve(process, scale=1.0, **more):
    """A stock problem whose shortfall has no upper bound."""

    def state(stage):
        stock, short = stage.state("stock", 2, upper=9), stage.variable("short")
        bought = stage.variable("bought", upper=3)
        stage.require(stock.after <= stock.before + bought + short / scale - stage.input("load"))
        stage.cost((3 + stage.index % 2) * bought + 3.5 / scale * short)
        stage.report("short", short)

    return StagedLp(process, state, {"short": Quantity("MWh", kind="shortfall")}, **more)


LOW, HIGH = Noise({"load": [1, 3, 3]}), Noise({"load": [2, 6]})
MARKOV = StagedProcess.chain(
    [LOW, [LOW, HIGH], [LOW, HIGH]], [[1], [0.6, 0.3], [[0.8, 0.2], [0.3, 0.7]]], discounts={1: 0.8}
)


@pytest.mark.parametrize("maximise", [False, True])
def test_the_solvers_agree_on_a_markov_graph_that_may_end_and_has_repeated_outcomes(maximise):
    problem = reserve(MARKOV, discount=0.9, maximise=maximise)
    limit = 0.7 * on_tree(solution(problem))["short"]
    capped = built_in("curtailment-cap", per="horizon", limit=limit).apply(problem, Context())
    exact, found = solution(capped, "extensive-form"), solution(capped, iterations=50)
    assert found.objective.value == pytest.approx(exact.objective.value, rel=1e-5)
    for own in (exact, found):
        tree = on_tree(own)
        assert (tree["short"], tree["total"]) == pytest.approx((limit, abs(exact.objective.value)), rel=1e-5)
    prices = (reported(own)["curtailment-cap.shadow_price"] for own in (exact, found))
    assert next(prices) == pytest.approx(next(prices), rel=1e-3)


def test_the_unit_of_an_unbounded_shortfall_does_not_change_a_cap_on_its_chance():
    problems = [reserve(MARKOV, scale) for scale in (1, 1e-4, 1e6)]
    values = [solution(own.with_cap(Cap("rare", 0.12)), "extensive-form").objective.value for own in problems]
    assert values == pytest.approx([values[0]] * 3)
    assert values[0] > 1.001 * solution(problems[0], "extensive-form").objective.value


def test_round_a_cycle_a_cap_is_met_and_not_called_optimal():
    problem = reserve(StagedProcess.chain([LOW, Noise({"load": [2, 4]})], loop_to=0, steps=12), discount=0.8)
    paths, context = problem.process.sample(np.random.default_rng(1), 2000), Context()
    free = solution(problem, iterations=20).policy.simulate(paths, context.rng).values["short"].mean()
    found = solution(problem.with_cap(Cap("less", free / 2, quantity="short")), iterations=20, cap_paths=2000)
    assert found.policy.simulate(paths, context.rng).values["short"].mean() == pytest.approx(free / 2, rel=0.1)
    assert reported(found)["verdict"] == "feasible on a sample, not proved optimal"
    assert found.objective.description.endswith("without the caps")


def test_a_stage_gives_what_the_system_made_by_name():
    def keep(stage):
        storage = stage.states["lake storage"]
        stage.require(storage.after >= storage.before - 30)
        stage.require(stage.variables["lake hydro"] <= stage.quantities["inflow"] + 99)

    problem = replace(Lake(), inflows=((0,),) * 3).problem()
    assert on_tree(solution(problem.extended(keep)))["hydro_energy"] == pytest.approx(90)
    for ask, hint in (("variables", "lake hydro"), ("states", "lake storage"), ("quantities", "deficit")):
        with pytest.raises(StudyError, match=rf"test_staged_studies.py, line \d+: .*stage 1\b.*'{hint[1:]}'.*'{hint}'"):
            problem.extended(lambda stage, ask=ask, hint=hint: getattr(stage, ask)[hint[1:]])


def test_a_floor_on_an_mdp_holds_by_season_and_its_price_is_kept_out_of_the_cost():
    system = built_in("reservoir", storage_blocks=6, extra_blocks=2)
    problem = system.build(tailrace.testing.example_regimes(900, "MW", "week"), Context())

    def under(**floor):
        constrained = built_in("floor", **floor).apply(problem, Context()) if floor else problem
        found = solution(constrained, "cyclic-dp")
        made = found.policy.simulate(problem.process.sample(np.random.default_rng(0), 20), np.random.default_rng(0))
        return found, {name: metric.value for name, metric in found.policy.results().metrics.items()}, made

    free, _, made = under()
    level = made.values["storage"].max() * np.array([0.9, 0])
    priced, promised, made = under(level=level.tolist(), price=1e-3)
    floor = np.where(made.inputs["period"] < 12, level[0], 0)
    assert made.values["storage_below_floor"] == pytest.approx(np.maximum(floor - made.values["storage"], 0))
    assert promised["promised.storage_floor_penalty"] > 0
    total = promised["promised.cost"] + promised["promised.storage_floor_penalty"]
    assert free.objective.value < priced.objective.value == pytest.approx(total / 52)
