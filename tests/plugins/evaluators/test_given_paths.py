"""Policies on paths from a table, and on validation scenarios."""

import json
from pathlib import Path

import pytest

import tailrace
from tailrace import Noise, Quantity, StagedLp, StudyError
from tests.support.staged import chain, endless_hydro, markov_hydro, newsvendor

ROWS = ["dry,1,10", "dry,2,0", "wet,1,10", "wet,2,30.5"]


class Wind(tailrace.System):
    """Buys what the wind does not give."""

    name, takes, form = "wind", None, StagedLp

    def build(self, process, context):
        def state(stage):
            bought = stage.variable("bought")
            stage.require(bought + stage.input("wind") >= 40)
            stage.cost((1 + stage.index) * bought)
            stage.report("wind", stage.input("wind"))

        return StagedLp(chain([Noise({"wind": [5, 25]})] * 2, unit="MW"), state, {"wind": Quantity("MW", kind="level")})


def on_table(text, system='use = "wind"', **overrides):
    Path("paths.csv").write_text(text)
    Path("study.toml").write_text(f'[system]\n{system}\n[[evaluators]]\nuse = "given-paths"\npath = "paths.csv"\n')
    (run,) = tailrace.run("study.toml", plugins=[Wind], overrides={"solver.iterations": 20} | overrides)
    return run


@pytest.mark.parametrize(
    "lines",
    [
        ["path,stage,wind", *ROWS],
        ["Path,Stage,Wind (MW)", *ROWS[::-1]],
        ["path;stage;wind_gw", "dry;1;0,01", "wet;2;0,0305", "wet;1;0,01", "dry;2;0"],
    ],
)
def test_each_path_has_its_own_cost_whatever_the_order_units_or_decimal_mark(lines):
    run = on_table("\n".join(lines))
    table = run.tables["given-paths.by_path"].columns
    assert (table["path"], table["cost"]) == (["dry", "wet"], pytest.approx([110, 49]))
    assert table["wind"] == pytest.approx([5, 20.25])
    assert run.metrics["given-paths.cost"] == pytest.approx(79.5)


def test_one_path_will_do():
    assert on_table("\n".join(["path,stage,wind", *ROWS[:2]])).metrics["given-paths.cost"] == pytest.approx(110)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["path,stage,wnd", *ROWS], "'wnd'.*'wind'"),
        (["path,step,wind", *ROWS], "column 'step'"),
        (["path,wind", "a,1"], "no column 'stage'"),
        (["path,stage,wind,wind (GW)", "a,1,1,1"], "repeats 'wind'"),
        (["path,stage,wind"], "no rows"),
        (["path,stage", "a,1", "a,2"], "path a, stage 1: .*'wind'"),
        (["path,stage,wind", *ROWS[:3]], "path wet .*1 .* 2"),
        (["path,stage,wind", *ROWS, "wet,3,1"], "path wet .*3 .* 2"),
        (["path,stage,wind", *ROWS, "wet,2,1"], "line 6, column 'stage': '2'.*twice"),
        (["path,stage,wind", "a,0,1", "a,1,1"], "line 2, column 'stage': '0'"),
        (["path,stage,wind", *ROWS[:3], "wet,2,"], "path wet, stage 2: .*'wind'"),
        (["path,stage,wind", *ROWS[:3], "wet,2,calm"], "line 5, column 'wind': 'calm'"),
        (["path,stage,wind,node", "a,1,1,stage 2", "a,2,1,stage 2"], "path a, stage 1: .*stage 2"),
    ],
)
def test_a_wrong_table_is_refused_before_anything_is_solved(lines, message):
    with pytest.raises(StudyError, match=f"paths.csv.*{message}"):
        on_table("\n".join(lines))


def from_file(problem, **more):
    Path("model.sof.json").write_text(json.dumps(tailrace.as_stochoptformat(problem) | more))
    return 'use = "stochoptformat"\npath = "model.sof.json"'


def test_a_graph_that_branches_needs_its_nodes_named():
    system, header = from_file(markov_hydro()), "path,stage,inflow,factor,node"
    nodes = ["stage 1", '"stage 2, Markov state 2"', '"stage 3, Markov state 1"']
    with pytest.raises(StudyError, match=r"path a, stage 1: .*branches"):
        on_table("\n".join([header, *(f"a,{at},0,1," for at in (1, 2, 3))]), system)
    run = on_table("\n".join([header, *(f"a,{at},150,1,{node}" for at, node in enumerate(nodes, 1))]), system)
    assert (run.metrics["given-paths.cost"], [note for note in run.notes if note.warning]) == (0, [])
    run = on_table("\n".join([header, *(f"a,{at},150,1,{nodes[0]}" for at in (1, 2, 3))]), system)
    assert any(note.warning and "from stage 1 to stage 1" in note.text for note in run.notes)


def validated(problem, scenarios):
    system = from_file(problem, validation_scenarios=scenarios)
    Path("study.toml").write_text(f'[system]\n{system}\n[[evaluators]]\nuse = "given-paths"\n')
    return tailrace.run("study.toml", overrides={"solver.iterations": 20})["base"].tables["given-paths.by_path"].columns


def test_validation_scenarios_may_leave_the_support():
    scenarios = [[{"node": "stage 1"}, {"node": "stage 2", "support": {"demand": demand}}] for demand in (0.5, 9)]
    stock = 1 + validated(newsvendor(), scenarios)["cost"][0]
    assert 2 <= stock <= 3
    assert validated(newsvendor(), scenarios)["cost"] == pytest.approx([stock - 1, -stock])
    with pytest.raises(StudyError, match=r"the validation scenarios: path 1, stage 2: .*'stage 3'"):
        validated(newsvendor(), [[{"node": "stage 1"}, {"node": "stage 3"}]])
    with pytest.raises(StudyError, match="no validation scenarios"):
        validated(newsvendor(), [])


def test_round_a_cycle_paths_have_any_length_and_no_discount():
    dry = {"node": "stage 1", "support": {"inflow": 0, "demand": 7}}
    table = validated(endless_hydro(5), [[dry], [dry] * 300])
    assert (table["stages"], table["cost"]) == ([1, 300], pytest.approx([7, 2100]))


def test_the_inputs_of_an_autoregression_are_given_as_values():
    overrides = {"input.stages": 2, "input.scored_stages": 2, "solver.iterations": 2}
    names = (
        tailrace.run("hydrothermal-demo", cases=["neutral"], overrides=overrides).runs[0].settings["input"]["series"]
    )
    rows = [f"a,{stage}" + f",{100 * stage}" * len(names) for stage in (1, 2)]
    Path("paths.csv").write_text("\n".join([",".join(["path", "stage", *names]), *rows]))
    overrides["evaluators"] = [{"use": "given-paths", "path": str(Path("paths.csv").absolute())}]
    (run,) = tailrace.run("hydrothermal-demo", cases=["neutral"], overrides=overrides)
    assert run.metrics["given-paths.inflow"] == pytest.approx(300 * len(names))
