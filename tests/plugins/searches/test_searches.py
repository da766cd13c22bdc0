"""The built-in searches, on a system whose best settings are known."""

import re
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tailrace
from tests.support import toy
from tests.support.studies import SMALL, built_in, write_study
from tests.support.writing import a_run


def search(text, top="", **system):
    return toy.run(text, top, system, progress=False).searches["base"]


def explore(component, metrics):
    """A search's trials and verdict, given a function from settings to each metric's samples."""
    exploration, trials, answers = component.explore(), [], None
    try:
        while True:
            answers = [
                tailrace.Trial(
                    proposal,
                    [
                        a_run(
                            estimates={
                                name: tailrace.Metric(np.mean(row), samples=row)
                                for name, row in metrics(proposal).items()
                            }
                        )
                    ],
                )
                for proposal in exploration.send(answers)
            ]
            trials += answers
    except StopIteration as stop:
        return trials, stop.value


def test_a_grid_tries_every_combination_in_order_with_keys_quoted_or_not():
    found = search('use = "grid"\nover = { system.y = [0.5, 0.9], "system.x" = [0.0, 0.4, 1.0] }', penalty=1)
    assert [tuple(trial.parameters.values()) for trial in found.trials] == list(product([0.5, 0.9], [0, 0.4, 1]))
    assert found.chosen.parameters == {"system.y": 0.5, "system.x": 0.4}
    assert "lowest monte-carlo.cost of 6 tried: 10.01 EUR" in found.reason


def test_any_metric_can_judge_in_either_direction_and_an_edge_is_pointed_out():
    most = search(toy.grid(4) + '\nby = "monte-carlo.unserved"\nmaximise = true')
    least = search(toy.grid(4) + '\nby = "monte-carlo.unserved"')
    assert (most.chosen.parameters["system.x"], least.chosen.parameters["system.x"]) == (0, 0.75)
    assert "system.x is the highest" in least.reason


def test_settings_that_cannot_be_told_apart_are_named():
    found = search('use = "grid"\nover = { "system.x" = [0.29, 0.31, 5.0] }', path_noise=1)
    (tied,) = {0.29, 0.31} - {found.chosen.parameters["system.x"]}
    assert f"(system.x = {tied})" in found.reason
    assert "5.0" not in found.reason


def test_a_difference_that_paths_alone_would_show_is_not_claimed_when_trees_disagree():
    grid = 'use = "grid"\nover = { "system.x" = [0.3, 0.4] }'
    assert "(system.x = " not in search(grid, path_noise=0.001, tree_noise=5).reason
    assert "(system.x = " in search(grid, "replications = 4", path_noise=0.001, tree_noise=5).reason


@settings(max_examples=25)
@given(st.floats(0, 1), st.integers(0, 8))
def test_refining_closes_in_on_the_dip(bottom, rounds):
    component = built_in("refine", over={"x": [0.0, 0.25, 0.5, 1.0]}, by="m", cost="m", rounds=rounds)
    trials, verdict = explore(component, lambda proposal: {"m": [abs(proposal["x"] - bottom)]})
    assert abs(verdict.chosen.parameters["x"] - bottom) <= 0.26 / 2**rounds
    assert len({trial.parameters["x"] for trial in trials}) == len(trials) <= component.most_trials()


def test_whole_numbers_stay_whole_and_ratios_can_be_halved():
    whole = search('use = "refine"\nover = { "system.x" = [0, 8, 16] }\nrounds = 9', y=5.2)
    assert [trial.parameters["system.x"] for trial in whole.trials] == [0, 8, 16, 4, 12, 2, 6, 5, 7]
    assert "whole numbers" in whole.reason
    ratios = search('use = "refine"\nover = { "system.x" = [0.01, 100.0] }\nrounds = 1\ngeometric = true')
    assert ratios.trials[2].parameters == {"system.x": 1}


ALGORITHM = (
    'use = "largest-alpha"\nlargest = "system.y"\nrounds = 1\nover = { system.y = [0.9, 0.1, 0.3, 0.7], system.x '
    "= [0.0, 0.2, 0.4, 0.6, 0.8] }\n"
)


def test_algorithm_1_stops_at_the_first_that_is_worse_than_the_reference():
    found = search(ALGORITHM, penalty=1, path_noise=0.001)
    assert found.chosen.parameters == {"system.y": 0.3, "system.x": 0.3}
    assert list(dict.fromkeys(trial.parameters["system.y"] for trial in found.trials)) == [0.1, 0.3, 0.7]
    assert re.search(r"\(system.y = 0.7, system.x = 0.7\)\D* 1,", found.reason)


def test_algorithm_1_with_a_tolerance_wants_proof_of_being_no_worse():
    assert search(ALGORITHM + "tolerance = 0.11", penalty=1).chosen.parameters["system.y"] == 0.9
    assert search(ALGORITHM + "tolerance = 0.09", penalty=1).chosen.parameters["system.y"] == 0.3


def test_algorithm_1_pairs_its_test():
    shared = 100 * np.random.default_rng(0).normal(size=40)
    wobble = np.tile([1, -1], 20)
    component = built_in("largest-alpha", over={"a": [1, 2, 3], "b": [0]}, largest="a", by="m", cost="m", rounds=0)
    excess = {1: 0, 2: wobble + 0.1, 3: wobble + 1}
    _, verdict = explore(component, lambda proposal: {"m": shared + excess[proposal["a"]]})
    assert verdict.chosen.parameters["a"] == 2


TARGET = 'use = "target"\nby = "monte-carlo.unserved"\nover = { "system.x" = [0.0, 0.5, 1.0] }\n'


def test_a_target_is_met_at_the_least_cost_and_noise_costs_a_margin():
    exact, noisy = (search(TARGET + "limit = 2.4\nrounds = 8", path_noise=noise) for noise in (0, 1))
    assert 0.65 <= exact.chosen.parameters["system.x"] <= 0.653
    assert noisy.chosen.runs[0].metrics["monte-carlo.unserved"] < 2
    assert "on average" in noisy.reason


def test_a_target_out_of_reach_chooses_nothing_and_a_floor_works_too():
    result = toy.run(TARGET + "limit = 0.5")
    assert result.searches["base"].chosen is None
    assert "monte-carlo.unserved at most 0.5" in str(result)
    with pytest.raises(KeyError, match=r"\(system.x = 1.0\)"):
        result["base"]
    assert search(TARGET + "limit = 4\nmaximise = true").chosen.parameters == {"system.x": 0}


def test_the_stated_confidence_holds_for_the_choice_among_many():
    rng = np.random.default_rng(0)
    component = built_in("target", over={"x": list(range(10))}, by="m", cost="c", limit=0, confidence=0.8)

    def just_misses(proposal):
        return {"m": 1e-9 + rng.normal(size=8), "c": [proposal["x"]]}

    assert 0.1 < np.mean([explore(component, just_misses)[1].chosen is not None for _ in range(300)]) < 0.24


def test_a_target_says_what_it_costs_and_counts_the_cheaper_near_misses():
    component = built_in("target", over={"x": [0, 1, 2, 3, 4, 5]}, by="m", cost="c", limit=2, rounds=0)
    surely, nearly = np.linspace(0, 1, 40), np.linspace(-8, 11.8, 40)
    shortfalls = [surely + 5, nearly, nearly, surely, nearly, surely]
    reason = explore(component, lambda at: {"m": shortfalls[at["x"]], "c": [40 + 3 * at["x"]]})[1].reason
    assert " 22.5 %" in reason
    assert re.search(r"on average[^.]*: 2\.", reason)


def test_a_bound_that_rests_on_few_events_is_doubted():
    component = built_in("target", over={"x": [1]}, by="m", cost="m", limit=2.4)
    assert " 1 of the 50 " in explore(component, lambda proposal: {"m": [9] + [0] * 49})[1].reason


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('use = "refine"\nover = { system.x = [0, 1], system.y = [0, 1] }', "refine .*over has 2"),
        ('use = "refine"\nover = { system.x = ["a", "b"] }', "system.x .*two numbers"),
        ('use = "refine"\nover = { system.x = [0, 1] }\ngeometric = true', "geometric .*system.x"),
        ('use = "largest-alpha"\nover = { system.x = [0, 1] }', "largest .*'objective.alpha'"),
        ('use = "target"\nover = { system.x = [0, 1] }\nlimit = 1', "search.by: .*missing"),
    ],
)
def test_a_search_that_cannot_work_is_refused(text, message):
    with pytest.raises(tailrace.StudyError, match=message):
        search(text)


def test_of_equally_good_trials_the_cheapest_is_chosen_and_units_must_agree():
    found = search('use = "grid"\nby = "monte-carlo.unserved"\nover = { system.y = [0.4, 0.0, 0.2] }')
    assert found.chosen.parameters == {"system.y": 0}
    with pytest.raises(tailrace.StudyError, match=r"a/year .* b/year"):
        tailrace.run(write_study(SMALL + '[search]\nuse = "grid"\nover = { system.cost_unit = ["a", "b"] }'))
