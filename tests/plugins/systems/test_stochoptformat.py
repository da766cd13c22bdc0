import gzip
import json
import re
from pathlib import Path

import pytest

import tailrace
from tests.support.staged import KNOWN, air_conditioners, newsvendor, random_problem
from tests.support.studies import built_in

STUDY = '[system]\nuse = "stochoptformat"\npath = "model.sof.json"\n'


def write(document, pack=bytes):
    Path("model.sof.json").write_bytes(
        pack(document.encode() if isinstance(document, str) else json.dumps(document).encode())
    )
    Path("study.toml").write_text(STUDY)
    return "study.toml"


@pytest.mark.parametrize("name", [name for name in KNOWN if not name.startswith("endless") or name.endswith("10")])
def test_known_answers_from_files(name):
    make, risk, optimum = KNOWN[name]
    overrides = {
        "objective": {"use": "mean-cvar", "lambda": risk.tail_weight, "alpha": risk.tail_size},
        "solver.iterations": 300,
    }
    (run,) = tailrace.run(write(tailrace.as_stochoptformat(make()), gzip.compress), overrides=overrides)
    assert run.metrics["objective"] == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_random_problem_is_the_same_from_a_file(seed):
    problem = random_problem(seed)
    direct = built_in("extensive-form").solve(problem, tailrace.MeanCvar(), tailrace.Context()).objective.value
    (run,) = tailrace.run(
        write(tailrace.as_stochoptformat(problem)), overrides={"evaluators": [{"use": "monte-carlo", "paths": 4000}]}
    )
    simulated = run.estimates["monte-carlo.reward" if problem.maximise else "monte-carlo.cost"]
    assert run.metrics["objective"] == pytest.approx(direct, rel=1e-5)
    assert simulated.value == pytest.approx(direct, abs=4 * simulated.standard_error + 1e-6)


def test_the_formats_own_example(real_data):
    example = real_data.parent / "formats/news_vendor.sof.json"
    if not example.exists():
        pytest.skip("the format's example is not beside the data")
    assert tailrace.run(write(example.read_text()))["base"].metrics["objective"] == pytest.approx(5)


def test_integers_are_solved():
    (run,) = tailrace.run(
        write(tailrace.as_stochoptformat(air_conditioners(integer=True))), overrides={"solver.iterations": 20}
    )
    assert (run.metrics["objective"], run.metrics["mip_solves"] > 0) == (pytest.approx(62500), True)


@pytest.mark.parametrize(
    ("variable", "kind", "lower", "upper", "optimum"),
    [
        ("sold", "Semicontinuous", 2.5, 9, 0),
        ("sold", "Semicontinuous", 1, 1.5, -1.5),
        ("sold", "Semiinteger", 0.5, 1.5, -1),
        ("stock_out", "Semicontinuous", 3.5, 9, -1.5),
        ("stock_out", "Semicontinuous", -3, -1, 0),
    ],
)
def test_semi_continuous_variables_and_states(variable, kind, lower, upper, optimum):
    document = tailrace.as_stochoptformat(newsvendor())
    model = document["subproblems"]["stage 1" if "stock" in variable else "stage 2"]["subproblem"]
    limits = {"type": kind, "lower": lower, "upper": upper}
    model["constraints"].append({"function": {"type": "Variable", "name": variable}, "set": limits})
    (run,) = tailrace.run(write(document), overrides={"solver.use": "extensive-form"})
    assert run.metrics["objective"] == pytest.approx(optimum)


def second(document):
    return document["subproblems"]["stage 2"]["subproblem"]


def add(function, limits):
    return lambda document: second(document)["constraints"].append({"function": function, "set": limits})


def product(first, other):
    terms = [{"variable_1": first, "variable_2": other, "coefficient": 1}]
    return add(
        {"type": "ScalarQuadraticFunction", "affine_terms": [], "quadratic_terms": terms, "constant": 0},
        {"type": "LessThan", "upper": 1},
    )


def test_vector_and_interval_constraints():
    document = tailrace.as_stochoptformat(newsvendor())
    term = {"variable": "sold", "coefficient": 2}
    add({"type": "ScalarAffineFunction", "terms": [term], "constant": 1}, {"type": "Interval", "lower": 0, "upper": 4})(
        document
    )
    assert tailrace.run(write(document))["base"].metrics["objective"] == pytest.approx(-1.5)
    add(
        {"type": "VectorAffineFunction", "terms": [{"output_index": 2, "scalar_term": term}], "constants": [0, -1]},
        {"type": "Nonpositives", "dimension": 2},
    )(document)
    assert tailrace.run(write(document))["base"].metrics["objective"] == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (product("sold", "sold"), "stage 2.*'sold'.*'sold'"),
        (product("stock_in", "sold"), "'stock'.*'sold'"),
        (product("sol", "demand"), "'sol'.*'sold'"),
        (
            add({"type": "VectorOfVariables", "variables": ["sold"]}, {"type": "SecondOrderCone", "dimension": 1}),
            "set SecondOrderCone",
        ),
        (
            add({"type": "Variable", "name": "sold"}, {"type": "Parameter", "value": 1}),
            "set Parameter",
        ),
        (
            add({"type": "ScalarNonlinearFunction", "root": {}, "node_list": []}, {"type": "LessThan", "upper": 1}),
            "ScalarNonlinearFunction",
        ),
        (
            add({"type": "Variable", "name": "stock_in"}, {"type": "Integer"}),
            r"'constraint \d+'.* Integer",
        ),
        (
            add({"type": "ScalarAffineFunction", "constant": 0}, {"type": "LessThan", "upper": 1}),
            "ScalarAffineFunction .*terms",
        ),
        (
            lambda document: second(document)["objective"].update(sense="max"),
            "minimise.*maximise",
        ),
        (lambda document: document["version"].update(major=2), r"version 2\."),
        (lambda document: document["version"].update(major="1"), "version.major: .*1"),
        (lambda document: document["version"].pop("major"), "version.major: .*required"),
        (lambda document: document.pop("root"), "root: .*required"),
        (lambda document: document["root"]["successors"].update({"stage 9": 0.1}), "'stage 9'"),
        (lambda document: document["root"]["successors"].update({"stage 1": 1.5}), "sum .*1"),
        (lambda document: document["root"]["state_variables"].update(other=1), r"\['stock'\].*\['stock', 'other'\]"),
        (lambda document: document["nodes"]["stage 2"]["realizations"].pop(), r"stage 2\.realizations: .*0\.5"),
        (
            lambda document: document["nodes"]["stage 2"]["realizations"][1]["support"].clear(),
            r"realizations\.1: .*\[\]",
        ),
        (lambda document: document["nodes"]["stage 2"].update(successors={"stage 2": 1}), r"discount.*\b1\b"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(cli, change, message):
    document = tailrace.as_stochoptformat(newsvendor())
    change(document)
    result = cli("run", write(document))
    assert result.exit_code == 2
    assert "system.path: model.sof.json: " in result.stderr
    assert ".py" not in result.stderr
    assert re.search(message, result.stderr)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{\n"a" 1}', "line 2: .*JSON"), ('{"a": 1, "a": 2}', "key 'a'"), ("[]", "the file")],
)
def test_a_file_that_is_not_the_format_is_refused(text, message):
    with pytest.raises(tailrace.StudyError, match=message):
        tailrace.validate(write(text))
