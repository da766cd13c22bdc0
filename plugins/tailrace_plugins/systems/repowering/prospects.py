"""The inputs that repowering computes from price, inflow and wear."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tailrace import EvolvingProcess, Floats, Integers
from tailrace_plugins.systems.repowering.long_run import level
from tailrace_plugins.systems.repowering.valuation import Valuation

if TYPE_CHECKING:
    from tailrace_plugins.systems.repowering.system import Repowering

# Stored water is taken to be worth the mean of the prices that are expected this many weeks on.
_WEEKS_TO_SALE = np.array([0, 4, 13, 26])
_FAR_WEEKS = 520
_PARTS = ("old", "new", "storage", "wear", "capacity")


@dataclass(frozen=True, eq=False)
class Prospects:
    """Each plane of the end value is given by inputs, so that a stress can bring its own.

    The rest are for the penalty: what water is worth now and is expected to be next week, and what renewal and
    capacity are expected to be worth at the horizon.
    """

    plant: "Repowering"
    process: EvolvingProcess
    valuation: Valuation

    @property
    def names(self) -> list[str]:
        planes = [f"plane {plane} {part}" for part in _PARTS for plane in range(len(self.valuation.planes))]
        return ["failed", "level", "water worth", "next water worth", "renewal worth", "capacity worth", *planes]

    def derive(self, nodes: Integers, noise: Floats) -> Floats:
        process, plant, planes = self.process, self.plant, self.valuation.planes
        wear, left = noise[..., process.column("wear")], process.last_stage - nodes
        derived = np.zeros((*noise.shape[:-1], len(self.names)))
        derived[..., 0], derived[..., 1] = wear >= 1, level(process, noise)
        for ahead in (0, 1):
            prices = process.mean("price", nodes[..., None], noise[..., None, :], _WEEKS_TO_SALE + ahead)
            derived[..., 2 + ahead] = prices.mean(axis=-1)

        # The level's own mean is not known here, and the price's far mean moves in step with it.
        far = process.mean("price", nodes, noise, left + _FAR_WEEKS) / self._far_price
        worn = process.mean("wear", nodes, noise, left) - self._typical_wear
        half, old, capacity = plant.reservoir / 2, min(self._typical_wear, 1), plant.capacity
        value = self.valuation.at
        renewal, ageing = (
            value(half, 0, capacity) - value(half, old, capacity),
            value(half, old - 0.05, capacity) - value(half, old + 0.05, capacity),
        )
        derived[..., 4] = far * (renewal + ageing / 0.1 * worn)
        derived[..., 5] = (
            far * (value(half, 0, capacity + plant.most_upgrade) - value(half, 0, capacity)) / (plant.most_upgrade or 1)
        )

        at_end, new = np.broadcast_to(left == 0, wear.shape), planes[:, 0] + planes[:, 3] * capacity
        kept = new + planes[:, 2] * np.minimum(wear[at_end], 1)[:, None]
        derived[at_end, 6:] = np.column_stack([kept, np.tile(np.append(new, planes[:, 1:].T), (len(kept), 1))])
        return derived

    @property
    def _typical_wear(self) -> float:
        return float(self.process.nodes[-1].noise.values[0, self.process.column("wear")])

    @property
    def _far_price(self) -> float:
        """For a level of 1."""
        process = self.process
        start = process.nodes[-1].noise.values[0]
        return float(
            process.mean("price", np.array(process.last_stage), start, np.array(_FAR_WEEKS)) / level(process, start)
        )
