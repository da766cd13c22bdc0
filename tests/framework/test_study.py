"""Study files: what they may say, and how their mistakes are reported."""

import json
import re
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

import tailrace
from tailrace._study.document import Document
from tests.support.studies import ROOT, SMALL, plugin, write_study


def line_of(text, wanted):
    return next(number for number, line in enumerate(text.splitlines(), 1) if wanted in line)


@pytest.mark.parametrize(
    ("right", "wrong", "key", "advice"),
    [
        ("units = 6", "unit = 6", "system.unit", "'units'"),
        ("alpha = 0.1", "alpah = 0.1", "cases.averse.objective.alpah", "'alpha'"),
        ("lambda = 1.0", "lamda = 1.0", "cases.averse.objective.lamda", "'lambda'"),
        ("objective = {", "objectve = {", "cases.averse.objectve", "'objective'"),
        ('"thermal-backup"', '"thermal_bakup"', "system.use", "'thermal-backup'"),
        ('"thermal-backup"', '"mean"', "system.use", "'objective'"),
        ('use = "thermal-backup"', 'uses = "thermal-backup"', "system.uses", "'use'"),
        ("seed = 1", "sead = 1", "sead", "'seed'"),
        ("seed = 1", "seed = -1", "seed", "greater than or equal to 0, not -1"),
        ("paths = 20", "pats = 20", "evaluators.1.pats", "'paths'"),
        ("paths = 20", 'paths = "many"', "evaluators.1.paths", "valid integer"),
        ('series = "load"', 'series = "lode"', "input.series", "'load'"),
        ('"load.csv"', '"loads.csv"', "series.load.path", "'load.csv'"),
        ('column = "load"', 'column = "loads"', "series.load.column", "'load'"),
        ('time = "day"', 'stamp = "ends"\ntime = "day"', "series.load.stamp", "'end'"),
        ("[0.25, 0.5, 0.75]", "[0.25, 50]", "input.quantiles.1", "less than 1, not 50"),
        ("[0.25, 0.5, 0.75]", "[0.5, 0.25]", "input.quantiles", "[0.5, 0.25]"),
        ("outcomes = 5", "daily_harmonics = 1", "input.daily_harmonics", " 0 "),
    ],
)
@pytest.mark.parametrize("verb", ["run", "validate"])
def test_a_mistake_gets_its_file_line_key_and_remedy(cli, verb, right, wrong, key, advice):
    text = SMALL.replace(right, wrong)
    result = cli(verb, write_study(text))
    (error,) = (line for line in result.stderr.splitlines() if line.startswith("error"))
    assert error.startswith(f"error: study.toml, line {line_of(text, wrong.splitlines()[0])}: {key}: ")
    assert advice in error
    assert (result.exit_code, result.stdout) == (2, "")
    assert not Path("tailrace.db").exists()


def test_all_mistakes_come_at_once(cli):
    text = SMALL.replace("units =", "unit =").replace("alpha =", "alpah =")
    assert cli("validate", write_study(text)).stderr.count("error:") == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["--set", "system.unit=3"],
            "study.toml: --set system.unit: .*'thermal-backup'.*'unit'.*'units'",
        ),
        (["--set", "sytem.units=3"], "'system'"),
        (["--set", "solver.tolerence=0.1"], "--set solver.tolerence: .*'cyclic-dp'"),
        (["--set", "objective.alpha=0.2"], r"--set objective.alpha: .*'alpha'.* neutral\.\)"),
        (["--set", "cases.avers.seed=2"], "'averse'"),
        (["--set", "evaluators.monte-calro.paths=3"], "'monte-carlo'"),
        (["--set", "evaluators.7.paths=3"], "evaluators.7.paths: '7'.*backtest, monte-carlo"),
        (["--set", "seed.x=3"], "--set seed.x: seed .*'x'"),
        (["--set", "system.units"], "--set system.units: .*KEY=VALUE"),
        (["--set", "input.quantiles=[0.1,"], "--set input.quantiles=.*TOML"),
        (["--set", "a b=1"], "--set a b: .*dotted key"),
        (["--set", "input.first_year=2030"], "--set input.first_year: .*2001.*2005"),
        (["--set", "evaluators.0.first_year=2030"], "--set evaluators.0.first_year: .*2001.*2005"),
        (["--set", "series.load.unit=MWh"], "system: .*MWh.*GW"),
        (["--set", 'series.load={use="convert", of="load"}'], "load -> load"),
        (["--set", 'evaluators=[{use="backtest"}, {use="backtest"}]'], "evaluators.1: 'backtest'"),
        (["--set", "system.units=100000", "--set", "system.ramp_up=99"], "system: .*100,001"),
        (["--case", "nuetral"], "'neutral'"),
        (["--data", "nowhere"], "--data nowhere: "),
    ],
)
def test_a_wrong_option_is_refused(cli, arguments, message):
    result = cli("run", write_study(), *arguments)
    assert result.exit_code == 2
    assert re.search(message, result.stderr)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"seed = ", "study.toml: .*TOML"),
        (b"\x00\x01\x02\x00\x00\xff", "study.toml, line 1: .*UTF-8"),
        (b"", "system: .*use = "),
        (b"cases = 3", "line 1: cases: .*table"),
        (b"[evaluators]", r"\[\[evaluators\]\]"),
    ],
)
def test_a_file_that_is_no_study_is_refused(cli, content, message):
    Path("study.toml").write_bytes(content)
    result = cli("validate", "study.toml")
    assert result.exit_code == 2
    assert re.search(message, result.stderr)


def test_a_misspelt_shipped_study_gets_the_nearest(cli):
    assert "'thermal-demo'" in cli("run", "thermal-dmeo").stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_is_read(encoding):
    Path(write_study()).write_text(SMALL, encoding=encoding, newline="\r\n")
    assert tailrace.validate("study.toml") == ["neutral", "averse"]


def test_cases_merge_over_the_base_and_overrides_over_cases():
    text = SMALL + '[cases."a.b c"]\nsystem.fuel_cost = 0.2\nsystem.base_gw = 5\nevaluators = []\n'
    overrides = {"system.fuel_cost": 0.3, 'cases."a.b c".seed': 7}
    result = tailrace.run(write_study(text), overrides=overrides, cases=["a.b c", "neutral"])
    neutral, other = result.runs
    assert [other.settings["system"][key] for key in ("units", "base_gw", "fuel_cost")] == [6, 5, 0.3]
    assert (other.settings["seed"], other.settings["evaluators"]) == (7, [])
    assert (neutral.settings["seed"], neutral.settings["system"]["base_gw"]) == (1, 6)
    assert (neutral.parameters, other.parameters) == ({"system.fuel_cost": 0.3}, {"system.fuel_cost": 0.3, "seed": 7})


def test_another_component_starts_from_no_settings_whatever_the_order_of_overrides():
    overrides = {"objective.lambda": 0.5, "objective.use": "mean-cvar", "objective.alpha": 0.2}
    assert tailrace.run(write_study(), overrides=overrides)["neutral"].settings["objective"]["lambda"] == 0.5
    assert tailrace.run("study.toml", overrides={"objective.use": "mean"})["averse"].settings["objective"] == {
        "use": "mean"
    }


def test_with_no_cases_there_is_one(cli):
    result = cli("run", write_study(SMALL.partition("[cases")[0]), "--json")
    assert [run["case"] for run in json.loads(result.stdout)["runs"]] == ["base"]


def test_data_is_looked_for_beside_the_study_and_then_in_the_data_folder(monkeypatch):
    Path("studies").mkdir()
    study = write_study(name="studies/study.toml")
    with pytest.raises(tailrace.StudyError, match=r"--data.*TAILRACE_DATA"):
        tailrace.validate(study)
    assert tailrace.validate(study, data=".")
    monkeypatch.setenv("TAILRACE_DATA", ".")
    assert tailrace.validate(study)
    Path("studies/load.csv").write_text("nothing")
    with pytest.raises(tailrace.StudyError, match=r"series.load.column: .*'load'"):
        tailrace.validate(study)


class OtherForm(tailrace.Problem):
    label = "problem of another form"


class OtherSolver(tailrace.Solver):
    name, form, risk_over = "other", OtherForm, ""

    def solve(self, problem, risk, context):
        raise AssertionError


def test_components_that_cannot_work_together_are_refused_with_what_would():
    with pytest.raises(tailrace.StudyError, match=f"solver.use: .*{OtherForm.label}.*cyclic-dp"):
        tailrace.run(write_study(), overrides={"solver.use": "other"}, plugins=[plugin(OtherSolver)])
    with pytest.raises(tailrace.StudyError, match=r"input: .*'thermal-backup'.*quantile-fourier"):
        tailrace.run(write_study('[system]\nuse = "thermal-backup"'))


def test_a_study_in_a_legacy_code_page_is_read_with_a_warning():
    write_study()
    Path("study.toml").write_bytes(SMALL.replace("averse", '"prudent à 90"').encode("cp1252"))
    with pytest.warns(UserWarning, match=r"study.toml .*cp1252"):
        assert tailrace.validate("study.toml") == ["neutral", "prudent à 90"]


def test_every_key_has_the_line_of_the_shortest_beginning_of_the_file_that_holds_it():
    def keys_in(value, keys=()):
        items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        return [each for key, item in items for each in ((*keys, key), *keys_in(item, (*keys, key)))]

    awkward = (
        'a = """\n[b]\n\\""" x = 1 """"\n"c]=#" = \'[\' # [d]\n[[e]]\n[[e.f]]\ng = 1\n[[e]]\n'
        "  [ e . 'h]' ] # ]\ni = [\n [1], { j = 2 },\n]\n[[e.f]]\n[[e.f]]\nk.l = '''\n'''\nk.m = 1"
    )
    for text in (awkward, *(path.read_text() for path in ROOT.glob("studies/*.toml"))):
        document, lines, expected, start = Document(Path(), "a", text, {}), text.split("\n"), {}, 1
        for end in range(1, len(lines) + 1):
            with suppress(tomllib.TOMLDecodeError):
                expected = dict.fromkeys(keys_in(tomllib.loads("\n".join(lines[:end]))), start) | expected
                start = end + 1
        assert {keys: document.place(keys).split(":")[0] for keys in expected} == {
            keys: f"a, line {line}" for keys, line in expected.items()
        }
