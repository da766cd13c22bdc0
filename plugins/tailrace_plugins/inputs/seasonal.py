"""What the input models of staged problems share: a horizon, a scenario tree, and history to replay."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from tailrace import (
    Booleans,
    Context,
    Expression,
    Floats,
    InputModel,
    Integers,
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
    in_years,
    setting,
    suggest,
)
from tailrace_plugins.by_name import ByName
from tailrace_plugins.tables.align import aligned

_MOST_OUTCOMES = 10_000_000

Draw = Callable[[int, np.random.Generator, int], Floats]
"""Takes a period, and gives that many draws of its noise, as [draw, series]."""


@dataclass(frozen=True, eq=False)
class History:
    """`values` is [step, series], and NaN unless the step is `observed` in all of them."""

    times: pd.DatetimeIndex
    period: Integers
    values: Floats
    observed: Booleans
    fitted: Booleans
    units: dict[str, str]
    step: Interval


@dataclass(frozen=True, eq=False)
class SeasonalModel:
    """`support` gives all of a period's equally likely noise, if that is finite. `first` is the first stage's noise.

    `noise_behind` takes the values of some stages from the first on, which may be NaN, and gives noise that leads
    to them.
    """

    names: list[str]
    units: dict[str, str]
    step: Interval
    draw: Draw
    support: Callable[[int], Floats] | None
    first: Floats
    noise_behind: Callable[[Floats], Floats]
    declare: Callable[[Stage], Mapping[str, Expression]] | None = None
    fit: Results | None = None
    inputs_of: Callable[[Floats], Floats] | None = None


class SeasonalInput(InputModel[StagedProcess]):
    series: list[SeriesName] = setting(
        [], description="The series, which systems know by these names. Each keeps its unit, and their step is a stage"
    )
    scale: ByName[float] = setting({}, description="By series, a factor on all its history: { demand = 1.15 }")
    first_year: int | None = setting(None, description="The first year to fit on. Other years are held out")
    last_year: int | None = setting(None, description="The last year to fit on")
    stages: int = setting(
        description="How many stages there are, or with cyclic, how many are simulated", ge=1, le=100_000
    )
    scored_stages: int | None = setting(
        None, description="Evaluate only this many, to leave out the end of the horizon", ge=1
    )
    first_period: int = setting(1, description="The first stage's period of the year, from 1", ge=1)
    first_values: list[float] | None = setting(
        None, description="The first stage's values, which are known. By default, the means"
    )
    cyclic: bool = setting(False, description="After the first stage, repeat one year for ever. This needs a discount")
    yearly_discount: float = setting(
        1.0,
        description="A discount factor on all that follows each year's last period, besides the system's",
        gt=0,
        le=1,
    )
    outcomes: int | None = setting(
        None,
        description="Outcomes at each stage of the tree. By default, all of history's, or else 100",
        ge=1,
        le=100_000,
    )
    tree: Literal["monte-carlo", "k-means"] = setting(
        "monte-carlo", description='"monte-carlo" for random outcomes, or "k-means" for centres'
    )
    k_means_draws: int = setting(10_000, description="How many draws k-means clusters", ge=2, le=1_000_000)

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if (self.scored_stages or 0) > self.stages:
            raise ValueError(f"scored_stages is {self.scored_stages}, and there are only {self.stages} stages.")
        if self.tree == "k-means" and not (self.outcomes and self.outcomes <= self.k_means_draws):
            raise ValueError("a k-means tree needs a number of outcomes, and no more than k_means_draws.")
        if (outcomes := self.stages * (self.outcomes or 100)) > _MOST_OUTCOMES:
            raise ValueError(f"stages times outcomes is {outcomes:,}, and the limit is {_MOST_OUTCOMES:,}.")
        if len(set(self.series)) < len(self.series):
            raise ValueError("a series is listed twice.")
        for name in (name for name in self.scale if name not in self.series):
            raise ValueError(f"scale names {name!r}, which is not in series. {suggest(name, self.series)}")
        return self

    def _history(self, context: Context) -> History:
        if not self.series:
            raise StudyError("name the series to fit.", setting="series")
        table, step = aligned(self.series, None, context)
        table = table.reindex(step.grid(table.index[0], table.index[-1]))
        times, observed = pd.DatetimeIndex(table.index), np.asarray(table.notna().all(axis=1))
        context.note(
            "steps that only some of the series have, left out", int((table.notna().any(axis=1) & ~observed).sum())
        )
        if not observed.any():
            raise StudyError("there is no time at which all the series have a value.", setting="series")
        fitted = in_years(times, observed, self.first_year, self.last_year)
        context.note("steps fitted", int(fitted.sum()))
        context.note("steps held out", int((observed & ~fitted).sum()))
        values = np.where(observed[:, None], table.to_numpy(), np.nan) * [self.scale.get(n, 1.0) for n in self.series]
        units = {str(name): context.series[name].unit for name in self.series}
        return History(times, step.period(times), values, observed, fitted, units, step)

    def _start(self, step: Interval, count: int) -> int:
        """The first stage's period, from 0, having checked the settings that describe that stage."""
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
            noise_for=model.inputs_of and (lambda values: np.stack([model.noise_behind(path) for path in values])),
            observed=history and self._replay(model, history, steps, context),
            observed_throughout=history and partial(self._replay, model, history, steps, Context(), in_any_season=True),
            fit=model.fit or Results(),
        )

    def _replay(
        self, model: SeasonalModel, history: History, steps: int, context: Context, *, in_any_season: bool = False
    ) -> Paths | None:
        """History cut into episodes of the horizon's length that do not overlap.

        Each begins at the first period, or `in_any_season` at its time of day.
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
                f"history has only {is_real[0].sum():,} of the {steps:,} stages, so any replay is scaled up from those"
            )
        noise = np.concatenate([model.noise_behind(values) for values in episodes])
        node = np.tile(
            np.where(stage > 0, 1 + (stage - 1) % model.step.per_year, 0) if self.cyclic else stage, len(starts)
        )
        observed, fitted = ((flags[index] & is_real).ravel() for flags in (history.observed, history.fitted))
        record = Record(history.times[index.ravel()], observed, fitted, np.repeat(np.arange(len(starts)), steps))
        return StagedInputs(node[None], noise[None], np.ones((1, len(node)))).paths(record)


def resampling(support: Callable[[int], Floats]) -> Draw:
    def draw(period: int, rng: np.random.Generator, count: int) -> Floats:
        rows = support(period)
        return np.asarray(rows[(rng.random(count) * len(rows)).astype(int)])

    return draw


def _k_means(sample: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The centres, and the share of the sample that is nearest each."""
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
