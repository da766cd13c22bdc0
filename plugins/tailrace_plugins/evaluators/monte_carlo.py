"""Trying a policy on paths drawn from the input model."""

import numpy as np

from tailrace import Context, Paths, Process, Results, Table, Trajectories, setting
from tailrace_plugins.evaluators.estimates import Blocks
from tailrace_plugins.evaluators.scoring import Scores, ScoringEvaluator

_MOST_ROWS = 600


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
        return Results(metrics, {"by_step": _by_step(trajectories)} if 1 < steps <= _MOST_ROWS else {})


def _by_step(trajectories: Trajectories) -> Table:
    """The mean of each quantity at each step."""
    means = {name: values.mean(axis=0).tolist() for name, values in trajectories.values.items()}
    units = {name: quantity.unit for name, quantity in trajectories.quantities.items()}
    return Table({"step": list(range(1, len(means["cost"]) + 1)), **means}, units)
