"""Policies for a staged LP, and their simulation."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tailrace._model.arrays import Floats, Integers
from tailrace._model.decision import Decision, Situation
from tailrace._model.paths import NEGLIGIBLE_SHORTFALL, Paths, Trajectories, lost_load
from tailrace._model.problem import Policy
from tailrace._model.results import Results
from tailrace._model.sources import COST_WITH_END_VALUE
from tailrace._model.trade_off import HINDSIGHT
from tailrace._staged import decision
from tailrace._staged.caps import limit_of
from tailrace._staged.inputs import StagedInputs
from tailrace._staged.nodes import ENDED
from tailrace._staged.problem import StagedLp
from tailrace._staged.program import StageProgram, symbols_of
from tailrace_store.records import Metric

Decider = Callable[[int, Floats, Floats], tuple[Floats, Floats]]
"""Solves one node for many paths. It takes the node's position, incoming states [path, state] and noise [path, input].

It returns the primal solution [path, column] and the duals [path, row].
"""

Follower = Callable[[Integers, int, Floats, Floats], tuple[Floats, Floats]]
"""Like a `Decider`, with the positions of the paths as an extra first argument, so that it can keep their history."""

# Like a Decider, and is first told the step and the paths.
_Walker = Callable[[int, Integers, int, Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class _Followed(Policy):
    problem: StagedLp
    """The problem that it is a policy for."""

    @abstractmethod
    def _walker(self, nodes: Integers, noise: Floats) -> _Walker: ...

    def simulate(self, paths: Paths, rng: np.random.Generator) -> Trajectories:
        problem, steps = self.problem, self.problem.process._steps_of(paths)
        inputs, traced = StagedInputs.of(paths), _Traced()
        shape, node, weight = inputs.node.shape, inputs.node.reshape(-1, steps), inputs.weight.reshape(-1, steps)
        noise = inputs.noise.reshape(*node.shape, inputs.noise.shape[-1])
        reports = self._follow(node, noise, traced if paths.record else None)
        quantities, sense = problem.reported, "reward" if problem.maximise else "cost"
        amounts = {name: report for name, report in zip(problem.accounts, reports, strict=True) if name in quantities}
        amounts["cost"] = amounts["cost"] - sum(amounts[name] for name in problem.charges)
        values = {
            name: amount if quantities[name].kind == "level" else amount * weight for name, amount in amounts.items()
        }
        if problem._terminal_values:
            values[COST_WITH_END_VALUE] = sum((values[name] for name in problem._terminal_values), values["cost"])
        if problem.maximise:
            values["reward"] = -values["cost"]
        if problem._is_discounted:
            values[f"discounted_{sense}"] = problem._discounted(values[sense], node)
        values = {name: array.reshape(shape) for name, array in values.items()}
        timescale = replace(problem.process.timescale, span_steps=steps)
        limits, (hours, share) = {}, _time_lost(problem, node, reports, amounts)
        for cap in (*problem.bans, *problem.caps):
            limit = limit_of(cap, problem.process, amounts, quantities, problem.guarded, (node, weight), share)
            limits[cap.name] = replace(limit, used=limit.used.reshape(shape), part=limit.part.reshape(shape))
        hours, share = (None if array is None else array.reshape(shape) for array in (hours, share))
        return Trajectories(
            values,
            quantities,
            timescale,
            paths.record,
            limits,
            paths.inputs,
            None,
            hours,
            share,
            traced.whole(len(node)),
        )

    def _follow(self, node: Integers, noise: Floats, traced: "_Traced | None" = None) -> Floats:
        """Simulate, and return the accounts, [account, path, step]. Paths at one node are solved as a batch."""
        problem, decide = self.problem, self._walker(node, noise)
        states = np.tile(problem.initial_state, (len(node), 1))
        # Step by step in memory too, which is several times quicker to fill.
        reports = np.zeros((node.shape[1], len(problem.accounts), len(node)))
        for step in range(node.shape[1]):
            for index in sorted(set(node[:, step].tolist()) - {ENDED}):
                here, program = (node[:, step] == index).nonzero()[0], problem.programs[index]
                incoming, realised = states[here], noise[here, step, : len(problem.process.nodes[index].noise.names)]
                columns, duals = decide(step, here, index, incoming, np.ascontiguousarray(realised))
                symbols = symbols_of(program, columns, incoming, duals)
                reports[step][:, here] = program.reports.evaluate(reports.shape[1], symbols, realised).T
                if traced is not None:
                    traced.add(program, step, here, symbols, realised)
                states[here] = symbols[:, : states.shape[1]]
        return reports.transpose(1, 2, 0)


class _Traced:
    """What the stages `trace`, as the paths go through them."""

    def __init__(self) -> None:
        self._parts: dict[str, dict[int, list[tuple[Integers, Floats]]]] = {}

    def add(self, program: StageProgram, step: int, here: Integers, symbols: Floats, noise: Floats) -> None:
        for name, (shape, terms) in program.traces.items():
            values = terms.evaluate(math.prod(shape), symbols, noise).reshape(len(here), *shape)
            self._parts.setdefault(name, {}).setdefault(step, []).append((here, values))

    def whole(self, paths: int) -> dict[str, Floats]:
        """A path that has ended has NaN."""

        def at_step(parts: list[tuple[Integers, Floats]]) -> Floats:
            values = np.full((paths, *parts[0][1].shape[1:]), np.nan)
            for here, part in parts:
                values[here] = part
            return values

        return {name: np.concatenate(list(map(at_step, steps.values())), -1) for name, steps in self._parts.items()}


def _time_lost(
    problem: StagedLp, node: Integers, reports: Floats, amounts: Mapping[str, Floats]
) -> tuple[Floats | None, Floats | None]:
    """The hours with load shed in each step, and their share, if any stage has blocks. Others are one block."""
    if not (count := problem._block_hours.shape[1]):
        return None, None
    hours, step_hours = problem._block_hours[node], problem.process.timescale.step_hours or 0.0
    lost = np.einsum("psb,bps->ps", hours, 1.0 * (reports[-count:] > NEGLIGIBLE_SHORTFALL))
    whole, any_lost = hours.sum(axis=-1), 1.0 * np.broadcast_to(lost_load(amounts, problem.quantities), node.shape)
    return np.where(whole > 0, lost, step_hours * any_lost), np.divide(lost, whole, out=any_lost, where=whole > 0)


@dataclass(frozen=True, eq=False)
class HistoryPolicy(_Followed):
    """A non-anticipative policy for a `StagedLp`, which may depend on the whole history of its path.

    Define `follower`. Simulation shows it nothing of later stages.
    """

    @abstractmethod
    def follower(self, paths: int) -> Follower:
        """A new function that follows so many `paths` from their start. Using it must not change the policy."""

    def simulate(self, paths: Paths, rng: np.random.Generator) -> Trajectories:
        trajectories = super().simulate(paths, rng)
        if paths.record or paths.are_given:
            return trajectories
        cost = trajectories.values["cost"] - trajectories.values.get("penalty", 0.0) * self.problem.penalty_holds
        cost = sum((trajectories.values[name] for name in self.problem.charges), cost)
        return replace(trajectories, total=self.problem._discounted(cost, StagedInputs.of(paths).node).sum(axis=1))

    def costs(self, paths: Paths) -> Floats:
        """The undiscounted cost alone, [path, step], on sampled paths of any length."""
        inputs = StagedInputs.of(paths)
        return np.asarray(self._follow(inputs.node, inputs.noise)[0] * inputs.weight)

    def _walker(self, nodes: Integers, noise: Floats) -> _Walker:
        follow = self.follower(len(nodes))
        return lambda step, here, node, states, realised: follow(here, node, states, realised)


@dataclass(frozen=True, eq=False)
class StagedPolicy(HistoryPolicy):
    """A Markov policy for a `StagedLp`: it depends only on the node, the incoming state and the noise.

    Define `decider`. Simulation and `tailrace decide` then work.

    Example:
        >>> def state(stage):
        ...     gas = stage.variable("gas")
        ...     stage.require(gas >= stage.input("demand"))
        ...     stage.cost(2 * gas)
        >>> class FollowDemand(tailrace.StagedPolicy):
        ...     def decider(self):
        ...         return lambda node, states, noise: (noise, np.zeros((len(noise), 1)))
        >>> problem = tailrace.StagedLp(tailrace.testing.example_stages(demand=50), state)
        >>> FollowDemand(problem).decide(tailrace.Situation(stage=1, inputs=70)).quantities["cost"].value
        140.0
    """

    @abstractmethod
    def decider(self) -> Decider:
        """A new function that solves any node. Using it must not change the policy."""

    def follower(self, paths: int) -> Follower:
        decide = self.decider()
        return lambda here, node, states, noise: decide(node, states, noise)

    def decide(self, situation: Situation) -> Decision:
        return decision.decide(self.problem, self.decider(), situation)


@dataclass(frozen=True, eq=False)
class HindsightPolicy(_Followed):
    """A perfect-foresight plan for each whole path. It is anticipative, so it serves only as a bound."""

    @abstractmethod
    def plan(self, nodes: Integers, noise: Floats) -> tuple[Floats, Floats]:
        """Solve whole paths, given their `nodes` [path, step] and `noise` [path, step, input].

        Returns:
            The primal solutions and the duals, each [path, step, position], padded to the largest stage.
        """

    def results(self) -> Results:
        return Results({HINDSIGHT: Metric(1.0, "", "The policy knows each path's future, so it is only a bound")})

    def _walker(self, nodes: Integers, noise: Floats) -> _Walker:
        columns, duals = self.plan(nodes, noise)

        def look_up(step: int, here: Integers, node: int, states: Floats, realised: Floats) -> tuple[Floats, Floats]:
            height, width = self.problem.programs[node].shape
            return columns[here, step, :width], duals[here, step, :height]

        return look_up
