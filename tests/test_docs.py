"""The examples in the manual run, and its links lead somewhere."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import tailrace
from tests import reference
from tests.support.studies import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")], ids=lambda page: page.name)
@pytest.mark.slow
def test_python_and_sql_examples(page, capsys):
    names = {"__name__": "example"}
    for example in examples(page, "python"):
        exec(example, names)
    printed = capsys.readouterr()
    assert printed.out
    assert "done" in printed.err
    assert "failed" not in printed.err
    for query in examples(page, "sql"):
        with closing(sqlite3.connect("results.db")) as connection:
            assert connection.execute(query).fetchall()


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "toml")], ids=lambda page: page.name)
@pytest.mark.slow
def test_study_examples(page):
    for example in examples(page, "toml"):
        Path("study.toml").write_text(example)
        assert {run.status for run in tailrace.run("study.toml").runs} == {"done"}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "pairings")) for name in reference.PAGES]
)
def test_generated_pages_are_current(name):
    assert (reference.FOLDER / f"{name}.md").read_text() == reference.page(name), "Run make reference."


@pytest.mark.slow
def test_the_readmes_answer_is_what_its_study_prints(cli):
    readme = ROOT / "README.md"
    Path("lake.toml").write_text(examples(readme, "toml")[0])
    # The last digits depend on how a processor rounds, through ties in SDDP's subproblems.
    shown, printed = (
        [float(share) for share in re.findall(r"\(([+-][\d.]+) %\)", text)[:2]]
        for text in (examples(readme, "text")[0], cli("run", "lake.toml").stdout)
    )
    assert len(shown) == 2
    assert printed == pytest.approx(shown, rel=0.1)


def test_every_figure_is_listed():
    listed = (ROOT / "docs/reports.md").read_text()
    assert [
        each.name for each in reference.pairings.REGISTRY.all(tailrace.Figure) if f"| `{each.name}` |" not in listed
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, heading in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_pages_that_studies_name_exist():
    named = {name for study in ROOT.glob("studies/**/*.toml") for name in re.findall(r"docs/\S+md", study.read_text())}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
