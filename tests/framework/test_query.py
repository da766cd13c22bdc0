"""Past results, from the store alone: the data, the study file and the plugin that made them are all gone."""

import csv
import io
import json
import math
import re
import shutil
from contextlib import chdir
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from scipy import stats

import tailrace
from tailrace._report.differences import diff_for_reading
from tailrace_store.errors import EmptyStoreError
from tests.support import toy
from tests.support.studies import ROOT, SMALL, write_study

ODD = "=cmd|'/x' <b>&_50% $a$"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("made")):
        small = tailrace.run(write_study(), overrides={"cases.averse.system.units": 7})
        cases = (
            "cases = "
            f"{{ a = {{ system.x = 0.3 }}, {json.dumps(ODD)} = {{ system.x = 2.0 }}, bad = {{ system.x = 9.0 }} }}"
        )
        toys = toy.run("", cases, {"path_noise": 1, "breaks": "{ raise = 9.0 }"})
        return Path("tailrace.db").resolve(), {run.case: run for run in (*small, *toys)}


@pytest.fixture
def runs(made):
    shutil.copy(made[0], "tailrace.db")
    return made[1]


@pytest.mark.parametrize(
    ("filters", "cases"),
    [
        ([], ["neutral", "averse", "a", ODD, "bad"]),
        (["--study", "toy", "--status", "done"], ["a", ODD]),
        (["--case", ODD], [ODD]),
        (["--setting", "objective.alpha=0.1"], ["averse"]),
        (["--setting", "system.use = toy", "--setting", "system.x>=2"], [ODD, "bad"]),
        (["--setting", "system.use>0"], []),
        (["--study", "small", "--setting", "system.units!=7"], ["neutral"]),
        (["--setting", "input.quantiles=[0.25,0.5,0.75]"], ["neutral", "averse"]),
        (
            ["--setting", "evaluators.monte-carlo.paths<50", "--setting", "solver.deterministic=false"],
            ["neutral", "averse"],
        ),
        (["--setting", "system.use=toy' OR '1'='1"], []),
        (["--metric", "monte-carlo.cost<11"], ["a"]),
        (["--metric", "backtest.cost"], ["neutral", "averse"]),
        (["--since", "2001-01-01", "--limit", "2"], [ODD, "bad"]),
        (["--until", "2001-01-01T00:00Z"], []),
    ],
)
def test_filters(cli, runs, filters, cases):
    assert [run["case"] for run in json.loads(cli("runs", "--json", *filters).stdout)] == cases


def test_a_date_covers_its_whole_local_day_and_a_filter_adds_its_column(runs):
    store, run = tailrace.Store(), runs["averse"]
    day = run.finished_at.astimezone().date()
    frame = store.runs(since=day, until=str(day), case="averse", metrics="backtest.cost", settings=["system.units"])
    assert frame.iloc[0].to_dict() == {
        "id": run.id,
        "study": "small",
        "case": "averse",
        "status": "done",
        "finished_at": run.finished_at,
        "parameters": {"system.units": 7},
        "system.units": 7,
        "backtest.cost": run.metrics["backtest.cost"],
    }
    assert store.runs(until=day - timedelta(days=1), case="averse").empty
    assert len(store.runs(since=run.finished_at, until=run.finished_at)) == 1


def test_compare_is_the_paired_t_test_against_any_baseline(runs):
    frame = tailrace.Store().compare("small", baseline="averse", metrics=["backtest.cost"], confidence=0.9)
    row = frame.set_index("case").loc["neutral"]
    neutral, averse = (runs[case].estimates["backtest.cost"] for case in ("neutral", "averse"))
    assert (row["low"], row["high"]) == pytest.approx(
        stats.ttest_rel(neutral.samples, averse.samples).confidence_interval(0.9)
    )
    assert (row["percent"], row["verdict"]) == (pytest.approx(100 * (neutral.value / averse.value - 1)), "lower")


def test_compare_takes_studies_cases_and_runs_together(cli, runs):
    printed = cli(
        "compare", "small/neutral", runs["averse"].id[:5], "toy", "--metric", "monte-carlo.cost", "--json"
    ).stdout
    assert {row["case"]: row["verdict"] for row in json.loads(printed)} == {
        "small/neutral": "baseline",
        "small/averse": "higher",
        "toy/a": "in another unit",
        f"toy/{ODD}": "in another unit",
        "toy/bad": "failed",
    }
    assert ODD in cli("compare").stdout


def test_a_stored_study_reads_back_as_it_was_run_with_only_its_latest_results():
    toy.run(toy.grid(5), "cases = { old = {}, a = {} }")
    top = "replications = 2\ncases = { b = { search = false }, a = {} }"
    toy.run(toy.grid(3), top, overrides={"seed": 9})
    fresh = toy.run(toy.grid(2), top, {"path_noise": 1, "tree_noise": 1})
    stored = tailrace.Store().result()
    assert [(run.case, run.id) for run in stored] == [(run.case, run.id) for run in fresh]
    assert (
        str(stored).partition("Choice")[2].replace(", reused", "").split()[:40]
        == str(fresh).partition("Choice")[2].split()[:40]
    )
    assert len(tailrace.Store().searches()) == 4


def test_diff_names_the_settings_data_versions_and_results_that_differ(cli, runs):
    frame = tailrace.Store().diff(runs["neutral"].id, runs["averse"].id).set_index(["kind", "name"])
    assert frame.loc["setting"].index.tolist() == [
        "system.units",
        "objective.use",
        "objective.lambda",
        "objective.alpha",
    ]
    assert frame.loc["result", "backtest.cost"].tolist()[:2] == [
        runs[case].metrics["backtest.cost"] for case in ("neutral", "averse")
    ]
    assert ("result", "input.mean") not in frame.index
    across = cli("diff", runs["neutral"].id, runs["a"].id).stdout
    assert "load.csv" in across
    assert "plugins.system toy.source" in across
    assert tailrace.Store().diff(runs["a"].id, runs["a"].id).empty


def test_diff_counts_the_results_that_differ_only_by_rounding():
    columns = {"kind": ["setting", "result", "result"], "name": ["x", "cost", "spill"], "unit": [None] * 3}
    pairs = {"first": [0.3, 0.3, 0.3], "second": [0.1 + 0.2, 0.1 + 0.2, 0.3000001]}
    table = tailrace.Table({key: (columns | pairs)[key] for key in ("kind", "name", "first", "second", "unit")})
    assert [row[1][:6] for row in diff_for_reading(table).rows] == ["x", "spill", "1 more"]


def test_every_view_can_be_queried(runs):
    store = tailrace.Store()
    for view in ("runs", "metrics", "settings", "provenance", "notes", "cells"):
        assert len(store.query(f"SELECT * FROM {view}"))
    twice = store.query("SELECT id, id, NULL AS nothing_, x'00ff' AS raw FROM runs WHERE case_name = ?", [ODD])
    assert twice.iloc[0].tolist() == [runs[ODD].id, runs[ODD].id, None, "00ff"]
    assert "latest" in store.query("PRAGMA table_info(runs)")["name"].tolist()


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM study_case",
        "DELETE FROM runs",
        "WITH x AS (SELECT 1) UPDATE study SET name = 'x'",
        "DROP VIEW runs",
        "CREATE TEMP TABLE t (a)",
        "ATTACH 'other.db' AS other",
        "VACUUM INTO 'other.db'",
        "PRAGMA journal_mode = DELETE",
        "PRAGMA query_only = OFF",
        "UPDATE sqlite_master SET sql = ''",
        "SELECT 1; DELETE FROM study_case",
    ],
)
def test_a_query_changes_nothing(cli, runs, sql):
    before = Path("tailrace.db").read_bytes()
    assert cli("query", sql).exit_code == 2
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["runs", "--setting", "system.unit=7"], "'system.units'"),
        (["runs", "--metric", "backtest.cots>1"], "'backtest.cost'"),
        (["runs", "--metric", "objective>much"], "'objective>much': .*'much'"),
        (["runs", "--setting", "seed="], "NAME=VALUE"),
        (["runs", "--case", "avers"], "'averse'"),
        (["runs", "--since", "last week"], "--since last week: "),
        (["runs", "--output", "runs.ods"], "runs.ods: .*--format"),
        (["runs", "--output", "tailrace.db", "--format", "csv"], "tailrace.db: .*database"),
        (["runs", "--output", "tailrace.db/a.csv"], "error: tailrace.db/a.csv: "),
        (["compare", "smal"], "'small'"),
        (["compare", "small/avers"], "'averse'"),
        (["compare", "small", "--baseline", "toy"], "--baseline toy: "),
        (["compare", "small", "--metric", "backtest.cots"], "'backtest.cost'"),
        (["query", "SELECT * FROM rnus"], "rnus.*runs, "),
        (["query", " "], "empty"),
        (["report", "smal"], "'small'"),
        (["figure", "small", "frontir"], "'frontier'"),
        (["figure", "small", "convergence"], "'convergence'.*tailrace plugins convergence"),
        (["figure", "small", "frontier", "--set", "rsk=x"], "'risk'"),
        (["figure", "small", "frontier", "--set", "risk=backtest.event"], "'backtest.events'"),
        (["figure", "small", "--output", "a.gif"], ".png, .svg or .pdf"),
    ],
)
def test_mistakes(cli, runs, arguments, message):
    result = cli(*arguments)
    assert (result.exit_code, bool(re.search(message, result.stderr))) == (2, True), result.stderr


@pytest.mark.parametrize(
    "command", ["runs", "show a", "compare", "diff a b", "query x", "export a", "figure a", "report a"]
)
def test_no_command_makes_or_touches_a_file_that_is_not_a_store(cli, command):
    Path("text.db").write_text("day,load\n" * 50)
    Path("empty.db").touch()
    for store in ("absent.db", "text.db", "empty.db"):
        with pytest.raises(tailrace.StoreError, match=f"^{store}: ") as refusal:
            tailrace.Store(store)
        assert isinstance(refusal.value, EmptyStoreError) == (store == "empty.db")
        done = cli(*command.split(), "--store", store)
        assert (done.exit_code, done.stderr) == (2, f"error: {refusal.value}\n")
    assert {path.name: path.stat().st_size for path in Path().iterdir()} == {"text.db": 450, "empty.db": 0}


def test_tables_policies_and_arrays_are_exported(cli, runs):
    run = runs["averse"]
    for part, name in (
        ("backtest.by_year", "years.csv"),
        ("policy", "policy.csv"),
        ("arrays", "all.npz"),
        ("metrics", "m.json"),
    ):
        assert cli("export", run.id[:6], part, "--output", name).exit_code == 0
    years = pd.read_csv("years.csv")
    assert years["cost (cost units/year)"].tolist() == pytest.approx(
        run.tables["backtest.by_year"].columns["cost"], rel=1e-14
    )
    assert {row["name"]: row["value"] for row in json.loads(Path("m.json").read_text())} == run.metrics
    with np.load("all.npz") as arrays:
        policy = pd.read_csv("policy.csv")
        assert (arrays["actions"][arrays["policy"][policy.period, policy.state, policy.regime]] == policy.action).all()
        assert len(policy) == arrays["policy"].size
    assert re.search("error: .*failed", cli("export", runs["bad"].id, "policy").stderr)
    assert "'backtest.by_year'" in cli("export", run.id, "backtest.byyear").stderr


def test_an_exported_study_makes_the_same_run_again(cli, runs):
    write_study()
    cli("export", runs["averse"].id, "study", "--output", "again.toml")
    (again,) = tailrace.run("again.toml", store="fresh.db")
    assert (again.id, again.reused) == (runs["averse"].id, False)
    assert again.metrics["backtest.cost"] == runs["averse"].metrics["backtest.cost"]


@pytest.mark.parametrize("study", sorted(ROOT.glob("studies/**/*.toml")), ids=lambda study: study.stem)
def test_every_studys_settings_survive_being_exported(study, request):
    from tailrace._host.registry import Registry
    from tailrace._report.export import study_file
    from tailrace._runner.identity import fingerprint
    from tailrace._study.load import load
    from tests.support.writing import a_run

    registry, data = Registry(), request.getfixturevalue("real_data") if study.parent.name == "real" else study.parent

    def last_case(path):
        recipe = load(path, data=data, overrides={}, cases=[], registry=registry).recipes[-1]
        return recipe.cases(recipe.candidates()[-1])[-1]

    case = last_case(study)
    Path("again.toml").write_text(study_file(a_run(study="a\nb", case=ODD, settings=case.settings())))
    assert fingerprint(last_case("again.toml"), registry) == fingerprint(case, registry)


def test_whole_trajectories_are_kept_only_if_asked_for():
    plain = tailrace.run(write_study(), cases=["neutral"])["neutral"]
    assert Path("tailrace.db").stat().st_size < 400_000
    kept = tailrace.run(
        "study.toml", cases=["neutral"], overrides={f"evaluators.{at}.keep_trajectories": True for at in (0, 1)}
    )["neutral"]
    assert not any("trajectories" in name for name in tailrace.Store().arrays(plain.id))
    arrays = tailrace.Store().arrays(kept.id)
    assert arrays["monte-carlo.trajectories.cost"].sum(axis=1) == pytest.approx(
        kept.estimates["monte-carlo.cost"].samples
    )
    assert arrays["backtest.utc_times"][0] == np.datetime64("2001-01-01")


texts = st.text(st.sampled_from(list("=+-@\t\r\n ,\"'|\\*_`[]()<>&$%#{}~^!a1é")), max_size=8)


@given(texts)
def test_text_stays_text_in_csv_markdown_and_json(text):
    frame = pd.DataFrame({f"{text}h": [text], "number": [-1.5]})
    header, (cell, number) = csv.reader(io.StringIO(tailrace.format_table(frame, "csv"), newline=""))
    assert (cell in (text, f"'{text}"), number) == (True, "-1.5")
    assert not any(each.lstrip().startswith(tuple("=+-@")) for each in (cell, header[0]))
    assert json.loads(tailrace.format_table(frame, "json")) == [{f"{text}h": text, "number": -1.5}]
    tokens = MarkdownIt("gfm-like", {"linkify": False}).parse(tailrace.format_table(frame, "markdown"))
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in cells for child in children} == {"text"}
    assert [" ".join("".join(child.content for child in children).split()) for children in cells[2:]] == [
        " ".join(text.split()),
        "-1.500",
    ]


def test_latex_and_terminals_get_text_as_text():
    frame = pd.DataFrame({"a_b": ["[x] \\input{y} 5% & $1 ± 2 --z"], "cost": [1234.5]})
    frame.attrs["units"] = {"cost": "$"}
    assert tailrace.format_table(frame, "latex").splitlines()[2:5:2] == [
        r"a\_b & cost (\$) \\",
        r"{[}x{]} \textbackslash{}input\{y\} 5\% \& \$1 $\pm$ 2 -{}-z & 1,234 \\",
    ]
    assert "\x1b" not in tailrace.format_table(pd.DataFrame({"name": ["\x1b[2J"]}))


def test_json_stays_valid_whatever_the_numbers():
    frame = pd.DataFrame({"x": [math.inf, math.nan], "when": [datetime.fromisoformat("2030-01-01"), date(2030, 1, 2)]})
    assert [row["x"] for row in json.loads(tailrace.format_table(frame, "json"), parse_constant=pytest.fail)] == [
        "Infinity",
        None,
    ]


def test_a_case_and_one_of_its_own_runs_are_two_targets():
    first = toy.run("", "replications = 2", {"x": 1, "tree_noise": 1})["base"]
    frame = tailrace.Store().compare(["toy/base", first.id], metrics="monte-carlo.cost")
    assert frame["case"].tolist() == ["base", f"base {first.id[:8]} (replication = 0)"]


def test_an_export_does_not_replace_a_study_of_ones_own(cli, runs):
    assert cli("export", runs["a"].id, "study", "--output", write_study()).exit_code == 2
    assert Path("study.toml").read_text() == SMALL
    assert [cli("export", runs["a"].id, "study", "--output", "again.toml").exit_code for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("part", ["metrics", "policy", "study"])
def test_export_takes_a_study_and_case_as_it_takes_an_id(cli, runs, part):
    by_name, by_id, other = (cli("export", name, part) for name in ("small/averse", runs["averse"].id, "small/neutral"))
    assert (by_name.exit_code, by_name.stdout) == (0, by_id.stdout)
    assert by_name.stdout != other.stdout
