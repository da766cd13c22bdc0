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
from tailrace._model.trade_off import HINDSIGHT
from tailrace._staged import decision
from tailrace._staged.caps import limit_of
from tailrace._staged.inputs import StagedInputs
from tailrace._staged.nodes import ENDED
from tailrace._staged.problem import StagedLp
from tailrace._staged.program import StageProgram, symbols_of
from tailrace_store.records import Metric

Decider = Callable[[int, Floats, Floats], tuple[Floats, Floats]]
"""Takes a node's position, and for some cases the incoming states and the noise. Returns, for each case, the values of
the columns and the prices of the rows."""

Follower = Callable[[Integers, int, Floats, Floats], tuple[Floats, Floats]]
"""Like a `Decider`, and is first told which paths these are, so that it can remember what happened on them."""

# Like a Decider, and is first told the step and the paths.
_Walker = Callable[[int, Integers, int, Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class _Followed(Policy):
    problem: StagedLp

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
        values = {name: own if quantities[name].kind == "level" else own * weight for name, own in amounts.items()}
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
        hours, share = (None if own is None else own.reshape(shape) for own in (hours, share))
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
        """The problem's accounts, [account, path, step]. All the paths at one node are decided together."""
        problem, decide = self.problem, self._walker(node, noise)
        states = np.tile(problem.initial_state, (len(node), 1))
        # Step by step in memory too, which is several times quicker to fill.
        reports = np.zeros((node.shape[1], len(problem.accounts), len(node)))
        for step in range(node.shape[1]):
            for index in sorted(set(node[:, step].tolist()) - {ENDED}):
                here, program = (node[:, step] == index).nonzero()[0], problem.programs[index]
                incoming, seen = states[here], noise[here, step, : len(problem.process.nodes[index].noise.names)]
                columns, prices = decide(step, here, index, incoming, np.ascontiguousarray(seen))
                symbols = symbols_of(program, columns, incoming, prices)
                reports[step][:, here] = program.reports.evaluate(reports.shape[1], symbols, seen).T
                if traced is not None:
                    traced.add(program, step, here, symbols, seen)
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
            for here, own in parts:
                values[here] = own
            return values

        return {name: np.concatenate(list(map(at_step, steps.values())), -1) for name, steps in self._parts.items()}


def _time_lost(
    problem: StagedLp, node: Integers, reports: Floats, amounts: Mapping[str, Floats]
) -> tuple[Floats | None, Floats | None]:
    """The hours that lose load at each step, and their share, if any stage has blocks. One with none is one block."""
    if not (count := problem._block_hours.shape[1]):
        return None, None
    hours, step_hours = problem._block_hours[node], problem.process.timescale.step_hours or 0.0
    lost = np.einsum("psb,bps->ps", hours, 1.0 * (reports[-count:] > NEGLIGIBLE_SHORTFALL))
    whole, any_lost = hours.sum(axis=-1), 1.0 * np.broadcast_to(lost_load(amounts, problem.quantities), node.shape)
    return np.where(whole > 0, lost, step_hours * any_lost), np.divide(lost, whole, out=any_lost, where=whole > 0)


@dataclass(frozen=True, eq=False)
class HistoryPolicy(_Followed):
    """A way to decide each stage, which may remember the earlier ones, and is shown nothing of later ones."""

    @abstractmethod
    def follower(self, paths: int) -> Follower:
        """A fresh way to follow so many paths from their start. Using it must leave the policy as it was."""

    def simulate(self, paths: Paths, rng: np.random.Generator) -> Trajectories:
        made = super().simulate(paths, rng)
        if paths.record or paths.are_given:
            return made
        cost = made.values["cost"] - made.values.get("penalty", 0.0) * self.problem.penalty_holds
        cost = sum((made.values[name] for name in self.problem.charges), cost)
        return replace(made, total=self.problem._discounted(cost, StagedInputs.of(paths).node).sum(axis=1))

    def costs(self, paths: Paths) -> Floats:
        """Just the cost, [path, step], on sampled paths of any length. It is not discounted."""
        inputs = StagedInputs.of(paths)
        return np.asarray(self._follow(inputs.node, inputs.noise)[0] * inputs.weight)

    def _walker(self, nodes: Integers, noise: Floats) -> _Walker:
        follow = self.follower(len(nodes))
        return lambda step, here, node, states, seen: follow(here, node, states, seen)


@dataclass(frozen=True, eq=False)
class StagedPolicy(HistoryPolicy):
    """A way to decide each stage from its node, its incoming state and its noise alone."""

    @abstractmethod
    def decider(self) -> Decider:
        """A fresh way to decide. Using it must leave the policy as it was."""

    def follower(self, paths: int) -> Follower:
        decide = self.decider()
        return lambda here, node, states, noise: decide(node, states, noise)

    def decide(self, situation: Situation) -> Decision:
        return decision.decide(self.problem, self.decider(), situation)


@dataclass(frozen=True, eq=False)
class HindsightPolicy(_Followed):
    """A plan for each whole path, which nobody could follow. It serves as a bound."""

    @abstractmethod
    def plan(self, nodes: Integers, noise: Floats) -> tuple[Floats, Floats]:
        """The columns and the rows' prices, each [path, step, position], with room for the largest stage."""

    def results(self) -> Results:
        return Results({HINDSIGHT: Metric(1.0, "", "The policy knows each path's future, so it is only a bound")})

    def _walker(self, nodes: Integers, noise: Floats) -> _Walker:
        columns, prices = self.plan(nodes, noise)

        def look_up(step: int, here: Integers, node: int, states: Floats, seen: Floats) -> tuple[Floats, Floats]:
            height, width = self.problem.programs[node].shape
            return columns[here, step, :width], prices[here, step, :height]

        return look_up
