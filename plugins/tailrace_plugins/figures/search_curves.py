"""The criterion along a setting (Shapiro, Cabral and da Costa, figures 2, 5 and 6)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tailrace import Canvas, Chart, Figure, ResultSource, setting
from tailrace_plugins.figures.curves import MOST_CURVES, Curve, curve_groups
from tailrace_plugins.figures.marks import has, is_wide, means, metric_label, require, setting_axis_label


class SearchCurves(Figure):
    """A search's metric against a setting such as lambda, with a curve for each value of the others.

    It needs a search over numbers.
    """

    name = "search-curves"

    metric: str = setting(
        "", description="The metric to draw. By default, the search's `by` and each metric in its `show`"
    )

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        require(canvas, metric=self.metric)
        for case, curves in curve_groups(canvas).items():
            settings = curves[0].search.settings
            for number, name in enumerate([self.metric] if self.metric else [settings["by"], *settings["show"]]):
                if all(has(trial, name) for curve in curves for trial in curve.trials):
                    chart = _chart(canvas, case, curves, name)
                    yield replace(chart, key=f"{case} {name}") if number else chart


def _chart(canvas: Canvas, case: str, curves: list[Curve], name: str) -> Chart:
    figure, ((axes,),) = canvas.panels()
    entries: dict[str, Any] = {}
    marks: dict[str, Any] = {}
    settings, shown = curves[0].search.settings, curves[:MOST_CURVES]
    for curve in shown:
        search, colour = curve.search, curve.style["color"]
        across, (up, margin) = np.array(curve.values), np.array(means(curve.trials, name, settings["confidence"]))
        listed = np.isin(across, search.settings["over"][curve.key])
        axes.fill_between(across, up - margin, up + margin, color=colour, alpha=0.15, linewidth=0)
        entries[curve.label] = axes.plot(across, up, **curve.style, markevery=listed.tolist())[0]
        if not listed.all():
            axes.plot(across[~listed], up[~listed], **curve.style | {"linestyle": "none", "markerfacecolor": "white"})
            marks["Added by refining"] = axes.plot([], [], "ko", markerfacecolor="white")[0]
        for at in (at for at, trial in enumerate(curve.trials) if trial is search.chosen):
            marks["The baseline" if settings["baseline"] else "The choice"] = axes.plot(
                across[at], up[at], "ko", markersize=13, fillstyle="none"
            )[0]
        if search.settings.get("limit") is not None and name == search.settings["by"]:
            marks["The target"] = axes.axhline(search.settings["limit"], color="black", linestyle=":")
    trials = [trial for curve in shown for trial in curve.trials]
    axes.set(
        xlabel=setting_axis_label(canvas, curves[0].key, curves[0].trials[0]),
        ylabel=metric_label(canvas, trials[0], name),
    )
    if settings.get("geometric"):
        axes.set_xscale("log")
    if is_wide(means(trials, name)[0], ratio=8):
        axes.set_yscale("log")
    canvas.legend(figure, (entries if len(entries) > 1 else {}) | marks or entries)
    caption = (
        f"Bands are {100 * settings['confidence']:g} % intervals, which cover the sampling of both scenario trees "
        "and paths. Differences between points are paired, so they are known better than the bands suggest."
    )
    if len(curves) > len(shown):
        caption += f" These are the first {len(shown)} of {len(curves):,} curves."
    measure = canvas.axis_label(ResultSource.measure(name))
    return Chart(
        figure,
        f"{measure} along {canvas.setting_label(curves[0].key, curves[0].trials[0])}"
        + (f", for {case}" if case else ""),
        caption,
        case,
    )
