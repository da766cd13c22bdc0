"""Exact evaluation of a policy on a small scenario tree."""

from dataclasses import replace

import numpy as np

from tailrace import Context, Evaluator, MeanCvar, Paths, Process, Results, StudyError, Trajectories, setting
from tailrace_plugins.evaluators.estimates import Blocks
from tailrace_plugins.evaluators.scoring import Scores


class AllScenarios(Evaluator):
    """Simulates the policy on every path of the scenario tree, so that the metrics have no sampling error."""

    name = "all-scenarios"
    wording = "over all scenarios"

    most_paths: int = setting(100_000, description="The most paths to enumerate. A larger tree is refused", ge=1)
    alpha: float = setting(
        0.05, description="The tail probability for the CVaR of cost: 0.05 is the worst 5 %", gt=0, le=1
    )

    def paths(self, process: Process, context: Context) -> Paths:
        paths = process.scenarios(self.most_paths)
        if paths is None:
            raise StudyError(
                f"this input has no scenario tree, or one of over {self.most_paths:,} paths. "
                "Use the evaluator 'monte-carlo'."
            )
        return paths

    def measure(self, trajectories: Trajectories, context: Context) -> Results:
        probabilities, (paths, steps) = trajectories.probability, trajectories.values["cost"].shape
        assert probabilities is not None
        scores = Scores(
            trajectories, np.ones((paths, steps), np.bool_), Blocks(np.full(paths, steps), probabilities), "path"
        )
        metrics = dict(scores.totals_and_adequacy()) | dict(scores.limits())
        scores.warn_of_broken_limits("the tree's scenarios break", context)
        cost, totals = replace(metrics["cost"], verb=""), trajectories.values["cost"].sum(axis=1)
        deviation = float(np.sqrt(probabilities @ (totals - cost.value) ** 2))
        cvar, words = (
            MeanCvar(1, self.alpha).value(totals, probabilities),
            f"Mean of the worst {100 * self.alpha:g} %",
        )
        return Results(
            metrics
            | {
                "cost_sd": replace(cost, value=deviation, description="Standard deviation of cost"),
                "cost_cvar": replace(cost, value=cvar, description=f"{words} of cost (CVaR)", headline=False),
            }
        )
