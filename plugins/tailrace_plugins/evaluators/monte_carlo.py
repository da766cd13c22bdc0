"""Trying a policy on paths drawn from the input model."""

import numpy as np

from tailrace import Context, Paths, Process, Results, Trajectories, setting
from tailrace_plugins.evaluators.estimates import Blocks
from tailrace_plugins.evaluators.scoring import Scores, ScoringEvaluator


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
        # The worst of many days' estimates is mostly noise, and the promise is exact, so caps are left to that.
        return Results(dict(scores.totals_and_adequacy()) | dict(self._cost_distribution(scores)))
