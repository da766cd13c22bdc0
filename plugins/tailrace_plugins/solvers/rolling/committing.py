"""The rolling-horizon policy that plans only every few stages, and follows the plan in between."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from tailrace import Decider, Floats, Follower, HistoryPolicy, Integers, StagedPolicy
from tailrace_plugins.solvers.rolling.planning_models import Forecast
from tailrace_plugins.solvers.rolling.policy import planning_from
from tailrace_plugins.solvers.rolling.window import Planned

_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Committing(HistoryPolicy):
    """Commits to the outgoing states of a plan's first few stages, such as their storage levels.

    A stage whose inputs differ from the forecast is redispatched to reach the committed states. If that is infeasible,
    a new plan is made from that stage. `model` may be for a relaxation of the problem with the same columns. Where it
    has no optimum, the `fallback` policy decides.
    """

    model: Callable[[], Forecast]
    fallback: StagedPolicy

    def follower(self, paths: int) -> Follower:
        return partial(self._keep_or_plan, self.model(), cache(self.fallback.decider), [deque() for _ in range(paths)])

    def _keep_or_plan(
        self,
        model: Forecast,
        fallback: Callable[[], Decider],
        commitments: list[deque[tuple[Planned, int]]],
        paths: Integers,
        node: int,
        states: Floats,
        noise: Floats,
    ) -> tuple[Floats, Floats]:
        height, width = self.problem.programs[node].shape
        columns, duals = np.full((len(paths), width), np.nan), np.zeros((len(paths), height))
        undecided = np.ones(len(paths), np.bool_)

        def settle(instances: Integers, new_columns: Floats, new_duals: Floats) -> None:
            # The rows that a relaxation lacks come last, and no quantity reports their duals.
            columns[instances], duals[instances, : new_duals.shape[1]] = new_columns[:, :width], new_duals[:, :height]
            undecided[instances] = False

        controlled = model.myopic.planner.controlled_states(node)
        targets = np.full((len(paths), model.planner.problem.programs[node].shape[1]), np.nan)
        is_committed = np.zeros(len(paths), np.bool_)
        for at, path in enumerate(paths.tolist()):
            if commitments[path] and commitments[path][0][0].node == node:
                planned, row = commitments[path].popleft()
                observed, expected = np.append(states[at], noise[at]), planned.assumed_inputs(row)
                is_committed[at], targets[at, controlled] = True, planned.columns[row, controlled]
                if model.is_deterministic and np.allclose(observed, expected[: len(observed)], rtol=_TOLERANCE, atol=0):
                    settle(np.array([at]), planned.columns[row, None], planned.duals[row, None])
        with planning_from(self.problem, node):
            if len(instances := np.flatnonzero(undecided & is_committed)):
                plans = model.myopic.plan(node, states[instances], noise[instances], targets[instances], exact=True)
                is_solved = np.isfinite(plans.value)
                settle(instances[is_solved], plans.columns[is_solved], plans.duals[is_solved])
            if len(instances := np.flatnonzero(undecided)):
                plans = model.plan(node, states[instances], noise[instances], None, exact=True)
                is_solved = np.isfinite(plans.value)
                settle(instances[is_solved], plans.columns[is_solved], plans.duals[is_solved])
                for row, path in enumerate(paths[instances].tolist()):
                    commitments[path] = deque((planned, row) for planned in plans.later if is_solved[row])
        if len(instances := np.flatnonzero(undecided)):
            settle(instances, *fallback()(node, states[instances], noise[instances]))
        return columns, duals
