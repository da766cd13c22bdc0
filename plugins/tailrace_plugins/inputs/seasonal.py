"""The base of the stagewise-independent seasonal models: a horizon, a scenario tree, and history to backtest on."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from tailrace import (
    Context,
    Expression,
    Floats,
    InputModel,
    Interval,
    Node,
    Noise,
    Paths,
    Record,
    Results,
    SeriesName,
    Stage,
    StagedInputs,
    StagedProcess,
    StudyError,
    setting,
    suggest,
)
from tailrace_plugins.by_name import ByName
from tailrace_plugins.inputs.history import History, aligned_history

_MAX_OUTCOMES = 10_000_000

Draw = Callable[[int, np.random.Generator, int], Floats]
"""Takes a period, a generator and a count, and draws that period's noise as [draw, series]."""


@dataclass(frozen=True, eq=False)
class SeasonalModel:
    """The noise distribution of each period of the year, and how noise maps to the values that a system sees.

    `support` gives a period's equally likely outcomes [outcome, series], if they are finite. `first` is the first
    stage's noise. `implied_noise` takes values [stage, series] from the first stage on, which may be NaN, and returns
    the noise that reproduces them.
    """

    names: list[str]
    units: dict[str, str]
    step: Interval
    draw: Draw
    support: Callable[[int], Floats] | None
    first: Floats
    implied_noise: Callable[[Floats], Floats]
    declare: Callable[[Stage], Mapping[str, Expression]] | None = None
    fit: Results | None = None
    inputs_of: Callable[[Floats], Floats] | None = None


class SeasonalInput(InputModel[StagedProcess]):
    series: list[SeriesName] = setting(
        [],
        description="The historical series, which systems read by these names. Each keeps its unit, and their step is"
        " the length of a stage",
    )
    scale: ByName[float] = setting({}, description="By series, a multiplier on all its history: { demand = 1.15 }")
    first_year: int | None = setting(
        None, description="The first year to fit on. Years outside the range are held out, for out-of-sample evaluation"
    )
    last_year: int | None = setting(None, description="The last year to fit on")
    stages: int = setting(
        description="The number of stages, or with cyclic, the number that are simulated", ge=1, le=100_000
    )
    scored_stages: int | None = setting(
        None, description="Evaluate only this many stages from the first, to exclude end-of-horizon effects", ge=1
    )
    first_period: int = setting(
        1, description="The period of the year in which the first stage falls, counted from 1", ge=1
    )
    first_values: list[float] | None = setting(
        None, description="The first stage's values, which are known. By default, the means"
    )
    cyclic: bool = setting(
        False,
        description="Whether one year repeats for ever after the first stage, as an infinite horizon. This needs a "
        "discount",
    )
    yearly_discount: float = setting(
        1.0,
        description="A discount factor applied after each year's last period, in addition to the system's discount",
        gt=0,
        le=1,
    )
    outcomes: int | None = setting(
        None,
        description="The number of outcomes at each stage of the scenario tree. By default every historical outcome, "
        "or 100 for a continuous distribution",
        ge=1,
        le=100_000,
    )
    tree: Literal["monte-carlo", "k-means"] = setting(
        "monte-carlo",
        description='How outcomes are chosen: "monte-carlo" samples them, and "k-means" takes the cluster centres of '
        "a large sample",
    )
    k_means_draws: int = setting(10_000, description="The size of the sample that k-means clusters", ge=2, le=1_000_000)

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if (self.scored_stages or 0) > self.stages:
            raise ValueError(f"scored_stages is {self.scored_stages}, and there are only {self.stages} stages.")
        if self.tree == "k-means" and not (self.outcomes and self.outcomes <= self.k_means_draws):
            raise ValueError("a k-means tree needs a number of outcomes, and no more than k_means_draws.")
        if (outcomes := self.stages * (self.outcomes or 100)) > _MAX_OUTCOMES:
            raise ValueError(f"stages times outcomes is {outcomes:,}, and the limit is {_MAX_OUTCOMES:,}.")
        if len(set(self.series)) < len(self.series):
            raise ValueError("a series is listed twice.")
        if unknown := [name for name in self.scale if name not in self.series]:
            raise ValueError(f"scale names {unknown[0]!r}, which is not in series. {suggest(unknown[0], self.series)}")
        return self

    def _history(self, context: Context) -> History:
        if not self.series:
            raise StudyError("name the series to fit.", setting="series")
        history = aligned_history(self.series, self.first_year, self.last_year, context)
        return replace(history, values=history.values * [self.scale.get(name, 1.0) for name in self.series])

    def _start(self, step: Interval, count: int) -> int:
        """Check `first_period` and `first_values`, and return the first stage's period, counted from 0."""
        if self.first_period > step.per_year:
            raise StudyError(f"a year has only {step.per_year} periods.", setting="first_period")
        if self.first_values is not None and len(self.first_values) != count:
            raise StudyError(f"give one value for each of the {count} series.", setting="first_values")
        return self.first_period - 1

    def _process(self, model: SeasonalModel, history: History | None, context: Context) -> StagedProcess:
        per_year = model.step.per_year
        periods = [
            (self.first_period - 1 + stage) % per_year for stage in range(1 + per_year if self.cyclic else self.stages)
        ]
        seed = int(context.rng.integers(2**63))

        def named(values: Floats, probability: Floats | None = None) -> Noise:
            return Noise(dict(zip(model.names, values.T, strict=True)), probability)

        @cache
        def centres(period: int) -> Noise:
            rng = np.random.default_rng([seed, period])
            sample = model.draw(period, rng, self.k_means_draws)
            return named(*_k_means(sample, self.outcomes or 1, rng))

        def outcomes(stage: int) -> Noise:
            if self.tree == "k-means":
                return centres(periods[stage])
            if self.outcomes is None and model.support:
                return named(model.support(periods[stage]))
            return named(model.draw(periods[stage], np.random.default_rng([seed, stage]), self.outcomes or 100))

        def draw(node: Node, rng: np.random.Generator, count: int) -> Floats:
            return model.draw(node.period, rng, count) if node.stage else np.tile(model.first, (count, 1))

        steps = self.scored_stages or self.stages
        return StagedProcess.chain(
            [named(model.first[None]), *map(outcomes, range(1, len(periods)))],
            loop_to=1 if self.cyclic else None,
            periods=periods,
            discounts={stage: self.yearly_discount for stage, period in enumerate(periods) if period == per_year - 1},
            unit=next(iter(distinct)) if len(distinct := set(model.units.values())) == 1 else "",
            units=model.units,
            step=model.step,
            steps=steps,
            draw=draw,
            declare=model.declare,
            inputs_of=model.inputs_of,
            noise_for=model.inputs_of and (lambda values: np.stack([model.implied_noise(path) for path in values])),
            observed=history and self._replay(model, history, steps, context),
            observed_throughout=history and partial(self._replay, model, history, steps, Context(), in_any_season=True),
            fit=model.fit or Results(),
        )

    def _replay(
        self, model: SeasonalModel, history: History, steps: int, context: Context, *, in_any_season: bool = False
    ) -> Paths | None:
        """Cut history into non-overlapping episodes of `steps` stages, to backtest on.

        Each episode begins in `first_period`, or with `in_any_season`, on any day at that period's time of day.
        """
        starts: list[int] = []
        cycle = (model.step.per_day or 1) if in_any_season else model.step.per_year
        for start in np.flatnonzero(
            ((history.period - self.first_period + 1) % cycle == 0) & history.observed
        ).tolist():
            if not starts or start >= starts[-1] + steps:
                starts.append(start)
        if not starts:
            return None
        stage = np.arange(steps)
        index = np.add.outer(starts, stage)
        is_real, index = index < len(history.times), np.minimum(index, len(history.times) - 1)
        episodes = history.values[index]
        if self.first_values is not None:
            episodes[:, 0] = self.first_values
            context.note("episodes of history, whose first stage is replayed with first_values", len(starts))
        if not is_real[0].all():
            context.warn(
                f"history covers only {is_real[0].sum():,} of the {steps:,} stages, so backtest totals are scaled up "
                "from those"
            )
        noise = np.concatenate([model.implied_noise(values) for values in episodes])
        node = np.tile(
            np.where(stage > 0, 1 + (stage - 1) % model.step.per_year, 0) if self.cyclic else stage, len(starts)
        )
        observed, fitted = ((flags[index] & is_real).ravel() for flags in (history.observed, history.fitted))
        record = Record(history.times[index.ravel()], observed, fitted, np.repeat(np.arange(len(starts)), steps))
        return StagedInputs(node[None], noise[None], np.ones((1, len(node)))).paths(record)


def resampling(support: Callable[[int], Floats]) -> Draw:
    """Draws with replacement from each period's equally likely outcomes."""

    def draw(period: int, rng: np.random.Generator, count: int) -> Floats:
        rows = support(period)
        return np.asarray(rows[(rng.random(count) * len(rows)).astype(int)])

    return draw


def _k_means(sample: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The cluster centres [cluster, series] of `sample` [draw, series], and the fraction of draws in each."""
    from scipy.cluster.vq import kmeans2

    distinct, labels = np.unique(sample, axis=0, return_inverse=True)
    if len(distinct) > count:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            labels = kmeans2(
                sample, distinct[rng.choice(len(distinct), count, replace=False)], iter=40, minit="matrix"
            )[1].astype(np.intp)
    groups = pd.DataFrame(sample).groupby(labels.ravel())
    return groups.mean().to_numpy(), groups.size().to_numpy() / len(sample)
