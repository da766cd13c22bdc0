"""Small inputs that once gave stale results, or were misread or refused. Their values are invented."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tests.support.studies import ROOT, read


def enter(case):
    shutil.copytree(ROOT / "tests/cases" / case, ".", dirs_exist_ok=True)


def runs(cli, study="study.toml", *options):
    done = cli("run", study, "--json", *options)
    assert done.exit_code == 0, done.stderr
    return {run["case"]: run for run in json.loads(done.stdout)["runs"]}


def series_of(study, name):
    settings = tomllib.loads(Path(study).read_text())["series"][name]
    return read(settings.pop("use"), **settings)[0]


@pytest.mark.parametrize("solver", ["sddp", "extensive-form"])
def test_own_risk(cli, solver):
    enter("own-risk")
    assert runs(cli, "study.toml", "--set", f"solver.use={solver}")["base"]["metrics"]["objective"] == pytest.approx(
        3e4
    )


def test_own_risk_is_refused_by_a_solver_that_would_read_only_its_numbers(cli):
    enter("own-risk")
    done = cli("run", "study.toml", "--set", "solver.use=look-ahead")
    assert done.exit_code == 2
    assert re.search(r"line 3: objective: .*'look-ahead'.*'worst'", done.stderr)


@pytest.mark.slow
def test_stale_reuse():
    enter("stale-reuse")
    printed = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == [f"{name} 80.0" for name in ("frame", "dataclass", "property", "default")]


def test_case_order(cli):
    enter("case-order")
    together, alone = runs(cli)["dry"], runs(cli, "study.toml", "--case", "dry", "--store", "alone.db")["dry"]
    assert together["id"] == alone["id"]
    assert [run["metrics"]["all-scenarios.cost"] for run in (together, alone)] == pytest.approx([21_250] * 2)


def test_key_order(cli):
    enter("key-order")
    one, other = (runs(cli, f"{name}-first.toml", "--store", f"{name}.db")["base"] for name in ("north", "south"))
    assert (one["id"], one["metrics"]["monte-carlo.cost"]) == (other["id"], other["metrics"]["monte-carlo.cost"])


@pytest.mark.parametrize(
    ("case", "cost"),
    [("rows-by-position", 3600), ("matrix-by-position", 800), ("months-by-position", 1000), ("total-row", 56_000)],
)
def test_tables_of_amounts(cli, case, cost):
    enter(case)
    assert runs(cli)["base"]["metrics"]["objective"] == pytest.approx(cost)


def test_sum_of_power(cli):
    enter("sum-of-power")
    done = cli("run", "study.toml")
    assert done.exit_code == 2
    assert re.search(r"MWh.* GW\b.*\bmean\b", done.stderr)
    remedied = runs(cli, "study.toml", "--set", "series.daily.how=mean")["base"]
    assert remedied["metrics"]["backtest.curtailed_energy"] == pytest.approx(876)


@pytest.mark.parametrize(
    ("case", "name", "first", "last", "count"),
    [
        ("hour-ending-in-study", "load", "2021-01-01 00:00", "2021-01-02 23:00", 48),
        ("end-column-as-start", "load", "2024-01-13 00:00", "2024-01-14 23:00", 48),
        ("footer-legend", "wind", "2016-01-13 00:00", "2016-01-13 23:00", 24),
        ("rdb-width-row", "flow", "2012-09-01 00:00", "2012-09-20 00:00", 20),
        ("alternate-empty-rows", "raw", "2019-01-13 00:00", "2019-01-13 23:30", 48),
    ],
)
def test_a_studys_series(case, name, first, last, count):
    enter(case)
    series = series_of("study.toml", name)
    assert [f"{time:%F %R}" for time in series.times[[0, -1]]] == [first, last]
    assert np.isfinite(series.values).tolist() == [True] * count


def test_hour_ending_in_study(cli):
    enter("hour-ending-in-study")
    assert "2021-01-01 to 2021-01-02" in cli("validate", "study.toml").stderr


BERLIN, CHICAGO = "--timezone Europe/Berlin", "--timezone America/Chicago"


@pytest.mark.parametrize(
    ("path", "options", "first", "count", "mean", "more"),
    [
        ("end-column-as-start/daily.csv", BERLIN, "2024-01-12 23:00", 10, 1_104_500.5, {"unit": "MWh"}),
        ("end-column-as-start/hourly.csv", BERLIN, "2024-01-12 23:00", 48, 63_623.25, {"unit": "MWh"}),
        (
            "id-column-chosen/load.csv",
            '--timezone America/New_York --set where={Name="EAST"}',
            *("2017-11-22 05:00", 24, 1012, {"column": "Load"}),
        ),
        ("step-changes/aemo.csv", "--timezone Australia/Brisbane --set stamp=end", "2021-09-27 14:00", 192, 1250, {}),
        ("step-changes/mostly-15min.csv", "", "2025-09-28 00:00", 120, 80, {}),
        ("step-changes/mostly-hourly.csv", "", "2025-09-21 00:00", 264, (240 * 100 + 24 * 50) / 264, {}),
        ("settlement-periods/demand.csv", "--timezone Europe/London", "2019-10-25 23:00", 146, 20_248.42, {}),
        ("hour-25/load.csv", f"{CHICAGO} --set time_format=%m/%d/%Y", "2024-11-02 05:00", 73, 112.67, {}),
        ("dst-suffix/load.csv", CHICAGO, "2019-11-03 05:00", 49, 30_122.96, {}),
        ("hour-ranges/prices.csv", "--timezone Europe/Oslo", "2019-01-12 23:00", 48, 52, {}),
        ("split-date-columns/wind.csv", "--timezone UTC", "2017-01-01 00:00", 48, 4.15, {}),
        ("footer-legend/wind.csv", "--timezone UTC", "2016-01-13 00:00", 24, 4.15, {}),
        ("rdb-width-row/flow.txt", "", "2012-09-01 00:00", 20, 110.5, {}),
        ("grdc/Q_Day.txt", "", "1990-01-01 00:00", 20, 110.5, {}),
        ("alternate-empty-rows/load.csv", "--timezone Europe/Paris", "2019-01-12 23:00", 48, 60_011.5, {}),
        ("parquet/flow.parquet", "", "2021-01-01 00:00", 10, 105.5, {}),
        ("where-paste/load.csv", '--set where={area="S"}', "2020-01-13 00:00", 24, 511.5, {"where": {"area": "S"}}),
    ],
)
def test_inspect_reads_it_and_its_lines_work_in_a_study(cli, path, options, first, count, mean, more):
    case, file = path.split("/")
    enter(case)
    done = cli("data", "inspect", file, "--json", *options.split())
    assert done.exit_code == 0, done.stderr
    found = json.loads(done.stdout)
    assert (found["count"], found["mean"]) == (count, pytest.approx(mean, abs=0.005))
    # That file leaves out nine days between its two.
    assert len(found["gaps"]) == (case == "dst-suffix")
    Path("pasted.toml").write_text(found["lines"])
    ((name, settings),) = tomllib.loads(found["lines"])["series"].items()
    assert settings.items() >= more.items()
    values = series_of("pasted.toml", name).to_pandas().dropna().tz_convert("UTC")
    assert (f"{values.index[0]:%F %R}", len(values), values.mean()) == (first, count, pytest.approx(mean, abs=0.005))


@pytest.mark.parametrize(("file", "change"), [("aemo", "30min to 5min"), ("mostly-15min", "hour to 15min")])
def test_a_study_refuses_a_change_of_step_until_it_is_told_how_to_join_them(file, change):
    enter("step-changes")
    settings = {"column": 3, "time": 2, "stamp": "end"} if file == "aemo" else {"column": 2, "time": 1}
    with pytest.raises(tailrace.StudyError, match=rf"line \d+.* {change}.*step_changes"):
        read("table", path=f"{file}.csv", unit="MW", timezone="UTC", **settings)
