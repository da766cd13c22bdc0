"""One part of the cost against another (Shapiro, Cabral and da Costa, figure 4)."""

from collections.abc import Iterator

from tailrace import Canvas, Chart, Figure, ResultSource, setting
from tailrace_plugins.figures.curves import MOST_CURVES, curve_groups
from tailrace_plugins.figures.marks import crosses, has, is_wide, means, metric_label, require, simulation_of


class CostSplit(Figure):
    """Deficit cost against thermal cost along a search, or any other two metrics. It needs a numeric search."""

    name = "cost-split"

    x: str = setting("", description="The metric on the horizontal axis. By default, the simulated thermal_cost")
    y: str = setting("", description="The metric on the vertical axis. By default, the simulated deficit_cost")

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        require(canvas, **{name: getattr(self, name) for name in self.model_fields_set})
        for case, curves in curve_groups(canvas).items():
            shown = curves[:MOST_CURVES]
            trials = [trial for curve in shown for trial in curve.trials]
            simulation = simulation_of(trial.runs[0] for trial in trials) or ResultSource()
            x, y = self.x or simulation.name("thermal_cost"), self.y or simulation.name("deficit_cost")
            if not all(has(trial, x, y) for trial in trials):
                continue
            figure, ((axes,),) = canvas.panels()
            confidence = curves[0].search.settings["confidence"]
            entries = {
                curve.label: crosses(axes, curve.trials, curve.trials[0], x, y, confidence, **curve.style)
                for curve in shown
            }
            starts = [curve.trials[0] for curve in shown]
            entries[f"The lowest {canvas.setting_label(curves[0].key)}"] = axes.plot(
                *(means(starts, name)[0] for name in (x, y)), "ks", markersize=11, fillstyle="none"
            )[0]
            axes.set(xlabel=metric_label(canvas, trials[0], x, 90), ylabel=metric_label(canvas, trials[0], y))
            if is_wide(means(trials, y)[0], ratio=8):
                axes.set_yscale("log")
            canvas.legend(figure, entries)
            across, up = (canvas.axis_label(ResultSource.measure(name)) for name in (x, y))
            caption = (
                f"Each line follows {canvas.setting_label(curves[0].key)} as it rises. Bars are "
                f"{100 * confidence:g} % intervals of the paired differences from its first point."
            )
            if len(curves) > len(shown):
                caption += f" These are the first {len(shown)} of {len(curves):,} curves."
            yield Chart(figure, f"{up} against {across.lower()}" + (f", for {case}" if case else ""), caption, case)
