"""The best mix of some policies, by a small master program. A mix of long-run frequencies is itself a policy's."""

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
    """A policy's mean `cost` and its `use` of each row. A policy is large, so it is made again if it is wanted."""

    cost: float
    use: Floats
    policy: Callable[[], MdpPolicy]

    @classmethod
    def of(cls, policy: MdpPolicy, cost: Floats, rows: CapRows) -> "Column":
        """A column that holds on to its policy."""
        return cls(policy.mean(cost), rows.use(policy), lambda: policy)


@dataclass(frozen=True, eq=False)
class Mix:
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
    """The cheapest mix within the limits, of which there must be one.

    With `elastic` rows, it is instead the mix whose greatest use of those is least, within the other limits.
    """
    elastic = np.zeros(len(limits), np.bool_) if elastic is None else elastic
    costs = np.array([column.cost for column in columns])
    # Costs differ far less than they are large, and only their differences matter.
    base = 0.0 if elastic.any() else costs.min()
    cost = np.append(np.zeros(len(costs)), sizes[elastic][0]) if elastic.any() else np.append(costs - base, 0)
    uses = np.array([column.use / sizes for column in columns]).T
    matrix = np.block([[uses, -1.0 * elastic[:, None]], [np.ones(len(costs)), 0]])
    rows = np.append(np.full(len(limits), -np.inf), 1), np.append(np.where(elastic, 0, limits / sizes), 1)
    bounds = np.append(np.zeros(len(costs)), -np.inf), np.full(len(cost), np.inf)

    def names() -> tuple[list[str], list[str]]:
        return [*["a cap"] * len(limits), "the weights' sum"], [*["a policy's weight"] * len(costs), "the greatest use"]

    solved = solve_once(
        Program(sparse.csr_array(matrix), *rows, cost, *bounds, names, alike=np.zeros(len(cost), np.int64))
    )
    if np.isinf(solved.value):
        raise ArithmeticError("no mix of policies meets the caps, though one of the policies does")
    return Mix(solved.value + base, solved.columns[:-1], np.maximum(-solved.duals[:-1], 0) / sizes)
