"""A policy that was made for one input, tried under others."""

import pytest

import tailrace
from tests.support.studies import SMALL, write_study

HYDRO = {
    "input.stages": 12,
    "input.scored_stages": 12,
    "input.outcomes": 5,
    "solver.iterations": 5,
    "evaluators.monte-carlo.paths": 30,
}


def test_an_mdp_sees_another_inputs_values_through_its_own_regimes():
    more = '[series.more]\nuse = "sum"\nadd = ["load", "load"]\n[stresses.same]\n[stresses.double]\nseries = "more"\n'
    metrics = tailrace.run(write_study(SMALL + more), cases=["neutral"])["neutral"].metrics
    for source in ("backtest", "monte-carlo"):
        assert metrics[f"{source}.under.same.cost"] == pytest.approx(metrics[f"{source}.cost"], rel=1e-9)
        assert metrics[f"{source}.under.double.curtailed_energy"] > 10 * metrics[f"{source}.curtailed_energy"] + 1


def test_an_empty_stress_changes_nothing_where_the_first_state_matters():
    overrides = {"stresses.same": {}, "evaluators.monte-carlo.paths": 20}
    metrics = tailrace.run("reservoir-demo", cases=["neutral"], overrides=overrides)["neutral"].metrics
    for name in ("backtest.{}cost", "monte-carlo.{}cost", "monte-carlo.{}storage"):
        assert metrics[name.format("under.same.")] == pytest.approx(metrics[name.format("")], rel=1e-9)


def test_sddp_meets_the_very_inflows_of_a_model_of_another_kind():
    stresses = {"same": {}, "draws": {"use": "historical-draws"}, "longer": {"order": 3}}
    stressed = tailrace.run("hydrothermal-demo", cases=["neutral"], overrides=HYDRO | {"stresses": stresses})["neutral"]
    assert stressed.metrics["monte-carlo.under.same.cost"] == pytest.approx(stressed.metrics["monte-carlo.cost"])
    for name in ("draws", "longer"):
        own = tailrace.run("hydrothermal-demo", cases=["neutral"], overrides=HYDRO | {"input": stresses[name]})[
            "neutral"
        ]
        for source in ("backtest", "monte-carlo"):
            assert stressed.metrics[f"{source}.under.{name}.inflow"] == pytest.approx(own.metrics[f"{source}.inflow"])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"stresses.true.stages": 4}, "stresses.true.*: .*stages"),
        ({"stresses.true.called": "cost"}, "stresses.true: .*'price'"),
        ({"stresses.true.intial": 4}, "'initial'"),
        ({"evaluators": []}, "stresses: .*evaluators"),
        ({'stresses."a.b"': {}}, 'stresses."a.b": .*dot'),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(tailrace.StudyError, match=message):
        tailrace.validate("repowering-five-stage", overrides=overrides)


def test_stresses_can_be_switched_off():
    run = tailrace.run("repowering-five-stage", cases=["full"], overrides={"stresses": False})["full"]
    assert not any(".under." in name for name in run.metrics)


def test_an_error_under_a_stress_names_a_key_that_the_study_has():
    with pytest.raises(tailrace.StudyError, match=r"stresses\.true(?!\.0)"):
        tailrace.validate("repowering-five-stage", overrides={"stresses.true.stages": 4})
