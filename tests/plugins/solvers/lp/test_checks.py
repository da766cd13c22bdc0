"""Verification rejects each kind of wrong solution, however poor the scaling."""

import numpy as np
import pytest

from tailrace_plugins.solvers.lp.checks import Checker
from tailrace_plugins.solvers.lp.scaling import scale
from tests.support.programs import INF, program

# Two units meet a demand of 10, beside a shortage, under a line that has no limit.
DISPATCH = program([2, 5, 1e9], [[1, 1, 1], [1, 1, 0]], [(10, 10), (-INF, 1e15)], [(0, 6), (0, 1e15), (0, INF)])


def checker(lp, factor=1.0):
    scaling = scale(lp, lp.unchanged())
    return Checker(
        lp,
        scaling._replace(
            row=scaling.row * factor, column=scaling.column * factor, largest_cost=scaling.largest_cost * factor
        ),
    )


@pytest.mark.parametrize("misscaled", [1, 2.0**50, 2.0**-20])
@pytest.mark.parametrize(
    ("columns", "duals", "passes"),
    [
        ([6, 4, 0], [5, 0], True),
        ([6, 4 + 1e-12, 0], [5 + 1e-14, 0], True),
        ([0, 0, 0], [0, 0], False),
        ([6, 3.99999, 0], [5, 0], False),
        ([10, 0, 0], [2, 0], False),
        ([6, 4, -1e-12], [5, 0], False),
        ([6, 4, 1e-12], [5, 0], False),
        ([5.9999, 4.0001, 0], [5, 0], False),
        ([0, 10, 0], [5, 0], False),
        ([6, 4, 0], [5.0001, 0], False),
        ([6, 4, 0], [5, -1e-12], False),
        ([6, 4, 0], [4, 1], False),
        ([6, np.nan, 0], [5, 0], False),
        ([6, 4, 0], [np.nan, 0], False),
    ],
)
def test_only_an_optimum_with_its_duals_passes(columns, duals, passes, misscaled):
    solution = checker(DISPATCH, misscaled).optimum(np.array(columns, float), np.array(duals, float))
    assert (solution is not None) == passes
    if passes:
        assert (solution.value, solution.intercept) == pytest.approx((32, 32))


def test_a_row_of_rounding_noise_may_be_broken_and_a_small_real_one_may_not():
    def passes(sun):
        lp = program([5, 0, 0], [[1, 1, 0], [0, 1, 1]], [(10, 10), (sun, sun)], [(0, INF)] * 3)
        return checker(lp).optimum(np.array([10.0, 0, 0]), np.array([5.0, -5])) is not None

    assert passes(np.sin(np.pi))
    assert not passes(1e-5)


@pytest.mark.parametrize(("demand", "ray", "proves"), [(7, 1, True), (7, -1, False), (6, 1, False), (7, 0, False)])
def test_a_farkas_ray_proves_only_what_is_infeasible(demand, ray, proves):
    lp = program([1, 1], [[1, 1]], [(demand, demand)], [(0, 2), (0, 4)])
    assert checker(lp).proves_infeasible(np.array([float(ray)])) == proves
