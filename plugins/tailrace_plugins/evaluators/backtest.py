"""Trying a policy on history."""

from dataclasses import replace

import numpy as np

from tailrace import (
    Booleans,
    Context,
    Limit,
    Metric,
    Paths,
    Process,
    Record,
    Results,
    StudyError,
    Table,
    Trajectories,
    in_years,
    setting,
)
from tailrace_plugins.evaluators.estimates import Blocks
from tailrace_plugins.evaluators.scoring import Scores, ScoringEvaluator


class Backtest(ScoringEvaluator):
    """Replays the policy on history: in all, by year, and with fitted and held-out years apart.

    The policy runs on through gaps, which are not scored, and totals are scaled to a full year of scored
    steps. Standard errors come from the spread between years.
    """

    name = "backtest"

    first_year: int | None = setting(None, description="The first year to replay. By default, the first there is")
    last_year: int | None = setting(None, description="The last year to replay")

    def paths(self, process: Process, context: Context) -> Paths:
        history = process.history()
        if history is None or history.record is None:
            raise StudyError("this input has no history to replay. The evaluator 'monte-carlo' needs none.")
        record = history.record
        chosen = np.flatnonzero(in_years(record.times, record.observed, self.first_year, self.last_year))
        span = slice(chosen[0], chosen[-1] + 1)
        context.note("steps replayed and scored", len(chosen))
        context.note("steps in gaps, run through but not scored", int((~record.observed[span]).sum()))
        inputs = {name: values[:, span] for name, values in history.inputs.items()}
        return Paths(inputs, Record(record.times[span], record.observed[span], record.fitted[span]))

    def measure(self, trajectories: Trajectories, context: Context) -> Results:
        record = trajectories.record
        assert record is not None
        year = np.asarray(record.times.year)

        def scores(scored: Booleans) -> Scores:
            return Scores(trajectories, scored[None], Blocks(np.unique_counts(year[scored]).counts), "year")

        def figures(scored: Booleans) -> dict[str, Metric]:
            steps = Metric(float(scored.sum()), "", "Steps that were scored")
            return dict(scores(scored).totals_and_adequacy()) | {"scored_steps": steps}

        whole = scores(record.observed)
        results = Results(figures(record.observed) | dict(self._cost_distribution(whole)) | dict(whole.limits()))
        for name, limit in trajectories.limits.items():
            _warn_if_broken(name, limit, whole, context)
        for name, part in (("fitted", record.fitted), ("held_out", record.observed & ~record.fitted)):
            if part.any():
                metrics = figures(part)
                if np.array_equal(part, record.observed):
                    metrics = {name: replace(metric, headline=False) for name, metric in metrics.items()}
                results |= Results(metrics).under(name)

        by_year = {int(each): figures(record.observed & (year == each)) for each in np.unique(year[record.observed])}
        sample = ["fitted" if record.fitted[year == each].any() else "held out" for each in by_year]
        units = {name: metric.unit for name, metric in next(iter(by_year.values())).items()}
        columns = {name: [metrics[name].value for metrics in by_year.values()] for name in units}
        return results | Results(tables={"by_year": Table({"year": list(by_year), "sample": sample, **columns}, units)})


def _warn_if_broken(name: str, limit: Limit, scores: Scores, context: Context) -> None:
    allowed = limit.limit + 1e-7 * abs(limit.limit)
    used = scores.use_by_part(limit)
    if limit.promised <= allowed < used.max():
        found = f"{used.max():.4g} against {limit.limit:g} {limit.unit}"
        if len(used) > 1:
            found = f"{found} on the worst day, and over on {(used > allowed).sum():,} days of {len(used):,}"
        if limit.limit == 0:
            found += f", in {(limit.used[scores.scored] > 0).sum():,} steps in all"
        context.warn(f"history breaks {name}, which the model met: {found}")
