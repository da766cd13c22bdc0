"""The inputs that repowering computes from price, inflow and wear."""

from dataclasses import dataclass

import numpy as np

from tailrace import EvolvingProcess, Floats, Integers
from tailrace_plugins.systems.repowering.long_run import level
from tailrace_plugins.systems.repowering.valuation import Valuation

# The water value is approximated by the mean of the expected prices this many weeks ahead.
_WEEKS_TO_SALE = np.array([4, 13, 26, 39, 52])
PLANE_PARTS = ("old", "new", "storage", "wear", "capacity")


@dataclass(frozen=True, eq=False)
class Prospects:
    """Derives the failure indicator, the price level, water values for the penalty, and the terminal value's planes.

    The planes are inputs so that a stress test can supply different ones. The information-relaxation penalty uses an
    estimate of this week's water value and its expectation for next week. It has no term for refurbishment, which can
    be deferred: with foresight, such a term would reward timing and loosen the bound.
    """

    capacity: float
    process: EvolvingProcess
    valuation: Valuation
    stage_of_node: Integers

    @property
    def names(self) -> list[str]:
        planes = [f"plane {plane} {part}" for part in PLANE_PARTS for plane in range(len(self.valuation.planes))]
        return ["failed", "level", "water worth", "next water worth", *planes]

    def derive(self, nodes: Integers, noise: Floats) -> Floats:
        process, planes, stages = self.process, self.valuation.planes, self.stage_of_node[nodes]
        wear, weeks_left = noise[..., process.column("wear")], process.last_stage - stages
        derived = np.zeros((*noise.shape[:-1], len(self.names)))
        derived[..., 0], derived[..., 1] = wear >= 1, level(process, noise)
        for ahead in (0, 1):
            prices = process.mean("price", stages[..., None], noise[..., None, :], _WEEKS_TO_SALE + ahead)
            derived[..., 2 + ahead] = prices.mean(axis=-1)
        at_end, new = np.broadcast_to(weeks_left == 0, wear.shape), planes[:, 0] + planes[:, 3] * self.capacity
        old = new + planes[:, 2] * np.minimum(wear[at_end], 1)[:, None]
        derived[at_end, 4:] = np.column_stack([old, np.tile(np.append(new, planes[:, 1:].T), (len(old), 1))])
        return derived
