"""Trying a policy on every path of a small tree."""

from dataclasses import replace

import numpy as np

from tailrace import Context, Evaluator, MeanCvar, Paths, Process, Results, StudyError, Trajectories, setting
from tailrace_plugins.evaluators.estimates import Blocks
from tailrace_plugins.evaluators.scoring import Scores


class AllScenarios(Evaluator):
    """Follows the policy along every path of the input's tree, so that its figures have no sampling error."""

    name = "all-scenarios"
    wording = "over all scenarios"

    most_paths: int = setting(100_000, description="A tree with more paths is refused", ge=1)
    alpha: float = setting(0.05, description="The size of the tail for the CVaR of cost", gt=0, le=1)

    def paths(self, process: Process, context: Context) -> Paths:
        paths = process.scenarios(self.most_paths)
        if paths is None:
            raise StudyError(
                f"this input has no tree, or one of over {self.most_paths:,} paths. Use the evaluator 'monte-carlo'."
            )
        return paths

    def measure(self, trajectories: Trajectories, context: Context) -> Results:
        chances, (paths, steps) = trajectories.probability, trajectories.values["cost"].shape
        assert chances is not None
        scores = Scores(trajectories, np.ones((paths, steps), np.bool_), Blocks(np.full(paths, steps), chances), "path")
        metrics = dict(scores.totals_and_adequacy()) | dict(scores.limits())
        scores.warn_of_broken_limits("the tree's scenarios break", context)
        cost, totals = replace(metrics["cost"], verb=""), trajectories.values["cost"].sum(axis=1)
        deviation = float(np.sqrt(chances @ (totals - cost.value) ** 2))
        tail, words = (
            MeanCvar(1, self.alpha).value(totals, chances),
            f"Mean of the worst {100 * self.alpha:g} %",
        )
        return Results(
            metrics
            | {
                "cost_sd": replace(cost, value=deviation, description="Standard deviation of cost"),
                "cost_cvar": replace(cost, value=tail, description=f"{words} of cost", headline=False),
            }
        )
