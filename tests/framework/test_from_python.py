"""Studies as dicts, data from pandas, studies that extend others, and results in a notebook."""

import re
import shutil
import tomllib
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace._host.registry import Registry
from tailrace._runner.workbench import Workbench
from tailrace._study.load import load
from tests.support import pairings, toy
from tests.support.studies import SMALL, write_study


def as_dict(data, **settings):
    return tomllib.loads(SMALL) | {"series": {"load": {"use": "pandas", "data": data, "unit": "GW", **settings}}}


def daily_load():
    write_study()
    return pd.read_csv("load.csv", index_col="day", parse_dates=True)["load"]


def case_of(study, case="neutral"):
    return load(study, data=None, overrides={}, cases=[case], registry=Registry()).recipes[0].cases({})[0]


def read(data, **settings):
    return Workbench().read_series(case_of(as_dict(data, **settings)), "load", [])


def test_a_dict_gives_what_its_file_gives_and_the_store_has_its_text_and_hash():
    data = daily_load()
    of_file, of_dict = (tailrace.run(own, cases=["neutral"])["neutral"] for own in ("study.toml", as_dict(data)))
    assert of_dict.metrics["backtest.cost"] == of_file.metrics["backtest.cost"]
    ((name, sha256),) = of_dict.provenance["data"].items()
    text = tailrace.Store().query("SELECT text FROM study ORDER BY asked_at")["text"].iloc[-1]
    assert (tomllib.loads(text)["series"]["load"]["data"], sha256[:12] in name) == (name, True)
    assert tailrace.run(as_dict(data.rename("other").copy()), cases=["neutral"])["neutral"].reused
    changed = {"series.load.data": data.mask(data.index == "2002-02-02", 10.0)}
    assert not tailrace.run(as_dict(data), cases=["neutral"], overrides=changed)["neutral"].reused


@pytest.mark.parametrize("zone", [None, "UTC", "America/New_York", "Australia/Lord_Howe", "+05:30"])
def test_hours_keep_every_digit_and_gap_in_any_order_and_zone(zone):
    times = pd.date_range("2021-01-01", periods=24 * 20, freq="h", tz=zone).union(
        pd.date_range("2021-01-01", "2021-12-01", freq="h", tz=zone)[24 * 55 :]
    )
    data = pd.Series(np.random.default_rng(0).normal(size=len(times)) * 1e-3, times).mask(times.day == 9)
    if zone == "Australia/Lord_Howe":  # Its clock changes by half an hour, so standard hours begin at half past.
        data = data.tz_convert("Etc/GMT-10").shift(30, "min").tz_convert(zone)
    found = read(data.sample(frac=1, random_state=0)).to_pandas().dropna()
    assert found.tolist() == data.dropna().tolist()
    assert found.index.equals((data if zone else data.tz_localize("UTC")).dropna().index.tz_convert(found.index.tz))


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (pd.period_range("2001-01", periods=30, freq="M"), "month"),
        (pd.date_range("2001-01-01", periods=30, freq="MS", tz="Europe/Oslo"), "month"),
        (pd.date_range("2001-03-15", periods=30, tz="Europe/Oslo"), "day"),
    ],
)
def test_longer_steps_keep_their_dates(index, step):
    found = read(pd.DataFrame({"a": 0, "b, c": np.arange(30, dtype=np.float32)}, index), column="b, c")
    assert (str(found.step), found.values.tolist()) == (step, list(range(30)))
    assert found.times.strftime("%Y-%m").tolist() == index.strftime("%Y-%m").tolist()


DAYS = pd.date_range("2001-01-01", periods=3)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pd.Series([1.0, 2, 3]), "data: .*index"),
        (pd.DataFrame({"a": 1, "b": 2}, DAYS), "column: .*a, b"),
        (pd.Series([1, np.inf, 3], DAYS), "inf"),
        (pd.Series([1, "two", 3], DAYS), "two"),
        (pd.Series([1, 2, 3, 4], DAYS[[0, 1, 1, 2]]), "2001-01-02"),
        (pd.Series([], DAYS[:0]), r"\.csv: .*(rows|empty)"),
        (object(), r"data: .*\bobject\b"),
    ],
)
def test_bad_data_is_refused_by_its_key(data, cause):
    with pytest.raises(tailrace.StudyError, match=f"series.load.*{cause}"):
        read(data)


@pytest.mark.parametrize("from_python", [False, True])
def test_an_exported_study_finds_its_data_from_anywhere(cli, from_python):
    Path("home").mkdir(), Path("away").mkdir()
    with chdir("home"):
        data = daily_load()
        run = tailrace.run(as_dict(data) if from_python else "study.toml", cases=["neutral"])["neutral"]
        assert cli("export", run.id, "study", "--output", "../exported/again.toml").exit_code == 0
    with chdir("away"):
        assert tailrace.run("../exported/again.toml").runs[0].id == run.id
    if not from_python:
        shutil.move("home", "moved")
        assert tailrace.run("exported/again.toml", data="moved").runs[0].id == run.id


def test_a_study_extends_another_whose_data_is_beside_that_one():
    Path("base").mkdir()
    with chdir("base"):
        write_study()
    Path("middle.toml").write_text('extends = "base/study.toml"\nsystem.units = 7\ninput.last_year = false')
    Path("top.toml").write_text(
        'extends = "middle.toml"\n[cases]\nneutral = false\naverse.objective.confidence = 0.8\nmore.system.units = 8'
    )
    result = tailrace.run("top.toml")
    settings = result["averse"].settings
    assert (result.study, list(tailrace.Store().result().trials)) == ("top", ["averse", "more"])
    assert (settings["system"]["units"], settings["input"]["last_year"], settings["seed"]) == (7, None, 1)
    assert re.search(r"\b20 %", result["averse"].risk)
    assert case_of({"extends": "thermal-demo", "system": {"units": np.int64(9)}}).system.units == 9


@pytest.mark.parametrize(
    ("own", "base", "place"),
    [
        ('extends = "study.toml"\n\nsystem.unitz = 1', SMALL, "top.toml, line 3: system.unitz"),
        ('extends = "study.toml"\nsystem.units = 2', SMALL.replace("outcomes", "outkomes"), "study.toml, line 16"),
        ('extends = "study.toml"', 'extends = "top.toml"', "study.toml, line 1: extends: top.toml "),
        ('extends = "studdy.toml"', SMALL, "top.toml, line 1: extends: .*'study.toml'"),
        ('extends = ["study.toml"]', SMALL, "top.toml, line 1: extends"),
    ],
)
def test_a_mistake_is_placed_in_the_file_that_has_it(own, base, place):
    write_study(base)
    Path("top.toml").write_text(own)
    with pytest.raises(tailrace.StudyError, match=place):
        tailrace.validate("top.toml")


def test_a_notebook_gets_tables_in_which_text_stays_text():
    result = toy.run("", overrides={"name": "<b>$a$"})
    for shown in (result, result.runs[0], tailrace.Table({"<b>$a$": [1.5]})):
        html = shown._repr_html_()
        assert ("<table>" in html, "&lt;b&gt;" in html, "<b>" in html, "$a$" in html) == (True, True, False, False)


def test_a_frames_own_row_labels_count_as_they_would_in_its_file():
    demand = pd.DataFrame({"MW": np.arange(12) * 100 + 1500}, index=range(1, 13))
    study = pairings.study("hydrothermal", "mean", None, "sddp", [])
    costs = [
        tailrace.run(study, overrides={"system.regions.all.demand": own}).runs[0].metrics["objective"]
        for own in (demand["MW"].tolist(), {"path": demand[::-1], "column": "MW"})
    ]
    assert costs[0] == costs[1]
