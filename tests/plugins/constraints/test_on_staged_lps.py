"""Every constraint on a staged LP, against known answers and an independent extensive form."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from tailrace import (
    Context,
    InfeasibleError,
    Interval,
    MeanCvar,
    Noise,
    Quantity,
    StagedLp,
    StagedProcess,
    StudyError,
    Visit,
)
from tests.support.lakes import Lake, on_tree, random_lake, reported
from tests.support.staged import solution
from tests.support.studies import built_in

LAKE = Lake()
BOTH = ["extensive-form", "sddp"]


def energy(limit, per="horizon"):
    return {"use": "curtailment-cap", "per": per, "limit": limit}


def share(limit, per="horizon"):
    return {"use": "curtailment-probability-cap", "per": per, "limit": limit}


NEVER_TWICE = {"use": "consecutive-curtailment-cap", "steps": 2}


@pytest.mark.parametrize("solver", BOTH)
@pytest.mark.parametrize(
    ("limit", "cost", "deficit"),
    [(99, 15206.790123, 8.703704), (4.352, 15513.872593, 4.352), (0.87, 16463.939506, 0.87)],
)
def test_a_cap_on_mean_deficit_has_its_known_optimum(solver, limit, cost, deficit):
    found = solution(LAKE.problem(energy(limit)), solver)
    tree, said = on_tree(found), reported(found)
    assert (found.objective.value, tree["cost"]) == pytest.approx((cost, cost), rel=2e-6)
    used = tree["deficit"], tree["curtailment-cap.used"], said["promised.curtailment-cap.used"]
    assert used == pytest.approx([deficit] * 3, rel=1e-6)
    assert said["curtailment-cap.slack"] == pytest.approx(limit - deficit, abs=1e-6)
    saved = (LAKE.optimum(energy(limit)) - LAKE.optimum(energy(limit + 1e-3))) / 1e-3
    assert said["curtailment-cap.shadow_price"] == pytest.approx(saved, rel=1e-3, abs=1e-6)
    assert (said["verdict"], tree["water_slack"], tree["warnings"]) == ("optimal", 0, [])


@pytest.mark.parametrize(("constraint", "cost"), [(share(0.02), 15933.333333), (NEVER_TWICE, 15414.814815)])
def test_caps_on_stages_with_deficit_have_their_known_optima(constraint, cost):
    found = solution(LAKE.problem(constraint), "extensive-form")
    tree = on_tree(found)
    assert (found.objective.value, tree["cost"]) == pytest.approx((cost, cost), rel=1e-7)
    assert tree["loss_of_load_probability"] <= 0.02 if "limit" in constraint else tree["longest_event"] == 730


@pytest.mark.slow
@pytest.mark.parametrize(("constraint", "cost"), [(share(0.02), 15933.333333), (NEVER_TWICE, 15414.814815)])
def test_sddp_meets_those_and_says_what_it_has_proved(constraint, cost):
    found = solution(LAKE.problem(constraint), iterations=60)
    tree = on_tree(found)
    assert found.objective.value <= cost * (1 + 1e-7) <= tree["cost"] * (1 + 2e-7) < 1.05 * cost
    assert tree["loss_of_load_probability"] <= 0.02 if "limit" in constraint else tree["longest_event"] == 730
    is_closed = tree["cost"] <= 1.001 * found.objective.value
    assert reported(found)["verdict"] == ("optimal" if is_closed else "feasible, not proved optimal")


@pytest.mark.slow
@pytest.mark.parametrize("solver", BOTH)
@pytest.mark.parametrize("limit", [0, 0.1])
def test_an_infeasible_cap_gives_the_least_that_can_be_met_and_makes_up_no_water(solver, limit):
    with pytest.raises(InfeasibleError, match=r"^curtailment-cap\b") as raised:
        solution(LAKE.problem(energy(limit)), solver)
    quoted, least = map(float, re.findall(r"\d+(?:\.\d+)?", str(raised.value)))
    assert quoted == limit
    assert LAKE.optimum(energy(0.999 * least)) is None
    found = solution(LAKE.problem(energy(least)), solver)
    assert on_tree(found)["cost"] == pytest.approx(LAKE.optimum(energy(least)), rel=1e-5)


def constraints_for(lake):
    """Constraints whose limits are set from the unconstrained optimum, so that they bind."""
    free = on_tree(solution(lake.problem(), "extensive-form"))
    return {
        "energy": energy(0.6 * free["deficit"]),
        "each stage": energy(0.25 * free["deficit"], "stage"),
        "thermal": {"use": "mean-limit", "quantity": "thermal_energy", "limit": 0.9 * free["thermal_energy"] / 3},
        "floor": {"use": "floor", "level": [25, 30, 10] * 4},
        "priced floor": {"use": "floor", "level": 60, "price": 90},
        "share": share(0.6 * free["loss_of_load_probability"]),
        "twice": NEVER_TWICE,
        "seldom twice": NEVER_TWICE | {"limit": 0.04, "per": "horizon"},
        "penalty": {"use": "consecutive-curtailment-penalty", "weight": 300, "longest": 3},
    }


LINEAR = ["energy", "each stage", "thermal", "floor", "priced floor"]
NAMES = [*LINEAR, "share", "twice", "seldom twice", "penalty"]


def agree(names, seed, solver, **settings):
    lake = random_lake(seed)
    constraints = [own for name, own in constraints_for(lake).items() if name in names]
    if (optimum := lake.optimum(*constraints)) is None:
        uses = "|".join(constraint["use"] for constraint in constraints)
        with pytest.raises(InfeasibleError, match=f"^({uses})"):
            solution(lake.problem(*constraints), solver, **settings)
        return
    found = solution(lake.problem(*constraints), solver, **settings)
    tree = on_tree(found)
    assert (tree["warnings"], tree["water_slack"]) == ([], 0)
    assert found.objective.value <= optimum * (1 + 1e-6) <= tree["total"] * (1 + 2e-6)
    if solver == "extensive-form" or set(names) <= set(LINEAR):
        assert (found.objective.value, tree["total"]) == pytest.approx((optimum, optimum), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("names", [*combinations(NAMES, 1), *combinations(NAMES, 2)], ids=" and ".join)
def test_the_extensive_form_agrees_with_an_independent_one(names):
    agree(names, sum(map(ord, "".join(names))), "extensive-form")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["twice", "seldom twice"])
@pytest.mark.parametrize("seed", range(4))
def test_so_it_does_on_more_lakes_since_spells_do_not_bind_on_all(name, seed):
    agree([name], seed, "extensive-form")


@pytest.mark.slow
@pytest.mark.parametrize("names", [*combinations(LINEAR, 1), *combinations(LINEAR, 2)], ids=" and ".join)
def test_sddp_reaches_the_optimum_of_linear_constraints(names):
    agree(names, sum(map(ord, "".join(names))), "sddp", iterations=40)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [("share",), ("twice",), ("seldom twice",), ("penalty",), ("energy", "twice"), ("share", "floor")],
    ids=" and ".join,
)
def test_sddp_brackets_the_optimum_of_the_rest(names):
    agree(names, sum(map(ord, "".join(names))), "sddp", iterations=20)


@pytest.mark.slow
@pytest.mark.parametrize("solver", BOTH)
@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_the_unit_changes_nothing(solver, unit):
    found = solution(LAKE.problem(energy(4.352 * unit), unit=unit), solver)
    assert (found.objective.value, on_tree(found)["cost"]) == pytest.approx([15513.872593] * 2, rel=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("constraint", [energy(3), energy(1.6, "stage")], ids=["horizon", "stage"])
def test_under_nested_risk_the_extensive_form_is_exact_and_sddp_only_feasible(constraint):
    lake, risk, context = replace(LAKE, inflows=LAKE.inflows[:4], initial=70), MeanCvar(0.1, 0.34), Context()
    free, exact = (solution(lake.problem(*own), "extensive-form", risk) for own in ([], [constraint]))
    found = solution(lake.problem(constraint), risk=risk, context=context, iterations=60)
    assert exact.objective.value > 1.001 * free.objective.value
    assert found.objective.value == pytest.approx(free.objective.value)
    for own in (exact, found):
        assert 0.9 * constraint["limit"] < on_tree(own)["curtailment-cap.used"] <= constraint["limit"] * (1 + 1e-7)
    assert (reported(exact)["verdict"], reported(found)["verdict"]) == ("optimal", "feasible, not proved optimal")
    assert any(note.warning and "not proved optimal" in note.text for note in context.notes)


def test_on_a_large_tree_sddp_meets_the_cap_on_a_sample_and_says_so():
    context = Context()
    found = solution(LAKE.problem(energy(4.352)), context=context, cap_paths=60)
    promise = found.results.metrics["promised.curtailment-cap.used"]
    assert promise.value == pytest.approx(4.352)
    assert 0 < abs(on_tree(found)["deficit"] - 4.352) < 3 * promise.standard_error
    assert found.objective.value <= 15513.8726
    assert any(note.warning and "cap_paths" in note.text for note in context.notes)


@pytest.mark.parametrize("solver", BOTH)
def test_a_cap_counts_only_the_scored_stages(solver):
    limit = 0.9
    found = solution(LAKE.problem(energy(limit), steps=4), solver)
    assert on_tree(found)["deficit"] == pytest.approx(limit)
    assert 15206.8 < found.objective.value < LAKE.optimum(energy(limit))


def test_a_limit_for_a_year_is_cut_in_proportion_to_a_shorter_horizon():
    found = solution(LAKE.problem(energy(4.352 * 12 / 5, "year")), "extensive-form")
    assert found.objective.value == pytest.approx(15513.872593)


DROUGHT = {"dry": [45, 0, 0, 0, 0], "usual": [45, 44, 46, 40, 50]}


def follow(found, paths=DROUGHT):
    visits = {name: [Visit({"lake": value}) for value in values] for name, values in paths.items()}
    return found.policy.simulate(found.policy.problem.process.paths_of(visits), np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "more"),
    [(solver, more) for solver in BOTH for more in ([], [energy(30)])] + [("look-ahead", []), ("rule", [])],
)
def test_beyond_the_tree_a_ban_is_broken_only_where_it_must_be(solver, more):
    lake = replace(LAKE, inflows=((45,), *[(30, 60)] * 4))
    made = follow(solution(lake.problem({"use": "floor", "level": [0, 0, 0, 0, 100] + [0] * 7}, *more), solver))
    dry, usual = made.values["storage"][:, -1]
    assert dry < 100 <= usual + 1e-7 if solver != "rule" else usual < 100
    assert made.limits["floor"].used[0, -1] == pytest.approx(100 - dry)
    assert made.values["hydro_energy"][0, -1] == pytest.approx(0)
    assert not made.values["water_slack"].any()


@pytest.mark.parametrize("solver", BOTH)
def test_water_that_the_system_cannot_do_without_must_be_allowed_by_name(solver):
    lake = replace(LAKE, inflows=((-130,), (15, 75)))
    with pytest.raises(InfeasibleError, match=r"water_slack.* 5\. .*'mean-limit'"):
        solution(lake.problem(energy(999)), solver)
    allowed = {"use": "mean-limit", "quantity": "water_slack", "limit": 5}
    assert on_tree(solution(lake.problem(energy(999), allowed), solver))["water_slack"] == pytest.approx(10)


@pytest.mark.parametrize("solver", [*BOTH, "look-ahead"])
def test_a_price_above_that_of_made_up_water_buys_none(solver):
    tree = on_tree(solution(LAKE.problem({"use": "floor", "level": 150, "price": 1e4}), solver))
    assert tree["water_slack"] == 0
    assert tree["storage_floor_penalty"] == pytest.approx(1e4 * 5 * tree["storage_below_floor"])
    assert tree["cost"] == pytest.approx(tree["thermal_cost"] + tree["deficit_cost"])


@pytest.mark.parametrize(
    ("constraint", "setting", "named"),
    [
        ({"use": "mean-limit", "quantity": "price_all", "limit": 1}, "quantity", r"'price_all'.*dual"),
        ({"use": "mean-limit", "quantity": "defecit", "limit": 1}, "quantity", r"'defecit'.*'deficit'"),
        ({"use": "floor", "quantity": "deficit", "level": 1}, "quantity", r"'deficit'.*'mean-limit'"),
        ({"use": "floor", "level": [1] * 13}, "level", r"\b12\b"),
        (energy(1, "day"), "per", r"\bday\b"),
    ],
)
def test_mistakes(constraint, setting, named):
    with pytest.raises(StudyError, match=named) as raised:
        LAKE.problem(constraint)
    assert raised.value.setting == setting


@pytest.mark.slow
@pytest.mark.parametrize("deficit_cost", [0, 1e-3])
@pytest.mark.parametrize("constraint", [energy(4), energy(2, "stage")], ids=["horizon", "stage"])
def test_sddp_finds_the_price_of_a_deficit_that_costs_nothing_else(deficit_cost, constraint):
    lake = replace(LAKE, deficit_cost=deficit_cost, inflows=LAKE.inflows[:4], initial=70)
    found = solution(lake.problem(constraint), iterations=50)
    assert (found.objective.value, on_tree(found)["cost"]) == pytest.approx([lake.optimum(constraint)] * 2, rel=1e-5)


def test_a_sample_with_no_deficit_proves_nothing():
    context = Context()
    found = solution(LAKE.problem(energy(99)), context=context, cap_paths=2)
    assert reported(found)["verdict"].endswith("on a sample")
    assert any(note.warning and "cap_paths" in note.text for note in context.notes)


def test_seasons_come_round_again_on_a_chain_that_names_no_periods():
    def state(stage):
        stage.report("storage", kept := stage.variable("kept"))
        stage.cost(kept)

    process = StagedProcess.chain([Noise()] * 24, step=Interval.parse("month"))
    problem = StagedLp(process, state, {"storage": Quantity("GWh", kind="level")})
    found = solution(built_in("floor", level=[1, 2, 3, 4]).apply(problem, Context()), iterations=1)
    made = found.policy.simulate(process.scenarios(1), Context().rng)
    assert made.values["storage"].ravel().tolist() == 2 * [1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4]


def test_round_a_cycle_the_first_month_is_no_year_of_its_own():
    def state(stage):
        stage.report("short", stage.variable("short", lower=5 * (stage.period == 0)))
        stage.cost(1)

    calendar = {"periods": [*range(12), 0], "step": Interval.parse("month"), "steps": 24}
    process = StagedProcess.chain([Noise()] * 13, loop_to=1, **calendar)
    problem = StagedLp(process, state, {"short": Quantity("GWh", kind="shortfall")}, discount=0.9)
    found = solution(built_in("curtailment-cap", limit=12).apply(problem, Context()), iterations=2, cap_paths=20)
    assert reported(found)["promised.curtailment-cap.used"] == pytest.approx(5)
