"""Staged problems as StochOptFormat. Its reader's tests solve many more such files."""

import gzip
import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT202012

import tailrace
from tailrace import Noise, StagedLp
from tests.support.staged import KNOWN, cascade, chain, random_problem, solution
from tests.support.studies import built_in

SHORT = ["--set", "input.stages=3", "--set", "input.scored_stages=3", "--set", "input.outcomes=3"]


def awkward():
    def state(stage):
        level = stage.state("x", 1, upper=stage.input("x_in"), integer=True)
        lot, size = stage.variable("x_out", 2, integer=True, or_zero=True), stage.variable("x_in", 1.5, 4, or_zero=True)
        stage.require(level.after + 2.25 <= level.before + lot + stage.input("x_in") * size, "same")
        stage.require(tailrace.Relation(lot + size + 1, 0, 6), "same")
        stage.reward(3 + 0.4 * level.after - 1.1 * lot - 1.7 * size)

    return StagedLp(chain([Noise({"x_in": [1, 2.5]})] * 2, discounts={0: 0.5}), state, discount=0.9, maximise=True)


def read(document):
    file = tailrace.DataFile("model.sof.json", json.dumps(document).encode())
    return built_in("stochoptformat", path=file).build(None, tailrace.Context())


def test_clashing_names_discounts_and_every_kind_of_variable_survive():
    there, back = (
        solution(each, "extensive-form").objective.value
        for each in (awkward(), read(tailrace.as_stochoptformat(awkward())))
    )
    assert back == pytest.approx(there, rel=1e-12)


def test_nodes_that_are_alike_share_a_subproblem_and_validation_scenarios_are_kept():
    document = tailrace.as_stochoptformat(cascade(5))
    assert len(document["subproblems"]) == 1
    document["validation_scenarios"] = [[{"node": "stage 1", "support": {"top": 1, "middle": 2, "low": 3}}]]
    assert tailrace.as_stochoptformat(read(document))["validation_scenarios"] == document["validation_scenarios"]


def test_documents_are_valid_against_the_formats_schema(real_data):
    path = real_data.parent / "formats/sof-1.schema.json"
    if not path.exists():
        pytest.skip("the format's schema is not beside the data")
    # It refers to MathOptFormat's schema by its address, and tests use no network.
    registry = Registry(retrieve=lambda address: Resource({"type": "object"}, DRAFT202012))
    validator = Draft202012Validator(json.loads(path.read_text()), registry=registry)
    for problem in [awkward(), *map(random_problem, range(5)), *(make() for make, _, _ in KNOWN.values())]:
        assert [error.message for error in validator.iter_errors(tailrace.as_stochoptformat(problem))] == []
    assert not validator.is_valid(tailrace.as_stochoptformat(awkward()) | {"root": {}})


def test_the_command_writes_a_case_that_solves_to_the_same_optimum(cli):
    done = cli("export-model", "hydrothermal-demo", "--case", "neutral", *SHORT, "-o", "model.sof.json.gz")
    assert (done.exit_code, "warning" in done.stderr) == (0, False)
    direct = cli(
        "run", "hydrothermal-demo", "--case", "neutral", *SHORT, "--set", "solver.use=extensive-form", "--json"
    )
    exported = read(json.loads(gzip.decompress(Path("model.sof.json.gz").read_bytes())))
    optimum = json.loads(direct.stdout)["runs"][0]["metrics"]["objective"]
    assert solution(exported, "extensive-form").objective.value == pytest.approx(optimum, rel=1e-9)


def test_the_command_says_that_risk_is_left_out(cli):
    done = cli("export-model", "hydrothermal-demo", "--case", "averse", *SHORT)
    assert re.search("warning: .*risk measure", done.stderr)
    assert len(json.loads(done.stdout)["nodes"]) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hydrothermal-demo"], "--case.*averse.*neutral"),
        (["thermal-demo", "--case", "capped"], f"StochOptFormat.*{tailrace.CyclicMdp.label}"),
        (["microgrid-demo", "--case", "forecast"], "[Mm]arkov"),
        (["hydrothermal-demo", "-o", "study.toml"], "study.toml: .*sof.json"),
    ],
)
def test_what_cannot_be_exported_is_refused(cli, arguments, message):
    done = cli("export-model", *arguments)
    assert (done.exit_code, bool(re.search(message, done.stderr))) == (2, True)
