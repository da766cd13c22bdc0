"""Risk measures beyond mean-CVaR: their weights, and the solvers that take them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import logsumexp

import tailrace
from tailrace import Context, MeanCvar, Noise, RiskMeasure, StagedLp, StagedProcess, testing
from tests.support.staged import solution
from tests.support.studies import built_in


def measure(name, **settings):
    return built_in(name, **settings).risk(Context())


def dam(scale=1.0):
    def state(stage):
        water, price = stage.state("water", 50, upper=80), scale * (3, 2, 2.5)[stage.index]
        hydro, spill, short = map(stage.variable, ("hydro", "spill", "short"))
        cheap, dear = stage.variable("cheap", upper=20), stage.variable("dear", upper=20)
        stage.require(water.after == water.before + stage.input("inflow") - hydro - spill)
        stage.require(hydro + cheap + dear + short == 70)
        stage.cost(price * cheap + 2.5 * price * dear + 20 * scale * short)

    later = Noise({"inflow": [0, 25, 45, 90]}, [0.1, 0.2, 0.3, 0.4])
    return StagedLp(StagedProcess.chain([Noise({"inflow": [35]}), later, later]), state)


@pytest.mark.parametrize("solver", ["sddp", "extensive-form"])
@pytest.mark.parametrize(
    ("name", "settings", "optimum"),
    [
        ("entropic", {"gamma": 0}, 131.4375),
        ("entropic", {"gamma": 1e-14}, 131.4375),
        ("entropic", {"gamma": 0.005}, 213.956530),
        ("entropic", {"gamma": 0.05}, 532.898084),
        ("cvar-mixture", {"weights": [0.6, 0.4], "alphas": [0.5, 0.15]}, 356.911111),
        ("cvar-mixture", {"weights": [0.1, 0.6, 0.3], "alphas": [0.15, 0.5, 0.15]}, 356.911111),
        ("chi-squared", {"radius": 0.15}, 197.421168),
        ("chi-squared", {"radius": 0.6}, 433.188151),
    ],
)
def test_known_optima(solver, name, settings, optimum):
    assert solution(dam(), solver, measure(name, **settings)).objective.value == pytest.approx(optimum, abs=2e-5)


@pytest.mark.parametrize("solver", ["sddp", "extensive-form"])
@pytest.mark.parametrize("scale", [1e-5, 1e7])
def test_the_entropic_policy_has_that_value_over_whole_paths_in_any_money(solver, scale):
    problem = dam(scale)
    paths = problem.process.scenarios(99)
    trajectories = solution(problem, solver, measure("entropic", gamma=0.05 / scale)).policy.simulate(
        paths, Context().rng
    )
    value = logsumexp(0.05 * trajectories.total / scale, b=paths.inputs["probability"]) / 0.05
    assert value == pytest.approx(532.898084, rel=1e-6)


@pytest.mark.parametrize(
    ("risk", "weights"),
    [
        (measure("entropic", gamma=1), [0.0991105, 0.0729214, 0.8082305, 0.0197377]),
        (measure("chi-squared", radius=0.5), [0.2267731, 0.1577423, 0.5958040, 0.0196806]),
    ],
    ids=str,
)
def test_published_weights_and_none_for_what_cannot_happen(risk, weights):
    found = risk.weights(np.array([5.0, 4, 6, 2, 1e9]), np.array([0.1, 0.2, 0.3, 0.4, 0]))
    assert found == pytest.approx([*weights, 0], abs=1e-5)


@given(
    st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 9)), min_size=2, max_size=7),
    st.sampled_from([0.05, 0.3, 0.7, 2]),
)
def test_chi_squared_is_no_worse_than_a_general_optimiser(atoms, radius):
    costs, probabilities = np.array(atoms, float).T
    probabilities /= probabilities.sum()
    weights = measure("chi-squared", radius=radius).weights(costs, probabilities)
    assert (weights.min() >= 0, weights.sum()) == (True, pytest.approx(1))
    assert np.linalg.norm(weights - probabilities) <= radius + 1e-12
    rows = [
        {"type": "eq", "fun": lambda q: q.sum() - 1},
        {"type": "ineq", "fun": lambda q: radius**2 - ((q - probabilities) ** 2).sum()},
    ]
    other = minimize(lambda q: -q @ costs, probabilities, bounds=[(0, 1)] * len(costs), constraints=rows)
    assert not other.success or weights @ costs >= -other.fun - 1e-3


def objective(risk):
    class Own(tailrace.Objective):
        """An author's."""

        name = "own"

        def risk(self, context):
            return risk()

    return Own


def made_of(weights, **more):
    return type("Mine", (RiskMeasure,), {"weights": lambda self, z, p: weights(z, p), **more})


def tilted(z, p):
    return p * np.exp(z - z.max()) / (p @ np.exp(z - z.max()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("risk", "message"),
    [
        (made_of(lambda z, p: 2 * p), "probability for each"),
        (made_of(lambda z, p: p[1:]), "probability for each"),
        (made_of(tilted), "do not agree with its value, or it is not convex"),
        (made_of(lambda z, p: p, value=lambda self, z, p: z.max()), "do not agree with its value"),
        (made_of(lambda z, p: np.arange(len(z)) == np.argsort(z)[len(z) // 2]), "not convex"),
        (made_of(lambda z, p: p, value=lambda self, z, p: p @ z - 1), "below the mean"),
        (made_of(lambda z, p: np.arange(len(z)) == z.argmax(), is_neutral=True), "is not the mean"),
    ],
)
def test_a_faulty_measure_fails_its_check_and_stops_a_study(risk, message):
    with pytest.raises(testing.ConformanceError, match=message):
        testing.check_objective(objective(risk)())
    with pytest.raises(tailrace.StudyError, match=message):
        tailrace.run(
            "hydrothermal-demo", cases=["neutral"], overrides={"objective.use": "own"}, plugins=[objective(risk)]
        )


def test_the_check_finds_an_exponential_that_overflows():
    plain = made_of(lambda z, p: p * np.exp(z) / (p @ np.exp(z)), value=lambda self, z, p: np.log(p @ np.exp(z)))
    with pytest.raises(testing.ConformanceError, match=r"gives .*nan"):
        testing.check_objective(objective(plain)())


@pytest.mark.parametrize(
    ("study", "case", "message"),
    [
        (
            "reservoir-demo",
            "neutral",
            "MDP.*'entropic'.* mean, mean-cvar",
        ),
        ("microgrid-demo", "stochastic", "'look-ahead'.*'entropic'.* extensive-form, sddp"),
    ],
)
def test_other_solvers_refuse_by_name(study, case, message):
    with pytest.raises(tailrace.StudyError, match=message):
        tailrace.run(study, cases=[case], overrides={"objective": {"use": "entropic", "gamma": 1}})


def test_a_mixture_with_one_tail_is_mean_cvar_which_they_take():
    assert measure("cvar-mixture", weights=[0.25, 0.75], alphas=[0.1, 1]) == MeanCvar(0.25, 0.1)


def test_cuts_are_not_reused_under_a_measure_with_the_same_name_and_other_numbers():
    def worst(share):
        return made_of(lambda z, p: (1 - share) * p + share * (np.arange(len(z)) == z.argmax()))()

    context = Context(stored_arrays={"a": solution(dam(), risk=worst(0.5), iterations=3).policy.results().arrays})
    built_in("sddp", start_from="a").check(dam(), worst(0.5), context)
    with pytest.raises(tailrace.StudyError, match="no cuts"):
        built_in("sddp", start_from="a").check(dam(), worst(0.4), context)
