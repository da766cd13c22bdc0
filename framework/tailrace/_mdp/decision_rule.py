"""A periodic decision rule for a cyclic MDP, and its exact occupation measure."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace._mdp.chains import long_run_limit
from tailrace._mdp.problem import CyclicMdp
from tailrace._model.arrays import Booleans, Floats

_SETTLED = 1e-13
_UNDAMPED_CYCLES = 8
_DAMPED_CYCLES = 200


@dataclass(frozen=True, eq=False)
class DecisionRule:
    """The data and long-run figures of an `MdpPolicy`, which describes the fields."""

    mdp: CyclicMdp
    choice: NDArray[Any]
    start: Floats | None = None
    prices: Mapping[str, Floats] = field(default_factory=dict)
    future: Floats | None = None
    forced: Booleans | None = None

    @cached_property
    def chances(self) -> Floats:
        """The probability of each action, as a table. A choice of -1 is no action at all."""
        if self.choice.ndim == 4:
            return self.choice
        actions = len(self.mdp.actions)
        return np.asarray(np.eye(actions + 1, actions).take(self.choice, axis=0))

    @property
    def occupation(self) -> Floats:
        """The occupation measure, as a table: the long-run frequency of each state and action within each period."""
        return self._long_run[1]

    @property
    def settled(self) -> Floats:
        """The stationary distribution at the start of the cycle, in `MdpTables.start_shape`."""
        return self._long_run[0]

    def by_period(self, table: Floats) -> Floats:
        """The long-run mean of a table in each period."""
        occupation = self.occupation if table.shape[3] > 1 else self._visits
        return np.asarray(np.einsum("tsra,tsra->t", occupation, table))

    def mean(self, table: Floats) -> float:
        """The long-run mean of a table, per step."""
        return float(self.by_period(table).mean())

    def slotted(self, table: NDArray[Any]) -> NDArray[Any]:
        """A full table with its augmented regimes unfolded: [period, state, regime, slot, ...]."""
        return table.reshape(*table.shape[:2], -1, self.mdp.tables.slots, *table.shape[3:])

    @cached_property
    def _visits(self) -> Floats:
        """The occupation summed over actions. A product, since NumPy's sum is slow along so short an axis."""
        *cells, actions = self.occupation.shape
        return np.asarray(self.occupation.reshape(-1, actions) @ np.ones(actions)).reshape(*cells, 1)

    @cached_property
    def _long_run(self) -> tuple[Floats, Floats]:
        from tailrace._mdp.kernels import flow_round

        tables = self.mdp.tables
        occupation = np.empty(tables.shape)
        fixed = self.slotted(self.chances), *tables.moves, tables.sees_loss, tables.transition

        def round_from(mass: Floats) -> Floats:
            return np.asarray(flow_round(*fixed, mass, self.slotted(occupation)))

        mass = np.ones(tables.start_shape) if self.start is None else self.start
        mass = mass / mass.sum()
        for cycle in range(_DAMPED_CYCLES + mass.size):
            after = round_from(mass)
            after /= after.sum()
            if abs(after - mass).sum() < _SETTLED:
                return mass, occupation
            mass = after if cycle < _UNDAMPED_CYCLES else (mass + after) / 2
        # The chain mixes slowly. By now its matrix for a whole cycle costs less than has been spent.
        matrix = np.array([round_from(unit.reshape(mass.shape)).ravel() for unit in np.eye(mass.size)])
        mass = (mass.ravel() @ long_run_limit(matrix)).reshape(mass.shape)
        round_from(mass)
        return mass, occupation
