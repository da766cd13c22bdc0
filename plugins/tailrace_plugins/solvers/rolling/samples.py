"""Dual reoptimisation: plan each of some futures as if it were known, and take the middle of those plans."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tailrace import Floats
from tailrace_plugins.solvers.rolling.foresight import by_route
from tailrace_plugins.solvers.rolling.planner import Planner, joined
from tailrace_plugins.solvers.rolling.policy import Outlook
from tailrace_plugins.solvers.rolling.shape import Answers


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

    def plan(self, node: int, states: Floats, noise: Floats, fixed: Floats | None, *, exact: bool) -> Answers:
        planner, process, cases = self.planner, self.planner.problem.process, len(states)
        steps = self.steps if process.order is None else min(self.steps, process.last_stage - process.nodes[node].stage)
        nodes, futures = process.onward(node, noise, steps, np.random.default_rng([self.seed, node]), self.count)
        futures, (height, width) = joined(noise, futures), planner.problem.programs[node].shape
        value, columns, prices = (np.zeros((cases, self.count, *size)) for size in ((), (width,), (height,)))
        for route, alike in by_route(nodes):
            window, size = planner.window([node, *route]), len(alike)
            own = futures[:, alike, : 1 + len(route)].reshape(cases * size, 1 + len(route), -1)
            incoming, now = np.repeat(states, size, axis=0), np.repeat(noise, size, axis=0)
            programs = planner.cases(window, incoming, own, None if fixed is None else np.repeat(fixed, size, axis=0))
            # The cases of one future are alike, since they have the same shocks.
            found = planner.solve(window.shape, programs, window.first, exact=exact, groups=np.tile(alike, cases))
            for whole, part in zip((value, columns, prices), window.first_stage(found, incoming, now), strict=True):
                whole[:, alike] = part.reshape(cases, size, *part.shape[1:])
        # Any future with no plan leaves its case with none.
        worst = np.where(np.isinf(value).any(axis=1), value[np.arange(cases), np.isinf(value).argmax(axis=1)], 0.0)
        if self.decision == "mean":
            return Answers(worst, columns.mean(axis=1), prices.mean(axis=1))
        middle = np.arange(cases), _medoid(columns[..., window.links[0].columns])
        return Answers(worst, columns[middle], prices[middle])

    def last_resort(self, node: int, states: Floats, noise: Floats) -> Answers:
        return replace(self, decision="median").plan(node, states, noise, None, exact=True)


def _medoid(plans: Floats) -> np.ndarray:
    """The plan [case, future, column] that is nearest the median of each column, which itself may be no plan."""
    spread = np.ptp(plans, axis=1, keepdims=True)
    matters = spread > 1e-9 * np.abs(plans).max(axis=1, keepdims=True, initial=0)
    distance = np.abs(plans - np.median(plans, axis=1, keepdims=True)) / np.where(matters, spread, np.inf)
    return np.asarray(distance.sum(axis=2).argmin(axis=1))
