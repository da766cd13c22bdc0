import sqlite3
from contextlib import closing

import pytest

import tailrace
from tailrace._runner import execute
from tests.support import toy

SEARCH = 'use = "tune"\nstart = { system.x = 0.9 }\nsteps = 60\n'


def test_it_finds_the_least_cost_through_noise_and_reports_on_other_paths():
    search = toy.run(SEARCH, overrides={"system.path_noise": 0.2}).searches["base"]
    assert search.chosen.parameters == {"system.x": pytest.approx(0.3, abs=0.08)}
    assert [trial.training for trial in search.trials] == [False, *[True] * 120, False]
    costs = [trial.runs[0].estimates["monte-carlo.cost"] for trial in search.trials]
    assert [cost.sampled_on for cost in costs[:4]] == ["", "batch 1", "batch 1", "batch 2"]
    assert [len(cost.samples) for cost in (costs[1], costs[-1])] == [10, 50]
    with closing(sqlite3.connect("tailrace.db")) as store:
        assert store.execute("SELECT count(*), sum(training) FROM trials").fetchone() == (122, 120)


@pytest.mark.parametrize("by", ["monte-carlo.unserved_cvar", "monte-carlo.unserved_bpoe_1_5"])
def test_it_tunes_a_tail_within_its_bounds(by):
    evaluator = {"use": "monte-carlo", "paths": 200, "thresholds": {"unserved": [1.5]}}
    overrides = {"system.path_noise": 0.2, "evaluators": [evaluator], "search.by": by, "search.highest": 0.95}
    search = toy.run(SEARCH, overrides=overrides | {"search.steps": 30}).searches["base"]
    assert 0.92 < search.chosen.parameters["system.x"] <= 0.95


def test_the_order_of_its_keys_does_not_matter():
    one, other = (
        toy.run(f'use = "tune"\nstart = {{ {keys} }}\nsteps = 3', store=f"{keys[7]}.db").searches["base"]
        for keys in ("system.x = 0.9, system.y = 0.1", "system.y = 0.1, system.x = 0.9")
    )
    assert one.chosen.parameters == other.chosen.parameters


def test_it_resumes_where_it_was_interrupted(monkeypatch):
    whole = toy.run(SEARCH, overrides={"search.steps": 8}, store="whole.db").searches["base"]
    solve, calls = execute._solve_and_evaluate, iter(range(9))

    def interrupted(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return solve(*arguments)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(execute, "_solve_and_evaluate", interrupted) or toy.run(SEARCH, overrides={"search.steps": 8})
    resumed = toy.run(SEARCH, overrides={"search.steps": 8}).searches["base"]
    assert [trial.runs[0].reused for trial in resumed.trials] == [True] * 9 + [False] * 9
    assert resumed.chosen.parameters == whole.chosen.parameters


def test_sizes_scale_the_nudge_and_the_rate_and_a_tiny_nudge_is_pointed_out():
    def search(**settings):
        overrides = {f"search.{key}": value for key, value in (settings | {"steps": 8}).items()}
        return toy.run(SEARCH, overrides=overrides).searches["base"]

    tiny, sized = search(nudge=0.001, rate=0.002), search(nudge=0.001, rate=0.002, sizes={"system.x": 100})
    assert "sizes" in tiny.reason
    assert "sizes" not in sized.reason
    assert sized.chosen.parameters == pytest.approx(search().chosen.parameters, abs=2e-3)


def test_it_stays_within_a_settings_own_range():
    search = toy.run('use = "tune"\nstart = { system.x = 99.99 }\nsteps = 9\nby = "monte-carlo.unserved"').searches[
        "base"
    ]
    assert max(trial.parameters["system.x"] for trial in search.trials) == 100


def test_it_keeps_off_a_limit_that_is_excluded():
    search = toy.run('use = "tune"\nstart = { system.share = 0.02 }\nsteps = 9').searches["base"]
    assert min(trial.parameters["system.share"] for trial in search.trials) == 0.001


def test_it_tunes_whole_numbers():
    search = toy.run('use = "tune"\nstart = { system.units = 11 }\nsteps = 100').searches["base"]
    tried = [trial.parameters["system.units"] for trial in search.trials]
    assert {type(units) for units in tried} == {int}
    assert (min(tried) >= 0, search.chosen.parameters) == (True, {"system.units": 3})


@pytest.mark.parametrize("highest", [0.9996, 1.0])
def test_each_setting_keeps_to_its_own_bounds_after_rounding(highest):
    search = f"""use = "tune"
start = {{ system.x = 0.9, evaluators.monte-carlo.alpha = 0.99 }}
lowest = {{ system.x = 0.8504, evaluators.monte-carlo.alpha = 0.9 }}
highest = {{ evaluators.monte-carlo.alpha = {highest} }}
steps = 12
"""
    tried = [trial.parameters for trial in toy.run(search).searches["base"].trials]
    assert min(each["system.x"] for each in tried) == 0.8504
    assert max(each["evaluators.monte-carlo.alpha"] for each in tried) == highest
    assert min(each["evaluators.monte-carlo.alpha"] for each in tried) >= 0.9


@pytest.mark.parametrize("name", ["sizes", "lowest", "highest"])
def test_a_key_that_is_not_tuned_is_refused(name):
    with pytest.raises(tailrace.StudyError, match=f"{name} .*'system.y'"):
        toy.run(SEARCH + f"{name} = {{ system.y = 1 }}\n")


def test_a_start_is_refused_between_bounds_that_cross():
    with pytest.raises(tailrace.StudyError, match=r"start .*lowest .*highest"):
        toy.run(SEARCH + "lowest = 1.0\nhighest = 0.9\n")


def test_a_list_of_values_is_refused_and_not_passed_over():
    with pytest.raises(tailrace.StudyError, match=r"\bover\b.*\bstart\b"):
        toy.run(SEARCH + "over = { system.x = [0.1, 0.2] }\n")
