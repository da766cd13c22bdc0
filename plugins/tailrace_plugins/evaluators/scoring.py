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
    Evaluator,
    Floats,
    Limit,
    Metric,
    Problem,
    Quantity,
    Results,
    StudyError,
    Tally,
    Trajectories,
    setting,
    suggest,
)
from tailrace_plugins.by_name import ByName
from tailrace_plugins.evaluators.estimates import Blocks

_Named = Iterator[tuple[str, Metric]]

# A year with less of its data than this would bias the distribution of yearly cost toward some seasons.
_WHOLE_BLOCK = 0.9
_ROUNDING = 1e-9


class ScoringEvaluator(Evaluator):
    """The settings and measures that `backtest` and `monte-carlo` share."""

    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = setting(
        [0.5, 0.9, 0.99], description="The quantiles of cost to report"
    )
    alpha: float = setting(
        0.05, description="The size of the tail for the CVaR of cost: 0.05 is the worst 5 %", gt=0, le=1
    )
    tails: list[str] = setting(
        [], description="Quantities besides cost and shortfalls whose totals get those quantiles and that CVaR"
    )
    thresholds: ByName[list[float]] = setting(
        {}, description="By quantity, totals whose plain and buffered probabilities of being exceeded are reported"
    )
    headlines: list[str] = setting([], description="More of its metrics to compare cases by, such as cost_p90")
    keep_trajectories: bool = setting(
        False, description="Store every quantity at every step of every path. This can be large"
    )

    def check(self, problem: Problem, context: Context) -> None:
        if problem.reported:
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
        if trajectories.tally is None:
            yield from self._tail(
                "step_cost", scores.values("cost"), blocks, quantities["cost"].unit, "one step's cost"
            )
        whole = blocks.sizes >= _WHOLE_BLOCK * timescale.span_steps
        each = Blocks(np.ones(whole.sum(), np.int64))
        usual = [name for name, own in quantities.items() if name in ("cost", "reward") or own.kind == "shortfall"]
        for name in dict.fromkeys([*usual, *self.tails, *self.thresholds]) if whole.sum() > 1 else ():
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
        if (spells := self.trajectories.spells()) is not None:
            # The edge of the scored steps ends no spell, or one could count in two years.
            yield from self._adequacy(spells[self.scored].astype(np.float64))

    def limits(self, *, only_inexact: bool = False) -> _Named:
        for name, limit in self.trajectories.limits.items():
            if not (only_inexact and limit.is_exact):
                by_part = self.use_by_part(limit)
                if len(by_part) == 1:
                    yield f"{name}.used", self.blocks.mean(limit.used[self.scored]).metric(limit.unit, "What is capped")
                else:
                    words = f"What is capped, in its worst {limit.part_name}"
                    yield f"{name}.used", Metric(float(by_part.max()), limit.unit, words)

    def use_by_part(self, limit: Limit) -> Floats:
        """The mean use in each part that has a scored step."""
        part, chance = limit.part[self.scored], self.blocks.chance_of_each()
        steps = np.bincount(part, chance)
        return np.asarray(np.bincount(part, chance * limit.used[self.scored])[steps > 0] / steps[steps > 0])

    def warn_of_broken_limits(self, subject: str, context: Context, *, is_sample: bool = False) -> None:
        """A sample of the model's own paths must break a cap by more than its noise."""
        for name, limit in self.trajectories.limits.items():
            allowed, used = (
                limit.limit + 1e-7 * abs(limit.limit) + _ROUNDING * (not limit.limit),
                self.use_by_part(limit),
            )
            if is_sample and (limit.is_exact or used.max() <= allowed + self._noise(limit)):
                continue
            if limit.promised <= allowed < used.max():
                found, part = f"{used.max():.4g} against {limit.limit:g} {limit.unit}", limit.part_name
                if len(used) > 1:
                    found += f" on the worst {part}, and over on {(used > allowed).sum():,} {part}s of {len(used):,}"
                if limit.limit == 0:
                    found += f", in {(limit.used[self.scored] > _ROUNDING).sum():,} steps in all"
                context.warn(f"{subject} {name}{', which the model met' * limit.is_exact}: {found}")

    def _noise(self, limit: Limit) -> float:
        """Four standard errors of the worst part's use. A ban has none."""
        part = limit.part[self.scored]
        within = part == np.unique(part)[self.use_by_part(limit).argmax()]
        error = self.blocks.mean(limit.used[self.scored] * within / within.mean()).error
        return 4 * (error or 0) * bool(limit.limit)

    def _adequacy(self, so_far: Floats) -> _Named:
        timescale, blocks = self.trajectories.timescale, self.blocks
        share, hours = self.trajectories.lost_share, self.trajectories.lost_hours
        chance = blocks.mean(so_far > 0 if share is None else share[self.scored])
        yield "loss_of_load_probability", chance.metric("", "Share of steps with lost load")
        if timescale.step_hours or hours is not None:
            time, each = (chance, timescale.step_hours or 0) if hours is None else (blocks.mean(hours[self.scored]), 1)
            metric = time.metric(f"h/{timescale.span}", "Time with lost load (LOLH)", scale=each * timescale.span_steps)
            yield "loss_of_load_hours", replace(metric, headline=True)
        tally = self.trajectories.tally
        starts = so_far == 1 if tally is None else tally.events[self.scored]
        if tally is not None:
            yield from self._tallied(tally)
        events = blocks.mean(starts)
        yield (
            "events",
            events.metric(f"per {timescale.span}", "Unbroken spells of lost load", scale=timescale.span_steps),
        )
        length, unit = (timescale.step_hours, "h") if timescale.step_hours else (1, "steps")
        longest = blocks.maxima(length * so_far if tally is None else tally.longest_hours[self.scored])
        yield "longest_event", Metric(float(longest.max()), unit, "The longest spell of all")
        if len(longest) > 1 or blocks.chances is not None:
            typical = replace(blocks, sizes=np.ones(len(longest), np.int64)).mean(longest)
            yield (
                "mean_longest_event",
                typical.metric(unit, f"The longest spell of each {self.block_name}, on average"),
            )

    def _tallied(self, tally: Tally) -> _Named:
        timescale, hours = self.trajectories.timescale, self.trajectories.lost_hours
        for name, days, words in (
            ("loss_of_load_days", tally.days, "Days with lost load (LOLE)"),
            ("loss_of_load_peak_days", tally.peak_days, Tally.PEAK_DAYS),
        ):
            mean = self.blocks.mean(days[self.scored])
            yield name, mean.metric(f"days/{timescale.span}", words, scale=timescale.span_steps)
        if hours is not None and tally.events[self.scored].any():
            length = self.blocks.ratio(hours[self.scored], tally.events[self.scored])
            yield "mean_event", length.metric("h", "The mean length of a spell")
