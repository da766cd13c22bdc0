"""Minimises the long-run average cost by relative value iteration, with backward sweeps over the cycle."""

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
_WARM_UP_DIVISOR = 16

_MAX_LP_VARIABLES = 200_000
"""The occupation-measure LP takes minutes at this many variables, and its time grows about quadratically."""


@dataclass(frozen=True, eq=False)
class IterationResult:
    """The result of value iteration. `lower` and `upper` bound the optimal average cost per step (Odoni's bounds).

    `gains` [regime, spell, state] is each state's change in value over the last cycle. The bounds are its extremes, per
    step. The policy has no action in dead states, which cannot avoid a forbidden action.
    """

    lower: float
    upper: float
    tolerance: float
    gains: Floats
    policy: MdpPolicy


class ValueIteration:
    """A `Minimiser` that ignores caps. The table `forbidden` is added to every cost."""

    def __init__(self, mdp: CyclicMdp, forbidden: Floats) -> None:
        self.mdp, self.forbidden = mdp, forbidden
        self.solves = 0
        self.start_matters = False
        """Whether some solve found an optimal average cost that depends on the initial state."""
        self._forbids = bool(forbidden.any())

    def __call__(self, cost: Floats, /, stop_below: float = -np.inf, stop_above: float = np.inf) -> Optimum:
        result = self.iterate(cost)
        if result.lower == np.inf:
            return INFEASIBLE
        if result.upper - result.lower <= result.tolerance:
            return Optimum(result.lower, result.upper, result.policy)

        # In a multichain MDP the gains converge to different values. The lowest is still a lower bound, and the policy
        # may attain it from the state that has it. The LP has the same optimum, since it is free to choose the
        # recurrent class.
        policy = MdpPolicy(self.mdp, result.policy.choice, (result.gains == result.gains.min()) * 1.0)
        upper = policy.mean(finite(cost))
        if upper - result.lower <= 10 * result.tolerance:
            self.start_matters = True
            return Optimum(min(result.lower, upper), upper, policy)
        return self._by_lp(cost)

    def iterate(self, cost: Floats, *, temperature: float = 0.0, keep_future: bool = False) -> IterationResult:
        """Sweep until the span of the gains is within tolerance, or stops shrinking.

        A positive `temperature`, in cost units, gives soft value iteration, with action probabilities proportional to
        exp(-Q / temperature). `keep_future` stores each period's cost-to-go in the policy.
        """
        self.solves += 1
        sweep = _Sweep(self.mdp.tables, cost + self.forbidden if self._forbids else cost, temperature, keep_future)
        periods = self.mdp.tables.shape[0]
        # Terminal values have little effect over a long horizon, so a sweep of only the first part of a long cycle
        # gives starting values that one full sweep can certify.
        values = sweep(periods // _WARM_UP_DIVISOR, np.zeros(sweep.future.shape[1:]))
        gains = np.full(values.size, np.inf)
        span = checked_span = np.inf
        for sweeps in count(1):
            updated = sweep(periods, values)
            lower, upper, change, size = kernels.update_gains(values.ravel(), updated.ravel(), gains)
            if lower == np.inf:
                break
            tolerance = _RELATIVE_TOLERANCE * abs(lower) + _ROUNDING * size
            if upper < np.inf and (upper - lower <= tolerance or change <= tolerance / _STALL_SWEEPS):
                break
            if sweeps % _STALL_SWEEPS == 0:
                if np.inf > upper - lower > _STALL_RATIO * checked_span:
                    break
                checked_span = upper - lower
            # Undamped iteration does not converge on a periodic chain, so damp by half whenever progress is slow.
            values = (values + updated) / 2 if upper - lower > span / 2 else updated
            values -= values.min()
            span = upper - lower
        gains = gains.reshape(self.mdp.tables.start_shape)
        future = sweep.future[:, :, : self.mdp.states] if keep_future else None
        policy = MdpPolicy(self.mdp, sweep.choice, np.isfinite(gains) * 1.0, future=future)
        tolerance = _RELATIVE_TOLERANCE * abs(lower) + _ROUNDING * size
        return IterationResult(lower / periods, upper / periods, tolerance / periods, gains, policy)

    def _by_lp(self, cost: Floats) -> Optimum:
        """Fall back on the occupation-measure LP, for a chain that mixes too slowly for value iteration."""
        from tailrace_plugins.solvers.mdp.occupation import OccupationProgram

        if (size := math.prod(self.mdp.tables.shape)) > _MAX_LP_VARIABLES:
            raise ArithmeticError(
                f"value iteration stalled, since the Markov chain mixes too slowly, and {size:,} variables "
                f"are too many for the occupation-measure LP (at most {_MAX_LP_VARIABLES:,})"
            )
        return OccupationProgram(self.mdp, self.forbidden, CapRows(self.mdp.tables, []))(cost)


def finite(cost: Floats) -> Floats:
    """The cost table with infinities set to zero, for averaging under a policy that takes no forbidden action."""
    return np.where(np.isfinite(cost), cost, 0)


class _Sweep:
    """One backward sweep: the kernel that suits the problem, with its arguments and output arrays."""

    def __init__(self, tables: MdpTables, cost: Floats, temperature: float, keep_future: bool) -> None:
        self._tables, self._temperature = tables, temperature
        periods, states, regimes, actions, _ = tables.outcome_shape
        self.future = np.empty((periods if keep_future else 1, regimes, tables.start_shape[1] * states))
        self._is_deterministic = (
            tables.moves[0].shape[4] == 1 and tables.slots == 1 and not temperature and actions < 2**15
        )
        self.choice: NDArray[Any]
        if self._is_deterministic:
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
        if self._is_deterministic:
            kernels.sweep_deterministic(
                periods, self._cost, self._target, *ahead, self.choice.reshape(len(self.choice), -1)
            )
            return values
        next_state, probability, lost = tables.moves
        outputs = self._temperature, self.choice.reshape(self._cost.shape)
        if tables.sees_loss:
            kernels.sweep_seeing_loss(periods, self._cost, next_state, probability, *ahead, *outputs)
        else:
            kernels.sweep_general(periods, self._cost, next_state, probability, lost, *ahead, *outputs)
        return values


def _by_entry(table: NDArray[Any], shape: tuple[int, int, int, int]) -> NDArray[Any]:
    return np.ascontiguousarray(np.broadcast_to(table, shape)).reshape(shape[0], -1, shape[3])
