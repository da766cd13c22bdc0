"""Arrays of expressions do what NumPy does with their values, and a stage's blocks count toward loss of load."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tailrace import Cap, Expression, ExpressionArray, Noise, Quantity, Stage, StagedLp, StagedProcess, StudyError
from tests.support.lakes import on_tree
from tests.support.staged import solution

MATRIX, WEIGHTS = np.array([[1.0, 0, -2], [0, 0, 0], [0.5, 3, 1], [0, 4, 0]]), np.array([2.0, -1])
OPERATIONS = {
    "sparse @": lambda x, y, s, w: sparse.csr_array(MATRIX) @ x - 1,
    "old sparse @": lambda x, y, s, w: sparse.coo_matrix(MATRIX) @ y,
    "dense @": lambda x, y, s, w: MATRIX @ x @ WEIGHTS,
    "@ sparse": lambda x, y, s, w: x.T @ sparse.csc_array(MATRIX.T),
    "dot": lambda x, y, s, w: MATRIX[0] @ y + w @ x[1],
    "broadcast": lambda x, y, s, w: 2 - x * WEIGHTS + y[:, None] / 4 + s,
    "scalar first": lambda x, y, s, w: s * WEIGHTS + (s - x) + (WEIGHTS - s),
    "inputs": lambda x, y, s, w: (w + 1) * x * 3,
    "index": lambda x, y, s, w: x[[2, 0, 2], ::-1][..., 0] + y[np.array([True, False, True])].sum(),
    "sums": lambda x, y, s, w: np.sum(x, axis=0) + x.sum(axis=-1)[:2] - x.sum(),
    "nothing": lambda x, y, s, w: x[:0].sum(axis=0) + np.zeros((2, 0)) @ y[:0] + w,
    "join": lambda x, y, s, w: np.concatenate([x + y[:, None], np.ones((1, 2))]).reshape(2, -1),
    "stack": lambda x, y, s, w: np.stack([y, 2 * y + s]).T - x,
    "stack across": lambda x, y, s, w: np.stack([y, 2 * y + s], axis=-1) - np.stack([x, 3 * x], 1)[:, 1],
    "pandas": lambda x, y, s, w: pd.Series(MATRIX[2]) * y,
    "repeats": lambda x, y, s, w: x + x - 0.5 * x,
}


@pytest.mark.parametrize("name", OPERATIONS)
@given(st.integers(0, 2**32))
def test_each_operation_agrees_with_numpy(name, seed):
    stage, rng = Stage("one", 0, 0, ["a", "b"]), np.random.default_rng(seed)
    made = OPERATIONS[name](
        stage.variable_array("x", [3, 2]), stage.variable_array("y", [3]), stage.variable("s"), stage.input_array("ab")
    )
    values, inputs = np.append(rng.normal(size=10), 1), np.append(rng.normal(size=2), 1)
    expected = OPERATIONS[name](values[:6].reshape(3, 2), values[6:9], values[9], inputs[:2])
    assert isinstance(made, ExpressionArray if np.ndim(expected) else Expression)
    elements = ExpressionArray.of(made).elements()
    found = [sum(by * values[symbol] * inputs[noise] for (symbol, noise), by in own.terms.items()) for own in elements]
    assert np.reshape(found, ExpressionArray.of(made).shape) == pytest.approx(expected)


def town(stage):
    """Two nodes, whose loads peak in a block of 10 hours."""
    hours = np.array([10.0, 30, 128])
    stage.blocks(hours)
    fuel = stage.state_array("fuel", [["north", "south"]], [9000, 9000])
    made = stage.variable_array("made", [["north", "south"], 3], upper=np.array([[9.0], [20]]))
    short = stage.variable_array("short", [2, 3])
    load = np.array([[1.0, 0.8, 0.5], [1, 1, 1]]) * stage.input("load")
    price = stage.require(made + short == load, "demand")
    stage.require(fuel.after == fuel.before - made @ hours)
    stage.require(made <= np.inf)
    stage.cost((made + 50 * short) * hours)
    stage.report("short", short * hours)
    stage.report(["north", "south"], price / 168)


def towns(state=town):
    quantities = {"short": Quantity("MWh", kind="shortfall")} | dict.fromkeys(
        ("north", "south"), Quantity("", kind="level")
    )
    return StagedLp(StagedProcess.chain([Noise({"load": [8, 10, 12]})] * 2), state, quantities)


@pytest.mark.parametrize("solver", ["sddp", "extensive-form", "look-ahead", "perfect-foresight"])
def test_loss_of_load_counts_the_blocks(solver):
    problem = towns()
    assert problem.states == ["fuel[north]", "fuel[south]"]
    found = solution(problem, solver)
    made = found.policy.simulate(problem.process.scenarios(9), np.random.default_rng(0))
    assert made.lost_hours[:, 1].tolist() == [0, 10, 40] * 3
    assert made.values["north"][:3, 1] == pytest.approx(1 + 49 * np.array([0, 10, 40]) / 168)
    if solver == "sddp":
        tree = on_tree(found)
        assert (tree["loss_of_load_hours"], tree["loss_of_load_probability"]) == pytest.approx((100 / 3, 50 / 3 / 168))
        assert tree["short"] == pytest.approx(2 * (10 + 30 + 18) / 3)


def test_so_does_a_cap_on_its_probability():
    def with_diesel(stage):
        stage.blocks([10, 30])
        short, diesel = stage.variable_array("short", [2]), stage.variable_array("diesel", [2])
        stage.require(short + diesel >= np.array([7, 1]))
        stage.cost(short + 3 * diesel)
        stage.report("short", short)

    problem = StagedLp(StagedProcess.chain([Noise()]), with_diesel, {"short": Quantity("", kind="shortfall")})
    tree = on_tree(solution(problem.with_cap(Cap("rare", 0.3)), "extensive-form"))
    assert (tree["cost"], tree["rare.used"]) == pytest.approx((7 + 3, 0.25))


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda stage, x: x * x, r"'x\[0, a\]'.*'x\[0, a\]'.*linear"),
        (lambda stage, x: x + np.ones(3), r"\(3, 2\).*\(3,\)"),
        (lambda stage, x: np.ones((2, 2)) @ x, "@ cannot multiply"),
        (lambda stage, x: x <= 1, "stage.require"),
        (lambda stage, x: x * np.array([1, np.nan]), "not nan"),
        (lambda stage, x: stage.require(x * np.array([1, np.inf]) <= 1), "infinite coefficient"),
        (lambda stage, x: stage.require(stage.require(x <= 1) >= 0), "constraint.*dual"),
        (lambda stage, x: stage.variable_array("y", [2], lower=[0, 3], upper=2), r"'y\[1\]'.*3.*2"),
        (lambda stage, x: stage.variable_array("y", [["a", "a"]]), r"two.*'y\[a\]'"),
        (lambda stage, x: stage.variable_array("y", ["a", "b"]), "axes.*'y'"),
        (lambda stage, x: stage.report("short", x), "3 blocks.*'short'"),
        (lambda stage, x: stage.report(["north", "south"], x), "2 names.*3, 2"),
        (lambda stage, x: np.where(True, x, 0), "np.where"),
    ],
)
def test_mistakes(slip, message):
    def state(stage):
        town(stage)
        slip(stage, stage.variable_array("x", [3, ["a", "b"]]))

    with pytest.raises(StudyError, match=message):
        towns(state)
