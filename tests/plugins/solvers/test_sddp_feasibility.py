"""Problems without complete recourse."""

import numpy as np
import pytest

from tailrace import Context, InfeasibleError, MeanCvar, Noise, Paths, StagedLp, StudyError
from tests.support.disguises import Disguise, trading_problem
from tests.support.staged import NEUTRAL, chain, mean_cost, no_shortfall, solution


def lakes(seed, stages=4, outcomes=2):
    """Three lakes in a row with minimum flows, and too little thermal plant to cover a drought."""
    rng = np.random.default_rng(seed)
    sizes, factors, flows = rng.uniform(6, 14, 3), rng.uniform(0.5, 1.5, 3), rng.uniform(0, 1.6, 3)

    def state(stage):
        made = arriving = 0
        for each, (size, factor, flow) in enumerate(zip(sizes, factors, flows, strict=True)):
            water = stage.state(f"lake {each}", 0.6 * size, upper=size)
            release, spill = stage.variable(f"release {each}", flow, 5), stage.variable(f"spill {each}", upper=4)
            stage.require(water.after == water.before + stage.input(str(each)) + arriving - release - spill)
            made, arriving = made + factor * release, 0.5 * (release + spill)
        thermal = stage.variable("thermal", upper=5)
        stage.require(made + thermal == 12.5)
        stage.cost((2 + np.cos(stage.index)) * thermal)

    noises = [Noise({str(each): rng.uniform(0, 3, outcomes) for each in range(3)}) for _ in range(stages)]
    return StagedLp(chain(noises), state, discount=0.9)


def optimum_or_none(problem, solver, risk=NEUTRAL, **settings):
    try:
        return solution(problem, solver, risk, **settings)
    except InfeasibleError:
        return None


@pytest.mark.parametrize("lp", ["kernel", "highs"])
def test_the_first_stage_keeps_what_the_driest_future_needs(lp):
    found = solution(no_shortfall(), iterations=30, lp=lp)
    assert found.policy.decider()(0, np.array([[100.0]]), np.array([[50.0]]))[0][0, 0] == pytest.approx(90)
    arrays = found.policy.results().arrays
    assert arrays["feasibility_cuts"] == pytest.approx(np.array([[-1, 90], [-1, 60], [-1, 30]]))
    assert found.results.metrics["feasibility_cuts"].value == 3


@pytest.mark.slow
@pytest.mark.parametrize("risk", [NEUTRAL, MeanCvar(0.5, 0.4)], ids=str)
def test_random_trees_have_the_extensive_forms_optimum_or_like_it_none(risk):
    kinds = set()
    for problem in [
        *(lakes(seed, 5) for seed in range(9, 14)),
        *(trading_problem(seed, tight=True) for seed in range(3)),
    ]:
        exact, found = optimum_or_none(problem, "extensive-form", risk), optimum_or_none(problem, "sddp", risk)
        assert (exact is None) == (found is None)
        kinds.add(found and "feasibility_cuts" in found.results.metrics)
        if found:
            assert found.objective.value == pytest.approx(exact.objective.value, rel=1e-7)
            assert not risk.is_neutral or mean_cost(found) == pytest.approx(exact.objective.value, rel=1e-7)
    assert kinds >= {None, True}


@pytest.mark.parametrize("seed", range(4))
def test_units_order_and_slack_bounds_do_not_move_the_optimum(seed):
    disguise = Disguise(seed, bounds=1e12, rows=1e10, decades=6, mixed=True, shuffle=True)
    found = solution(disguise.of(no_shortfall()), iterations=30)
    assert found.objective.value == pytest.approx(2790.4 * disguise.factor("cost"), rel=1e-7)


def drought(initial, inflows, *, loop_to=None, probability=None):
    def state(stage):
        water, hydro = stage.state("water", initial, upper=20), stage.variable("hydro", 4, 9)
        stage.require(water.after == water.before + stage.input("inflow") - hydro - stage.variable("spill"), "balance")
        stage.cost(9 - hydro)

    noises = [Noise({"inflow": each}, probability if len(each) > 1 else None) for each in inflows]
    return StagedLp(chain(noises, loop_to=loop_to), state, discount=0.7)


def test_with_no_policy_the_error_names_the_stage_that_cannot_be_met():
    assert solution(drought(6, [[4], [1, 9], [1, 9]]), iterations=9).objective.value > 0
    with pytest.raises(InfeasibleError, match=r"stage 3\b.*inflow = 1\).*'balance'"):
        solution(drought(5.999, [[4], [1, 9], [1, 9]]), iterations=9)


def test_an_outcome_that_cannot_happen_needs_no_cut_and_a_rare_one_does():
    never, rare = (
        solution(drought(6, [[4], [0, 9]], probability=[odds, 1 - odds]), iterations=5) for odds in (0, 1e-9)
    )
    assert (never.objective.value, rare.objective.value) == pytest.approx((0, 3))


def test_a_cycle_keeps_water_for_its_dry_season_or_has_no_policy():
    # The wet season may use 9, and must keep 4. The dry one then has 4 or 6.
    found = solution(drought(0, [[11], [0, 2]], loop_to=0), iterations=40)
    assert found.objective.value == pytest.approx((2 + 0.7 * 4) / (1 - 0.49), rel=1e-6)
    with pytest.raises(InfeasibleError):
        solution(drought(20, [[7], [0, 2]], loop_to=0), iterations=40)


def test_a_path_outside_the_tree_that_the_policy_cannot_meet_is_an_error():
    policy = solution(drought(6, [[4], [1, 9]]), iterations=5).policy
    paths = Paths({"node": np.array([[0, 1]]), "noise": np.array([[[4.0], [0.5]]]), "weight": np.ones((1, 2))})
    with pytest.raises(StudyError, match=r"stage 2\b.*inflow = 0.5.*slack variable"):
        policy.simulate(paths, np.random.default_rng(0))


def test_on_a_large_tree_the_run_says_that_feasibility_is_only_sampled():
    context = Context()
    solution(drought(20, [[0, 9, 12]] * 4 + [[4, 9, 12]] * 8), context=context, iterations=20)
    assert any("sampled paths" in note.text for note in context.notes)


def test_a_run_that_ends_on_another_keeps_to_its_feasibility_cuts():
    stored = {"long": solution(no_shortfall(), iterations=30).policy.results().arrays}
    first_stage = StagedLp(chain([Noise({"w": [50]})]), no_shortfall().stage)
    found = solution(first_stage, context=Context(stored_arrays=stored), end_on="long", iterations=1)
    assert found.objective.value == pytest.approx(2790.4)
