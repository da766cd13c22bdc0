"""Dual reoptimisation: plan each of some futures as if it were known, and take the middle of those plans."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.rolling.foresight import by_route
from tailrace_plugins.solvers.rolling.planner import Planner, joined
from tailrace_plugins.solvers.rolling.policy import Outlook
from tailrace_plugins.solvers.rolling.window import Plans


@dataclass(frozen=True)
class Samples(Outlook):
    """Each stage draws its own `count` futures, by a `seed`."""

    planner: Planner
    steps: int
    count: int
    seed: int
    decision: Literal["mean", "median"]

    @property
    def futures(self) -> int:
        return self.count * (self.steps + 1)

    def plan(self, node: int, states: Floats, noise: Floats, fixed: Floats | None, *, exact: bool) -> Plans:
        planner, process, instances = self.planner, self.planner.problem.process, len(states)
        steps = self.steps if process.order is None else min(self.steps, process.last_stage - process.nodes[node].stage)
        nodes, futures = process.onward(node, noise, steps, np.random.default_rng([self.seed, node]), self.count)
        futures, (height, width) = joined(noise, futures), planner.problem.programs[node].shape
        value, columns, duals = (np.zeros((instances, self.count, *size)) for size in ((), (width,), (height,)))
        for route, alike in by_route(nodes):
            window, size = planner.window([node, *route]), len(alike)
            own = futures[:, alike, : 1 + len(route)].reshape(instances * size, 1 + len(route), -1)
            incoming, now = np.repeat(states, size, axis=0), np.repeat(noise, size, axis=0)
            batch = planner.batch(window, incoming, own, None if fixed is None else np.repeat(fixed, size, axis=0))
            # The instances of one future are alike, since they have the same shocks.
            found = planner.solve(window, batch, window.first, exact=exact, groups=np.tile(alike, instances))
            plans = window.first_stage(found, incoming, now)
            for whole, part in ((value, plans.value), (columns, plans.columns), (duals, plans.duals)):
                whole[:, alike] = part.reshape(instances, size, *part.shape[1:])
        # Any future with no plan leaves its instance with none.
        worst = np.where(np.isinf(value).any(axis=1), value[np.arange(instances), np.isinf(value).argmax(axis=1)], 0.0)
        if self.decision == "mean":
            return Plans(worst, columns.mean(axis=1), duals.mean(axis=1))
        middle = np.arange(instances), _medoid(columns[..., window.links[0].columns])
        return Plans(worst, columns[middle], duals[middle])

    def last_resort(self, node: int, states: Floats, noise: Floats) -> Plans:
        return replace(self, decision="median").plan(node, states, noise, None, exact=True)


def _medoid(plans: Floats) -> np.ndarray:
    """The plan [instance, future, column] that is nearest the median of each column, which itself may be no plan."""
    spread = np.ptp(plans, axis=1, keepdims=True)
    matters = spread > 1e-9 * np.abs(plans).max(axis=1, keepdims=True, initial=0)
    distance = np.abs(plans - np.median(plans, axis=1, keepdims=True)) / np.where(matters, spread, np.inf)
    return np.asarray(distance.sum(axis=2).argmin(axis=1))
