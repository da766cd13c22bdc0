import re

import pytest

import tailrace
from tests.support.studies import built_in, write_study


def test_confidence_is_one_less_alpha():
    by_confidence = built_in("mean-cvar", **{"lambda": 1, "confidence": 0.9})
    assert by_confidence.risk(tailrace.Context()) == tailrace.MeanCvar(1, 0.1)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("objective.alpha=95", r"objective.alpha: .*\b95\b"),
        ("objective.alpha=nan", "objective.alpha: .*finite"),
        ("objective.alpha=true", "objective.alpha: .*true"),
        ("objective={alpha=0.1, confidence=0.9}", "alpha or confidence"),
        ("objective.lambda=1.5", r"objective.lambda: .*\b1\.5"),
    ],
)
def test_wrong_shares_are_refused(cli, override, message):
    result = cli("validate", write_study(), "--case", "averse", "--set", override)
    assert result.exit_code == 2
    assert re.search(message, result.stderr)


def test_a_tail_of_most_outcomes_runs_with_a_question(cli):
    result = cli("run", write_study(), "--case", "averse", "--set", "objective.alpha=0.95")
    assert result.exit_code == 0
    assert "confidence = 0.95" in result.stderr
    assert "worst 95 %" in result.stdout


def test_an_override_may_give_the_tail_the_other_way():
    run = tailrace.run(write_study(), cases=["averse"], overrides={"objective.confidence": 0.8})["averse"]
    assert run.risk.startswith(str(tailrace.MeanCvar(1, 0.2)))
