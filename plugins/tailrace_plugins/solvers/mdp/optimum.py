"""The interface shared by the methods that minimise a long-run average cost, and their result."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from tailrace import Floats, MdpPolicy


@dataclass(frozen=True)
class Optimum:
    """Bounds on the optimal average cost per step, with a `policy` whose average cost is at most `upper`.

    The policy may have no action in states that it never visits. It is None if the solve stopped early, or if the
    problem is infeasible, when both bounds are infinite. `prices` are the Lagrange multipliers of the cap rows.
    """

    lower: float
    upper: float
    policy: MdpPolicy | None
    prices: Floats | None = None

    def plus(self, constant: float) -> "Optimum":
        return replace(self, lower=self.lower + constant, upper=self.upper + constant)


INFEASIBLE = Optimum(np.inf, np.inf, None)


class Minimiser(Protocol):
    def __call__(self, cost: Floats, /, stop_below: float = -np.inf, stop_above: float = np.inf) -> Optimum:
        """Minimise the long-run average of a cost table, in which forbidden actions are infinite.

        The solve may stop early, once the optimum is known to be below `stop_below`, or at least `stop_above`.
        """
