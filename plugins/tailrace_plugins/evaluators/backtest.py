"""Historical simulation of a policy."""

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
    """Replays the policy on history, with results overall, by year, in sample and out of sample.

    The in-sample (fitted) years are those that the input model was fitted to, and the rest are out of sample (held
    out). The policy keeps running through gaps in the data, which are not scored, and totals are scaled to a full year
    of scored steps. Standard errors come from the variation between years.

    A finite-horizon problem is replayed in episodes as long as its horizon, each from the initial state. Its totals and
    standard errors are then by episode.
    """

    name = "backtest"
    wording = "replayed on history"

    first_year: int | None = setting(None, description="The first year to replay. By default, the first in the data")
    last_year: int | None = setting(None, description="The last year to replay. By default, the last in the data")
    episodes: Literal["season", "all"] = setting(
        "season",
        description="For a finite horizon: replay it only in the season of each year that it covers, or in episodes "
        "throughout all of history",
    )

    def paths(self, process: Process, context: Context) -> Paths:
        history = self._whole_history(process, context) if self.episodes == "all" else process.history()
        if history is None or history.record is None:
            raise StudyError("this input has no history to replay. The evaluator 'monte-carlo' needs none.")
        record = history.record
        chosen = np.flatnonzero(in_years(record.times, record.observed, self.first_year, self.last_year))
        span = slice(chosen[0], chosen[-1] + 1)
        if record.episode is not None:
            # An episode is simulated from its start, even if only its later years are scored.
            whole = np.flatnonzero(np.isin(record.episode, record.episode[chosen]))
            span = slice(whole[0], whole[-1] + 1)
        scored = np.isin(np.arange(len(record.times)), chosen)[span]
        context.note("steps replayed and scored", len(chosen))
        context.note("steps in gaps or outside the chosen years, simulated but not scored", int((~scored).sum()))
        is_short = (process.timescale.step_hours or 8760) * process.timescale.span_steps < _SHORT_HOURS
        if self.episodes == "season" and record.episode is not None and is_short and process.whole_history():
            context.note(
                'only the horizon\'s own season of each year is replayed. For all history, set episodes = "all"'
            )
        inputs = {name: values[:, span] for name, values in history.inputs.items()}
        episode = None if record.episode is None else record.episode[span]
        return Paths(inputs, Record(record.times[span], scored, record.fitted[span] & scored, episode))

    def _whole_history(self, process: Process, context: Context) -> Paths | None:
        whole, seasonal = process.whole_history(), process.history()
        if seasonal and not whole:
            raise StudyError("this input can be replayed only in the horizon's own season.", setting="episodes")
        if (
            whole
            and whole.record
            and not (seasonal and seasonal.record and seasonal.record.times.equals(whole.record.times))
        ):
            context.warn(
                "episodes from every season are replayed with the policy and system of the horizon's season. Standard "
                "errors assume independent episodes, so they are too small if consecutive episodes are correlated"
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
            """Label the metrics with their years, so that cases are paired only if they replay the same ones."""
            years = f"{year[scored][0]} to {year[scored][-1]}" + (
                ", throughout" if self.episodes == "all" and record.episode is not None else ""
            )
            return {name: replace(metric, sampled_on=years) for name, metric in metrics}

        def metrics_of(scored: Booleans, of: Trajectories = trajectories) -> dict[str, Metric]:
            steps = Metric(float(scored.sum()), "", "Steps that were scored")
            return dated(scores(scored, of).totals_and_adequacy(), scored) | {"scored_steps": steps}

        overall = scores(record.observed)
        tails_and_caps = dated([*self._distributions(overall), *overall.limits()], record.observed)
        results = Results(self._with_headlines(metrics_of(record.observed) | tails_and_caps))
        self._warn_of_thin_tails(results.metrics, overall, context)
        overall.warn_of_broken_limits("history breaks", context)
        for name, part in (("fitted", record.fitted), ("held_out", record.observed & ~record.fitted)):
            if part.any():
                metrics = metrics_of(part)
                if np.array_equal(part, record.observed):
                    metrics = {name: replace(metric, headline=False) for name, metric in metrics.items()}
                results |= Results(metrics).under(name, f"replayed on the {name.replace('_', '-')} years")

        hours = trajectories.timescale.step_hours
        yearly = trajectories
        # A horizon shorter than a year represents only its season, so its totals are not annualised.
        if hours and trajectories.timescale.span_steps >= (steps := int(8760 // hours)):
            yearly = replace(trajectories, timescale=Timescale(hours, "year", steps))
        by_year = {
            int(each): metrics_of(record.observed & (year == each), yearly) for each in np.unique(year[record.observed])
        }
        sample = ["fitted" if record.fitted[year == each].any() else "held out" for each in by_year]
        first = next(iter(by_year.values()))
        units = {name: first[name].unit for name in first if all(name in of_year for of_year in by_year.values())}
        columns = {name: [metrics[name].value for metrics in by_year.values()] for name in units}
        results |= self._kept_trajectories(trajectories)
        if trajectories.traces and record.episode is not None:
            results |= Results(arrays={**trajectories.traces, "episodes": np.unique(record.episode)}).under("traces")
        if self.keep_trajectories:
            times = record.times.tz_convert(None).to_numpy()
            results |= Results(arrays={"utc_times": times, "scored": record.observed})
        return results | Results(tables={"by_year": Table({"year": list(by_year), "sample": sample, **columns}, units)})
