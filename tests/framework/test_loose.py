"""Plugins that are only a file beside the study."""

import json
import re
from pathlib import Path

import pytest

import tailrace
from tests.support.studies import SMALL, built_in, write_study

WARY = """\
import tailrace
from weights import weight


class Base(tailrace.Objective):
    def risk(self, context):
        return tailrace.MeanCvar(weight(), 0.1)


class Wary(Base):
    name = "wary"
"""
STUDY = 'plugins = ["code/random.py"]\n' + SMALL.replace("[cases.neutral]", '[cases.neutral]\nobjective.use = "wary"')


def write(source=WARY, weight=0.5):
    Path("code").mkdir(exist_ok=True)
    Path("code/random.py").write_text(source)
    Path("code/weights.py").write_text(f"def weight():\n    return {weight}\n")
    return write_study(STUDY)


def test_a_change_to_the_file_or_to_what_it_imports_is_seen_and_workers_get_both():
    def run(**options):
        (only,) = tailrace.run("study.toml", cases=["neutral"], **options)
        return re.search(r"\d+ %", only.risk)[0], only.reused

    write()
    assert [run(), run()] == [("50 %", False), ("50 %", True)]
    write(weight=0.4)
    assert run(jobs=2) == ("60 %", False)
    write(WARY.replace("weight(),", "weight() / 2,"), 0.4)
    assert run() == ("80 %", False)


def test_the_file_is_found_from_the_study_and_not_from_the_working_folder(monkeypatch):
    write()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert tailrace.validate("../study.toml") == ["neutral", "averse"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            WARY.replace("class Wary(Base):", "class Wary(Base)"),
            "study.toml, line 1: plugins: random.py, line 10: expected ':'",
        ),
        (WARY.replace("from weights", "from wieghts"), "random.py, line 2: ModuleNotFoundError"),
        (WARY + "raise SystemExit(3)", "random.py, line 12: SystemExit"),
        (WARY.replace('name = "wary"', "pass"), "Wary .*name$"),
        (WARY.replace('name = "wary"', 'name = "mean"') + 'class Other(Base):\n    name = "wary"', None),
        (
            WARY.replace("weight(), 0.1", "weight() / 0, 0.1"),
            "ZeroDivisionError: float division by zero .random.py, line 7",
        ),
        ("x = 1", "code/random.py .*tailrace.System"),
    ],
)
def test_a_mistake_in_it_names_its_line(cli, source, message):
    done = cli("validate", write(source), *([] if message else ["--set", "objective.use=mean"]))
    assert done.exit_code == 2
    assert re.search(message or "'mean'.*tailrace.*code/random.py", done.stderr, re.MULTILINE)


def test_a_report_never_runs_the_code_of_a_stored_study(cli):
    cli("run", write(WARY + "open('ran', 'w').close()"), "--case", "neutral")
    Path("ran").unlink()
    assert cli("compare").exit_code == cli("figure", "small", "by-year").exit_code == 0
    assert not Path("ran").exists()


def test_the_schema_takes_every_study_and_catches_mistakes(cli):
    import tomllib

    from jsonschema import Draft7Validator

    from tests.support.studies import ROOT

    write()
    schema = json.loads(cli("schema", "--plugin", "code/random.py").stdout)
    Draft7Validator.check_schema(schema)
    validator = Draft7Validator(schema)
    for text in (STUDY, *(path.read_text() for path in ROOT.glob("studies/**/*.toml"))):
        assert [error.message for error in validator.iter_errors(tomllib.loads(text))] == []
    for right, wrong in (
        ("units = 6", "unit = 6"),
        ("units = 6", 'units = "six"'),
        ("lambda = 1.0", "lambda = 2"),
        ('"backtest"', '"backtset"'),
        ("seed", "sed"),
    ):
        assert not validator.is_valid(tomllib.loads(STUDY.replace(right, wrong))), wrong
    description = type(built_in("thermal-backup")).model_fields["unit_gw"].description
    assert json.dumps(f"{description} (GW)") in json.dumps(schema)


def test_a_components_help_has_its_units_limits_and_inner_tables(cli):
    assert ["unit_gw", "1.5", "GW", ">", "0"] in [
        line.split()[:5] for line in cli("plugins", "thermal-backup").stdout.splitlines()
    ]
    assert "reservoirs.NAME.capacity" in cli("plugins", "hydrothermal").stdout


def test_python_takes_one_file_as_well_as_a_list():
    write()
    assert tailrace.validate(
        write_study(), overrides={"objective.use": "wary"}, cases="neutral", plugins="code/random.py"
    )


def test_a_file_that_a_study_and_its_parent_both_name_is_loaded_once():
    Path("own.py").write_text(WARY.replace("from weights import weight", "weight = lambda: 0.5"))
    write_study(STUDY.replace("code/random.py", "own.py"))
    Path("child.toml").write_text('extends = "study.toml"\nplugins = ["./own.py"]\n')
    assert tailrace.validate("child.toml", cases=["neutral"], plugins=["own.py"]) == ["neutral"]
