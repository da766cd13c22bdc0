"""How well an input model predicts history that it did not see."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from tailrace import (
    Context,
    Evaluator,
    EvolvingProcess,
    Floats,
    PathInputs,
    Paths,
    Process,
    Results,
    StagedInputs,
    StudyError,
    Trajectories,
    setting,
)
from tailrace_plugins.evaluators.estimates import Blocks, Linearised

# Errors that are near in time are alike, so standard errors come from blocks of steps.
_BLOCK_STEPS = 4


@dataclass(frozen=True, eq=False)
class _Predictions(PathInputs):
    """The `errors` [step, value], whether each is `inside` [interval, step, value], and their unit and dates."""

    errors: Floats
    inside: Floats
    labels: NDArray[np.str_]


class Prediction(Evaluator):
    """Predicts each held-out step of history from the one before: the error of the mean, and how often intervals hold.

    It judges the input model, and not the policy. Held-out steps are those after the fitted ones.
    """

    name = "prediction"
    wording = "predicted one step ahead"

    intervals: list[Annotated[float, Field(gt=0, lt=1)]] = setting(
        [0.5, 0.9], description="The central intervals to check", min_length=1
    )
    draws: int = setting(2000, description="How many draws make each prediction", ge=100, le=100_000)

    def paths(self, process: Process, context: Context) -> Paths:
        history = process.history()
        if not (isinstance(process, EvolvingProcess) and history and history.record):
            raise StudyError("this needs an input model that predicts and has history, such as 'drgp'.")
        inputs = StagedInputs.of(history)
        record, nodes, noise = history.record, inputs.node[0], inputs.noise[0]
        steps = 1 + np.flatnonzero((record.observed & ~record.fitted)[1:])
        if len(steps) < 2:
            raise StudyError("the input holds out fewer than two steps of history, so there is nothing to predict.")
        subjects = process.evolution.subjects or process.evolution.names
        if len({process.unit_of(name) for name in subjects}) > 1:
            raise StudyError(
                "the values that the input predicts are in different units, so their errors cannot be pooled."
            )
        columns, ends = list(map(process.column, subjects)), 0.5 + np.outer(self.intervals, (-0.5, 0.5))
        errors, inside = np.empty((len(steps), len(columns))), np.empty((len(self.intervals), len(steps), len(columns)))
        for at, step in enumerate(steps):
            draws = process.onward(nodes[step - 1], noise[None, step - 1], 1, context.rng, self.draws)[1][0, :, 0]
            own, seen = draws[:, columns], noise[step, columns]
            low, high = np.quantile(own, ends.T, axis=0)
            # A user who holds still is at an interval's very end, but for rounding.
            errors[at], inside[:, at] = (
                own.mean(axis=0) - seen,
                (low - 1e-9 * abs(seen) <= seen) & (seen <= high + 1e-9 * abs(seen)),
            )
        span = f"{record.times[steps[0]]:%Y-%m-%d} to {record.times[steps[-1]]:%Y-%m-%d}"
        return _Predictions(errors, inside, np.array([process.unit_of(subjects[0]), span])).into(history)

    def measure(self, trajectories: Trajectories, context: Context) -> Results:
        predictions = _Predictions.of(trajectories)
        errors, inside, (unit, span) = predictions.errors, predictions.inside, predictions.labels
        blocks = Blocks(np.bincount(np.arange(len(errors)) // _BLOCK_STEPS))
        square = blocks.mean((errors**2).mean(axis=1))
        root = square.value**0.5
        rmse = Linearised(root, root + (square.samples - square.value) / (2 * root or 1))
        shared: dict[str, Any] = {"headline": True, "sampled_on": str(span)}
        metrics = {"rmse": rmse.metric(str(unit), "The root mean square error of the predicted mean", **shared)}
        for level, own in zip(self.intervals, inside, strict=True):
            words = f"The share of values within the {100 * level:g} % interval"
            metrics[f"coverage_{100 * level:g}".replace(".", "_")] = blocks.mean(own.mean(axis=1)).metric(
                "", words, **shared
            )
        return Results(metrics)
