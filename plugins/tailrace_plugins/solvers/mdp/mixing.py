"""The restricted master LP, which finds the best convex combination of some policies.

A convex combination of occupation measures is itself the occupation measure of a randomised policy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tailrace import Booleans, Floats, MdpPolicy
from tailrace_plugins.solvers.lp.program import Program
from tailrace_plugins.solvers.lp.solver import solve_once
from tailrace_plugins.solvers.mdp.cap_rows import CapRows
from tailrace_plugins.solvers.mdp.occupation import from_occupation

_NO_WEIGHT = 1e-13


@dataclass(frozen=True, eq=False)
class Column:
    """A column of the master LP: a policy's average `cost`, and its `use` of each cap row.

    Policies are large, so `policy` is a function that can recompute one on demand.
    """

    cost: float
    use: Floats
    policy: Callable[[], MdpPolicy]

    @classmethod
    def of(cls, policy: MdpPolicy, cost: Floats, rows: CapRows) -> "Column":
        """A column that keeps its policy in memory."""
        return cls(policy.mean(cost), rows.use(policy), lambda: policy)


@dataclass(frozen=True, eq=False)
class Mix:
    """A solution of the master LP: its objective, the weight of each column, and the price of each cap row."""

    value: float
    weights: Floats
    prices: Floats

    def policy(self, columns: Sequence[Column]) -> MdpPolicy:
        chosen = [index for index, weight in enumerate(self.weights) if weight > _NO_WEIGHT]
        occupation, start = np.zeros(()), np.zeros(())
        for index in chosen:
            policy = columns[index].policy()
            if len(chosen) == 1:
                return policy
            occupation = occupation + self.weights[index] * policy.occupation
            start = start + self.weights[index] * policy.settled
        return from_occupation(policy.mdp, occupation, start)


def best_mix(columns: Sequence[Column], limits: Floats, sizes: Floats, elastic: Booleans | None = None) -> Mix:
    """The cheapest combination of columns within `limits` [row], which must be feasible. `sizes` scales the rows.

    If `elastic` marks some rows, it instead minimises the largest use among those, subject to the other limits.
    """
    elastic = np.zeros(len(limits), np.bool_) if elastic is None else elastic
    costs = np.array([column.cost for column in columns])
    # Only differences in cost matter, and they are far smaller than the costs themselves.
    base = 0.0 if elastic.any() else costs.min()
    cost = np.append(np.zeros(len(costs)), sizes[elastic][0]) if elastic.any() else np.append(costs - base, 0)
    uses = np.array([column.use / sizes for column in columns]).T
    matrix = np.block([[uses, -1.0 * elastic[:, None]], [np.ones(len(costs)), 0]])
    rows = np.append(np.full(len(limits), -np.inf), 1), np.append(np.where(elastic, 0, limits / sizes), 1)
    bounds = np.append(np.zeros(len(costs)), -np.inf), np.full(len(cost), np.inf)

    def names() -> tuple[list[str], list[str]]:
        return [*["a cap"] * len(limits), "the weights' sum"], [*["a policy's weight"] * len(costs), "the greatest use"]

    solved = solve_once(
        Program(sparse.csr_array(matrix), *rows, cost, *bounds, names, shares_scale_with=np.zeros(len(cost), np.int64))
    )
    if np.isinf(solved.value):
        raise ArithmeticError(
            "numerical failure: the master LP is infeasible, though one of its policies meets the caps"
        )
    return Mix(solved.value + base, solved.columns[:-1], np.maximum(-solved.duals[:-1], 0) / sizes)
