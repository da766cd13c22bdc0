import json
import re
import sqlite3
from collections import deque
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tests.support.studies import SMALL, built_in, command, plugin, write_study


def numbers(run):
    return {name: value for name, value in run.metrics.items() if not name.endswith("_seconds")}


@pytest.mark.slow
def test_the_same_seed_gives_the_same_numbers_in_any_process_and_order():
    here = tailrace.run(write_study(), store="a.db")["averse"]
    (there,) = json.loads(command("run", "study.toml", "--case", "averse", "--json").stdout)["runs"]
    del there["metrics"]["solve_seconds"], there["metrics"]["simulate_seconds"]
    assert (there["id"], there["reused"], there["metrics"]) == (here.id, False, numbers(here))

    other = tailrace.run("study.toml", overrides={"seed": 2})["averse"]
    assert other.metrics["monte-carlo.cost"] != here.metrics["monte-carlo.cost"]
    assert other.metrics["backtest.cost"] == here.metrics["backtest.cost"]


def test_cases_share_their_paths_even_if_their_evaluators_are_in_another_order():
    text = SMALL + '[cases.again]\nevaluators = [{ use = "monte-carlo", paths = 20 }]\n'
    result = tailrace.run(write_study(text))
    assert result["again"].estimates["monte-carlo.cost"] == result["neutral"].estimates["monte-carlo.cost"]


def test_a_second_run_reuses_the_first_whatever_it_is_called():
    first = tailrace.run(write_study())
    second = tailrace.run(write_study("# A comment.\n" + SMALL.replace("small", "other").replace("averse", "wary")))
    assert [run.reused for run in (*first.runs, *second.runs)] == [False, False, True, True]
    assert second["wary"] == replace(first["averse"], study="other", case="wary", reused=True)
    assert len(tailrace.Store("tailrace.db").runs(study="other")) == 2


def test_writing_out_a_default_changes_nothing():
    tailrace.run(write_study())
    assert tailrace.run("study.toml", overrides={"system.base_gw": 6, "solver.use": "cyclic-dp"})["averse"].reused


@pytest.mark.parametrize(
    "override",
    [
        {"seed": 2},
        {"system.fuel_cost": 0.11},
        {"input.outcomes": 4},
        {"series.load.unit": "MW"},
        {"evaluators.1.paths": 21},
        {"solver.tolerance": 1e-5},
    ],
)
def test_a_changed_setting_is_not_reused(override):
    tailrace.run(write_study())
    assert not any(run.reused for run in tailrace.run("study.toml", overrides=override).runs)


def test_changed_data_is_not_reused():
    before = tailrace.run(write_study())["neutral"]
    with Path("load.csv").open("a") as file:
        file.write("2006-01-01,30\n")
    after = tailrace.run("study.toml")["neutral"]
    assert not after.reused
    assert after.provenance["data"]["load.csv"] != before.provenance["data"]["load.csv"]
    assert after.metrics["backtest.cost"] > before.metrics["backtest.cost"]


def test_an_input_is_fitted_once_for_the_cases_that_share_it():
    fits = deque()

    class Counted(type(built_in("quantile-fourier", series="load"))):
        name = "counted"

        def fit(self, context):
            fits.append(self.outcomes)
            return super().fit(context)

    text = (
        SMALL.replace("quantile-fourier", "counted")
        + "[cases.big]\nsystem.units = 7\n[cases.coarse]\ninput.outcomes = 1"
    )
    for _ in range(2):
        result = tailrace.run(write_study(text), plugins=[plugin(Counted)])
    assert list(fits) == [5, 1]
    assert all(any((note.source, note.count) == ("input", 1095) for note in run.notes) for run in result.runs)


class Breaking(tailrace.Constraint):
    name, form = "breaking", tailrace.CyclicMdp
    how: str

    def apply(self, problem, context):
        if self.how == "at once":
            raise KeyError("a bug")

        def step(period, state, action, value):
            if self.how == "late" and period.max() > 0:
                raise ZeroDivisionError("[bold]a later bug")
            return replace(problem.step(period, state, action, value), allowed=False)

        return replace(problem, step=step)


def test_a_case_that_fails_is_stored_does_not_stop_the_others_and_is_tried_again():
    cases = "".join(
        f'[cases."{how}"]\nconstraints = [{{ use = "breaking", how = "{how}" }}]\n'
        for how in ("at once", "late", "never")
    )
    study = write_study(SMALL.replace("[cases.neutral]", cases + "[cases.neutral]"))
    first, second = (tailrace.run(study, plugins=[plugin(Breaking)]) for _ in range(2))
    assert [run.status for run in first.runs] == ["failed", "failed", "infeasible", "done", "done"]
    assert [run.reused for run in second.runs] == [False, False, True, True, True]
    assert "in step" in tailrace.Store("tailrace.db").run(first["late"].id).traceback
    assert re.search(r"late\b.*ZeroDivisionError: \[bold\]a later bug", str(first))
    assert len(tailrace.Store("tailrace.db").runs()) == 7
    with pytest.raises(tailrace.StudyError, match=r"KeyError.*\(.*at once\.\)"):
        tailrace.validate(study, plugins=[plugin(Breaking)])


@pytest.mark.parametrize(
    "results",
    [
        tailrace.Results(arrays={"odd": np.array([{}])}),
        tailrace.Results({"odd": 3.0}),
        tailrace.Results(tables={"odd": tailrace.Table({"a": [object()]})}),
    ],
)
def test_results_that_cannot_be_stored_fail_only_their_case(results):
    class Odd(type(built_in("monte-carlo"))):
        name = "odd"

        def measure(self, trajectories, context):
            return results

    overrides = {"cases.neutral.evaluators": [{"use": "odd", "paths": 2}]}
    result = tailrace.run(write_study(), overrides=overrides, plugins=[plugin(Odd)])
    assert [run.status for run in result.runs] == ["failed", "done"]
    assert "odd.odd" in result["neutral"].error


def test_the_store_has_the_study_policy_and_provenance():
    run = tailrace.run(write_study())["averse"]
    store = tailrace.Store("tailrace.db")
    assert store.run(run.id[:6]) == run
    assert store.query("SELECT text FROM study")["text"].item() == SMALL
    assert store.arrays(run.id)["policy"].shape == (365, 7, 4)
    assert run.provenance["libraries"]["numpy"] == np.__version__
    assert run.provenance["plugins"]["solver cyclic-dp"]["package"] == "tailrace"
    assert run.risk == f"{tailrace.MeanCvar(1.0, 0.1)} {built_in('cyclic-dp').risk_over}"


def test_without_progress_nothing_is_printed(capsys):
    tailrace.run(write_study(), progress=False)
    assert capsys.readouterr() == ("", "")


def test_a_value_that_a_script_changes_around_its_plugin_is_not_reused():
    chosen = {}

    class Looped(tailrace.Objective):
        name = "looped"

        def risk(self, context):
            return tailrace.MeanCvar(chosen["weight"], 0.1)

    reused = []
    for chosen["weight"] in (0.2, 0.8, 0.2):
        (run,) = tailrace.run(
            write_study(), cases=["neutral"], overrides={"objective.use": "looped"}, plugins=[plugin(Looped)]
        )
        reused.append(run.reused)
    assert reused == [False, False, True]


def test_sql_can_tell_a_cases_latest_run():
    for units in (5, 7, 5):
        last = tailrace.run(write_study(), overrides={"system.units": units, "series.load.path": Path("load.csv")})
    with closing(sqlite3.connect("tailrace.db")) as connection:
        assert {row[0] for row in connection.execute("SELECT run_id FROM metrics WHERE latest")} == {
            run.id for run in last
        }
