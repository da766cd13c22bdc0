"""The policy of planning only every few stages, and keeping to that plan in between."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from tailrace import Decider, Floats, Follower, HistoryPolicy, Integers, StagedPolicy
from tailrace_plugins.solvers.rolling.outlooks import Forecast
from tailrace_plugins.solvers.rolling.policy import planning_from
from tailrace_plugins.solvers.rolling.window import Planned

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Committing(HistoryPolicy):
    """What is committed is the plan's outgoing states, such as its storage levels. A stage whose inputs are not as
    forecast is dispatched again to reach them, and if it cannot, a new plan is made there.

    The `outlook` may be on a looser problem with the same columns. If it finds no plan, the `fallback` decides.
    """

    outlook: Callable[[], Forecast]
    fallback: StagedPolicy

    def follower(self, paths: int) -> Follower:
        return partial(
            self._keep_or_plan, self.outlook(), cache(self.fallback.decider), [deque() for _ in range(paths)]
        )

    def _keep_or_plan(
        self,
        outlook: Forecast,
        fallback: Callable[[], Decider],
        ahead: list[deque[tuple[Planned, int]]],
        here: Integers,
        node: int,
        states: Floats,
        noise: Floats,
    ) -> tuple[Floats, Floats]:
        height, width = self.problem.programs[node].shape
        columns, duals = np.full((len(here), width), np.nan), np.zeros((len(here), height))
        is_open = np.ones(len(here), np.bool_)

        def settle(some: Integers, own_columns: Floats, own_duals: Floats) -> None:
            # The rows that a looser problem lacks come last, and no quantity reports their duals.
            columns[some], duals[some, : own_duals.shape[1]] = own_columns[:, :width], own_duals[:, :height]
            is_open[some] = False

        held = outlook.alone.planner.held_states(node)
        targets = np.full((len(here), outlook.planner.problem.programs[node].shape[1]), np.nan)
        is_committed = np.zeros(len(here), np.bool_)
        for at, path in enumerate(here.tolist()):
            if ahead[path] and ahead[path][0][0].node == node:
                planned, row = ahead[path].popleft()
                seen, expected = np.append(states[at], noise[at]), planned.premises(row)
                is_committed[at], targets[at, held] = True, planned.columns[row, held]
                if outlook.is_one_future and np.allclose(seen, expected[: len(seen)], rtol=_ROUNDING, atol=0):
                    settle(np.array([at]), planned.columns[row, None], planned.duals[row, None])
        with planning_from(self.problem, node):
            if len(some := np.flatnonzero(is_open & is_committed)):
                plans = outlook.alone.plan(node, states[some], noise[some], targets[some], exact=True)
                is_met = np.isfinite(plans.value)
                settle(some[is_met], plans.columns[is_met], plans.duals[is_met])
            if len(some := np.flatnonzero(is_open)):
                plans = outlook.plan(node, states[some], noise[some], None, exact=True)
                is_met = np.isfinite(plans.value)
                settle(some[is_met], plans.columns[is_met], plans.duals[is_met])
                for row, path in enumerate(here[some].tolist()):
                    ahead[path] = deque((planned, row) for planned in plans.later if is_met[row])
        if len(some := np.flatnonzero(is_open)):
            settle(some, *fallback()(node, states[some], noise[some]))
        return columns, duals
