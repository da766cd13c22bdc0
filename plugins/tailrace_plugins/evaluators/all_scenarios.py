"""Trying a policy on every path of a small tree."""

from dataclasses import replace

import numpy as np

from tailrace import Context, Evaluator, MeanCvar, Metric, Paths, Process, Results, StudyError, Trajectories, setting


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
        chances, metrics, totals = trajectories.inputs["probability"], {}, {}
        for name, quantity in trajectories.quantities.items():
            scale, unit = quantity.over_span(trajectories.timescale)
            totals[name] = scale * trajectories.values[name].mean(axis=1)
            headline = trajectories.is_headline(name)
            metrics[name] = Metric(
                float(chances @ totals[name]),
                unit,
                quantity.description,
                headline=headline,
                verb=quantity.verb,
                reward=quantity.reward,
            )
            if quantity.alarm and totals[name].any():
                context.warn(f"{name} is above zero on some paths: {quantity.alarm}")
        cost = replace(metrics["cost"], verb="")
        deviation = float(np.sqrt(chances @ (totals["cost"] - cost.value) ** 2))
        tail, words = (
            MeanCvar(1, self.alpha).value(totals["cost"], chances),
            f"Mean of the worst {100 * self.alpha:g} %",
        )
        return Results(
            metrics
            | {
                "cost_sd": replace(cost, value=deviation, description="Standard deviation of cost"),
                "cost_cvar": replace(cost, value=tail, description=f"{words} of cost", headline=False),
            }
        )
