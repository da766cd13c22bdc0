"""The restricted master problem of column generation: the best blend of the policies so far, and the next prices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tailrace import Floats
from tailrace_plugins.solvers.lp.program import Program
from tailrace_plugins.solvers.lp.solver import solve_once

_ROUNDING = 1e-9


class Mix(NamedTuple):
    """A solution of the master problem: each policy's weight, each row's price (its dual) and each slack's level."""

    value: float
    weights: Floats
    prices: Floats
    slack: Floats


def best_mix(
    costs: Floats, uses: Floats, limits: Floats, slack: Floats | None = None, slack_costs: Floats | None = None
) -> Mix | None:
    """The cheapest convex combination of the policies that meets `limits`, or None if there is none.

    `costs` is [policy] and `uses` is [policy, row]. `slack`, [column, row], adds columns that relax the rows at
    `slack_costs`.
    """
    slack, slack_costs = (uses[:0], costs[:0]) if slack is None or slack_costs is None else (slack, slack_costs)
    policies, columns, over = len(costs), len(costs) + len(slack), uses - limits
    over[np.abs(over) <= _ROUNDING * np.abs(limits) + 1e-12 * np.abs(uses).max()] = 0.0
    matrix = np.vstack([np.vstack([over, -slack]).T, np.arange(columns) < policies])
    solved = solve_once(
        Program(
            sparse.csr_array(matrix),
            np.append(np.full(len(limits), -np.inf), 1.0),
            np.append(np.zeros(len(limits)), 1.0),
            np.append(costs - costs.min(), slack_costs),
            np.zeros(columns),
            np.full(columns, np.inf),
            lambda: (["a cap"] * len(matrix), ["a policy"] * columns),
        )
    )
    if not np.isfinite(solved.value):
        return None
    weights = np.where(solved.columns[:policies] > 1e-12, solved.columns[:policies], 0.0)
    prices = np.maximum(-solved.duals[: len(limits)], 0.0)
    return Mix(solved.value + float(costs.min()), weights / weights.sum(), prices, solved.columns[policies:])


def meets(use: Floats, limits: Floats) -> np.ndarray:
    return np.asarray(use <= limits + _ROUNDING * np.abs(limits) + 1e-12)
