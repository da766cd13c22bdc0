"""A rolling horizon that commits several stages, and one that ends on SDDP's cuts."""

import re
from dataclasses import replace

import numpy as np
import pytest

import tailrace
from tailrace import Context, Interval, MeanCvar, Noise, Quantity, StagedLp, StagedProcess, StudyError
from tests.support import pairings
from tests.support.staged import solution
from tests.support.studies import built_in

PRICES = [10, 14, 11, 50, 13, 90, 12, 70]


def dam(inflows, prices=PRICES, step="day", first=0, hours=1, **more):
    def stage(stage):
        water, thermal = stage.state("water", 6, upper=20), stage.variable("thermal")
        used = stage.variable("used", upper=4 * hours)
        stage.require(water.after + used + stage.variable("spill") == water.before + stage.input("inflow"))
        stage.require(used + thermal == 4 * hours)
        stage.cost(prices[stage.index] * thermal)
        stage.report("water", water.after)

    noises, periods = [Noise({"inflow": own}) for own in inflows], list(range(first, first + len(inflows)))
    process = StagedProcess.chain(noises, step=Interval.parse(step), periods=periods)
    return StagedLp(process, stage, {"water": Quantity("", kind="level")}, **more)


def followed(problem, arrays=None, **settings):
    solver = built_in("look-ahead", **settings, **({"end_on": "run"} if arrays else {}))
    context = Context(stored_arrays={"run": arrays})
    solver.check(problem, MeanCvar(), context)
    paths = problem.process.scenarios(1000)
    made = solver.solve(problem, MeanCvar(), context).policy.simulate(paths, context.rng)
    return made, float(
        paths.inputs["probability"] @ made.values.get("discounted_cost", made.values["cost"]).sum(axis=1)
    )


def cuts(problem):
    return solution(problem, iterations=60, check_paths=0).policy.results().arrays


@pytest.mark.parametrize(("window", "commit"), [(3, 2), (2, 3), (7, 8)])
def test_committing_carries_out_each_plan_as_a_plain_loop_would(window, commit):
    inflows, levels = [1, 0, 3, 1, 0, 2, 1, 0], [6.0]
    for start in range(0, 8, commit):
        own = slice(start, start + window + 1)
        plan = dam([inflows[start] + levels[-1] - 6, *inflows[own][1:]], PRICES[own])
        made = solution(plan, "perfect-foresight").policy.simulate(plan.process.scenarios(1), None)
        levels += made.values["water"][0, :commit].tolist()
    assert followed(dam(inflows), window=window, commit=commit)[0].values["water"][0] == pytest.approx(levels[1:])


@pytest.mark.parametrize("scenarios", [0, 4])
def test_a_commitment_sees_no_future_and_is_kept_wherever_it_can_be(scenarios):
    problem = dam([[1], [0, 1, 2], [0, 2], [1]], [10, 14, 11, 50])
    made, cost = followed(problem, window=3, commit=4, scenarios=scenarios)
    water, inflow = made.values["water"], made.inputs["noise"][..., 0]
    assert np.ptp(water[:, 0]) == 0
    assert np.ptp(water[inflow[:, 1] == 2, 1]) == np.ptp(water[inflow[:, 1] > 0, 1]) == 0
    assert np.all(np.diff(water, prepend=6) <= inflow + 1e-9)
    assert cost > solution(problem, "extensive-form").objective.value + 0.01


@pytest.mark.parametrize("discount", [1, 0.9])
def test_with_no_window_the_cuts_make_it_the_optimal_policy(discount):
    problem = dam([[1], [0, 3], [0, 4], [0, 2], [1, 3], [0, 2]], discount=discount)
    optimum = solution(problem, "extensive-form").objective.value
    assert followed(problem, cuts(problem), window=0)[1] == pytest.approx(optimum, rel=1e-6)
    assert followed(problem, window=0)[1] > 1.2 * optimum


@pytest.mark.parametrize("more", [{}, {"commit": 2}, {"scenarios": 2, "recourse": "full"}])
def test_a_window_ends_on_the_stage_of_its_own_time_in_a_run_that_began_earlier(more):
    inflows = [1, 0, 3, 1, 0, 2, 1, 0]
    later = dam([-1, *inflows[3:]], PRICES[2:], first=2)
    whole = cuts(dam([[0, 9], [0, 9], [-1, 3], *inflows[3:]]))
    assert followed(later, whole, window=1, **more)[1] == pytest.approx(
        solution(later, "extensive-form").objective.value
    )


def test_the_run_may_have_longer_stages():
    daily = dam([0] * 4, [10, 10, 50, 50], "12h")
    halves = cuts(dam([0, 0], [10, 50], "day", hours=2))
    assert followed(daily, halves, window=0)[0].values["water"][0, :2] == pytest.approx([6, 6])
    with pytest.raises(StudyError, match=r"stage 6\b") as raised:
        followed(dam([0] * 8, step="12h"), halves, window=0)
    assert raised.value.setting == "end_on"
    with pytest.raises(StudyError) as raised:
        followed(replace(daily, process=replace(daily.process, step=None)), halves)
    assert raised.value.setting == "end_on"
    assert not re.search(r"stage \d", str(raised.value))  # The missing step is at fault, and no one stage.


CHAINED = """
[cases.rolling]
solver = { use = "look-ahead", window = 0, end_on = "values" }
[cases.values]
"""


def test_a_case_builds_on_another_by_its_name(cli):
    study = pairings.study("hydrothermal", "mean", None, "sddp", ["all-scenarios"])
    with open(study, "a") as file:  # noqa: PTH123
        file.write(CHAINED)
    assert (cli("validate", study).exit_code, tailrace.dry_run(study).runs) == (0, 2)
    rolling, values = tailrace.run(study, cases=["rolling"])
    assert (rolling.settings["solver"]["end_on"], rolling.parameters) == (values.id, {})
    assert rolling.metrics["all-scenarios.cost"] == pytest.approx(values.metrics["all-scenarios.cost"])
    assert (tailrace.dry_run(study).stored, [run.reused for run in tailrace.run(study)]) == (2, [True, True])
    assert not tailrace.run(study, overrides={"cases.values.solver.iterations": 2})["rolling"].reused
    with pytest.raises(tailrace.StoreError, match=values.id[:8]):
        tailrace.Store().delete(values.id)
    circular = cli("run", study, "--set", "cases.values.solver.start_from=rolling")
    assert circular.exit_code == 2
    assert re.search(r"rolling -> values|values -> rolling", circular.stderr)
    unmet = cli("run", study, "--set", 'cases.values.constraints=[{use="mean-limit",quantity="cost",limit=-1}]')
    assert unmet.exit_code == 1
    assert re.search(r"rolling\b.*\bvalues", unmet.stderr)
