"""Small random unit commitments, and their optima by trying every choice."""

from itertools import product

import numpy as np

from tailrace import Expression, Noise, StagedLp
from tests.support.staged import chain

SWITCHED, SIZED, BLOCKS = range(3)


class Commitment:
    """One stage, in which units meet a demand, or else there is a shortage. A unit is behind a binary switch and a big
    M, or is semi-continuous, or runs in whole blocks. Some have no capacity of their own."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        count = rng.integers(3, 8)
        self.kind, self.size = rng.integers(3, size=count), rng.integers(5, 40, count).astype(float)
        self.capacity = np.where(rng.random(count) < 0.7, self.size + rng.integers(0, 30, count), np.inf)
        self.start_cost, self.price = rng.integers(1, 200, count).astype(float), rng.uniform(1, 5, count).round(2)
        self.demand, self.shared = float(rng.integers(20, 100)), float(rng.integers(20, 60))

    def problem(self, big_m=1e3, shortage_cost=1e3):
        def state(stage):
            made = []
            for unit, (kind, size, capacity) in enumerate(zip(self.kind, self.size, self.capacity, strict=True)):
                if kind == SWITCHED:
                    on = stage.variable(f"on {unit}", upper=1, integer=True)
                    made.append(stage.variable(f"made {unit}", upper=capacity))
                    stage.require(made[-1] <= big_m * on, f"switch {unit}")
                    stage.cost(self.start_cost[unit] * on)
                elif kind == SIZED:
                    made.append(stage.variable(f"made {unit}", size, capacity, or_zero=True))
                else:
                    made.append(size * stage.variable(f"blocks {unit}", upper=2, integer=True))
                stage.cost(self.price[unit] * made[-1])
            short = stage.variable("short")
            stage.require(Expression.total(made) + short >= self.demand, "demand")
            stage.require(made[0] + made[1] <= self.shared, "line")
            stage.cost(shortage_cost * short)

        return StagedLp(chain([Noise()]), state)

    def optimum(self, shortage_cost=1e3):
        """With the choices made, the merit order is optimal, so no solver is needed."""
        spans = [
            {
                SWITCHED: [(0, 0, 0), (0, capacity, start)],
                SIZED: [(0, 0, 0), (size, capacity, 0)],
                BLOCKS: [(blocks * size, blocks * size, 0) for blocks in range(3)],
            }[kind]
            for kind, size, capacity, start in zip(self.kind, self.size, self.capacity, self.start_cost, strict=True)
        ]
        best = np.inf
        for choice in product(*spans):
            made, most, starts = np.array(choice, float).T
            if made[:2].sum() <= self.shared:
                for unit in self.price.argsort():
                    room = min(most[unit] - made[unit], self.shared - made[:2].sum() if unit < 2 else np.inf)
                    made[unit] += np.clip(self.demand - made.sum(), 0, room)
                best = min(best, starts.sum() + self.price @ made + shortage_cost * max(self.demand - made.sum(), 0))
        return best
