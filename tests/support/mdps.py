"""Small MDPs as plain arrays, and ways to solve them that share no code with the solvers."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linprog

import tailrace


@dataclass
class Arrays:
    """`transition` is [period, regime, regime]. The rest are [period, state, regime, action, outcome]."""

    transition: np.ndarray
    next_state: np.ndarray
    cost: np.ndarray
    probability: np.ndarray
    allowed: np.ndarray
    quantities: dict = field(default_factory=dict)

    def mdp(self, step_length=None):
        periods, states, regimes, actions, outcomes = self.cost.shape
        # The value names the regime and the outcome, so that the step function can look them up.
        values = np.broadcast_to(
            np.arange(regimes * outcomes, dtype=float).reshape(regimes, -1), (periods, regimes, outcomes)
        )

        def step(period, state, action, value):
            regime, outcome = np.divmod(value.astype(int), outcomes)
            index = period, state, regime, action, outcome
            quantities = {name: array[index] for name, array in self.quantities.items()}
            # A next state that ignores the outcome must look it too, as it would from a step function.
            is_certain = (self.next_state == self.next_state[..., :1]).all()
            first = regime[..., :1] if regime.ndim == 5 else regime
            next_state = self.next_state[period, state, first, action, 0] if is_certain else self.next_state[index]
            return tailrace.Step(next_state, self.cost[index], quantities, self.allowed[index], self.probability[index])

        declared = {
            name: tailrace.Quantity("MWh", kind="shortfall" if name == "lost" else "flow") for name in self.quantities
        }
        return tailrace.CyclicMdp(
            tailrace.RegimeProcess(self.transition, values, step=step_length and tailrace.Interval.parse(step_length)),
            states,
            range(actions),
            step,
            declared,
        )

    def balance(self):
        """The equalities that long-run frequencies [period, state, regime, action] meet. They sum to 1 in all."""
        periods, states, regimes, actions, outcomes = self.cost.shape
        matrix = np.zeros((periods, states, regimes, periods, states, regimes, actions))
        for cell in np.ndindex(periods, states, regimes, actions):
            period, _, regime, _ = cell
            matrix[(*cell[:3], *cell)] += 1
            for outcome, following in itertools.product(range(outcomes), range(regimes)):
                chance = self.probability[(*cell, outcome)] * self.transition[period, regime, following]
                matrix[((period + 1) % periods, self.next_state[(*cell, outcome)], following, *cell)] -= chance
        matrix = matrix.reshape(periods * states * regimes, -1)
        return np.vstack([matrix, np.ones(matrix.shape[1])]), np.append(np.zeros(len(matrix)), 1)

    def expected(self, values):
        return (values * self.probability).sum(axis=-1)

    def least_mean(self, cost=None, allowed=True, caps=()):
        """By the occupation LP. `caps` are (table, limit) pairs."""
        allowed = (self.allowed & allowed | (self.probability == 0)).all(axis=-1).ravel()
        solved = linprog(
            self.expected(self.cost if cost is None else cost).ravel(),
            np.array([table.ravel() for table, _ in caps]) if caps else None,
            [limit for _, limit in caps] or None,
            *self.balance(),
            bounds=[(0, None if may else 0) for may in allowed],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        return solved.fun if solved.success else np.inf

    def least_risk(self, weight, size, caps=()):
        """By one LP for every cost that could be the threshold."""

        def at(threshold):
            if size == 0:
                return weight * threshold + self.least_mean((1 - weight) * self.cost, self.cost <= threshold, caps)
            tail = np.maximum(self.cost - threshold, 0) / size
            return weight * threshold + self.least_mean((1 - weight) * self.cost + weight * tail, caps=caps)

        return min(map(at, np.unique(self.cost)))


def random_arrays(seed, *, sparse=False, forbidding=False, periods=None):
    rng = np.random.default_rng(seed)
    sizes = rng.integers([1, 1, 1, 2, 1], [4, 5, 3, 4, 4])
    periods, states, regimes, *_ = shape = (periods or sizes[0], *sizes[1:])

    def distributions(shape):
        weights = rng.random(shape) + 0.05
        if sparse:
            weights *= (rng.random(shape) < 0.5) | (weights == weights.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    allowed = rng.random((*shape[:4], 1)) > (0.3 if forbidding else 0)
    return Arrays(
        transition=distributions((periods, regimes, regimes)),
        next_state=rng.integers(states, size=shape),
        cost=(rng.integers(-2, 6, size=shape) ** 2 - 3).astype(float),
        probability=distributions(shape),
        allowed=np.broadcast_to(allowed, shape),
    )


def with_lost_load(arrays, seed, *, acts_later):
    """Adds the quantities `lost` and `wear`. If the action `acts_later`, it decides the next state and nothing else."""
    rng, shape = np.random.default_rng(seed), arrays.cost.shape
    lost = rng.integers(1, 4, shape) * (rng.random(shape) < 0.5) * (rng.random((*shape[:4], 1)) < 0.6)
    arrays.quantities = {"lost": lost.astype(float), "wear": rng.integers(-1, 4, shape).astype(float)}
    if not acts_later:
        return arrays

    def same(array):
        return np.broadcast_to(array[:, :, :, :1], shape)

    quantities = {name: same(array) for name, array in arrays.quantities.items()}
    next_state = np.broadcast_to(arrays.next_state[..., :1], shape)
    return Arrays(
        arrays.transition, next_state, same(arrays.cost), same(arrays.probability), arrays.allowed, quantities
    )


def with_counter(arrays, longest, penalty, *, acts_later):
    """The same MDP with the count of lost steps in a row written into the state, and reported as `spell`.

    If the action `acts_later` it may depend on the step's own loss, so each action becomes a pair: one for each event.
    """
    periods, states, regimes, actions, outcomes = arrays.cost.shape
    pairs = (
        list(itertools.product(range(actions), repeat=2)) if acts_later else [(each, each) for each in range(actions)]
    )
    shape = (periods, states * (longest + 1), regimes, len(pairs), outcomes)
    quantities = {name: np.zeros(shape) for name in [*arrays.quantities, "spell"]}
    wide = Arrays(
        arrays.transition, np.zeros(shape, int), np.zeros(shape), np.zeros(shape), np.zeros(shape, bool), quantities
    )
    for index in np.ndindex(shape):
        period, both, regime, pair, outcome = index
        state, count = divmod(both, longest + 1)
        is_lost = arrays.quantities["lost"][period, state, regime, pairs[pair][0], outcome] > 0
        old = period, state, regime, pairs[pair][int(is_lost)], outcome
        count = min(count + 1, longest) if is_lost else 0
        wide.next_state[index] = arrays.next_state[old] * (longest + 1) + count
        wide.cost[index] = arrays.cost[old] + penalty(count)
        wide.probability[index], wide.allowed[index] = arrays.probability[old], arrays.allowed[old]
        for name, values in quantities.items():
            values[index] = count if name == "spell" else arrays.quantities[name][old]
    return wide


def from_matrices(cost, transition):
    """A one-period MDP from cost [state, action], infinite where forbidden, and transition [state, action, state]."""
    cost, probability = np.array(cost, float)[None, :, None, :, None], np.array(transition, float)[None, :, None]
    shape = probability.shape
    return Arrays(
        np.ones((1, 1, 1)),
        np.broadcast_to(np.arange(shape[-1]), shape),
        np.broadcast_to(np.where(np.isfinite(cost), cost, 0), shape),
        probability,
        np.broadcast_to(np.isfinite(cost), shape),
    )


def machine_maintenance():
    """Hillier and Lieberman's example. The actions are to leave, to overhaul and to replace."""
    cost = [[0, np.inf, np.inf], [1000, np.inf, 6000], [3000, 4000, 6000], [np.inf, np.inf, 6000]]
    leave = [[0, 7 / 8, 1 / 16, 1 / 16], [0, 3 / 4, 1 / 8, 1 / 8], [0, 0, 1 / 2, 1 / 2], [0, 0, 0, 1]]
    return cost, [[row, [0, 1, 0, 0], [1, 0, 0, 0]] for row in leave]
