"""Simulation of a policy on paths that the user gives."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from tailrace import (
    Context,
    DataFile,
    Integers,
    Paths,
    Process,
    Results,
    StagedInputs,
    StagedProcess,
    StudyError,
    Table,
    Trajectories,
    setting,
)
from tailrace_plugins.evaluators.estimates import Blocks
from tailrace_plugins.evaluators.scoring import Scores, ScoringEvaluator
from tailrace_plugins.tables.paths import read_paths


class GivenPaths(ScoringEvaluator):
    """Simulates a staged policy on paths from a table, or on a StochOptFormat file's validation scenarios.

    The paths have equal weight, and standard errors treat them as a random sample. The table `by_path` has the totals
    of each path.
    """

    name = "given-paths"
    gives_way = True
    wording = "on the given paths"

    path: DataFile | None = setting(
        None,
        description="A table with the columns path, stage (from 1), one for each input, and node if the policy graph "
        "branches. By default, the validation scenarios are used",
    )
    sheet: str | None = setting(
        None,
        description="The sheet to read, if the file is a workbook. By default, the one with the columns path and stage",
    )

    def paths(self, process: Process, context: Context) -> Paths:
        if not isinstance(process, StagedProcess):
            raise StudyError(
                f"paths can be given only to a staged problem, and this has a {process.label}. "
                "Use the evaluator 'backtest' or 'monte-carlo'."
            )
        if self.path:
            units = {name: process.unit_of(name) for node in process.nodes for name in node.noise.names}
            scenarios = read_paths(self.path, self.sheet, units, context)
        elif not (scenarios := process.validation):
            raise StudyError(
                "there are no validation scenarios, so give the path of a table. "
                "Use the evaluator 'monte-carlo' to draw paths."
            )
        try:
            paths = process.paths_of(scenarios)
        except StudyError as error:
            where = self.path.name if self.path else "the validation scenarios"
            raise StudyError(f"{where}: {error}", setting="path" if self.path else None) from error
        if any(visit.node for visits in scenarios.values() for visit in visits):
            _warn_of_impossible_moves(process, StagedInputs.of(paths).node, context)
        if len({len(visits) for visits in scenarios.values()}) > 1:
            context.note("the paths differ in length, so shares of steps are relative to the longest path")
        return paths

    def measure(self, trajectories: Trajectories, context: Context) -> Results:
        (paths, steps), kept = trajectories.values["cost"].shape, self._kept_trajectories(trajectories)
        inputs = StagedInputs.of(trajectories)
        lengths = (inputs.weight > 0).sum(axis=1)
        # Paths may end early, so a level is rescaled to average over only the stages that its path has.
        values = {
            name: by_step * (steps / lengths[:, None] if trajectories.quantities[name].kind == "level" else 1.0)
            for name, by_step in trajectories.values.items()
        }
        rescaled = replace(trajectories, values=values)
        scores = Scores(rescaled, np.ones((paths, steps), np.bool_), Blocks(np.full(paths, steps)), "path")
        scores.warn_of_broken_limits("the given paths break", context)
        metrics = self._with_headlines(
            dict([*scores.totals_and_adequacy(), *self._distributions(scores), *scores.limits()])
        )
        self._warn_of_thin_tails(metrics, scores, context)
        names = np.asarray(inputs.name)[:, 0].tolist()
        # So that two cases are paired only if they were given the same file.
        label = f"the paths of {self.path.sha256[:8]}" if self.path else "the validation scenarios"
        metrics = {name: replace(metric, sampled_on=label) for name, metric in metrics.items()}
        spans = {name: quantity.over_span(rescaled.timescale) for name, quantity in rescaled.quantities.items()}
        totals = {name: (scale * values[name].mean(axis=1)).tolist() for name, (scale, _) in spans.items()}
        table = Table(
            {"path": names, "stages": lengths.tolist(), **totals}, {name: unit for name, (_, unit) in spans.items()}
        )
        return Results(metrics, {"by_path": table}) | kept


def _warn_of_impossible_moves(process: StagedProcess, nodes: Integers, context: Context) -> None:
    root = len(process.nodes)
    for origin, target in sorted({move for path in nodes.tolist() for move in pairwise([root, *path])}):
        if target >= 0 and origin not in process.predecessors[target]:
            start = "the root" if origin == root else process.nodes[origin].name
            context.warn(f"a path goes from {start} to {process.nodes[target].name}, but the graph has no such edge")
            return
