"""The metrics of simulated trajectories: expected totals, quantiles and CVaR, and adequacy indices."""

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

# A year with less than this share of its steps would bias the distribution of annual cost towards some seasons.
_WHOLE_BLOCK = 0.9
_ROUNDING = 1e-9


class ScoringEvaluator(Evaluator):
    """The settings and metrics that `backtest`, `monte-carlo` and `given-paths` share."""

    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = setting(
        [0.5, 0.9, 0.99], description="The quantiles to report of cost, load shed and any `tails`"
    )
    alpha: float = setting(0.05, description="The tail probability for CVaR: 0.05 is the worst 5 %", gt=0, le=1)
    tails: list[str] = setting(
        [],
        description="Further quantities, besides cost and load shed, for whose totals quantiles and CVaR are reported",
    )
    thresholds: ByName[list[float]] = setting(
        {},
        description="For each quantity, thresholds on its total. The probability of exceeding each is reported, with "
        "the buffered probability of exceedance (bPOE)",
    )
    headlines: list[str] = setting(
        [], description="Further metrics of this evaluator to show when cases are compared, such as cost_p90"
    )
    keep_trajectories: bool = setting(
        False, description="Store every quantity at every step of every path. This can be large"
    )

    def check(self, problem: Problem, context: Context) -> None:
        if problem.reported:
            self._check_names(problem.reported)

    def _check_names(self, quantities: Mapping[str, Quantity]) -> None:
        for key, names in (("tails", self.tails), ("thresholds", self.thresholds)):
            if unknown := [name for name in names if name not in quantities]:
                raise StudyError(
                    f"the system reports no {unknown[0]!r}. {suggest(unknown[0], quantities)}", setting=key
                )

    def _with_headlines(self, metrics: dict[str, Metric]) -> dict[str, Metric]:
        if unknown := [name for name in self.headlines if name not in metrics]:
            raise StudyError(f"there is no metric {unknown[0]!r}. {suggest(unknown[0], metrics)}", setting="headlines")
        return metrics | {name: replace(metrics[name], headline=True) for name in self.headlines}

    def _warn_of_thin_tails(self, metrics: Mapping[str, Metric], scores: "Scores", context: Context) -> None:
        """Warn of each headline CVaR whose tail holds at most one sample."""
        for name in (f"{quantity}_cvar" for quantity in scores.trajectories.quantities):
            metric = metrics.get(name)
            if metric and metric.headline and round(self.alpha * len(metric.samples), 6) <= 1:
                context.warn(
                    f"{name} is only the worst of {len(metric.samples):,} {scores.block_name}s, so its standard error "
                    f"cannot be trusted. Use more {scores.block_name}s, or a larger alpha for the evaluator"
                )

    def _kept_trajectories(self, trajectories: Trajectories) -> Results:
        return Results(arrays=trajectories.values if self.keep_trajectories else {}).under("trajectories")

    def _distributions(self, scores: "Scores") -> _Named:
        trajectories, blocks = scores.trajectories, scores.blocks
        quantities, timescale = trajectories.quantities, trajectories.timescale
        self._check_names(quantities)
        if trajectories.tally is None:
            yield from self._tail(
                "step_cost", scores.values("cost"), blocks, quantities["cost"].unit, "one step's cost"
            )
        is_complete = blocks.sizes >= _WHOLE_BLOCK * timescale.span_steps
        per_block = Blocks(np.ones(is_complete.sum(), np.int64))
        usual = [
            name for name, quantity in quantities.items() if name in ("cost", "reward") or quantity.kind == "shortfall"
        ]
        for name in dict.fromkeys([*usual, *self.tails, *self.thresholds]) if is_complete.sum() > 1 else ():
            scale, unit = quantities[name].over_span(timescale)
            totals = (scale * blocks.totals(scores.values(name)) / blocks.sizes)[is_complete]
            what = f"{name.replace('_', ' ')} among {len(totals):,} {scores.block_name}s"
            headline = name in ("cost", "reward") and trajectories.is_headline(name) and timescale.span == "horizon"
            yield from self._tail(
                name, totals, per_block, unit, what, headline=headline, reward=quantities[name].reward
            )
            yield f"{name}_sd", per_block.deviation(totals).metric(unit, f"Standard deviation of {what}")
            for threshold in self.thresholds.get(name, ()):
                label, above = f"{threshold:.10g}".replace(".", "_"), f"{threshold:,.10g} {unit}"
                yield (
                    f"{name}_poe_{label}",
                    per_block.mean(totals > threshold).metric("", f"Share of {what} above {above}"),
                )
                # bPOE is a minimum over a scalar, so an error in the minimiser has no first-order effect.
                buffered = per_block.mean(Bpoe(name, threshold).buffered(totals))
                yield (
                    f"{name}_bpoe_{label}",
                    buffered.metric("", f"bPOE: probability of the tail of {what} whose mean is {above}"),
                )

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
        words = f"Mean of the worst {100 * self.alpha:g} % of {what} (CVaR)"
        yield f"{name}_cvar", tail.metric(unit, words, scale=sign, headline=headline, reward=reward)


@dataclass(frozen=True, eq=False)
class Scores:
    """Metrics over the steps of some trajectories where `scored` [path, step] is true, grouped into `blocks`."""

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
            # Spells are found before steps are selected, or one that spans New Year would count in both years.
            yield from self._adequacy(spells[self.scored].astype(np.float64))

    def limits(self, *, only_inexact: bool = False) -> _Named:
        for name, limit in self.trajectories.limits.items():
            if not (only_inexact and limit.is_exact):
                by_part = self.use_by_part(limit)
                if len(by_part) == 1:
                    yield (
                        f"{name}.used",
                        self.blocks.mean(limit.used[self.scored]).metric(limit.unit, "Mean of the capped quantity"),
                    )
                else:
                    words = f"Mean of the capped quantity, in the worst {limit.part_name}"
                    yield f"{name}.used", Metric(float(by_part.max()), limit.unit, words)

    def use_by_part(self, limit: Limit) -> Floats:
        """The mean of the capped quantity in each part of the cap, such as a day, that has a scored step."""
        part, weights = limit.part[self.scored], self.blocks.value_weights()
        steps = np.bincount(part, weights)
        return np.asarray(np.bincount(part, weights * limit.used[self.scored])[steps > 0] / steps[steps > 0])

    def warn_of_broken_limits(self, subject: str, context: Context, *, is_sample: bool = False) -> None:
        """Warn of each cap that the solver expected to meet and these trajectories violate.

        On a sample from the input model (`is_sample`), the violation must exceed the sampling error, and a cap that the
        solver evaluated exactly is not checked.
        """
        for name, limit in self.trajectories.limits.items():
            allowed, used = (
                limit.limit + 1e-7 * abs(limit.limit) + _ROUNDING * (not limit.limit),
                self.use_by_part(limit),
            )
            if is_sample and (limit.is_exact or used.max() <= allowed + self._sampling_margin(limit)):
                continue
            if limit.promised <= allowed < used.max():
                found, part = f"{used.max():.4g} against {limit.limit:g} {limit.unit}", limit.part_name
                if len(used) > 1:
                    found += f" on the worst {part}, and over on {(used > allowed).sum():,} {part}s of {len(used):,}"
                if limit.limit == 0:
                    found += f", in {(limit.used[self.scored] > _ROUNDING).sum():,} steps in all"
                context.warn(f"{subject} {name}{', which the model met' * limit.is_exact}: {found}")

    def _sampling_margin(self, limit: Limit) -> float:
        """Four standard errors of the capped quantity in its worst part, or zero for a ban."""
        part = limit.part[self.scored]
        within = part == np.unique(part)[self.use_by_part(limit).argmax()]
        error = self.blocks.mean(limit.used[self.scored] * within / within.mean()).error
        return 4 * (error or 0) * bool(limit.limit)

    def _adequacy(self, spell_steps: Floats) -> _Named:
        """LOLP, LOLH and events. `spell_steps` [scored step] counts the consecutive steps with load shed so far."""
        timescale, blocks = self.trajectories.timescale, self.blocks
        share, hours = self.trajectories.lost_share, self.trajectories.lost_hours
        lolp = blocks.mean(spell_steps > 0 if share is None else share[self.scored])
        yield "loss_of_load_probability", lolp.metric("", "Share of steps with load shed (LOLP)")
        if timescale.step_hours or hours is not None:
            time, hours_each = (
                (lolp, timescale.step_hours or 0) if hours is None else (blocks.mean(hours[self.scored]), 1)
            )
            metric = time.metric(
                f"h/{timescale.span}",
                "Time with load shed: LOLH (LOLE in hours)",
                scale=hours_each * timescale.span_steps,
            )
            yield "loss_of_load_hours", replace(metric, headline=True)
        tally = self.trajectories.tally
        starts = spell_steps == 1 if tally is None else tally.events[self.scored]
        if tally is not None:
            yield from self._tallied(tally)
        events = blocks.mean(starts)
        yield (
            "events",
            events.metric(
                f"per {timescale.span}",
                "Loss of load events: unbroken spells of load shed (LOLF)",
                scale=timescale.span_steps,
            ),
        )
        length, unit = (timescale.step_hours, "h") if timescale.step_hours else (1, "steps")
        longest = blocks.maxima(length * spell_steps if tally is None else tally.longest_hours[self.scored])
        yield "longest_event", Metric(float(longest.max()), unit, "The longest loss of load event of all")
        if len(longest) > 1 or blocks.probabilities is not None:
            typical = replace(blocks, sizes=np.ones(len(longest), np.int64)).mean(longest)
            yield (
                "mean_longest_event",
                typical.metric(unit, f"The longest loss of load event of each {self.block_name}, on average"),
            )

    def _tallied(self, tally: Tally) -> _Named:
        timescale, hours = self.trajectories.timescale, self.trajectories.lost_hours
        for name, days, words in (
            ("loss_of_load_days", tally.days, "Days with load shed (LOLE in days)"),
            ("loss_of_load_peak_days", tally.peak_days, Tally.PEAK_DAYS),
        ):
            mean = self.blocks.mean(days[self.scored])
            yield name, mean.metric(f"days/{timescale.span}", words, scale=timescale.span_steps)
        if hours is not None and tally.events[self.scored].any():
            length = self.blocks.ratio(hours[self.scored], tally.events[self.scored])
            yield "mean_event", length.metric("h", "The mean duration of a loss of load event")
