"""Out-of-sample validation of an input model's forecasts."""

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

# Forecast errors are serially correlated, so standard errors come from blocks of steps.
_BLOCK_STEPS = 4


@dataclass(frozen=True, eq=False)
class _Predictions(PathInputs):
    """One-step forecasts, compared with history.

    `errors` [step, value] is the forecast mean less the observation. `inside` [interval, step, value] is 1 where the
    interval covers the observation. `labels` holds the unit and the range of dates.
    """

    errors: Floats
    inside: Floats
    labels: NDArray[np.str_]


class Prediction(Evaluator):
    """Scores the input model's one-step-ahead forecasts out of sample: their RMSE and the coverage of their intervals.

    It evaluates the input model, not the policy. The out-of-sample (held-out) steps are those after the fitted ones.
    """

    name = "prediction"
    wording = "predicted one step ahead"

    intervals: list[Annotated[float, Field(gt=0, lt=1)]] = setting(
        [0.5, 0.9], description="The nominal coverage of each central prediction interval to check", min_length=1
    )
    draws: int = setting(
        2000, description="The number of samples from each predictive distribution", ge=100, le=100_000
    )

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
            predicted, observed = draws[:, columns], noise[step, columns]
            low, high = np.quantile(predicted, ends.T, axis=0)
            # A value that does not change, such as an idle storage user's, is on an interval's end up to rounding.
            errors[at], inside[:, at] = (
                predicted.mean(axis=0) - observed,
                (low - 1e-9 * abs(observed) <= observed) & (observed <= high + 1e-9 * abs(observed)),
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
        for level, covered in zip(self.intervals, inside, strict=True):
            words = f"Coverage: the share of observations within the {100 * level:g} % prediction interval"
            metrics[f"coverage_{100 * level:g}".replace(".", "_")] = blocks.mean(covered.mean(axis=1)).metric(
                "", words, **shared
            )
        return Results(metrics)
