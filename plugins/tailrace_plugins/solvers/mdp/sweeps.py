"""The least mean cost by relative value iteration: backward sweeps round the cycle."""

import math
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace import CyclicMdp, Floats, MdpPolicy, MdpTables
from tailrace_plugins.solvers.mdp import kernels
from tailrace_plugins.solvers.mdp.cap_rows import CapRows
from tailrace_plugins.solvers.mdp.optimum import INFEASIBLE, Optimum

_RELATIVE_TOLERANCE = 1e-10
_ROUNDING = 2e-15
_STALL_SWEEPS = 100
_STALL_RATIO = 0.9
_WARM_UP_SHARE = 16

LARGEST_LP = 200_000
"""The linear program takes minutes at this many variables, and its time grows about as their square."""


@dataclass(frozen=True, eq=False)
class Swept:
    """The `least` and `greatest` of the states' `gains` per step bracket the optimum. The policy has no action in
    dead states, which cannot avoid a forbidden action."""

    least: float
    greatest: float
    tolerance: float
    gains: Floats
    policy: MdpPolicy


class Sweeper:
    """A `Minimiser` that knows nothing of caps. `forbidden` is a table that it adds to every cost."""

    def __init__(self, mdp: CyclicMdp, forbidden: Floats) -> None:
        self.mdp, self.forbidden = mdp, forbidden
        self.solves = 0
        self.start_matters = False
        """Whether some starting state could not reach an optimum."""
        self._forbids = bool(forbidden.any())

    def __call__(self, cost: Floats, /, stop_below: float = -np.inf, stop_above: float = np.inf) -> Optimum:
        swept = self.iterate(cost)
        if swept.least == np.inf:
            return INFEASIBLE
        if swept.greatest - swept.least <= swept.tolerance:
            return Optimum(swept.least, swept.greatest, swept.policy)

        # With several closed classes the gains settle apart. The least is still a bound, and the state that has it
        # may attain it. That is the linear program's optimum too, since it is free to choose where to start.
        policy = MdpPolicy(self.mdp, swept.policy.choice, (swept.gains == swept.gains.min()) * 1.0)
        upper = policy.mean(finite(cost))
        if upper - swept.least <= 10 * swept.tolerance:
            self.start_matters = True
            return Optimum(min(swept.least, upper), upper, policy)
        return self._by_lp(cost)

    def iterate(self, cost: Floats, *, temperature: float = 0.0, keep_future: bool = False) -> Swept:
        """Sweep until the least and greatest gain over a cycle meet, or stop closing in.

        With a temperature, an action that is dearer than the best by that much is taken 1 / e times as often.
        """
        self.solves += 1
        sweep = _Sweep(self.mdp.tables, cost + self.forbidden if self._forbids else cost, temperature, keep_future)
        periods = self.mdp.tables.shape[0]
        # A long cycle forgets its end, so its first part alone gives values that one full sweep can certify.
        values = sweep(periods // _WARM_UP_SHARE, np.zeros(sweep.future.shape[1:]))
        gains = np.full(values.size, np.inf)
        width = checked_width = np.inf
        for sweeps in count(1):
            swept = sweep(periods, values)
            least, greatest, change, size = kernels.update_gains(values.ravel(), swept.ravel(), gains)
            if least == np.inf:
                break
            tolerance = _RELATIVE_TOLERANCE * abs(least) + _ROUNDING * size
            if greatest < np.inf and (greatest - least <= tolerance or change <= tolerance / _STALL_SWEEPS):
                break
            if sweeps % _STALL_SWEEPS == 0:
                if np.inf > greatest - least > _STALL_RATIO * checked_width:
                    break
                checked_width = greatest - least
            # Full steps never settle on a periodic chain, so take half steps whenever progress is slow.
            values = (values + swept) / 2 if greatest - least > width / 2 else swept
            values -= values.min()
            width = greatest - least
        gains = gains.reshape(self.mdp.tables.start_shape)
        future = sweep.future[:, :, : self.mdp.states] if keep_future else None
        policy = MdpPolicy(self.mdp, sweep.choice, np.isfinite(gains) * 1.0, future=future)
        tolerance = _RELATIVE_TOLERANCE * abs(least) + _ROUNDING * size
        return Swept(least / periods, greatest / periods, tolerance / periods, gains, policy)

    def _by_lp(self, cost: Floats) -> Optimum:
        """For a chain that mixes too slowly to sweep."""
        from tailrace_plugins.solvers.mdp.occupation import OccupationProgram

        if (size := math.prod(self.mdp.tables.shape)) > LARGEST_LP:
            raise ArithmeticError(
                f"the sweeps stalled, since some states take very long to reach others, and {size:,} variables "
                f"are too many for the linear program (at most {LARGEST_LP:,})"
            )
        return OccupationProgram(self.mdp, self.forbidden, CapRows(self.mdp.tables, []))(cost)


def finite(cost: Floats) -> Floats:
    """For taking the mean under a policy, which never takes a forbidden action."""
    return np.where(np.isfinite(cost), cost, 0)


class _Sweep:
    """The kernel that suits a problem, with its arguments and room for its answers."""

    def __init__(self, tables: MdpTables, cost: Floats, temperature: float, keep_future: bool) -> None:
        self._tables, self._temperature = tables, temperature
        periods, states, regimes, actions, _ = tables.outcome_shape
        self.future = np.empty((periods if keep_future else 1, regimes, tables.start_shape[1] * states))
        self._is_certain = tables.moves[0].shape[4] == 1 and tables.slots == 1 and not temperature and actions < 2**15
        self.choice: NDArray[Any]
        if self._is_certain:
            self.choice = np.empty(tables.shape[:3], np.int16)
            self._cost = _by_entry(cost, (len(cost), states, regimes, cost.shape[3]))
            target = tables.next_state[..., 0] + states * np.arange(regimes)[:, None]
            self._target = (
                _by_entry(target, (len(target), states, regimes, actions)).swapaxes(1, 2).astype(np.uint32, "C")
            )
        else:
            self.choice = np.zeros(tables.shape)
            self._cost = tables.spread(cost).reshape(periods, states, regimes, -1, actions)

    def __call__(self, periods: int, end: Floats) -> Floats:
        tables, values = self._tables, end.copy()
        ahead = tables.transition, values, self.future
        if self._is_certain:
            kernels.sweep_certain(periods, self._cost, self._target, *ahead, self.choice.reshape(len(self.choice), -1))
            return values
        next_state, chance, lost = tables.moves
        answers = self._temperature, self.choice.reshape(self._cost.shape)
        if tables.sees_loss:
            kernels.sweep_seeing_loss(periods, self._cost, next_state, chance, *ahead, *answers)
        else:
            kernels.sweep_in_general(periods, self._cost, next_state, chance, lost, *ahead, *answers)
        return values


def _by_entry(table: NDArray[Any], shape: tuple[int, int, int, int]) -> NDArray[Any]:
    return np.ascontiguousarray(np.broadcast_to(table, shape)).reshape(shape[0], -1, shape[3])
