"""Monte Carlo simulation of a policy."""

import math
from dataclasses import replace

import numpy as np

from tailrace import Context, Paths, Process, Results, Table, Tally, Trajectories, setting
from tailrace_plugins.evaluators.estimates import Blocks
from tailrace_plugins.evaluators.scoring import Scores, ScoringEvaluator

_MOST_ROWS = 600
_FEW_PATHS = 30
_FAN_PERCENTS = (5, 25, 50, 75, 95)


class MonteCarlo(ScoringEvaluator):
    """Simulates the policy on independent paths sampled from the input model.

    Cases use common random numbers, so their differences are paired. Standard errors come from the variation between
    paths.
    """

    name = "monte-carlo"
    wording = "simulated"

    count: int = setting(200, alias="paths", description="The number of paths to sample", ge=2)
    batch: int = setting(
        0,
        description="A number above 0 selects an independent batch of paths, for training. A batch stores no summary "
        "tables",
        ge=0,
    )

    @classmethod
    def settings_for_batch(cls, number: int, paths: int) -> dict[str, int]:
        return {"paths": paths, "batch": number}

    def paths(self, process: Process, context: Context) -> Paths:
        rng = np.random.default_rng([int(context.rng.integers(2**63)), self.batch]) if self.batch else context.rng
        return process.sample(rng, self.count)

    def measure(self, trajectories: Trajectories, context: Context) -> Results:
        paths, steps = trajectories.values["cost"].shape
        scores = Scores(trajectories, np.ones((paths, steps), np.bool_), Blocks(np.full(paths, steps)), "path")
        scores.warn_of_broken_limits("the simulated paths break", context, is_sample=True)
        # The maximum of many days' estimates is mostly noise, so a cap is not estimated if the solver evaluated it.
        limits = dict(scores.limits(only_inexact=True))
        areas = self._by_area(scores)
        metrics = self._with_headlines(
            {**dict(scores.totals_and_adequacy()), **dict(self._distributions(scores)), **limits, **areas.metrics}
        )
        if self.batch:
            named = {name: replace(metric, sampled_on=f"batch {self.batch}") for name, metric in metrics.items()}
            return Results(named, wordings=areas.wordings) | self._kept_trajectories(trajectories)
        self._warn_of_thin_tails(metrics, scores, context)
        tables = {"by_step": _by_step(trajectories)} if 1 < steps <= _MOST_ROWS else {}
        if tally := trajectories.tally:
            tables["by_month_and_hour"] = _by_month_and_hour(tally, metrics["loss_of_load_hours"].unit)
            if (losing := int(tally.events.any(axis=1).sum())) < _FEW_PATHS:
                context.warn(
                    f"{losing} of {paths:,} paths lose load: too few for reliable standard errors. Use more paths"
                )
        return (
            Results(metrics, tables, wordings=areas.wordings)
            | _fans(trajectories)
            | self._kept_trajectories(trajectories)
        )

    def _by_area(self, whole: Scores) -> Results:
        """The metrics of each area, except cost, which belongs to the whole system."""
        results = Results()
        for area, trajectories in whole.trajectories.areas.items():
            scores = replace(whole, trajectories=trajectories)
            metrics = {
                name: replace(metric, headline=False)
                for name, metric in (*scores.totals_and_adequacy(), *self._distributions(scores))
                if "cost" not in name.split("_")
            }
            results |= Results(metrics).under(f"area_{area}", f"{self.wording}, in the area {area}")
        return results


def _by_month_and_hour(tally: Tally, unit: str) -> Table:
    month, hour = np.indices(tally.by_month_and_hour.shape).reshape(2, -1)
    columns = {"month": month + 1, "hour": hour, "loss_of_load_hours": tally.by_month_and_hour.ravel()}
    return Table({name: cells.tolist() for name, cells in columns.items()}, {"loss_of_load_hours": unit})


def _by_step(trajectories: Trajectories) -> Table:
    """The mean of each quantity at each step."""
    means = {name: values.mean(axis=0).tolist() for name, values in trajectories.values.items()}
    units = {name: quantity.unit for name, quantity in trajectories.quantities.items()}
    return Table({"step": list(range(1, len(means["cost"]) + 1)), **means}, units)


def _fans(trajectories: Trajectories) -> Results:
    """Each level's quantiles over the paths, as [percent, step]. A long horizon is thinned to evenly spaced steps."""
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
