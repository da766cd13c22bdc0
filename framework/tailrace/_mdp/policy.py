"""A policy for a cyclic MDP: its exact long run, and its simulation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace._mdp.chains import long_run_limit
from tailrace._mdp.problem import CyclicMdp
from tailrace._mdp.tables import in_blocks
from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import Paths, Trajectories, shortfalls
from tailrace._model.problem import Policy
from tailrace._model.results import Results
from tailrace_store.records import Metric

_SETTLED = 1e-13
_UNDAMPED_CYCLES = 8
_DAMPED_CYCLES = 200


@dataclass(frozen=True, eq=False)
class MdpPolicy(Policy):
    """`choice` is the index of the action, [period, state, regime], or the chance of each along a fourth axis.

    The long run is the one reached from `start`, which weights [state, regime] in the first period. It
    matters only where the policy leaves some states unable to reach others.
    """

    mdp: CyclicMdp
    choice: NDArray[Any]
    start: Floats

    @cached_property
    def chances(self) -> Floats:
        """The chance of each action, [period, state, regime, action]."""
        if self.choice.ndim == 4:
            return self.choice
        return np.asarray(np.eye(len(self.mdp.actions)).take(self.choice, axis=0))

    @cached_property
    def occupation(self) -> Floats:
        """The long-run chance of each state, regime and action in each period: the paper's x."""
        from tailrace._mdp.kernels import flow_round

        tables = self.mdp.tables
        occupation = np.empty(tables.shape[:4])
        next_state, chance = tables.moves()

        def round_from(mass: Floats) -> Floats:
            return np.asarray(flow_round(self.chances, next_state, chance, tables.transition, mass, occupation))

        mass = self.start / self.start.sum()
        for cycle in range(_DAMPED_CYCLES + mass.size):
            after = round_from(mass)
            after /= after.sum()
            if abs(after - mass).sum() < _SETTLED:
                return occupation
            mass = after if cycle < _UNDAMPED_CYCLES else (mass + after) / 2
        # The chain mixes slowly. By now its matrix for a whole cycle costs less than has been spent.
        matrix = np.array([round_from(unit.reshape(mass.shape)).ravel() for unit in np.eye(mass.size)])
        round_from((mass.ravel() @ long_run_limit(matrix)).reshape(mass.shape))
        return occupation

    def mean(self, table: Floats) -> float:
        """The long-run mean per step of a table that broadcasts to [period, state, regime, action]."""
        return float(np.einsum("tsra,tsra->", self.occupation, table)) / len(self.occupation)

    def results(self) -> Results:
        arrays = {"policy": self.choice, "actions": np.asarray(self.mdp.actions)}
        return Results(arrays=arrays) | Results(self._promise()).under("promised")

    def _promise(self) -> dict[str, Metric]:
        tables, timescale = self.mdp.tables, self.mdp.process.timescale
        promise = {}
        for name, quantity in self.mdp.reported.items():
            scale, unit = quantity.over_span(timescale)
            headline = name == "cost" or quantity.kind == "shortfall"
            promise[name] = Metric(
                scale * self.mean(tables.expected[name]), unit, quantity.description, headline=headline
            )
        if shortfalls(self.mdp.quantities):
            chance = self.mean(tables.loss_probability)
            promise["loss_of_load_probability"] = Metric(chance, "", "Share of steps with lost load")
            if timescale.step_hours:
                hours = chance * timescale.step_hours * timescale.span_steps
                promise["loss_of_load_hours"] = Metric(
                    hours, f"h/{timescale.span}", "Time with lost load", headline=True
                )
        return promise

    def simulate(self, paths: Paths, rng: np.random.Generator) -> Trajectories:
        mdp = self.mdp
        period, regime = paths.inputs["period"], paths.inputs["regime"]
        values = {name: np.empty(period.shape) for name in mdp.reported}
        for path in range(len(period)):
            draws = rng.random((3, period.shape[1]))
            if "value" in paths.inputs:
                value = paths.inputs["value"][path]
                state, action = self._replay(period[path], regime[path], value, draws)
            else:
                draws[2] = paths.inputs["draw"][path]
                state, action, value = self._sample(period[path], regime[path], draws)
            step = mdp.step_at(period[path], state, np.asarray(mdp.actions)[action], value)
            for name, array in step.values.items():
                values[name][path] = array
        return Trajectories(values, mdp.reported, mdp.process.timescale, paths.record)

    def _sample(self, period: Integers, regime: Integers, draws: Floats) -> tuple[Integers, Integers, Floats]:
        """Walk the model's own tables. Starting from the long run leaves no warm-up to bias the estimates."""
        from tailrace._mdp.kernels import walk

        tables = self.mdp.tables
        start = self.occupation[0].sum(axis=-1).T
        start = np.where(start.any(axis=1, keepdims=True), start, self._initial())
        start /= start.sum(axis=1, keepdims=True)
        next_state, probability = tables.spread(tables.next_state), tables.spread(tables.probability)
        state, action, outcome = walk(self.chances, next_state, probability, start, period, period, regime, draws)
        return state, action, self.mdp.process.values[period, regime, outcome]

    def _replay(self, period: Integers, regime: Integers, value: Floats, draws: Floats) -> tuple[Integers, Integers]:
        """Tabulate where each state would go at each step of history, so that no Python runs step by step."""
        from tailrace._mdp.kernels import walk

        def next_states(steps: Integers) -> list[NDArray[Any]]:
            return [self.mdp.step_everywhere(period[steps], value[steps, None, None]).next_state.astype(np.int32)]

        shape = (len(period), *self.chances.shape[1:], 1)
        (table,) = in_blocks(next_states, len(period), self.mdp.states * len(self.mdp.actions))
        next_state, certain, row = (np.broadcast_to(table, shape), np.broadcast_to(1.0, shape), np.arange(len(period)))
        state, action, _ = walk(self.chances, next_state, certain, self._initial(), period, row, regime, draws)
        return state, action

    def _initial(self) -> Floats:
        start = np.zeros(self.start.T.shape)
        start[:, self.mdp.initial_state] = 1
        return start
