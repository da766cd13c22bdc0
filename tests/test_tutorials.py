"""The tutorials, and the packages that start from them, as an author meets them."""

import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import tailrace
from tests.support.studies import ROOT


@pytest.mark.parametrize(("form", "name"), [("mdp", "battery"), ("staged", "dam")])
@pytest.mark.slow
def test_a_tutorial(cli, form, name):
    page = (ROOT / f"docs/tutorial-{form}.md").read_text()
    for file, content in re.findall(r"^```\w+ (\S+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        Path(file).write_text(content)
    assert len(Path(f"{name}.py").read_text().splitlines()) <= 40
    cli("new-plugin", name, "--form", form)
    assert next(Path(name).glob("src/*/system.py")).read_text() == Path(f"{name}.py").read_text()

    for line in re.findall(r"^tailrace (.*)", page, re.MULTILINE):
        done = cli(*shlex.split(line))
        assert done.exit_code == 0, done.output
    assert re.search(
        r"averse costs \d+ % more and (curtails|sheds) \d+ % less than neutral", Path(f"{name}.html").read_text()
    )
    (search,) = tailrace.Store().searches(name)
    assert search.chosen.parameters["objective.lambda"] > 0

    cli("export", search.chosen.runs[0].id, "study", "--output", "again.toml")
    assert next(iter(tailrace.run("again.toml"))).reused


@pytest.mark.parametrize("form", ["mdp", "staged"])
@pytest.mark.slow
def test_a_new_plugin_installs_passes_its_tests_and_runs(cli, form):
    assert cli("new-plugin", "My Plant", "--form", form).exit_code == 0
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute())}

    def python(*arguments):
        done = subprocess.run(
            [sys.executable, "-m", *arguments], cwd="My Plant", env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python("pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", "../site", ".")
    assert "2 passed" in python("pytest")
    assert "from tailrace-my-plant 0.1.0" in python("tailrace", "plugins", "my-plant")
    assert (
        json.loads(python("tailrace", "run", "study.toml", "--case", "neutral", "--json"))["runs"][0]["status"]
        == "done"
    )


@pytest.mark.parametrize(
    ("folder", "message"),
    [("mine", "not an empty folder"), ("reservoir", "already a system"), ("水", "no Latin letter")],
)
def test_a_new_plugin_overwrites_and_hides_nothing(cli, folder, message):
    Path("mine").mkdir()
    Path("mine/README.md").write_text("mine")
    assert message in cli("new-plugin", folder).stderr
    assert [path.as_posix() for path in sorted(Path().rglob("*"))] == ["mine", "mine/README.md"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("use", "made"), [("study", ["report.html"]), ("results", ["table.tex", "frontier.pdf", "years.png"])]
)
def test_the_tutorials_for_planners(cli, use, made):
    page = (ROOT / f"docs/tutorial-{use}.md").read_text()
    for file, content in re.findall(r"^```\w+ (\S+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        Path(file).write_text(content)
    for program, line in re.findall(r"^(tailrace|python) (.*)", page, re.MULTILINE):
        if program == "python":
            runpy.run_path(line)
        else:
            done = cli(*shlex.split(line))
            assert done.exit_code == 0, done.output
            assert "No choice" not in done.stdout
    assert all(Path(file).stat().st_size for file in made)


@pytest.mark.slow
def test_the_notebook_tutorial_and_the_commands_that_decide(cli, capsys):
    import openpyxl

    (code,) = re.findall(
        r"^```python\n(.*?)^```", (ROOT / "docs/tutorial-notebook.md").read_text(), re.DOTALL | re.MULTILINE
    )
    names = {}
    exec(code, names)
    assert len(list(filter(None, code.splitlines()))) <= 22
    assert "Change from neutral" in capsys.readouterr().out
    assert names["today"].marginal_values["storage"].value > 0
    assert [row[0] for row in openpyxl.load_workbook("lake.xlsx")["Choice"].values] == ["case", "neutral", "averse"]
    assert cli("decide", "lake/averse", "--store=results.db", "--stage=3", "--state=400", "--input=700").exit_code == 0

    for line in re.findall(r"^tailrace (.*)", (ROOT / "docs/decide.md").read_text().replace("\\\n", ""), re.MULTILINE):
        study, case = line.split()[1].split("/")
        tailrace.run(study, cases=[case], overrides={"evaluators": []})
        assert cli(*shlex.split(line)).exit_code == 0
