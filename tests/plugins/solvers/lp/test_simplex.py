"""The compiled simplex, and warm HiGHS, against HiGHS built afresh by SciPy."""

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from tailrace import Noise, Relation, StagedLp, StudyError
from tailrace_plugins.solvers.lp.stages import StageInfeasibleError
from tailrace_plugins.solvers.sddp.expansion import expansion_of
from tailrace_plugins.solvers.sddp.set_up import new_subproblems
from tailrace_plugins.solvers.sddp.team import Team
from tests.support.staged import chain

INSTANCES = 12
OPTIMAL, INFEASIBLE, UNBOUNDED = 0, 2, 3  # SciPy's status codes.


class RandomLp:
    """Small integers make it degenerate. Two columns are states, under a cost-to-go defined by cuts."""

    def __init__(self, seed, *, free=False, spread=0, random_costs=False, loose=False):
        self.rng = rng = np.random.default_rng(seed)
        rows, columns = rng.integers(1, 8), rng.integers(3, 12)
        self.matrix = rng.integers(-3, 4, (rows, columns)) * (rng.random((rows, columns)) < 0.6)
        self.lower, self.upper = -rng.integers(0, 3, columns).astype(float), rng.integers(0, 4, columns).astype(float)
        if free:
            self.lower[2:][rng.random(columns - 2) < 0.4], self.upper[2:][rng.random(columns - 2) < 0.4] = (
                -np.inf,
                np.inf,
            )
        self.row_lower, self.row_upper = np.array([(0, 0), (-np.inf, 0), (0, np.inf), (-1, 1)])[
            rng.integers(4, size=rows)
        ].T
        self.cost, self.tilt = rng.integers(-3, 4, columns), rng.integers(-1, 2, columns) * random_costs
        inside = np.clip(rng.integers(-2, 3, (INSTANCES, columns)), self.lower, self.upper)
        right_sides = inside @ self.matrix.T + loose * rng.integers(-4, 5, (INSTANCES, rows))
        self.noise = np.column_stack([right_sides, rng.integers(-2, 3, INSTANCES)]).astype(float)
        self.column_unit, row_unit, self.cost_unit = (
            10.0 ** rng.uniform(-spread, spread, size) for size in (columns, rows, None)
        )
        self.cuts = []

        def state(stage):
            bounds = zip(self.lower * self.column_unit, self.upper * self.column_unit, strict=True)
            variables = [
                stage.state(f"x{at}", 0, *bound).after if at < 2 else stage.variable(f"x{at}", *bound)
                for at, bound in enumerate(bounds)
            ]
            plain = [variable / unit for variable, unit in zip(variables, self.column_unit, strict=True)]
            for row, unit in enumerate(row_unit):
                total = sum(int(entry) * variable for entry, variable in zip(self.matrix[row], plain, strict=True))
                stage.require(
                    Relation(
                        unit * (total - stage.input(str(row))), unit * self.row_lower[row], unit * self.row_upper[row]
                    )
                )
            prices = (
                int(cost) + int(tilt) * stage.input(str(rows)) for cost, tilt in zip(self.cost, self.tilt, strict=True)
            )
            stage.cost(self.cost_unit * sum(price * variable for price, variable in zip(prices, plain, strict=True)))

        self.row_unit = row_unit
        self.problem = StagedLp(chain([Noise({str(at): column for at, column in enumerate(self.noise.T)})] * 2), state)

    def subproblem(self, most_rows=100, *, select=False):
        bounds = np.full(len(self.problem.programs), -50.0 * self.cost_unit)
        return new_subproblems(expansion_of(self.problem), bounds, "kernel", most_rows, select_cuts=select)[0]

    def add_cut(self, subproblem, height=0.0):
        point = self.rng.uniform(-2, 3, 2)
        tangent = np.append(2 * point, point @ point + height)
        self.cuts.append([*tangent[:2], tangent[2] - tangent[:2] @ point])
        cut = np.array(self.cuts[-1]) * self.cost_unit / np.append(self.column_unit[:2], 1)
        before = subproblem.pool.active.ids[: subproblem.pool.active.size].tolist()
        subproblem.pool.add(cut[None], point[None] * self.column_unit[:2])
        if subproblem.pool.active.ids[: subproblem.pool.active.size].tolist() == before:
            self.cuts.pop()  # The pool rejected the cut as dominated.

    def fresh(self, noise, kept=None):
        cuts = np.array(self.cuts).reshape(-1, 3)[slice(None) if kept is None else kept]
        cut_rows = np.column_stack([-cuts[:, :2], np.zeros((len(cuts), len(self.cost) - 2)), np.ones(len(cuts))])
        matrix = np.vstack([np.pad(self.matrix, ((0, 0), (0, 1))), cut_rows])
        lower, upper = (
            np.append(self.row_lower + noise[:-1], cuts[:, 2]),
            np.append(self.row_upper + noise[:-1], np.full(len(cuts), np.inf)),
        )
        bounds = Bounds(np.append(self.lower, -50), np.append(self.upper, np.inf))
        cost = np.append(self.cost + self.tilt * noise[-1], 1)
        return milp(
            cost, constraints=LinearConstraint(matrix, lower, upper), bounds=bounds, options={"presolve": False}
        )

    def check(self, subproblem, noise, kept=None):
        """Returns whether there was an optimum. The duals must be a subgradient in the right-hand sides."""
        reference = self.fresh(noise, kept)
        if not reference.success:
            with pytest.raises(StudyError, match="unbounded" if reference.status == UNBOUNDED else None) as raised:
                subproblem.decide(np.zeros((1, 2)), noise[None], Team(1))
            assert isinstance(raised.value, StageInfeasibleError) or reference.status != INFEASIBLE
            return False
        (columns,), (prices,) = subproblem.decide(np.zeros((1, 2)), noise[None], Team(1))
        columns, prices = columns / self.column_unit, prices * self.row_unit / self.cost_unit
        cuts = np.array(self.cuts).reshape(-1, 3)[slice(None) if kept is None else kept]
        value = (self.cost + self.tilt * noise[-1]) @ columns + (cuts @ [*columns[:2], 1]).max(initial=-50)
        assert value == pytest.approx(reference.fun, abs=1e-6, rel=1e-6)
        totals = self.matrix @ columns - noise[:-1]
        assert (np.maximum(self.row_lower - totals, totals - self.row_upper) <= 1e-6).all()
        moved = np.append(noise[:-1] + self.rng.normal(size=len(prices)) * 0.1, noise[-1])
        if (there := self.fresh(moved, kept)).success:
            assert there.fun >= reference.fun + prices @ (moved - noise)[:-1] - 1e-6 * (1 + abs(reference.fun))
        return True


@settings(max_examples=120)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0, 5]), st.booleans(), st.booleans())
def test_degenerate_free_badly_scaled_infeasible_and_unbounded_programs(seed, free, spread, random_costs, loose):
    lp = RandomLp(seed, free=free, spread=spread, random_costs=random_costs, loose=loose)
    subproblem, without_optimum = lp.subproblem(), 0
    for noise in lp.noise:
        without_optimum += not lp.check(subproblem, noise)
        lp.add_cut(subproblem)
    # Answers that came from HiGHS would prove nothing about the kernel.
    assert subproblem.lanes[0].highs_solves <= without_optimum + bool(spread)


def test_the_random_programs_have_every_outcome():
    lps = [RandomLp(seed, free=True, loose=True) for seed in range(30)]
    assert {OPTIMAL, INFEASIBLE, UNBOUNDED} <= {lp.fresh(lp.noise[0]).status for lp in lps}


def test_a_corrupted_inverse_is_caught_by_the_residuals():
    lp = RandomLp(3)
    subproblem = lp.subproblem()
    for noise in lp.noise:
        assert lp.check(subproblem, noise)
        subproblem.lanes[0]._simplex.value.basis.inverse[:] *= 1.01
        subproblem.lanes[0]._simplex.value.basis.reduced_cost[:] *= 0.5
    assert subproblem.lanes[0].highs_solves == 0


@pytest.mark.slow
def test_a_thousand_warm_highs_solves_with_rows_added_and_deleted_agree_with_cold_ones():
    lp = RandomLp(11)
    subproblem = lp.subproblem(0, select=True)
    for solve in range(1000):
        if solve % 5 == 0:
            lp.add_cut(subproblem, height=solve / 200)
        assert lp.check(
            subproblem, lp.noise[solve % INSTANCES], subproblem.pool.active.ids[: subproblem.pool.active.size]
        )
    assert subproblem.pool.active.size < len(lp.cuts) / 2


def test_a_solution_from_highs_is_read_once_however_many_columns_it_has(monkeypatch):
    reads, read = [], highspy.HighsSolution.col_value.fget
    monkeypatch.setattr(highspy.HighsSolution, "col_value", property(lambda self: reads.append(1) or read(self)))
    lp = RandomLp(3)
    lp.subproblem(0).decide(np.zeros((INSTANCES, 2)), lp.noise, Team(1))
    assert len(reads) == INSTANCES
