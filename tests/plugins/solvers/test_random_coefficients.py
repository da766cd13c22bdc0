"""Random coefficients on decisions, and random bounds, against twins that state each outcome as a node of its own."""

import numpy as np
import pytest

from tailrace import MeanCvar, Noise, StagedLp, StudyError
from tests.support.staged import chain, simulated, solution

STAGES, OUTCOMES = 3, 2


def plant(seed, *, integer=False):
    """The problem, and a function from each stage's outcomes to a twin in which no coefficient is random."""
    rng = np.random.default_rng(seed)
    values = [{name: rng.uniform(0.3, 1.6, OUTCOMES) for name in ("yield", "loss", "room")} for _ in range(STAGES)]

    def state(stage, given):
        stock = stage.state("stock", 1, upper=4 * given["room"])
        queue = stage.state("queue", 0.5, lower=-np.inf)
        made = stage.variable("made", 0 if integer else 0.1 * given["loss"], 5, integer=integer)
        bought, dumped, early = map(stage.variable, ("bought", "dumped", "early"))
        stage.require(queue.after == early)
        arrives = (given["yield"] + 0.2 * given["loss"]) * made + given["loss"] * queue.before + bought
        stage.require(stock.after == stock.before + arrives - 3.1 - dumped)
        stage.require(given["room"] * queue.after + made <= 4.3)
        stage.cost((1 + stage.index) * made + 0.21 * stock.after + 9 * bought + 0.1 * dumped + 1.37 * early)

    def twin(layers):
        """`layers` has, for each stage, the values at each of its equally likely nodes."""
        widths = [1, *map(len, layers)]
        moves = [np.full(widths[step : step + 2], 1 / widths[step + 1]) for step in range(len(layers))]
        process = chain([[Noise()] * len(layer) for layer in layers], moves)
        given = dict(
            zip((node.name for node in process.nodes), (own for layer in layers for own in layer), strict=True)
        )
        return StagedLp(process, lambda stage: state(stage, given[stage.node]))

    outcomes = [[{name: own[at] for name, own in each.items()} for at in range(OUTCOMES)] for each in values]
    return StagedLp(chain(list(map(Noise, values))), lambda stage: state(stage, stage.inputs)), twin, outcomes


@pytest.mark.parametrize("risk", [MeanCvar(), MeanCvar(0.4, 0.3)], ids=str)
@pytest.mark.parametrize("solver", ["sddp", "extensive-form"])
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_that_of_the_twin(seed, solver, risk):
    problem, twin, outcomes = plant(seed)
    exact = solution(twin(outcomes), "extensive-form", risk).objective.value
    settings = {"iterations": 40} if solver == "sddp" else {}
    assert solution(problem, solver, risk, **settings).objective.value == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_foresight_gives_each_paths_own_optimum(seed, integer):
    problem, twin, _ = plant(seed, integer=integer)
    paths, names = problem.process.scenarios(100), problem.process.nodes[0].noise.names
    exact = [
        solution(twin([[dict(zip(names, step, strict=True))] for step in path]), "extensive-form").objective.value
        for path in paths.inputs["noise"]
    ]
    assert simulated(problem, paths, "perfect-foresight")["cost"].sum(axis=1) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("solver", "settings"),
    [
        ("look-ahead", {}),
        ("look-ahead", {"scenarios": 3}),
        ("look-ahead", {"scenarios": 3, "recourse": "full"}),
        ("dual-reoptimisation", {"scenarios": 3, "paths": 2}),
    ],
)
def test_with_nothing_left_to_learn_a_rolling_horizon_is_optimal(solver, settings):
    problem, twin, outcomes = plant(0)
    known = [own[0] for own in outcomes]
    problem = StagedLp(chain([Noise({name: [value] for name, value in own.items()}) for own in known]), problem.stage)
    exact = solution(twin([[own] for own in known]), "extensive-form").objective.value
    costs = simulated(problem, problem.process.scenarios(1), solver, **settings)["cost"]
    assert costs.sum() == pytest.approx(exact, rel=1e-4)


def test_rounding_a_relaxed_plan_keeps_a_row_with_a_random_coefficient():
    def state(stage):
        units = stage.variable("units", upper=9, integer=True)
        stage.require(stage.input("size") * units <= 4)
        stage.reward(units)

    problem = StagedLp(chain([Noise({"size": [1.1, 1.5]})]), state)
    assert simulated(problem, problem.process.scenarios(2), "look-ahead", relax=True)["cost"].tolist() == [[-3], [-2]]


def test_a_coefficient_cannot_be_infinite():
    with pytest.raises(StudyError, match=r"'w'.*1e\+30"):
        StagedLp(
            chain([Noise({"w": [1e30]})]), lambda stage: stage.require(stage.input("w") * stage.variable("x") <= 1)
        )
