"""Planning on a deterministic forecast, under a decision rule, or on a fan of scenarios."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from cachetools import LRUCache

from tailrace import Booleans, Bpoe, Floats, MeanCvar, Rule, StudyError, suggest
from tailrace_plugins.solvers.lp.program import Batch, Solutions
from tailrace_plugins.solvers.rolling.bpoe import minimise_bpoe
from tailrace_plugins.solvers.rolling.fan import Fan
from tailrace_plugins.solvers.rolling.planner import Planner, prepend_noise
from tailrace_plugins.solvers.rolling.policy import PlanningModel
from tailrace_plugins.solvers.rolling.window import Plans, Window


@dataclass(frozen=True)
class Forecast(PlanningModel):
    """Plans on the mean forecast, and returns the first `commit` stages of each plan.

    `scale` maps the nodes ahead to factors [step, variable] on their noise.
    """

    planner: Planner
    steps: int
    scale: Callable[[list[int]], Floats] | None = None
    commit: int = 1

    is_deterministic: ClassVar[bool] = True

    @cached_property
    def myopic(self) -> "Forecast":
        """The myopic model: the current stage only, with no terminal value."""
        return Forecast(self.planner.without_end(), 0)

    def plan(self, node: int, states: Floats, noise: Floats, fixed: Floats | None, *, exact: bool) -> Plans:
        planner, process = self.planner, self.planner.problem.process
        route = process.route(node, self.steps)
        window, ahead = planner.window(route), self._scaled(route, process.forecast(node, noise, self.steps))
        window_noise = prepend_noise(noise, ahead, len(window.links))
        solutions = planner.solve(
            window, planner.batch(window, states, window_noise, fixed), self._read(window), exact=exact
        )
        return self._plans(window, solutions, route, states, window_noise)

    def _read(self, window: Window) -> tuple[int, int]:
        return window.first if self.commit == 1 else window.extent(self.commit)

    def _plans(self, window: Window, solutions: Solutions, route: list[int], states: Floats, noise: Floats) -> Plans:
        if self.commit == 1:
            return window.first_stage(solutions, states, noise[:, 0])
        first, *later = window.stages(solutions, route[: self.commit], states, noise)
        return Plans(solutions.value, first.columns, first.duals, later)

    def _scaled(self, route: list[int], ahead: Floats) -> Floats:
        if self.scale is None:
            return ahead
        return self.planner.problem.process.scaled(np.array(route[1:], np.int64), ahead, self.scale(route[1:]))


@dataclass(frozen=True, kw_only=True)
class RuleBased(Forecast):
    """Plans with the decisions that `rule` fixes. If it fixes every discrete variable, an LP is solved, not a MIP."""

    rule: Rule | None

    def plan(self, node: int, states: Floats, noise: Floats, fixed: Floats | None, *, exact: bool) -> Plans:
        program = self.planner.problem.programs[node]
        fixed = np.full((len(states), program.shape[1]), np.nan) if fixed is None else fixed.copy()
        for name, values in (self.rule(node, states, noise) if self.rule else {}).items():
            if name not in program.column_names:
                raise StudyError(
                    f"the rule sets {name!r}, which is not a decision variable. {suggest(name, program.column_names)}"
                )
            if program.column_names.index(name) in self.planner.window([node]).links[0].derived:
                raise StudyError(f"the rule sets {name!r}, which an equation defines. Set that equation's decisions.")
            fixed[:, program.column_names.index(name)] = values
        return super().plan(
            node, states, noise, fixed, exact=exact and bool(np.isnan(fixed[:, program.discrete]).any())
        )


@dataclass(frozen=True, kw_only=True)
class Scenarios(Forecast):
    """Plans on a fan of `count` scenarios, sampled at each node from `seed`.

    With `share`, all scenarios have the same here-and-now decisions at every stage, and so one storage trajectory.
    """

    count: int
    seed: int
    share: bool
    risk: MeanCvar | Bpoe
    _fans: LRUCache[bytes, Fan] = field(default_factory=lambda: LRUCache(16))

    is_deterministic = False

    @property
    def stages_per_instance(self) -> int:
        return self.count * (self.steps + 1)

    def plan(self, node: int, states: Floats, noise: Floats, fixed: Floats | None, *, exact: bool) -> Plans:
        planner, process, risk = self.planner, self.planner.problem.process, self.risk
        route = process.route(node, self.steps)
        window, rng = planner.window(route), np.random.default_rng([self.seed, node])
        ahead = prepend_noise(
            noise,
            self._scaled(route, process.onward(node, noise, len(route) - 1, rng, self.count)[1]),
            len(window.links),
        )
        ahead = ahead.reshape(len(noise) * self.count, *ahead.shape[2:])
        known = window.known(np.repeat(states, self.count, axis=0), ahead)
        shared = window.here_and_now & self.share
        shared[: window.first[1]] = True

        cost, in_tail, tail = planner.cost(window, known, ahead), None, None
        if isinstance(risk, Bpoe):
            in_tail = planner.columns_in(window, risk.quantity)[0]
            counted = (np.arange(len(window.links)) < len(route)).astype(np.float64)
            tail = planner.account(window, risk.quantity, counted, known, ahead)
        elif not risk.is_neutral:
            # CVaR is translation-equivariant, so a cost that is the same in every scenario can stay out of the tail.
            has_cost, is_random = planner.columns_in(window, "cost")
            in_tail = is_random | (~shared & (has_cost | cost[:, :-1].any(axis=0)))
            tail = cost * np.append(in_tail, True)
            cost = cost - risk.tail_weight * tail
        fixed_by_scenario = None if fixed is None else np.repeat(fixed, self.count, axis=0)
        fan = self._fan(window, shared, in_tail)
        batch = fan.batch(
            window.batch(cost + planner.tie_break(window, known, ahead), known, ahead, fixed_by_scenario), tail
        )

        def solve(batch: Batch, width: int = self._read(window)[1]) -> Solutions:
            return planner.solve(fan, batch, (self._read(window)[0], width), exact=exact)

        solutions = minimise_bpoe(solve, batch, float(risk.threshold)) if isinstance(risk, Bpoe) else solve(batch)
        # The first scenario's rows and columns come first, in the window's order.
        return self._plans(window, solutions, route, states, ahead[:: self.count])

    def _fan(self, window: Window, shared: Booleans, tail: Booleans | None) -> Fan:
        key = b"|".join(
            [window.key, *(part.tobytes() for part in (window.deterministic, shared, tail) if part is not None)]
        )
        if key not in self._fans:
            risk = MeanCvar() if isinstance(self.risk, Bpoe) else self.risk
            self._fans[key] = Fan(key, window, self.count, shared, tail, risk)
        return self._fans[key]
