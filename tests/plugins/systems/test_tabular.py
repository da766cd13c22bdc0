import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tests.support.mdps import machine_maintenance

STUDY = 'evaluators = [{ use = "monte-carlo" }]\n[system]\nuse = "tabular"\npath = "model.npz"\n'
EXACT = ["cyclic-dp", "occupation-lp", "every-threshold"]
BROKEN = {"use": "mean-limit", "quantity": "broken", "limit": 0.05}


def machine(**changes):
    cost, transition = (np.array([array], float) for array in machine_maintenance())
    transition[np.isinf(cost)] = 0
    broken = np.broadcast_to((np.arange(4) == 3)[:, None], cost.shape)
    return {"cost": cost, "transition": transition, "broken": broken} | changes


def run(arrays, **overrides):
    np.savez("model.npz", **arrays)
    Path("study.toml").write_text(STUDY)
    return tailrace.run("study.toml", overrides=overrides, progress=False)["base"]


def stored(result):
    return tailrace.Store("tailrace.db").arrays(result.id)


@pytest.mark.parametrize("solver", [*EXACT, "dca"])
def test_machine_maintenance(solver):
    result = run(machine(), solver={"use": solver})
    assert result.metrics["objective"] == pytest.approx(5000 / 3)
    assert result.metrics["promised.broken"] == pytest.approx(2 / 21)
    assert stored(result)["policy"].ravel().tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize("solver", EXACT)
@pytest.mark.parametrize(
    ("confidence", "value", "threshold"), [(0.5, 2523.8095, 1000), (0.8, 4809.5238, 1000), (0.9, 5904.7619, 4000)]
)
def test_its_least_cvar(solver, confidence, value, threshold):
    metrics = run(
        machine(), solver={"use": solver}, objective={"use": "mean-cvar", "lambda": 1, "confidence": confidence}
    ).metrics
    assert (metrics["objective"], metrics["threshold"]) == pytest.approx((value, threshold), abs=1e-4)


@pytest.mark.parametrize("solver", EXACT)
def test_howards_toymaker(solver):
    reward, to_first = np.array([[[6, 4], [-3, -5]]]), np.array([[[0.5, 0.8], [0.4, 0.7]]])
    result = run({"cost": -reward, "transition": np.stack([to_first, 1 - to_first], axis=-1)}, solver={"use": solver})
    assert result.metrics["objective"] == pytest.approx(-2)
    assert stored(result)["policy"].ravel().tolist() == [1, 1]


@pytest.mark.parametrize("solver", EXACT)
def test_a_capped_optimum_that_must_randomise(solver):
    result = run(machine(), solver={"use": solver}, constraints=[BROKEN])
    assert result.metrics["objective"] == pytest.approx(2600)
    assert stored(result)["policy_chances"][0, 1, 0] == pytest.approx([0.4, 0, 0.6])
    assert result.metrics["mean-limit.shadow_price"] == pytest.approx((2600 - 1960) / 0.03)
    for name, expected in (("cost", 2600), ("broken", 0.05)):
        estimate = result.estimates[f"monte-carlo.{name}"]
        assert estimate.value == pytest.approx(expected, abs=4 * estimate.standard_error)
    looser = run(machine(), solver={"use": solver}, constraints=[BROKEN | {"limit": 0.08}])
    assert looser.metrics["objective"] == pytest.approx(1960)


def test_a_deterministic_policy_says_what_it_costs_or_breaks():
    dearer = run(machine(), solver={"deterministic": True}, constraints=[BROKEN])
    assert (dearer.metrics["objective"], dearer.metrics["randomised_states"]) == pytest.approx((3000, 0), abs=31)
    assert any("+4" in note.text for note in dearer.notes)
    breaking = run(machine(), solver={"deterministic": True}, constraints=[BROKEN | {"limit": 0.09}])
    assert breaking.metrics["mean-limit.slack"] == pytest.approx(0.09 - 1 / 11)
    assert any(note.warning and "mean-limit" in note.text for note in breaking.notes)


def test_the_least_frequency_of_breakdown():
    assert "0.0303031" in run(machine(), constraints=[BROKEN | {"limit": 0.01}]).error


def test_dca_is_labelled_local_and_can_miss_the_optimum():
    objective = {"use": "mean-cvar", "lambda": 1, "confidence": 0.9}
    missed = run(machine(), solver={"use": "dca", "start": 6000}, objective=objective)
    found = run(machine(), solver={"use": "dca"}, objective=objective)
    assert found.metrics["objective"] == pytest.approx(5904.7619) == missed.metrics["objective"]
    gamble = {
        "cost": np.array([[[0, 3], [10, 10]]]),
        "transition": np.array([[[[0.9, 0.1], [1, 0]], [[1, 0], [1, 0]]]]),
    }
    local, best = (
        run(gamble, solver={"use": name}, objective=objective | {"confidence": 0.8}) for name in ("dca", "cyclic-dp")
    )
    assert (local.metrics["objective"], best.metrics["objective"]) == pytest.approx((50 / 11, 3))
    assert local.metrics["lower_bound"] < 3
    assert any(note.warning and "local optimum" in note.text for note in local.notes)


@pytest.mark.parametrize("seed", range(5))
def test_a_cycle_against_every_deterministic_policy(seed):
    rng = np.random.default_rng(seed)
    cost, transition = rng.normal(size=(3, 2, 2)), rng.dirichlet([1, 1], size=(3, 2, 2))

    def gain(choice):
        taken = (*np.ogrid[:3, :2], np.reshape(choice, (3, 2)))
        moves = transition[taken]
        first = np.linalg.matrix_power(moves[0] @ moves[1] @ moves[2], 200)[0]
        return (np.array([first, first @ moves[0], first @ moves[0] @ moves[1]]) * cost[taken]).sum() / 3

    best = min(map(gain, itertools.product(range(2), repeat=6)))
    assert run({"cost": cost, "transition": transition}).metrics["objective"] == pytest.approx(best)


def test_a_shortfall_and_a_step_bring_the_curtailment_constraints():
    system = {"shortfall": "broken", "step": "hour", "units": {"broken": "MWh", "cost": "EUR"}}
    result = run(machine(), system=system, constraints=[{"use": "curtailment-cap", "limit": 0.05 * 8760}])
    assert result.metrics["objective"] == pytest.approx(2600)
    assert result.estimates["curtailment-cap.shadow_price"].unit == "EUR/MWh"
    with pytest.raises(tailrace.StudyError, match=r"constraints.*(no curtailment|shortfall|unserved)"):
        run(machine(), constraints=[{"use": "curtailment-probability-cap", "limit": 0.1}])
    with pytest.raises(tailrace.StudyError, match=r"\.per: .*\bstep\b"):
        run(machine(), system={"shortfall": "broken"}, constraints=[{"use": "curtailment-cap", "limit": 1}])


def changed(name, index, value):
    array = np.array(machine()[name], float)
    array[index] = value
    return machine(**{name: array})


@pytest.mark.parametrize(
    ("arrays", "terms"),
    [
        (
            changed("transition", (0, 2, 1, 0), 0.1),
            ("transition[0, 2, 1]", "1.1", "period 0, state 2, action 1"),
        ),
        (
            changed("transition", (0, 1, 0), [-0.5, 1.5, 0, 0]),
            ("transition[0, 1, 0, 0]", "-0.5"),
        ),
        (changed("transition", (0, 1, 0, 3), np.nan), ("transition[0, 1, 0, 3]", "nan")),
        (changed("cost", (0, 3, 2), np.nan), ("cost[0, 3, 2]", "nan")),
        (changed("cost", (0, 3, 2), -np.inf), ("cost[0, 3, 2]", "-inf")),
        (changed("broken", (0, 0, 0), np.inf), ("broken[0, 0, 0]", " inf")),
        (machine(cost=np.zeros((4, 3))), ("cost", "(4, 3)", "[T,S,A]")),
        (machine(transition=np.zeros((1, 3, 4, 4))), ("transition", "(1, 3, 4, 4)", "(1, 4, 3, 4)")),
        (machine(broken=np.zeros(4)), ("broken", "(4,)")),
        (machine(names=np.array(["a"])), ("names", "U1")),
        (machine(extra=np.array([{}])), ("extra", "allow_pickle")),
        ({"costs": np.zeros((1, 1, 1))}, ("'cost'", "costs")),
        (None, ("numpy.savez",)),
    ],
)
def test_a_wrong_file_is_refused_with_the_index(cli, arrays, terms):
    np.savez("model.npz", **arrays) if arrays else Path("model.npz").write_text("cost,transition")
    Path("study.toml").write_text(STUDY)
    result = cli("run", "study.toml")
    assert result.exit_code == 2
    assert "study.toml, line 4: system.path: model.npz: " in result.stderr
    assert [term for term in terms if term not in result.stderr] == []


def test_a_state_with_no_allowed_action_is_avoided(cli):
    arrays = {"cost": [[[0, 5], [np.inf, np.inf]]], "transition": [[[[0.5, 0.5], [1, 0]], [[0, 0], [0, 0]]]]}
    assert run(arrays).metrics["monte-carlo.cost"] == 5
    assert json.loads(cli("run", "study.toml", "--json").stdout)["runs"][0]["metrics"]["objective"] == 5


def test_the_lp_solvers_refuse_what_they_cannot_finish():
    with pytest.raises(tailrace.StudyError, match=r"\b12\b.*'cyclic-dp'"):
        run(machine(), solver={"use": "occupation-lp", "most_variables": 10})
    with pytest.raises(tailrace.StudyError, match=r"\b5 distinct"):
        run(
            machine(),
            solver={"use": "every-threshold", "most_thresholds": 4},
            objective={"use": "mean-cvar", "lambda": 1, "alpha": 0.1},
        )


@pytest.mark.parametrize("solver", EXACT)
def test_a_cost_of_1e20_forbids_its_action_as_an_infinite_one_does(solver):
    arrays = machine()
    arrays["cost"] = np.minimum(arrays["cost"], 1e20)
    assert run(arrays, solver={"use": solver}).metrics["objective"] == pytest.approx(5000 / 3)
