"""The policy of planning at each stage, and carrying out only that stage."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from tailrace import Booleans, Decider, Floats, StagedLp, StagedPolicy, StageProgram, StudyError
from tailrace_plugins.solvers.bans import LeastHarm, NoDecisionError, relaxations
from tailrace_plugins.solvers.lp.diagnosis import IllConditionedError, listed
from tailrace_plugins.solvers.lp.stage_bounds import runaways
from tailrace_plugins.solvers.rolling.planner import Planner
from tailrace_plugins.solvers.rolling.window import Plans, in_full

_ROUNDING = 1e-7
_MOST_STAGES_AT_ONCE = 60_000


class Outlook(ABC):
    """A way to plan."""

    planner: Planner
    steps: int

    @property
    def futures(self) -> int:
        """How many stages it imagines for each instance."""
        return self.steps + 1

    @abstractmethod
    def plan(self, node: int, states: Floats, noise: Floats, fixed: Floats | None, *, exact: bool) -> Plans:
        """The first stage of each instance's plan. `fixed` has a value or NaN for each of that stage's columns."""

    def last_resort(self, node: int, states: Floats, noise: Floats) -> Plans:
        """A plan that is sure to respect discrete choices."""
        return self.plan(node, states, noise, None, exact=True)


@dataclass(frozen=True, eq=False)
class Replanning(StagedPolicy):
    """To `relax` is to plan as if discrete choices were continuous, and then to round those of the present stage."""

    outlook: Callable[[], Outlook]
    relax: bool

    def decider(self) -> Decider:
        return partial(self._decide, self.outlook())

    def _decide(self, outlook: Outlook, node: int, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
        size = max(_MOST_STAGES_AT_ONCE // outlook.futures, 1)
        if len(states) > size:
            parts = (
                self._decide(outlook, node, states[at : at + size], noise[at : at + size])
                for at in range(0, len(states), size)
            )
            columns, duals = map(np.concatenate, zip(*parts, strict=True))
            return columns, duals
        with planning_from(self.problem, node):
            plans = outlook.plan(node, states, noise, None, exact=not self.relax)
            require_plans(self.problem, node, states, plans.value)
            if self.problem.programs[node].discrete.any():
                self._project(outlook, node, states, noise, plans)
        return plans.columns, plans.duals

    def _project(self, outlook: Outlook, node: int, states: Floats, noise: Floats, plans: Plans) -> None:
        """Round each discrete choice to the nearest that is allowed. If the rest then breaks a row, plan it again."""
        program, columns = self.problem.programs[node], plans.columns
        sized = np.where(columns < program.least / 2, 0, np.maximum(columns, program.least))
        columns[:] = np.where(program.least > 0, sized, columns)
        columns[:] = np.where(program.integer, np.rint(columns), columns)
        link = outlook.planner.window([node]).links[0]
        columns[:] = in_full(link, columns[:, link.columns], plans.duals[:, link.rows], states, noise)[0]
        if (broken := _breaks(program, columns, states, noise)).any():
            fixed = np.where(program.discrete, columns[broken], np.nan)
            again = outlook.plan(node, states[broken], noise[broken], fixed, exact=not self.relax)
            if (stuck := ~np.isfinite(again.value)).any():
                exact = outlook.last_resort(node, states[broken][stuck], noise[broken][stuck])
                require_plans(self.problem, node, states[broken][stuck], exact.value)
                again.columns[stuck], again.duals[stuck] = exact.columns, exact.duals
            columns[broken], plans.duals[broken] = again.columns, again.duals


def replanning(problem: StagedLp, outlook: Callable[[StagedLp], Outlook], *, relax: bool) -> StagedPolicy:
    """A window sees too little to be sure of keeping to a ban, so its plans put a high price on one instead."""

    def policy(make: Callable[[], StagedLp]) -> Replanning:
        own = make()
        return Replanning(own, partial(outlook, own), relax)

    chain = [*[lambda: problem] * (not problem.bans), *relaxations(problem)]
    policies: list[Callable[[], StagedPolicy]] = [cache(partial(policy, make)) for make in chain]
    return LeastHarm(problem, policies) if problem.bans or problem.guarded else policies[0]()


@contextmanager
def planning_from(problem: StagedLp, node: int) -> Iterator[None]:
    """Says which plan it was, if one cannot be checked."""
    try:
        yield
    except IllConditionedError as error:
        raise error.about(f"the plan from {problem.process.nodes[node].name}") from None


def require_plans(problem: StagedLp, node: int, states: Floats, values: Floats) -> None:
    if not np.isfinite(values).all():
        instance = int(np.isfinite(values).argmin())
        state = listed(problem.states, states[instance])
        where = f"the plan from {problem.process.nodes[node].name}, with the state {state}"
        if values[instance] < 0:
            raise StudyError(f"{where}, gains without limit, so some decision needs a bound.{runaways(problem)}")
        raise NoDecisionError(
            f"{where}, has no feasible solution. Add a slack variable with a high cost, for a shortage or for a "
            f"surplus{', or put a price on what is banned' * bool(problem.bans)}."
        )


def _breaks(program: StageProgram, columns: Floats, states: Floats, noise: Floats) -> Booleans:
    shift = program.shift(states, noise)[:, :-1]
    random = program.random_matrix.evaluate(program.shape[0], columns, noise)
    rows = (program.matrix @ columns.T).T + random + shift
    slack = _ROUNDING * ((abs(program.matrix) @ abs(columns).T).T + abs(random) + abs(shift))
    return np.asarray(((rows < program.row_lower - slack) | (rows > program.row_upper + slack)).any(axis=1))
