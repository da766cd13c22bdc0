"""Trying a policy on history."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from tailrace import (
    Booleans,
    Context,
    Metric,
    Paths,
    Process,
    Record,
    Results,
    StudyError,
    Table,
    Timescale,
    Trajectories,
    in_years,
    setting,
)
from tailrace_plugins.evaluators.estimates import Blocks
from tailrace_plugins.evaluators.scoring import Scores, ScoringEvaluator

_SHORT_HOURS = 8760 / 2


class Backtest(ScoringEvaluator):
    """Replays the policy on history: in all, by year, and with fitted and held-out years apart.

    The policy runs on through gaps, which are not scored, and totals are scaled to a full year of scored
    steps. Standard errors come from the spread between years. A problem with a horizon is replayed in episodes of that
    length, each from its initial state, and its totals and errors are by episode.
    """

    name = "backtest"
    wording = "replayed on history"

    first_year: int | None = setting(None, description="The first year to replay. By default, the first there is")
    last_year: int | None = setting(None, description="The last year to replay")
    episodes: Literal["season", "all"] = setting(
        "season",
        description="Whether a horizon is replayed only in its own season of each year, or all through history",
    )

    def paths(self, process: Process, context: Context) -> Paths:
        history = self._whole(process, context) if self.episodes == "all" else process.history()
        if history is None or history.record is None:
            raise StudyError("this input has no history to replay. The evaluator 'monte-carlo' needs none.")
        record = history.record
        chosen = np.flatnonzero(in_years(record.times, record.observed, self.first_year, self.last_year))
        span = slice(chosen[0], chosen[-1] + 1)
        if record.episode is not None:
            # An episode is run from its own start, whichever of its years are scored.
            whole = np.flatnonzero(np.isin(record.episode, record.episode[chosen]))
            span = slice(whole[0], whole[-1] + 1)
        scored = np.isin(np.arange(len(record.times)), chosen)[span]
        context.note("steps replayed and scored", len(chosen))
        context.note("steps in gaps or beyond the years, run through but not scored", int((~scored).sum()))
        is_short = (process.timescale.step_hours or 8760) * process.timescale.span_steps < _SHORT_HOURS
        if self.episodes == "season" and record.episode is not None and is_short and process.whole_history():
            context.note(
                'only the horizon\'s own season of each year is replayed. For all history, set episodes = "all"'
            )
        inputs = {name: values[:, span] for name, values in history.inputs.items()}
        episode = None if record.episode is None else record.episode[span]
        return Paths(inputs, Record(record.times[span], scored, record.fitted[span] & scored, episode))

    def _whole(self, process: Process, context: Context) -> Paths | None:
        whole, seasonal = process.whole_history(), process.history()
        if seasonal and not whole:
            raise StudyError("this input can be replayed only in the horizon's own season.", setting="episodes")
        if (
            whole
            and whole.record
            and not (seasonal and seasonal.record and seasonal.record.times.equals(whole.record.times))
        ):
            context.warn(
                "episodes of every season meet the policy and the system of the horizon's own. Their errors take them "
                "for independent, so are too small if neighbours are alike"
            )
        return whole

    def measure(self, trajectories: Trajectories, context: Context) -> Results:
        record = trajectories.record
        assert record is not None
        year = np.asarray(record.times.year)

        block, block_name = (year, "year") if record.episode is None else (record.episode, "episode")

        def scores(scored: Booleans, of: Trajectories = trajectories) -> Scores:
            return Scores(of, scored[None], Blocks(np.unique_counts(block[scored]).counts), block_name)

        def dated(metrics: Iterable[tuple[str, Metric]], scored: Booleans) -> dict[str, Metric]:
            """So that two cases are paired only if they replay the same years."""
            years = f"{year[scored][0]} to {year[scored][-1]}" + (
                ", throughout" if self.episodes == "all" and record.episode is not None else ""
            )
            return {name: replace(metric, sampled_on=years) for name, metric in metrics}

        def figures(scored: Booleans, of: Trajectories = trajectories) -> dict[str, Metric]:
            steps = Metric(float(scored.sum()), "", "Steps that were scored")
            return dated(scores(scored, of).totals_and_adequacy(), scored) | {"scored_steps": steps}

        whole = scores(record.observed)
        more = dated([*self._distributions(whole), *whole.limits()], record.observed)
        results = Results(self._with_headlines(figures(record.observed) | more))
        self._warn_of_thin_tails(results.metrics, whole, context)
        whole.warn_of_broken_limits("history breaks", context)
        for name, part in (("fitted", record.fitted), ("held_out", record.observed & ~record.fitted)):
            if part.any():
                metrics = figures(part)
                if np.array_equal(part, record.observed):
                    metrics = {name: replace(metric, headline=False) for name, metric in metrics.items()}
                results |= Results(metrics).under(name, f"replayed on the {name.replace('_', '-')} years")

        hours = trajectories.timescale.step_hours
        yearly = trajectories
        # A horizon of some weeks stands for its own season, and not for a year.
        if hours and trajectories.timescale.span_steps >= (steps := int(8760 // hours)):
            yearly = replace(trajectories, timescale=Timescale(hours, "year", steps))
        by_year = {
            int(each): figures(record.observed & (year == each), yearly) for each in np.unique(year[record.observed])
        }
        sample = ["fitted" if record.fitted[year == each].any() else "held out" for each in by_year]
        first = next(iter(by_year.values()))
        units = {name: first[name].unit for name in first if all(name in own for own in by_year.values())}
        columns = {name: [metrics[name].value for metrics in by_year.values()] for name in units}
        results |= self._kept(trajectories)
        if trajectories.traces and record.episode is not None:
            results |= Results(arrays={**trajectories.traces, "episodes": np.unique(record.episode)}).under("traces")
        if self.keep_trajectories:
            times = record.times.tz_convert(None).to_numpy()
            results |= Results(arrays={"utc_times": times, "scored": record.observed})
        return results | Results(tables={"by_year": Table({"year": list(by_year), "sample": sample, **columns}, units)})
