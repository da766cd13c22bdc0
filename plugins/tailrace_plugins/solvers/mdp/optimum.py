"""The least long-run mean of some cost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tailrace import Floats, MdpPolicy


@dataclass(frozen=True)
class Optimum:
    """No policy has a mean per step below `lower`, and this one's is at most `upper`.

    If every policy is forbidden, both are infinite and there is no `policy`.
    """

    lower: float
    upper: float
    policy: MdpPolicy | None

    def plus(self, constant: float) -> "Optimum":
        return Optimum(self.lower + constant, self.upper + constant, self.policy)


INFEASIBLE = Optimum(np.inf, np.inf, None)

Minimiser = Callable[[Floats], Optimum]
"""Takes a cost that broadcasts to [period, state, regime, action], and is infinite where forbidden."""
