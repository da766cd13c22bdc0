"""The solver `look-ahead`: a rolling horizon (Mortimer and Mieth, section IV)."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tailrace import (
    Bpoe,
    Context,
    DerivedProcess,
    Floats,
    MeanCvar,
    Metric,
    RunId,
    Solution,
    StagedLp,
    StudyError,
    setting,
    suggest,
)
from tailrace_plugins.by_name import ByName
from tailrace_plugins.solvers.bans import NoDecisionError, relaxations
from tailrace_plugins.solvers.rolling.solver import PlanningSolver

if TYPE_CHECKING:
    from tailrace_plugins.solvers.rolling.end_stages import EndStages
    from tailrace_plugins.solvers.rolling.planning_models import Forecast

_MAX_VARIABLES = 2_000_000

_Factor = Annotated[float, Field(ge=0)]


class LookAhead(PlanningSolver):
    """A rolling-horizon policy (model predictive control), which plans a window of stages and carries out the first.

    It plans on the mean forecast, scaled by theta, or on a fan of sampled scenarios. With commit, it carries out
    several stages before it plans again. Its objective is only the optimal value of the first window: use an evaluator
    to find what the policy costs.
    """

    name = "look-ahead"
    takes = (MeanCvar, Bpoe)
    risk_over = "of the total over each window"

    window: int = setting(
        7, description="The number of stages that each plan looks ahead, after the current stage", ge=0, le=5000
    )
    theta: _Factor | list[_Factor] = setting(
        1.0, description="A factor on the forecast or the scenarios. A list gives one factor for each stage ahead"
    )
    scaled: list[str] = setting([], description="The inputs that theta multiplies. By default, all")
    scenarios: int = setting(
        0, description="The number of scenarios sampled for each plan. With 0, it plans on the mean forecast", ge=0
    )
    recourse: Literal["shared", "full"] = setting(
        "shared",
        description="With shared, the scenarios share the current stage and one trajectory of storage. With full, "
        "they share only the current stage, as in a two-stage stochastic program",
    )
    end_values: ByName[float] = setting(
        {},
        description="The terminal value of one unit of each named state variable, at the window's end. By default, "
        "zero",
    )
    end_on: RunId | None = setting(
        None, description="A stored run of sddp, or its case, whose cuts give the cost-to-go at the end of each window"
    )
    commit: int = setting(
        1, description="The number of stages of each plan that are carried out before planning again", ge=1
    )

    @model_validator(mode="after")
    def _has_a_theta_for_each_stage(self) -> Self:
        if isinstance(self.theta, list) and len(self.theta) != self.window:
            raise ValueError(f"theta has {len(self.theta)} values, and the window has {self.window} stages ahead.")
        if self.commit > self.window + 1:
            raise ValueError(f"a plan has {self.window + 1} stages, so it cannot commit {self.commit}.")
        if self.commit > 1 and (self.relax or (self.scenarios and self.recourse == "full")):
            raise ValueError(
                'with relax, or with recourse = "full", a plan fixes only its first stage, so commit must be 1.'
            )
        if self.end_on and self.end_values:
            raise ValueError("give end_on or end_values, not both.")
        return self

    def check(self, problem: StagedLp, risk: MeanCvar | Bpoe, context: Context) -> None:
        nodes = problem.process.nodes
        source = problem.process.source if isinstance(problem.process, DerivedProcess) else problem.process
        _require_known(self.scaled, {name for node in source.nodes for name in node.noise.names}, "input", "scaled")
        if source.declare and np.any(np.array(self.theta) != 1):
            context.note("theta multiplies each stage's error, so its effect compounds through the input's lags")
        if self.recourse == "full" and not self.scenarios:
            context.warn("recourse has no effect on a deterministic forecast. Set scenarios, such as 100")
        _require_known(self.end_values, problem.states, "state", "end_values")
        self._end_stages(problem, risk, context)
        if isinstance(risk, Bpoe):
            _require_summable(problem, risk.quantity)
        if not self.scenarios and (isinstance(risk, Bpoe) or not risk.is_neutral):
            raise StudyError(
                "a risk measure needs more than a deterministic forecast. Set scenarios, such as 100.",
                setting="scenarios",
            )
        stages = 1 + (self.window if problem.process.order is None else min(self.window, len(nodes)))
        if (size := stages * self.scenarios * problem.programs[0].shape[1]) > _MAX_VARIABLES:
            raise StudyError(
                f"a plan would have about {size:,} variables, and the limit is {_MAX_VARIABLES:,}.",
                setting="scenarios",
            )
        if self.window and any(sum(map(bool, node.successors.values())) > 1 for node in nodes):
            if self.scenarios and len({(node.stage, *node.noise.names) for node in nodes}) > len(
                {n.stage for n in nodes}
            ):
                raise StudyError("scenarios need the nodes of a stage to have the same inputs.", setting="scenarios")
            context.note("the policy graph branches, so each plan uses the stage LPs of the most probable nodes ahead")

    def solve(self, problem: StagedLp, risk: MeanCvar | Bpoe, context: Context) -> Solution:
        from tailrace_plugins.solvers.rolling.committing import Committing
        from tailrace_plugins.solvers.rolling.policy import replanning

        self._compile(context)
        seed, ends = int(context.rng.integers(2**63)), self._end_stages(problem, risk, context)
        make_model = partial(self._planning_model, risk=risk, seed=seed, ends=ends)
        try:
            value = self._first_value(problem, make_model)
        except NoDecisionError:
            if not relaxations(problem):
                raise
            value = self._first_value(replace(problem, bans=(), guarded=()), make_model)
            context.warn("the first plan is infeasible under the constraints, so its value ignores their bans")
        each_stage = replanning(problem, make_model, relax=self.relax)
        priced = cache(relaxations(problem)[0] if problem.bans else lambda: problem)
        return Solution(
            Committing(problem, lambda: make_model(priced(), commit=self.commit), each_stage)
            if self.commit > 1
            else each_stage,
            Metric(
                problem.sign * value,
                problem.cost_unit,
                "The optimal value of the first window",
                reward=problem.maximise,
            ),
            self._bans(problem),
            values_end=bool(self.end_values or (ends and ends.after(len(problem.process.nodes) - 1))),
        )

    def _end_stages(self, problem: StagedLp, risk: MeanCvar | Bpoe, context: Context) -> "EndStages | None":
        if not self.end_on:
            return None
        from tailrace_plugins.solvers.rolling.end_stages import EndStages

        return EndStages(problem, risk, self.end_on, context.stored_arrays(self.end_on), context)

    def _first_value(self, problem: StagedLp, make_model: "Callable[..., Forecast]") -> float:
        """The first window's optimal value, at the most probable first node and its mean noise."""
        from tailrace_plugins.solvers.rolling.policy import planning_from, require_plans

        first = max(problem.process.root, key=problem.process.root.__getitem__)
        states, noise = problem.initial_state[None], problem.process.nodes[first].noise
        model = make_model(problem, break_ties=False)
        with planning_from(problem, first):
            plans = model.plan(first, states, (noise.probability @ noise.values)[None], None, exact=not self.relax)
        require_plans(problem, first, states, plans.value)
        return float(plans.value.item())

    def _planning_model(
        self,
        problem: StagedLp,
        risk: MeanCvar | Bpoe,
        seed: int,
        ends: "EndStages | None",
        *,
        break_ties: bool = True,
        commit: int = 1,
    ) -> "Forecast":
        from tailrace_plugins.solvers.rolling.planner import Planner, PlanObjective
        from tailrace_plugins.solvers.rolling.planning_models import Forecast, Scenarios

        process, theta = problem.process, np.broadcast_to(self.theta, self.window)

        @cache
        def factors(*names: tuple[str, ...]) -> Floats:
            scale = np.ones((len(names), process.width))
            for step, inputs in enumerate(names):
                scale[step, [at for at, name in enumerate(inputs) if name in (self.scaled or inputs)]] = theta[step]
            return scale

        def scale(route: list[int]) -> Floats:
            return factors(*(tuple(process.nodes[node].noise.names) for node in route))

        end_values = {problem.states.index(name): value for name, value in self.end_values.items()}
        planner = Planner(
            problem, PlanObjective(break_ties=break_ties, end_values=end_values, end_stages=ends), self.lp
        )
        scaling = scale if (theta != 1).any() else None
        if not self.scenarios:
            return Forecast(planner, self.window, scaling, commit)
        share = self.recourse == "shared"
        return Scenarios(planner, self.window, scaling, commit, count=self.scenarios, seed=seed, share=share, risk=risk)


def _require_known(names: Iterable[str], known: Collection[str], kind: str, key: str) -> None:
    for name in names:
        if name not in known:
            raise StudyError(f"there is no {kind} {name!r}. {suggest(name, known)}", setting=key)


def _require_summable(problem: StagedLp, quantity: str) -> None:
    flows = ["cost", *(name for name, reported in problem.quantities.items() if reported.kind != "level")]
    if quantity not in flows:
        raise StudyError(f"the system reports no flow {quantity!r} for the objective. {suggest(quantity, flows)}")
    row = problem.accounts.index(quantity)
    for program in problem.programs:
        if (program.reports.symbol[program.reports.row == row] >= program.shape[1] + len(problem.states)).any():
            raise StudyError(f"the objective's quantity {quantity!r} depends on a dual, so a plan cannot optimise it.")
