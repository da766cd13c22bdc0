"""The rolling-horizon policy: plan at every stage, and carry out only that stage."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from tailrace import Booleans, Decider, Floats, StagedLp, StagedPolicy, StageProgram, StudyError
from tailrace_plugins.solvers.bans import LeastHarm, NoDecisionError, relaxations
from tailrace_plugins.solvers.lp.diagnosis import IllConditionedError, listed
from tailrace_plugins.solvers.lp.stage_bounds import describe_unbounded_stage
from tailrace_plugins.solvers.rolling.planner import Planner
from tailrace_plugins.solvers.rolling.window import Plans, expand_stage

_TOLERANCE = 1e-7
MAX_BATCH_STAGES = 60_000
"""Limits the memory that a batch takes: instances times stages."""


class PlanningModel(ABC):
    """The model of the future that a policy optimises at each stage, over `steps` stages after the current one."""

    planner: Planner
    steps: int

    @property
    def stages_per_instance(self) -> int:
        """The number of stages solved for each instance, over all its scenarios."""
        return self.steps + 1

    @abstractmethod
    def plan(self, node: int, states: Floats, noise: Floats, fixed: Floats | None, *, exact: bool) -> Plans:
        """Plan from `states` [instance, state] and the current `noise` [instance, variable].

        `fixed` [instance, column] fixes columns of the current stage, with NaN for those left free. Unless `exact`,
        discrete variables are relaxed.
        """

    def exact_plan(self, node: int, states: Floats, noise: Floats) -> Plans:
        """A plan that satisfies the integer and semi-continuous restrictions, for when rounding fails."""
        return self.plan(node, states, noise, None, exact=True)


@dataclass(frozen=True, eq=False)
class Replanning(StagedPolicy):
    """Plans at every stage. With `relax`, it solves the LP relaxation and rounds the current stage's decisions."""

    model: Callable[[], PlanningModel]
    relax: bool

    def decider(self) -> Decider:
        return partial(self._decide, self.model())

    def _decide(self, model: PlanningModel, node: int, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
        size = max(MAX_BATCH_STAGES // model.stages_per_instance, 1)
        if len(states) > size:
            parts = (
                self._decide(model, node, states[at : at + size], noise[at : at + size])
                for at in range(0, len(states), size)
            )
            columns, duals = map(np.concatenate, zip(*parts, strict=True))
            return columns, duals
        with planning_from(self.problem, node):
            plans = model.plan(node, states, noise, None, exact=not self.relax)
            require_plans(self.problem, node, states, plans.value)
            if self.problem.programs[node].discrete.any():
                self._round_discrete(model, node, states, noise, plans)
        return plans.columns, plans.duals

    def _round_discrete(self, model: PlanningModel, node: int, states: Floats, noise: Floats, plans: Plans) -> None:
        """Round each discrete variable of `plans` to its nearest allowed value, in place.

        Where that violates a row, plan again with the rounded values fixed. Where that is infeasible, solve exactly.
        """
        program, columns = self.problem.programs[node], plans.columns
        sized = np.where(columns < program.least / 2, 0, np.maximum(columns, program.least))
        columns[:] = np.where(program.least > 0, sized, columns)
        columns[:] = np.where(program.integer, np.rint(columns), columns)
        link = model.planner.window([node]).links[0]
        columns[:] = expand_stage(link, columns[:, link.columns], plans.duals[:, link.rows], states, noise)[0]
        if (violated := _violates_rows(program, columns, states, noise)).any():
            fixed = np.where(program.discrete, columns[violated], np.nan)
            replanned = model.plan(node, states[violated], noise[violated], fixed, exact=not self.relax)
            if (infeasible := ~np.isfinite(replanned.value)).any():
                exact = model.exact_plan(node, states[violated][infeasible], noise[violated][infeasible])
                require_plans(self.problem, node, states[violated][infeasible], exact.value)
                replanned.columns[infeasible], replanned.duals[infeasible] = exact.columns, exact.duals
            columns[violated], plans.duals[violated] = replanned.columns, replanned.duals


def replanning(problem: StagedLp, model: Callable[[StagedLp], PlanningModel], *, relax: bool) -> StagedPolicy:
    """The policy that plans at every stage, and falls back on relaxations of a problem with bans or guarded quantities.

    A finite window cannot guarantee a ban, so its plans pay a high penalty for violating one instead.
    """

    def policy(make: Callable[[], StagedLp]) -> Replanning:
        variant = make()
        return Replanning(variant, partial(model, variant), relax)

    variants = [*[lambda: problem] * (not problem.bans), *relaxations(problem)]
    policies: list[Callable[[], StagedPolicy]] = [cache(partial(policy, make)) for make in variants]
    return LeastHarm(problem, policies) if problem.bans or problem.guarded else policies[0]()


@contextmanager
def planning_from(problem: StagedLp, node: int) -> Iterator[None]:
    """Name the node in any `IllConditionedError` raised while planning from it."""
    try:
        yield
    except IllConditionedError as error:
        raise error.about(f"the plan from {problem.process.nodes[node].name}") from None


def require_plans(problem: StagedLp, node: int, states: Floats, values: Floats) -> None:
    """Raise for the first instance whose plan is infeasible or unbounded."""
    if not np.isfinite(values).all():
        instance = int(np.isfinite(values).argmin())
        state = listed(problem.states, states[instance])
        where = f"the plan from {problem.process.nodes[node].name}, with the state {state}"
        if values[instance] < 0:
            raise StudyError(
                f"{where}, is unbounded, so some decision needs a bound.{describe_unbounded_stage(problem)}"
            )
        raise NoDecisionError(
            f"{where}, has no feasible solution. Add a slack variable with a high cost, for a shortage or for a "
            f"surplus{', or put a price on what is banned' * bool(problem.bans)}."
        )


def _violates_rows(program: StageProgram, columns: Floats, states: Floats, noise: Floats) -> Booleans:
    """Whether each instance's `columns` violate a row of the stage, beyond a relative tolerance."""
    shift = program.shift(states, noise)[:, :-1]
    random = program.random_matrix.evaluate(program.shape[0], columns, noise)
    rows = (program.matrix @ columns.T).T + random + shift
    tolerance = _TOLERANCE * ((abs(program.matrix) @ abs(columns).T).T + abs(random) + abs(shift))
    return np.asarray(((rows < program.row_lower - tolerance) | (rows > program.row_upper + tolerance)).any(axis=1))
