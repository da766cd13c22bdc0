"""Dual reoptimisation's decision: solve sampled scenarios with perfect foresight, and combine their first stages."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.rolling.foresight import by_route
from tailrace_plugins.solvers.rolling.planner import Planner, prepend_noise
from tailrace_plugins.solvers.rolling.policy import PlanningModel
from tailrace_plugins.solvers.rolling.window import Plans


@dataclass(frozen=True)
class Samples(PlanningModel):
    """Solves `count` scenarios separately, sampled at each node from `seed`.

    The values of its `Plans` show only feasibility: zero, or infinite if any scenario has no optimum.
    """

    planner: Planner
    steps: int
    count: int
    seed: int
    decision: Literal["mean", "median"]

    @property
    def stages_per_instance(self) -> int:
        return self.count * (self.steps + 1)

    def plan(self, node: int, states: Floats, noise: Floats, fixed: Floats | None, *, exact: bool) -> Plans:
        planner, process, instances = self.planner, self.planner.problem.process, len(states)
        steps = self.steps if process.order is None else min(self.steps, process.last_stage - process.nodes[node].stage)
        nodes, scenarios = process.onward(node, noise, steps, np.random.default_rng([self.seed, node]), self.count)
        scenarios, (height, width) = prepend_noise(noise, scenarios), planner.problem.programs[node].shape
        value, columns, duals = (np.zeros((instances, self.count, *size)) for size in ((), (width,), (height,)))
        for route, on_route in by_route(nodes):
            window, size = planner.window([node, *route]), len(on_route)
            route_noise = scenarios[:, on_route, : 1 + len(route)].reshape(instances * size, 1 + len(route), -1)
            incoming, now = np.repeat(states, size, axis=0), np.repeat(noise, size, axis=0)
            batch = planner.batch(
                window, incoming, route_noise, None if fixed is None else np.repeat(fixed, size, axis=0)
            )
            # Instances in one scenario have the same shocks, so they warm-start each other well.
            solutions = planner.solve(window, batch, window.first, exact=exact, groups=np.tile(on_route, instances))
            plans = window.first_stage(solutions, incoming, now)
            for whole, part in ((value, plans.value), (columns, plans.columns), (duals, plans.duals)):
                whole[:, on_route] = part.reshape(instances, size, *part.shape[1:])
        status = np.where(np.isinf(value).any(axis=1), value[np.arange(instances), np.isinf(value).argmax(axis=1)], 0.0)
        if self.decision == "mean":
            return Plans(status, columns.mean(axis=1), duals.mean(axis=1))
        medoid = np.arange(instances), _medoid(columns[..., window.links[0].columns])
        return Plans(status, columns[medoid], duals[medoid])

    def exact_plan(self, node: int, states: Floats, noise: Floats) -> Plans:
        return replace(self, decision="median").plan(node, states, noise, None, exact=True)


def _medoid(plans: Floats) -> np.ndarray:
    """For each instance, the index of the plan [instance, scenario, column] nearest the column-wise median.

    The median itself may be infeasible. Distance is the L1 norm, with each column scaled by its range.
    """
    spread = np.ptp(plans, axis=1, keepdims=True)
    matters = spread > 1e-9 * np.abs(plans).max(axis=1, keepdims=True, initial=0)
    distance = np.abs(plans - np.median(plans, axis=1, keepdims=True)) / np.where(matters, spread, np.inf)
    return np.asarray(distance.sum(axis=2).argmin(axis=1))
