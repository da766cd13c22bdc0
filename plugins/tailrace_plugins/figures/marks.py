"""Marks and scales that several figures share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from tailrace import Canvas, Estimate, Run, StudyError, Trial, suggest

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


def means(trials: Iterable[Trial], name: str, confidence: float = 0.95) -> tuple[list[float], list[float]]:
    """Each trial's value, and half the width of its interval."""
    estimates = [Estimate.of(trial.runs, name) for trial in trials]
    return [each.value for each in estimates], [each.margin(confidence) for each in estimates]


def crosses(
    axes: Any, trials: Sequence[Trial], base: Trial, x: str, y: str, confidence: float = 0.95, **style: Any
) -> Any:
    """A point for each trial, with the intervals of its paired differences from a `base`. Returns a legend's artist."""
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
    """Whether a logarithmic axis would show them better."""
    numbers = np.array(list(values), dtype=np.float64)
    return bool(len(numbers) and numbers.min() > 0 and numbers.max() > ratio * numbers.min())


def line_style(canvas: Canvas, series: str | int, points: int) -> dict[str, Any]:
    """With few enough markers to tell lines apart and still see them."""
    return canvas.style(series) | {"markevery": max(1, points // 12), "markersize": 4}


def pages(items: Mapping[str, _Item], size: int) -> list[dict[str, _Item]]:
    """As few as hold at most that many, and evenly filled."""
    parts = np.array_split(np.arange(len(items)), -(-len(items) // size)) if items else []
    names = list(items)
    return [{names[at]: items[names[at]] for at in part} for part in parts]


def evaluators(run: Run) -> dict[str, Mapping[str, Any]]:
    """The settings of each, by name."""
    return {str(settings["use"]): settings for settings in run.settings.get("evaluators", [])}


def whole_numbers(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True)


def step_label(canvas: Canvas, run: Run) -> str:
    """What the steps of simulated paths are."""
    hours = canvas.array(run, "monte-carlo.step_hours")
    return {1: "Hour", 24: "Day", 168: "Week", 730: "Month"}.get(0 if hours is None else hours.item(), "Step")


def start_at_zero(axes: Any, trials: Iterable[Trial], name: str) -> None:
    """An interval may reach below zero where a shortfall cannot, and the axis need not follow it there."""
    low, high = axes.get_xlim()
    if low < 0 < high and all(Estimate.of(trial.runs, name).value >= 0 for trial in trials if has(trial, name)):
        axes.set_xlim(left=-0.02 * high)
