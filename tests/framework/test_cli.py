import json
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import tailrace
from tailrace._host.registry import Registry
from tailrace._report.numbers import estimate, figure
from tests.support.studies import SMALL, write_study


def test_run_ends_with_a_comparison_and_keeps_progress_apart(cli):
    result = cli("run", write_study())
    assert result.exit_code == 0
    assert "averse: done" in result.stderr
    assert "note:" not in result.stdout

    store = tailrace.Store("tailrace.db")
    neutral, averse = (store.run(run_id).estimates["backtest.cost"] for run_id in store.runs()["id"])
    low, high = stats.ttest_rel(averse.samples, neutral.samples).confidence_interval()
    change = estimate((low + high) / 2, (high - low) / 2, signed=True)
    assert f"{change} ({100 * (averse.value / neutral.value - 1):+.1f} %)" in result.stdout


def test_json_has_the_fixed_keys(cli):
    printed = json.loads(cli("run", write_study(), "--json", "--set", "system.units=7", "--store", "other.db").stdout)
    run = printed["runs"][0]
    assert printed["study"] == "small"
    assert [run[key] for key in ("case", "status", "reused", "parameters")] == [
        "neutral",
        "done",
        False,
        {"system.units": 7},
    ]
    assert {"objective", "solve_seconds", "backtest.cost", "monte-carlo.cost"} <= run["metrics"].keys()
    assert np.isfinite(list(run["metrics"].values())).all()
    assert json.loads(cli("show", run["id"], "--store", "other.db", "--json").stdout)["metrics"] == run["metrics"]


def test_a_failed_run_gives_status_1_and_show_gives_the_traceback(cli, monkeypatch):
    monkeypatch.setattr(tailrace.MdpPolicy, "simulate", lambda *_: 1 / 0)
    result = cli("run", write_study())
    assert result.exit_code == 1
    assert "Traceback" not in result.output
    assert "Traceback" in cli("show", result.stdout.split()[-1]).stdout


def test_runs_and_show_keep_names_as_text(cli):
    name = "[red]'; DROP TABLE run; --[/] :smile:"
    assert name in cli("run", write_study(SMALL.replace("small", name).replace("averse", f'"{name}"'))).stdout
    assert cli("runs", "--study", name).stdout.count(name) == 3
    run_id = json.loads(cli("runs", "--json").stdout)[1]["id"]
    shown = cli("show", run_id[:7]).stdout
    (fitted,) = (note for note in tailrace.Store().run(run_id).notes if (note.source, note.count) == ("input", 1095))
    for part in (
        name,
        "backtest.held_out.cost",
        "backtest.by_year",
        fitted.text,
        "objective.alpha",
        'data."load.csv"',
    ):
        assert part in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["runs", "--store", "absent.db"], "absent.db: "),
        (["runs", "--study", "smal"], "'small'"),
        (["show", "zzz"], "tailrace.db: .*'zzz'"),
        (["show", "%"], "tailrace.db: (?!.*[0-9a-f]{16}).*'%'"),
        (["show", ""], "[0-9a-f]{16}.*[0-9a-f]{16}"),
        (["run", "study.toml", "--store", "load.csv"], "error: load.csv: "),
        (["run", "study.toml", "--store", "absent/a.db"], r"absent/a.db: .*\babsent\b"),
        (["plugins", "backtets"], "'backtest'"),
    ],
)
def test_a_wrong_command_gives_status_2(cli, arguments, message):
    cli("run", write_study())
    result = cli(*arguments)
    assert result.exit_code == 2
    assert re.search(message, result.stderr)


def test_plugins_lists_every_component_and_describes_every_setting(cli):
    listed = cli("plugins").stdout
    for offer in Registry().offers:
        assert offer.component.name in listed
        details = cli("plugins", offer.component.name).stdout
        assert all(
            field.description and field.description in details for field in offer.component.model_fields.values()
        )


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], ["numpy", "pydantic"]),
        (["runs"], ["pandas", "sqlalchemy", "pydantic"]),
        (["compare"], ["pandas", "sqlalchemy", "pydantic"]),
        (["query", "SELECT 1"], ["pandas", "sqlalchemy"]),
    ],
)
def test_help_and_queries_load_nothing_heavy(cli, arguments, unwanted):
    cli("run", write_study())
    script = (
        f"import sys; from tailrace._cli.main import main; main({arguments}, standalone_mode=False);print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "click" in loaded
    assert not {"numba", "highspy", "matplotlib", *unwanted} & set(loaded)


def test_numbers_get_sensible_digits():
    values = (13296.4, 1.59312, 0.00012345, 0, 3e20, np.inf, np.nan)
    assert [figure(value) for value in values] == ["13,296", "1.593", "0.0001234", "0", "3.000e+20", "inf", "nan"]
    assert estimate(15.4321, 4.44) == "15.4 ± 4.4"
    assert estimate(83_512_345, 5_240_000, signed=True) == "+83.5M ± 5.2M"


def test_shipped_studies_are_listed_and_copied_and_nothing_is_overwritten(cli):
    assert all(name in cli("studies").stdout for name in ("thermal-demo", "procurement", "synthetic"))
    assert cli("studies", "repowering-five-stage").exit_code == 0
    assert cli("validate", "repowering-five-stage.toml").exit_code == 0
    again = cli("studies", "repowering-five-stage")
    assert (again.exit_code, again.stderr.startswith("error: repowering-five-stage.toml ")) == (2, True)
    assert "'procurement'" in cli("studies", "procurment").stderr


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("sklearn.gaussian_process", ["validate", "storage-users", "--case", "tgp"], "ml"),
        ("sklearn.metrics", ["validate", "repowering", "--case", "k-means"], "ml"),
        ("tailrace._runner.pools.cluster", ["run", "thermal-demo", "--scheduler", "tcp://127.0.0.1:1"], "dask"),
    ],
)
def test_a_missing_extra_names_its_install_command(cli, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install 'tailrace[{extra}]'" in cli(*arguments).stderr
