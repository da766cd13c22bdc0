"""Presolve removes what it should, and postsolve recovers the original program's values and duals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailrace_plugins.solvers.lp.solver import BatchSolver
from tests.support.programs import INF, by_scipy, program, shifted


def limited_flows(seed):
    """Flows in two balances. Each has hard and soft limits, either way round, that may cross or lie out of reach."""
    rng = np.random.default_rng(seed)
    cost, columns = [*rng.integers(-3, 4, 4), 9, 9, 9, 9], [(-3, 8), (0, 6), (-9, 9), (2, 2), *[(0, INF)] * 4]
    entries = [{0: 1, 1: 1, 3: 1, 4: 1, 5: -1}, {1: -1, 2: 2, 6: 1, 7: -1}]
    rows = [(0, 0), (0, 0)]
    for flow in rng.integers(3, size=rng.integers(1, 9)):
        side, row = rng.choice([-1, 1]), {flow: rng.choice([-2, -1, 0.5, 1]), 3: rng.integers(2)}
        if rng.random() < 0.7:
            row[len(cost)] = -side * rng.choice([0.5, 1])
            cost, columns = [*cost, rng.choice([0.5, 2, 20])], [*columns, (0, INF)]
            rows.append((-INF, 0) if side > 0 else (0, INF))
        else:
            rows.append((-INF, 5) if side > 0 else (-3, 7))
        entries.append(row)
    matrix = [[row.get(column, 0) for column in range(len(cost))] for row in entries]
    return program(cost, matrix, rows, columns), rng.integers(-6, 7, (10, len(rows))).astype(float)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from(["kernel", "highs"]))
def test_limits_need_no_row_and_keep_their_duals(seed, method):
    lp, shifts = limited_flows(seed)
    batch = shifted(lp, shifts)
    solver = BatchSolver(lp, batch, method)
    assert solver._presolved.matrix.shape == (2, len(lp.cost) - 1)
    solver._solve_cold = lambda program, batch, order, cuts, found: found.value.put(order, INF)
    found, known = solver.solve(batch, lp.matrix.shape), np.array([by_scipy(lp, shift) for shift in shifts])
    # With the cold fallback disabled, only instances solved in presolved form have a finite value.
    assert found.value == pytest.approx(known, abs=1e-9)
    for index in np.flatnonzero(np.isfinite(known)):
        assert lp.cost @ found.columns[index] == pytest.approx(known[index], abs=1e-9)
        supported = found.intercept[index] - shifts @ found.duals[index]
        assert supported[index] == pytest.approx(known[index], abs=1e-9)
        assert (supported <= known + 1e-9).all()


@pytest.mark.parametrize(("row", "cost", "dual"), [((3, INF), 2, 2), ((-INF, 5), -2, 0), ((-INF, 4), -2, -2)])
def test_a_dual_is_for_one_more_on_the_right_side_where_a_row_ties_with_a_bound(row, cost, dual):
    lp = program([cost], [[1]], [row], [(3, 5)])
    assert BatchSolver(lp, lp.unchanged(), "kernel").solve(lp.unchanged(), (1, 0)).duals.item() == dual


def test_a_column_that_a_later_batch_frees_comes_back():
    lp = program([1, 4], [[1, 1]], [(5, 5)], [(0, 0), (0, INF)])
    solver, freed = BatchSolver(lp, lp.unchanged(), "kernel"), lp.unchanged()._replace(upper=np.array([[2, INF]]))
    assert [solver.solve(batch, (0, 0)).value.item() for batch in (lp.unchanged(), freed)] == [20, 14]
    assert solver.highs_solves == 0


@pytest.mark.parametrize("kink", [1e6, 1e15, 1e30])
def test_a_soft_limit_that_is_far_away_changes_nothing(kink):
    matrix = [[1, 1, 0, 0], [1, 0, -1, 0], [1, 0, 0, 1]]
    lp = program([1, 3, 1e9, 1e9], matrix, [(0.1, 0.1), (-INF, kink), (-kink, INF)], [(-INF, INF), *[(0, INF)] * 3])
    solver = BatchSolver(lp, lp.unchanged(), "kernel")
    assert solver.solve(lp.unchanged(), (0, 0)).value.item() == pytest.approx(0.1, rel=1e-9)
    assert solver.highs_solves == 0
