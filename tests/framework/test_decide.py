"""A stored policy decides as it does in simulation, with no solving."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace._host.registry import Registry
from tailrace._runner.workbench import Workbench
from tailrace._study.load import load
from tailrace_plugins.solvers.mdp.solving import Solving
from tailrace_plugins.solvers.sddp.run import SddpRun
from tests.support import pairings
from tests.support.studies import write_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REPLAY = {"evaluators": [{"use": "backtest", "keep_trajectories": True}]}
AVERSE = {"objective": {"use": "mean-cvar", "lambda": 0.5, "alpha": 0.2}}


@pytest.fixture
def replayed(monkeypatch):
    """Runs a study, and then forbids solving. Gives the run's id, its problem, its series and its replay."""

    def replay(study, **overrides):
        run = tailrace.run(study, overrides=REPLAY | overrides).runs[0]
        case = load(study, data=None, overrides=overrides, cases=[], registry=Registry()).recipes[0].cases({})[0]
        series = {name: Workbench().read_series(case, name, []) for name in case.series}
        monkeypatch.setattr(Solving, "solve", None), monkeypatch.setattr(SddpRun, "run", None)
        arrays = {name.rpartition(".")[2]: own.ravel() for name, own in tailrace.Store().arrays(run.id).items()}
        return run.id, Workbench().pose(case, []).problem, series, arrays

    return replay


def at(series, time):
    return f"{float(series.to_pandas()[pd.Timestamp(time, tz='UTC')])!r} {series.unit}"


@pytest.mark.parametrize(
    ("system", "changes"),
    [
        ("reservoir", AVERSE),
        ("site-battery", {}),
        (
            "thermal-backup",
            {"constraints": [{"use": "consecutive-curtailment-penalty", "weight": 9e6, "exponent": 2, "longest": 2}]},
        ),
    ],
)
def test_an_mdp_decides_as_it_is_replayed(replayed, system, changes):
    run, mdp, series, made = replayed(pairings.study(system, "mean", None, "cyclic-dp", []), **changes)
    state, spell, actions = mdp.state_scale.values[mdp.initial_state], 0, set()
    for step, time in enumerate(made["utc_times"][:9]):
        given = {mdp.state_scale.name: state} | ({"steps with lost load": spell} if mdp.longest_spell else {})
        inputs = {name: at(own, time) for name, own in series.items()}
        decision = tailrace.Store().decide(run, pd.Timestamp(time, tz="UTC"), given, inputs)
        assert {name: own.value for name, own in decision.quantities.items()} == pytest.approx(
            {name: made[name][step] for name in mdp.reported}
        )
        state, lost = decision.next_state[mdp.state_scale.name].value, made[mdp.shortfalls[0]][step] > 1e-7
        spell, actions = (spell + 1) * lost, actions | {own.value for own in decision.action.values()}
    assert len(actions) > 1


def test_an_mdps_marginal_value_is_its_water_value_with_or_without_the_solvers_own(monkeypatch):
    run = tailrace.run("reservoir-demo", cases=["neutral"], overrides={"evaluators": []}).runs[0]
    store = tailrace.Store()
    arrays, levels = store.arrays(run.id), store.table(run.id, "policy.states")["storage"].tolist()

    def asked():
        decision = store.decide(run.id, "2031-05-20", f"{levels[9] / 1000} TWh", {"regime": 1})
        return levels.index(decision.next_state["storage"].value), decision.marginal_values["storage"]

    after, worth = asked()
    assert worth == (
        pytest.approx(arrays["water_values"][19, after - 1, 1]),
        f"{run.estimates['objective'].unit.split('/')[0]}/MWh",
    )
    assert worth.value > 1
    stored = tailrace.MdpPolicy.stored
    monkeypatch.setattr(tailrace.MdpPolicy, "stored", lambda mdp, own: stored(mdp, {"policy": own["policy"]}))
    assert asked()[1].value == pytest.approx(worth.value, rel=1e-6)


HYDRO = {"input.stages": 6, "input.first_period": 11, "system.regions.all.demand": 1500, "solver.iterations": 9}
HYDRO |= {"system.regions.all.thermal": {"maximum": [300] * 4, "cost": [1, 2, 3, 4]}, "system.discount": 0.99}
HYDRO |= {"system.reservoirs.inflow": {"capacity": 2000, "turbines": 1400}, "system.spill_cost": 0.01}


@pytest.mark.parametrize(
    "changes",
    [
        AVERSE,
        {"input.errors": "additive", "input.order": 0},
        {"input.cyclic": True, "input.yearly_discount": 0.5},
        {"constraints": [{"use": "curtailment-cap", "per": "horizon", "limit": 1e9}]},
    ],
)
def test_sddp_decides_as_it_is_replayed_and_values_water_as_it_reports(replayed, changes):
    run, problem, series, made = replayed(pairings.study("hydrothermal", "mean", None, "sddp", []), **HYDRO | changes)
    state = dict(zip(problem.states, problem.initial_state, strict=True))
    for step, time in enumerate(made["utc_times"][:5]):
        decision = tailrace.Store().decide(run, pd.Timestamp(time), state, at(series["inflow"], time))
        for name in ("cost", "storage_inflow", "deficit"):
            assert decision.quantities[name].value == pytest.approx(made[name][step], abs=1e-6)
        storage = next(name for name in problem.states if "lag" not in name)
        assert decision.marginal_values[storage].value == pytest.approx(made["water_value_inflow"][step])
        state = {name: own.value for name, own in decision.next_state.items()}
    assert made["water_value_inflow"][:5].max() > 0


def test_a_blend_under_a_cap_decides_its_first_stage_as_it_is_simulated():
    study, store = pairings.study("hydrothermal", "mean", None, "sddp", []), tailrace.Store
    own = HYDRO | {"input.stages": 3, "input.first_period": 1, "input.order": 0, "input.first_values": [500]}
    own |= {"evaluators": [{"use": "all-scenarios"}, {"use": "monte-carlo", "paths": 2, "keep_trajectories": True}]}
    free = tailrace.run(study, overrides=own).runs[0].metrics["all-scenarios.thermal_energy"]
    cap = {"use": "mean-limit", "quantity": "thermal_energy", "limit": 0.8 * free / 3}
    run = tailrace.run(study, overrides=own | {"constraints": [cap]}).runs[0]
    arrays = {name.rpartition(".")[2]: own for name, own in store().arrays(run.id).items()}
    assert len(arrays["weights"]) == 2
    with pytest.warns(UserWarning, match=r"\b2\b.*(cap|polic)"):
        decision = store().decide(run.id, stage=1, state={"storage_inflow": 300}, inputs=500)
    assert decision.quantities["cost"].value == pytest.approx(arrays["cost"][0, 0])


def test_the_input_finds_a_markov_chains_node():
    model = {
        "use": "markov-chain",
        "of": pairings.GROWTH | {"stages": 3, "step": "year", "called": "price"},
        "states": 3,
    }
    study = {"input": model, "system": {"use": "upgrade-option", "upgrade_stages": [2]}}
    run = tailrace.run(study | {"solver": {"use": "sddp", "iterations": 3, "future_bound": 1e5}}).runs[0]
    problem = (
        Workbench()
        .pose(load(study, data=None, overrides={}, cases=[], registry=Registry()).recipes[0].cases({})[0], [])
        .problem
    )
    state = dict(zip(problem.states, problem.initial_state, strict=True))
    nodes = [own for own in problem.process.nodes if own.stage == 1]
    for node in nodes:
        assert tailrace.Store().decide(run.id, stage=2, state=state, inputs=node.noise.values.mean()).when == node.name
    assert len(nodes) == 3


def test_the_command_works_from_anywhere_and_refuses_what_it_cannot_answer(cli, monkeypatch):
    run = tailrace.run(write_study(), cases=["neutral"], overrides={"evaluators": []}).runs[0]
    level = tailrace.Store().table(run.id, "policy.states").iloc[2, 0]
    Path("away").mkdir()
    monkeypatch.chdir("away")

    def ask(date="2030-03-01", state=level, value="10500 MW"):
        return cli(
            "decide",
            "small/neutral",
            "--store",
            "../tailrace.db",
            "--json",
            f"--date={date}",
            f"--state={state}",
            f"--input={value}",
        )

    ramp = json.loads(ask().stdout)[0]
    assert (ramp["kind"], ramp["name"], ramp["unit"]) == ("action", "ramp", "GW")
    assert ask().stdout == ask(value=10.5).stdout != ask(value=14).stdout
    assert re.search("warning: .*10500", ask(value=10500).stderr)
    for wrong in ({"date": "March"}, {"state": 99}, {"state": "a=1"}, {"value": "nan"}, {"value": "3 kg"}):
        assert ask(**wrong).exit_code == 2
    Path("../load.csv").write_text(Path("../load.csv").read_text().replace(",10.", ",11."))
    assert re.search(f"error: load.csv .*{run.id}", ask().stderr)


def test_a_solver_that_stores_no_policy_says_so():
    run = tailrace.run(pairings.study("microgrid", "mean", None, "look-ahead", [])).runs[0]
    with pytest.raises(tailrace.StudyError, match=r"solver: .*'look-ahead'"):
        tailrace.Store().decide(run.id, stage=1, state=np.zeros(1))


DAY = np.datetime64("2030-02-03")


def test_what_is_far_from_the_model_is_warned_of_and_what_is_no_date_is_refused():
    study = pairings.study("hydrothermal", "mean", None, "sddp", [])
    tailrace.run(study, overrides={"input.errors": "normal", "input.order": 0, "replications": 2})

    def warnings(inflow, date=DAY):
        notes = tailrace.Store().decide("study/base", date, 300, inflow).notes
        return [note.text for note in notes if note.warning and note.source == "decide"]

    (usual,) = warnings(900)
    (extreme,) = set(warnings(9e5)) - {usual}
    assert "replication 0" in usual
    assert "900000" in extreme
    for date in (pd.NaT, 20300203, pd.Period("2030-02")):
        with pytest.raises(tailrace.StudyError, match=f"^{re.escape(repr(date))} "):
            warnings(900, date)
