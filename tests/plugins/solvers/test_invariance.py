"""Every LP-based solver's optimum is invariant to units, ordering, non-binding bounds and unused penalties."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tailrace import Cap, InfeasibleError, MeanCvar
from tests.support.commitment import Commitment
from tests.support.disguises import Disguise, trading_problem
from tests.support.mdps import Arrays, random_arrays
from tests.support.staged import KNOWN, NEUTRAL, random_problem, solution

SDDP = {"iterations": 400, "stall_iterations": 120, "stall_tolerance": 1e-12, "check_paths": 0}
SOLVERS = {
    "extensive-form": ("extensive-form", {}),
    "sddp": ("sddp", SDDP),
    "sddp by HiGHS": ("sddp", SDDP | {"lp": "highs"}),
    "perfect-foresight": ("perfect-foresight", {"paths": 4}),
    "dual-reoptimisation": ("dual-reoptimisation", {"paths": 4, "penalty": "zero", "lp": "cold"}),
    "look-ahead": ("look-ahead", {}),
    "shared scenarios": ("look-ahead", {"scenarios": 4}),
    "scenarios by HiGHS": ("look-ahead", {"scenarios": 4, "recourse": "full", "lp": "highs"}),
}
WEIGHS_RISK = {"extensive-form", "sddp", "sddp by HiGHS", "shared scenarios", "scenarios by HiGHS"}
RISKS = st.sampled_from([NEUTRAL, MeanCvar(0.3, 0.2), MeanCvar(1, 0.5), MeanCvar(0.6, 0)])
SEEDS, SLACK = st.integers(0, 10**6), st.integers(6, 30).map(lambda power: 10.0**power)
PENALTIES = st.sampled_from([1e9, 1e7, 1e5])
DISGUISES = {
    "slack bounds": st.builds(Disguise, SEEDS, bounds=SLACK),
    "slack rows": st.builds(Disguise, SEEDS, rows=SLACK),
    "units": st.builds(Disguise, SEEDS, decades=st.just(9), mixed=st.booleans()),
    "order": st.builds(Disguise, SEEDS, shuffle=st.just(True)),
    "penalty": st.builds(Disguise, SEEDS, penalty=PENALTIES),
    "all at once": st.builds(Disguise, SEEDS, SLACK, SLACK, st.just(4), st.booleans(), st.just(True), PENALTIES),
}


def optimum(problem, solver, risk=NEUTRAL, **more):
    name, given_settings = SOLVERS[solver]
    return solution(problem, name, risk if solver in WEIGHS_RISK else NEUTRAL, **given_settings | more).objective.value


def assert_unmoved(problem, disguise, solver, risk):
    """SDDP is compared with the extensive form, and each other solver with its result on the plain problem."""
    plain = optimum(problem, "extensive-form" if solver.startswith("sddp") else solver, risk)
    found = optimum(disguise.of(problem), solver, risk) / disguise.factor("cost")
    if solver.startswith("sddp") and found != pytest.approx(plain, rel=1e-6, abs=1e-7):
        # A bound stalls until a rare path is drawn. One that is too high stays so, and still fails.
        longer = {"iterations": 3000, "stall_iterations": 3000}
        found = optimum(disguise.of(problem), solver, risk, **longer) / disguise.factor("cost")
    assert found == pytest.approx(plain, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("solver", "kind"),
    [
        pytest.param(solver, kind, marks=[pytest.mark.slow] * (kind != "all at once" or solver == "sddp by HiGHS"))
        for solver in SOLVERS
        for kind in DISGUISES
    ],
)
@settings(max_examples=8)
@given(data=st.data(), seed=SEEDS, make=st.sampled_from([trading_problem, random_problem]), risk=RISKS)
def test_staged_solvers(solver, kind, data, seed, make, risk):
    disguise = data.draw(DISGUISES[kind])
    if solver == "shared scenarios":
        # What the scenarios share follows from the rows as they are written. A slack in a lag's equation is a decision,
        # and a slack row is told from a real one by its size beside the inputs, which needs them in like units.
        disguise, make = replace(disguise, penalty=None, mixed=disguise.mixed and not disguise.rows), trading_problem
    assert_unmoved(make(seed), disguise, solver, risk)


@pytest.mark.parametrize("kind", DISGUISES)
@settings(max_examples=4)
@given(data=st.data())
def test_a_rule(kind, data):
    """A rule's objective is a simulated policy cost, so the problem must have no alternative optima."""
    problem, disguise = random_problem(data.draw(SEEDS)), data.draw(DISGUISES[kind])
    plain, found = (solution(each, "rule", paths=4).objective.value for each in (problem, disguise.of(problem)))
    assert found / disguise.factor("cost") == pytest.approx(plain, rel=1e-6)


@settings(max_examples=15)
@given(SEEDS, RISKS, PENALTIES)
def test_a_penalty_that_training_pays_and_the_optimum_does_not(seed, risk, penalty):
    problem = trading_problem(seed, tight=True)
    try:
        assert_unmoved(problem, Disguise(penalty=penalty), "sddp", risk)
    except InfeasibleError:
        assume(False)


@pytest.mark.parametrize("name", ["newsvendor", "perishable stock", "farmer", "Markov hydro", "endless from 10"])
@pytest.mark.parametrize("disguise", [Disguise(bounds=1e9), Disguise(bounds=1e15, rows=1e12, penalty=1e9)], ids=repr)
@pytest.mark.slow
def test_known_answers_and_their_policies(name, disguise):
    make, risk, known = KNOWN[name]
    solved = solution(disguise.of(make()), "sddp", risk, **SDDP | {"check_paths": 400})
    assert solved.objective.value == pytest.approx(known, rel=1e-6)
    simulated = solved.results.metrics["simulated_objective"]
    assert simulated.value == pytest.approx(known, rel=1e-4, abs=4 * simulated.standard_error)


def test_training_that_goes_out_to_a_slack_bound_makes_no_false_cut():
    """A very loose cost-to-go bound sends the first forward passes to 1e15, where values lose their last digits."""
    problem = Disguise(bounds=1e15).of(KNOWN["perishable stock"][0]())
    solved = solution(problem, "sddp", future_bound=-1e17, cut_selection=False, iterations=100, check_paths=0)
    assert solved.policy.results().arrays["cut_points"].max() > 1e14
    assert solved.objective.value == pytest.approx(-23.96, rel=1e-9)


@pytest.mark.parametrize("solver", ["extensive-form", "perfect-foresight", "look-ahead"])
@settings(max_examples=25)
@given(SEEDS, st.integers(3, 18), st.integers(3, 9), st.sampled_from(list(DISGUISES)[:4]), st.data())
def test_integer_answers_are_those_of_enumeration(solver, seed, big_m, shortage_cost, kind, data):
    commitment, disguise = Commitment(seed), data.draw(DISGUISES[kind])
    if disguise.decades:
        # A big M would otherwise pass 1e20.
        disguise, big_m = replace(disguise, decades=4), min(big_m, 10)
    found = optimum(disguise.of(commitment.problem(10.0**big_m, 10.0**shortage_cost)), solver)
    assert found / disguise.factor("cost") == pytest.approx(commitment.optimum(10.0**shortage_cost), rel=1e-7)


@cache
def capped_mdp(seed, risk):
    """A random MDP, a cap that binds or nearly does, and the optimum by SciPy."""
    arrays = random_arrays(seed)
    arrays.quantities["use"] = use = np.random.default_rng(seed).random(arrays.cost.shape)
    limit = arrays.least_mean(use) + 0.03
    caps = [(arrays.expected(use), limit)]
    if risk.is_neutral:
        return arrays, limit, arrays.least_mean(caps=caps)
    return arrays, limit, arrays.least_risk(risk.tail_weight, risk.tail_size, caps)


@pytest.mark.parametrize("solver", ["occupation-lp", "every-threshold", "cyclic-dp"])
@settings(max_examples=12)
@given(SEEDS, RISKS, SLACK, st.integers(-9, 9), st.integers(-9, 9), st.sampled_from([1e9, 1e3]))
def test_mdp_solvers(solver, seed, risk, slack, cost_power, use_power, penalty):
    """The MDP gains a slack cap and an action that is too dear to take. Its units and its actions' order change."""
    arrays, limit, known = capped_mdp(seed, risk)
    order = np.append(np.random.default_rng(seed).permutation(arrays.cost.shape[3]), 0)
    cost, use = arrays.cost[:, :, :, order], arrays.quantities["use"][:, :, :, order] * 10.0**use_power
    cost[:, :, :, -1] = penalty
    parts = (part[:, :, :, order] for part in (arrays.probability, arrays.allowed))
    mdp = Arrays(
        arrays.transition, arrays.next_state[:, :, :, order], cost * 10.0**cost_power, *parts, {"use": use}
    ).mdp()
    for cap in (limit, slack):
        mdp = mdp.with_cap(Cap("use", cap * 10.0**use_power, quantity="use"))
    found = solution(mdp, solver, risk, tie_break=0).objective.value
    assert found / 10.0**cost_power == pytest.approx(known, rel=1e-6, abs=1e-6)
