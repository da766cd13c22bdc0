"""Trying a policy on paths drawn from the input model."""

import math

import numpy as np

from tailrace import Context, Paths, Process, Results, Table, Trajectories, setting
from tailrace_plugins.evaluators.estimates import Blocks
from tailrace_plugins.evaluators.scoring import Scores, ScoringEvaluator

_MOST_ROWS = 600
_FAN_PERCENTS = (5, 25, 50, 75, 95)


class MonteCarlo(ScoringEvaluator):
    """Simulates the policy on independent paths from the input model, the same for every case.

    Standard errors come from the spread between paths.
    """

    name = "monte-carlo"

    count: int = setting(200, alias="paths", description="How many paths to draw", ge=2)

    def paths(self, process: Process, context: Context) -> Paths:
        return process.sample(context.rng, self.count)

    def measure(self, trajectories: Trajectories, context: Context) -> Results:
        paths, steps = trajectories.values["cost"].shape
        scores = Scores(trajectories, np.ones((paths, steps), np.bool_), Blocks(np.full(paths, steps)), "path")
        scores.sound_alarms(context)
        # The worst of many days' estimates is mostly noise, and the promise is exact, so caps are left to that.
        metrics = dict(scores.totals_and_adequacy()) | dict(self._cost_distribution(scores))
        tables = {"by_step": _by_step(trajectories)} if 1 < steps <= _MOST_ROWS else {}
        return Results(metrics, tables) | _fans(trajectories) | self._kept(trajectories)


def _by_step(trajectories: Trajectories) -> Table:
    """The mean of each quantity at each step."""
    means = {name: values.mean(axis=0).tolist() for name, values in trajectories.values.items()}
    units = {name: quantity.unit for name, quantity in trajectories.quantities.items()}
    return Table({"step": list(range(1, len(means["cost"]) + 1)), **means}, units)


def _fans(trajectories: Trajectories) -> Results:
    """Each level's quantiles over the paths, as [percent, step]. Of many steps, only every so many are kept."""
    steps = trajectories.values["cost"].shape[1]
    kept = np.arange(0, steps, math.ceil(steps / _MOST_ROWS))
    fans = {
        f"fan.{name}": np.percentile(trajectories.values[name][:, kept], _FAN_PERCENTS, axis=0).astype(np.float32)
        for name, quantity in trajectories.quantities.items()
        if quantity.kind == "level" and steps > 1
    }
    hours = trajectories.timescale.step_hours or math.nan
    axes = {"fan_steps": kept + 1, "fan_percents": np.array(_FAN_PERCENTS), "step_hours": np.array(hours)}
    return Results(arrays=fans | axes if fans else {})
