"""Marks and scales that several figures share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from tailrace import Canvas, Estimate, ResultSource, Run, StudyError, Table, Trial, suggest

_Item = TypeVar("_Item")

GREY = "#7a7a7a"


def has(trial: Trial, *metrics: str) -> bool:
    return trial.status == "done" and all(name in run.estimates for run in trial.runs for name in metrics)


def require(canvas: Canvas, **settings: str) -> None:
    """Refuse a metric that the user named and no run has."""
    trials = [*canvas.cases.values(), *(trial for search in canvas.searches.values() for trial in search.trials)]
    known = {name for trial in trials for name in trial.runs[0].estimates}
    for setting, name in settings.items():
        if name and name not in known:
            raise StudyError(f"--set {setting}: no run has the metric {name!r}. {suggest(name, known)}")


def metric_label(canvas: Canvas, trial: Trial, name: str, width: int = 45) -> str:
    return canvas.label(canvas.axis_label(name, trial.runs[0].estimates[name].unit), width)


def setting_axis_label(canvas: Canvas, key: str, trial: Trial | None = None) -> str:
    label = canvas.setting_label(key, trial)
    return label[:1].upper() + label[1:]  # str.capitalize would turn "MW" into "mw".


def means(trials: Iterable[Trial], name: str, confidence: float = 0.95) -> tuple[list[float], list[float]]:
    """Each trial's mean of a metric, and the half-width of its confidence interval."""
    estimates = [Estimate.of(trial.runs, name) for trial in trials]
    return [each.value for each in estimates], [each.margin(confidence) for each in estimates]


def crosses(
    axes: Any, trials: Sequence[Trial], base: Trial, x: str, y: str, confidence: float = 0.95, **style: Any
) -> Any:
    """Plot each trial, with error bars for its paired differences from `base`. Return the artist for a legend."""
    across, up = (means(trials, name)[0] for name in (x, y))
    across_margin, up_margin = (
        [
            (Estimate.of(trial.runs, name) - Estimate.of(base.runs, name)).margin(confidence) * (trial is not base)
            for trial in trials
        ]
        for name in (x, y)
    )
    axes.errorbar(
        across, up, up_margin, across_margin, linestyle="none", ecolor=style["color"], elinewidth=0.8, alpha=0.55
    )
    return axes.plot(across, up, **style)[0]


def is_wide(values: Iterable[float], ratio: float = 12) -> bool:
    """Whether the values are positive and span a large enough ratio for a logarithmic axis."""
    numbers = np.array(list(values), dtype=np.float64)
    return bool(len(numbers) and numbers.min() > 0 and numbers.max() > ratio * numbers.min())


def line_style(canvas: Canvas, series: str | int, points: int) -> dict[str, Any]:
    """A series' style, with its markers thinned to about a dozen so that they do not hide the line."""
    return canvas.style(series) | {"markevery": max(1, points // 12), "markersize": 4}


def pages(items: Mapping[str, _Item], size: int) -> list[dict[str, _Item]]:
    """Split the items evenly into the fewest pages of at most `size` each."""
    parts = np.array_split(np.arange(len(items)), -(-len(items) // size)) if items else []
    names = list(items)
    return [{names[at]: items[names[at]] for at in part} for part in parts]


def panel_grid(canvas: Canvas, count: int, **options: Any) -> tuple[Any, Any]:
    """A figure and its panels [row, column], up to three across, with only the first `count` visible."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure, panels = canvas.panels(rows, columns, inches_high=0.7 + 2.1 * rows, **options)
    for axes in panels.flat[count:]:
        axes.set_visible(False)
    return figure, panels


def evaluator_tables(canvas: Canvas, name: str) -> dict[str, Table]:
    """By case, the table of that name from the first evaluator that gives one."""
    return {
        case: run.tables[source.name(name)]
        for case, run in canvas.runs.items()
        if (source := ResultSource.giving(run, name))
    }


def replay_of(runs: Iterable[Run]) -> ResultSource | None:
    """The evaluator that replayed the runs on history, if any did."""
    return next(filter(None, (ResultSource.giving(run, "by_year") for run in runs)), None)


def simulation_of(runs: Iterable[Run]) -> ResultSource | None:
    """The evaluator that simulated the runs on paths drawn from the input model, if any did."""
    for run in runs:
        for source in ResultSource.evaluators(run):
            # Backtests and given paths set sampled_on, and an enumerated tree has no samples.
            if (cost := run.estimates.get(source.name("cost"))) and cost.samples and not cost.sampled_on:
                return source
    return None


class Fans(NamedTuple):
    """The quantiles of each level that a run's evaluator stored, at the given `steps`."""

    canvas: Canvas
    run: Run
    source: ResultSource
    steps: NDArray[Any]

    @classmethod
    def by_case(cls, canvas: Canvas) -> dict[str, "Fans"]:
        found: dict[str, Fans] = {}
        for case, run in canvas.runs.items():
            for source in ResultSource.evaluators(run):
                if (steps := canvas.array(run, source.name("fan_steps"))) is not None:
                    found.setdefault(case, cls(canvas, run, source, steps))
        return found

    def quantiles(self, quantity: str) -> NDArray[Any] | None:
        """A level's quantiles as [quantile, step], from the lowest, or None if none were stored."""
        return self.canvas.array(self.run, self.source.name(f"fan.{quantity}"))

    def unit(self, quantity: str) -> str:
        return self.run.estimates[self.source.name(quantity)].unit


def whole_numbers(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True)


def step_label(canvas: Canvas, run: Run) -> str:
    """The axis label for the steps of simulated paths, such as "Week"."""
    stored = (canvas.array(run, source.name("step_hours")) for source in ResultSource.evaluators(run))
    hours = next((array.item() for array in stored if array is not None), 0)
    return {1: "Hour", 24: "Day", 168: "Week", 730: "Month"}.get(hours, "Step")


def start_at_zero(axes: Any, trials: Iterable[Trial], name: str) -> None:
    """Start the x axis at zero if the metric is never negative, though its confidence intervals may be."""
    low, high = axes.get_xlim()
    if low < 0 < high and all(Estimate.of(trial.runs, name).value >= 0 for trial in trials if has(trial, name)):
        axes.set_xlim(left=-0.02 * high)
