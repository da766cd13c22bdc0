"""The least long-run mean of some cost, and what every way of finding it looks like."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from tailrace import Floats, MdpPolicy


@dataclass(frozen=True)
class Optimum:
    """No policy has a mean per step below `lower`, and this one's is at most `upper`.

    The policy may have no action in states that it never visits. There is none at all if every policy is forbidden,
    when both bounds are infinite, or if the solve stopped early. `prices` are those of the caps' rows.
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
        """Minimise the mean of a table, which is infinite where forbidden.

        It may stop early, once it knows that the optimum is below `stop_below`, or at least `stop_above`.
        """
