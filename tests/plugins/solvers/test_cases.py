"""Files on which scaling and tolerances once gave wrong optima, through the command line. Their values are invented."""

import json
import re
import shutil
from pathlib import Path

import pytest

from tests.support.studies import ROOT

SIZES = [1e8, 1e9, 1e12, 1e15, 1e19, 1e20, 1e30]


def edited(case, change):
    shutil.copytree(ROOT / "tests/cases" / case, ".", dirs_exist_ok=True)
    document = json.loads(Path("problem.sof.json").read_text())
    change([each["subproblem"] for each in document["subproblems"].values()])
    Path("problem.sof.json").write_text(json.dumps(document))
    return "study.toml"


def objectives(cli, study):
    result = cli("run", study, "--json")
    assert result.exit_code == 0, result.stderr
    return [run["metrics"]["objective"] for run in json.loads(result.stdout)["runs"]]


def affine(*names):
    terms = [{"variable": name, "coefficient": 1} for name in names]
    return {"type": "ScalarAffineFunction", "terms": terms, "constant": 0}


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("where", ["variable", "row", "lower side", "upper side"])
def test_no_limit(cli, size, where):
    def change(models):
        for model, name in zip(models, "xu", strict=True):
            (bound,) = (each for each in model["constraints"] if each["set"]["type"] == "Interval")
            bound["set"] = {"type": "Interval", "lower": 0, "upper": size}
            if where != "variable":
                bound["set"] = {"type": "GreaterThan", "lower": 0}
                lower = -size if where == "lower side" else 0
                limit = {"type": "LessThan" if where == "row" else "Interval", "lower": lower, "upper": size}
                model["constraints"].append({"function": affine(name, "x_in"), "set": limit})
        for constraint in models[1]["constraints"] if where == "lower side" else ():
            if constraint["set"] == {"type": "LessThan", "upper": 0}:
                constraint["set"] = {"type": "Interval", "lower": -size, "upper": 0}

    assert objectives(cli, edited("no-limit", change)) == pytest.approx([5, 5], rel=1e-9)


@pytest.mark.parametrize("cost", [10.0**power for power in range(3, 10)])
def test_dear_shortage(cli, cost):
    def change(models):
        models[0]["objective"]["function"]["terms"][0]["coefficient"] = cost

    assert objectives(cli, edited("dear-shortage", change)) == pytest.approx([404], rel=1e-9)


def with_big_m(size):
    return edited("big-m", lambda models: models[0]["constraints"][2]["function"]["terms"][1].update(coefficient=-size))


@pytest.mark.parametrize("size", [1e2, 1e6, 1e8, 1e12, 1e16, 1e19])
def test_big_m(cli, size):
    assert objectives(cli, with_big_m(size)) == pytest.approx([4], rel=1e-9)


def test_an_infinite_big_m_is_refused(cli):
    result = cli("run", with_big_m(1e20))
    assert result.exit_code == 2
    assert re.search(r"\bt0\b.*'constraint 3'.*infinite.*'y'", result.stderr)
