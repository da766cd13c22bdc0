"""What the runner does for any search: checking, replicating, recording and reusing."""

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tests.support import toy
from tests.support.studies import plugin


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch, request):
    if "cli" in request.fixturenames:
        toy.install(tmp_path)
        monkeypatch.syspath_prepend(tmp_path)


def test_the_store_holds_the_search_once_with_its_trials_and_verdict():
    for _ in range(2):
        result = toy.run('use = "refine"\nover = { system.x = [0.0, 1.0] }', "replications = 2")
    (stored,) = tailrace.Store("tailrace.db").searches("toy")
    assert [trial.parameters["system.x"] for trial in stored.trials] == [0, 1, 0.5, 0.25, 0.75, 0.125, 0.375]
    assert (stored.status, stored.reason) == ("done", result.searches["base"].reason)
    assert [run.parameters for run in stored.chosen.runs] == [{"system.x": 0.25, "replication": n} for n in (0, 1)]
    assert result["base"].id == stored.chosen.runs[0].id
    with closing(sqlite3.connect("tailrace.db")) as connection:
        assert connection.execute("SELECT count(*) FROM runs WHERE latest").fetchone() == (14,)
        assert connection.execute("SELECT position, replication FROM trials WHERE chosen").fetchall() == [
            (3, 0),
            (3, 1),
        ]


def test_a_wider_grid_more_replications_and_a_plain_case_reuse_what_there_is():
    toy.run(toy.grid(2))
    assert [run.reused for run in toy.run(toy.grid(4))] == [True, False, True, False]
    assert [run.reused for run in toy.run(toy.grid(2), "replications = 2")] == [True, False, True, False]
    assert toy.run(toy.grid(2), overrides={"search": False, "system.x": 0.25})["base"].reused


def test_replications_have_trees_of_their_own_and_the_same_paths():
    runs = toy.run("", "replications = 3", {"x": 1, "path_noise": 1, "tree_noise": 1}).runs
    samples = np.array([run.estimates["monte-carlo.cost"].samples for run in runs])
    assert np.ptp(samples - samples[0], axis=1) == pytest.approx(0, abs=1e-12)
    assert len(set(samples[:, 0])) == 3
    assert toy.run("", "replication = 2", {"x": 1, "path_noise": 1, "tree_noise": 1})["base"].id == runs[2].id


def test_cases_are_compared_over_their_replications():
    cases = "replications = 4\ncases = { a = { system.x = 0.3 }, b = { system.x = 0.4 }, c = { system.x = 90 } }"
    printed = str(toy.run("", cases, {"path_noise": 0.001, "tree_noise": 5}))
    assert "b cannot be told apart from a in cost" in printed
    assert "c cannot be told apart from a in cost" not in printed


def test_the_command_prints_the_choice_and_the_frontier(cli):
    printed = cli("run", toy.study(toy.grid(4))).stdout
    assert "Choice for base: system.x = 0.25." in printed
    frontier = printed.partition("frontier")[2].partition("Choice")[0].strip().splitlines()[4:]
    assert [line.split()[0] for line in frontier] == ["0.25", "0.5", "0.75"]
    (search,) = json.loads(cli("run", "toy.toml", "--json").stdout)["searches"]
    assert (search["choice"], search["trials"][1]["value"]) == ({"system.x": 0.25}, pytest.approx(10.0025))


def test_failed_trials_are_recorded_and_the_search_goes_on(cli):
    study = toy.study(toy.grid(5), breaks="{ refuse = 0.0, raise = 0.2, infeasible = 0.4 }")
    done = cli("run", study)
    (search,) = tailrace.Store("tailrace.db").searches("toy")
    assert [trial.status for trial in search.trials] == ["failed", "failed", "infeasible", "done", "done"]
    assert (done.exit_code, search.chosen.parameters) == (1, {"system.x": 0.6})
    assert "system.x = 0.2 failed: ZeroDivisionError: a bug" in done.stdout
    assert search.reason.endswith(": 3.")
    assert "search.over: system.x: this dial is stuck" in cli("validate", study).stderr


def test_a_search_in_which_nothing_can_work_is_refused():
    with pytest.raises(tailrace.StudyError, match="stuck"):
        toy.run('use = "grid"\nover = { system.y = [1, 2, 3, 4] }', system={"breaks": "{ refuse = 0.0 }"})
    assert not Path("tailrace.db").exists()


def test_a_dry_run_counts_and_stores_nothing(cli):
    def counted(*arguments):
        return cli("run", "toy.toml", "--dry-run", *arguments).stdout.strip()

    toy.study('use = "refine"\nover = { system.x = [0.0, 0.5, 1.0] }\nrounds = 2', "replications = 2")
    assert re.findall(r"\d+", counted()) == ["6", "0", "6", "8"]
    assert not Path("tailrace.db").exists()
    cli("run", "toy.toml", "--set", "search.rounds=1")
    assert json.loads(counted("--json")) == {"study": "toy", "runs": 14, "stored": 10, "up_to_more": 0}
    cli("run", "toy.toml")
    assert re.findall(r"\d+", counted()) == ["14", "14", "0"]


def test_a_grid_that_is_too_large_is_refused_with_the_way_to_raise_the_limit(cli):
    values = list(range(1000))
    toy.study(f'use = "grid"\nover = {{ system.x = {values}, system.y = {values}, system.penalty = {values} }}')
    assert re.search(r"1,000,000,000 .* 10,000\b", cli("run", "toy.toml").stderr)
    toy.study(toy.grid(3) + "\nmost_runs = 5", "replications = 2")
    refused = cli("run", "toy.toml")
    assert (refused.exit_code, refused.stderr.split()[-1]) == (2, "search.most_runs=6.")
    assert cli("run", "toy.toml", "--set", "search.most_runs=6").exit_code == 0


@pytest.mark.parametrize(
    ("over", "overrides", "message"),
    [
        ("system.penalti = [1]", {}, r"toy.toml, line 12: search.over: system.penalti: .*'penalty'"),
        ("system.x = [1, 101]", {}, r"system.x: .*\b100\b.*\b101\b"),
        ("system.x = []", {}, "search.over: .*system.x at least one"),
        ("system.x = 1", {}, r"search.over: .*system.x .*list.*\b1\b"),
        ("system.x = [1, 1]", {}, "search.over: .*system.x .*twice"),
        ("replications = [1, 2]", {}, "vary replications"),
        ("system.x = [1]", {"system.x": 2}, "--set system.x: .*search"),
        ("system.x = [1]", {"search.by": "monte-carlo.unservd"}, "unservd.*'monte-carlo.unserved'"),
    ],
)
def test_mistakes_name_their_place(over, overrides, message):
    with pytest.raises(tailrace.StudyError, match=message):
        toy.run(f'use = "grid"\nover = {{ {over} }}', overrides=overrides)


def test_the_values_of_a_search_can_be_overridden():
    result = toy.run(toy.grid(3), overrides={"search.over.system.x": [7.0]})
    assert [run.parameters for run in result] == [{"system.x": 7}]


@pytest.mark.parametrize(("how", "message"), [("raise", "KeyError"), ("endless", r"\b2\b"), ("mute", "Verdict")])
def test_a_search_plugin_that_goes_wrong_keeps_its_trials(how, message):
    class Faulty(tailrace.Search):
        name = "faulty"

        def explore(self):
            yield self.grid()
            yield self.grid()
            if how == "raise":
                raise KeyError("a bug")
            if how == "endless":
                yield [{"system.x": 9}]

    toy.run(toy.grid(2).replace("grid", "faulty"), plugins=[plugin(Faulty)])
    (search,) = tailrace.Store("tailrace.db").searches("toy")
    assert (search.status, len(search.trials)) == ("failed", 2)
    assert re.search(message, search.reason)


def test_another_method_keeps_the_settings_that_every_search_has():
    text = 'use = "refine"\nrounds = 1\nover = { system.x = [0.0, 1.0] }'
    assert len(toy.run(text, overrides={"search.use": "grid"}).runs) == 2
    assert len(toy.run(text, 'cases.a.search = { use = "grid" }').runs) == 2


def test_a_sweep_stands_at_its_baseline_and_shows_more_metrics():
    result = toy.run(toy.grid(4) + '\nbaseline = { system.x = 0.75 }\nshow = ["monte-carlo.unserved"]')
    assert result["base"].parameters == {"system.x": 0.75}
    assert all(words in str(result) for words in ("against the baseline", "monte-carlo.unserved"))
    with pytest.raises(tailrace.StudyError, match=r"search: .*baseline"):
        toy.run(toy.grid(4) + "\nbaseline = { system.x = 0.7 }")
