"""The figures that planners read from trajectories: cost, its tail, and adequacy."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from tailrace import (
    Booleans,
    Bpoe,
    Context,
    CyclicMdp,
    Evaluator,
    Floats,
    Integers,
    Limit,
    Metric,
    Problem,
    Quantity,
    Results,
    StagedLp,
    StudyError,
    Trajectories,
    setting,
    suggest,
)
from tailrace_plugins.by_name import ByName
from tailrace_plugins.evaluators.estimates import Blocks

_Named = Iterator[tuple[str, Metric]]

# A year with less of its data than this would bias the distribution of yearly cost toward some seasons.
_WHOLE_BLOCK = 0.9
_ROUNDING = 1e-6


class ScoringEvaluator(Evaluator):
    """The settings and measures that `backtest` and `monte-carlo` share."""

    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = setting(
        [0.5, 0.9, 0.99], description="The quantiles of cost to report"
    )
    alpha: float = setting(
        0.05, description="The size of the tail for the CVaR of cost: 0.05 is the worst 5 %", gt=0, le=1
    )
    tails: list[str] = setting([], description="Other quantities whose totals get those quantiles and that CVaR")
    thresholds: ByName[list[float]] = setting(
        {}, description="By quantity, totals whose plain and buffered probabilities of being exceeded are reported"
    )
    headlines: list[str] = setting([], description="More of its metrics to compare cases by, such as cost_p90")
    keep_trajectories: bool = setting(
        False, description="Store every quantity at every step of every path. This can be large"
    )

    def check(self, problem: Problem, context: Context) -> None:
        if isinstance(problem, CyclicMdp | StagedLp):
            self._check_names(problem.reported)

    def _check_names(self, quantities: Mapping[str, Quantity]) -> None:
        for key, names in (("tails", self.tails), ("thresholds", self.thresholds)):
            for name in (name for name in names if name not in quantities):
                raise StudyError(f"the system reports no {name!r}. {suggest(name, quantities)}", setting=key)

    def _with_headlines(self, metrics: dict[str, Metric]) -> dict[str, Metric]:
        for name in (name for name in self.headlines if name not in metrics):
            raise StudyError(f"there is no metric {name!r}. {suggest(name, metrics)}", setting="headlines")
        return metrics | {name: replace(metrics[name], headline=True) for name in self.headlines}

    def _warn_of_thin_tails(self, metrics: Mapping[str, Metric], scores: "Scores", context: Context) -> None:
        """Only of those that a comparison shows."""
        for name in (f"{quantity}_cvar" for quantity in scores.trajectories.quantities):
            metric = metrics.get(name)
            if metric and metric.headline and round(self.alpha * len(metric.samples), 6) <= 1:
                context.warn(
                    f"{name} is only the worst of {len(metric.samples):,} {scores.block_name}s, so its standard error "
                    f"cannot be trusted. Use more {scores.block_name}s, or a larger alpha for the evaluator"
                )

    def _kept(self, trajectories: Trajectories) -> Results:
        return Results(arrays=trajectories.values if self.keep_trajectories else {}).under("trajectories")

    def _distributions(self, scores: "Scores") -> _Named:
        trajectories, blocks = scores.trajectories, scores.blocks
        quantities, timescale = trajectories.quantities, trajectories.timescale
        self._check_names(quantities)
        yield from self._tail("step_cost", scores.values("cost"), blocks, quantities["cost"].unit, "one step's cost")
        whole = blocks.sizes >= _WHOLE_BLOCK * timescale.span_steps
        each = Blocks(np.ones(whole.sum(), np.int64))
        for name in (
            dict.fromkeys(["cost", *["reward"] * ("reward" in quantities), *self.tails, *self.thresholds])
            if whole.sum() > 1
            else ()
        ):
            scale, unit = quantities[name].over_span(timescale)
            totals = (scale * blocks.totals(scores.values(name)) / blocks.sizes)[whole]
            what = f"{name.replace('_', ' ')} among {len(totals):,} {scores.block_name}s"
            headline = name in ("cost", "reward") and trajectories.is_headline(name) and timescale.span == "horizon"
            yield from self._tail(name, totals, each, unit, what, headline=headline, reward=quantities[name].reward)
            yield f"{name}_sd", each.deviation(totals).metric(unit, f"Standard deviation of {what}")
            for threshold in self.thresholds.get(name, ()):
                label, above = f"{threshold:.10g}".replace(".", "_"), f"{threshold:,.10g} {unit}"
                yield f"{name}_poe_{label}", each.mean(totals > threshold).metric("", f"Share of {what} above {above}")
                # An error in the best gamma has no first-order effect.
                buffered = each.mean(Bpoe(name, threshold).buffered(totals))
                yield f"{name}_bpoe_{label}", buffered.metric("", f"Size of the tail of {what} whose mean is {above}")

    def _tail(
        self,
        name: str,
        values: Floats,
        blocks: Blocks,
        unit: str,
        what: str,
        *,
        headline: bool = False,
        reward: bool = False,
    ) -> _Named:
        ordered = np.sort(values)
        for level in self.quantiles:
            label = f"{100 * level:.10g}"
            yield (
                f"{name}_p{label.replace('.', '_')}",
                blocks.quantile(values, ordered, level).metric(unit, f"{label} % quantile of {what}"),
            )
        sign = -1 if reward else 1
        tail = blocks.cvar(sign * values, sign * ordered[::sign], self.alpha)
        words = f"Mean of the worst {100 * self.alpha:g} % of {what}"
        yield f"{name}_cvar", tail.metric(unit, words, scale=sign, headline=headline, reward=reward)


@dataclass(frozen=True, eq=False)
class Scores:
    """The `scored` steps [path, step] of some trajectories, in consecutive `blocks`."""

    trajectories: Trajectories
    scored: Booleans
    blocks: Blocks
    block_name: str

    def values(self, name: str) -> Floats:
        return self.trajectories.values[name][self.scored]

    def totals_and_adequacy(self) -> _Named:
        for name, quantity in self.trajectories.quantities.items():
            scale, unit = quantity.over_span(self.trajectories.timescale)
            headline = self.trajectories.is_headline(name)
            yield (
                name,
                self.blocks.mean(self.values(name)).metric(
                    unit,
                    quantity.description,
                    scale=scale,
                    headline=headline,
                    verb=quantity.verb,
                    reward=quantity.reward,
                ),
            )
        lost = self.trajectories.lost_load()
        if lost is not None:
            record = self.trajectories.record
            # A gap ends a spell, but the edge of the scored steps does not, or a spell could count in two years.
            yield from self._adequacy(lost & record.observed if record else lost)

    def sound_alarms(self, context: Context) -> None:
        for name, quantity in self.trajectories.quantities.items():
            if quantity.alarm and (steps := int((self.values(name) > _ROUNDING).sum())):
                context.warn(f"{name} is above zero in {steps:,} of {self.scored.sum():,} steps: {quantity.alarm}")

    def limits(self) -> _Named:
        for name, limit in self.trajectories.limits.items():
            by_part = self.use_by_part(limit)
            if len(by_part) == 1:
                yield f"{name}.used", self.blocks.mean(limit.used[self.scored]).metric(limit.unit, "What is capped")
            else:
                yield f"{name}.used", Metric(float(by_part.max()), limit.unit, "What is capped, on its worst day")

    def use_by_part(self, limit: Limit) -> Floats:
        """The mean use in each part of the cycle that has a scored step."""
        part = limit.part[self.scored]
        steps = np.bincount(part)
        return np.asarray(np.bincount(part, limit.used[self.scored])[steps > 0] / steps[steps > 0])

    def _adequacy(self, lost: Booleans) -> _Named:
        timescale, blocks = self.trajectories.timescale, self.blocks
        so_far = run_lengths(lost)[self.scored].astype(np.float64)
        chance = blocks.mean(so_far > 0)
        yield "loss_of_load_probability", chance.metric("", "Share of steps with lost load")
        if timescale.step_hours:
            hours = timescale.step_hours * timescale.span_steps
            yield (
                "loss_of_load_hours",
                chance.metric(f"h/{timescale.span}", "Time with lost load", scale=hours, headline=True),
            )
        events = blocks.mean(so_far == 1)
        yield (
            "events",
            events.metric(f"per {timescale.span}", "Unbroken spells of lost load", scale=timescale.span_steps),
        )
        length, unit = (timescale.step_hours, "h") if timescale.step_hours else (1, "steps")
        longest = length * blocks.maxima(so_far)
        yield "longest_event", Metric(float(longest.max()), unit, "The longest spell of all")
        if len(longest) > 1:
            typical = Blocks(np.ones(len(longest), np.int64)).mean(longest)
            yield (
                "mean_longest_event",
                typical.metric(unit, f"The longest spell of each {self.block_name}, on average"),
            )


def run_lengths(flags: Booleans) -> Integers:
    """How many steps in a row have been true, up to and including each one, along each path."""
    step = np.arange(1, flags.shape[1] + 1)
    return step - np.maximum.accumulate(np.where(flags, 0, step), axis=1)
