"""The fitted regimes over their data (Khojaste et al., figure 1)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tailrace import Canvas, Chart, Figure, Floats, Integers, Interval, Run, setting

_DOTS = {"color": "#9a9a9a", "linestyle": "none", "marker": ".", "markeredgewidth": 0, "rasterized": True}
_DAYS = {"15 January": 14, "15 July": 195}
_NEARBY_DAYS = 10


@dataclass(frozen=True, eq=False)
class _Fit:
    """`curves` is [period, level], and `values` is NaN at each step that was not fitted."""

    step: Interval
    times: pd.DatetimeIndex
    period: Integers
    values: Floats
    curves: Floats
    levels: list[float]
    label: str


class QuantileCurves(Figure):
    """The fitted quantile curves that separate the regimes, over the data: as a time series, by season and by hour.

    It needs the input model `quantile-fourier`.
    """

    name = "quantile-curves"

    steps: int = setting(336, description="The number of steps in the time-series panel", ge=2)

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        fits: dict[bytes, tuple[Run, list[str]]] = {}
        for case, run in canvas.runs.items():
            if "input.series" in run.tables and (curves := canvas.array(run, "input.quantile_curves")) is not None:
                fits.setdefault(curves.tobytes(), (run, []))[1].append(case)
        for run, cases in fits.values():
            others = f" and {len(cases) - 1} more" if len(cases) > 1 else ""
            title = "The fitted regimes" + (f" of {cases[0]}{others}" if len(fits) > 1 else "")
            caption = (
                "Each curve has the stated share of the data below it, and a regime is the band between two. "
                "Grey is the data that was fitted."
            )
            yield Chart(self._picture(canvas, _read(canvas, run)), title, caption, cases[0] if len(fits) > 1 else "")

    def _picture(self, canvas: Canvas, fit: _Fit) -> Any:
        from matplotlib import colormaps, dates

        per_day = fit.step.per_day
        figure, panels = canvas.panels(2, 3 if per_day > 1 else 1, inches_high=5, sharey=True)
        if per_day > 1:
            for axes in panels[0][1:]:
                axes.remove()
            panels[0, 0].set_subplotspec(panels[0, 0].get_gridspec()[0, :])
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(fit.levels)))

        def curves(axes: Any, across: Any, periods: Any) -> list[Any]:
            return [
                axes.plot(across, curve, color=colour, linewidth=1)[0]
                for curve, colour in zip(fit.curves[periods].T, colours, strict=True)
            ]

        series_axes, start = panels[0, 0], int(np.argmax(~np.isnan(fit.values)))
        span = slice(start, start + self.steps)
        times = fit.times.tz_localize(None)[span]
        series_axes.plot(times, fit.values[span], color="#8a8a8a", linewidth=0.9, zorder=3)
        lines = curves(series_axes, times, fit.period[span])
        concise = dates.ConciseDateFormatter(series_axes.xaxis.get_major_locator(), show_offset=False)  # type: ignore[no-untyped-call]
        series_axes.xaxis.set_major_formatter(concise)
        series_axes.set(xlabel=f"Time, from {times[0].day} {times[0]:%B %Y}", ylabel=fit.label)

        # The daily cycle would hide the seasonal one, so the yearly panel shows only the peak time of day.
        stride = max(per_day, 1)
        phase = int(fit.curves.reshape(-1, stride, len(fit.levels)).mean(axis=(0, 2)).argmax())
        periods, days = np.arange(phase, len(fit.curves), stride), 365 / len(fit.curves)
        at_phase = fit.period % stride == phase
        panels[1, 0].plot(1 + days * fit.period[at_phase], fit.values[at_phase], markersize=3, alpha=0.5, **_DOTS)
        curves(panels[1, 0], 1 + days * periods, periods)
        clock = "{:02}:{:02}".format(*divmod(phase * fit.step.minutes, 60))
        panels[1, 0].set(
            xlabel="Day of the year", ylabel=fit.label, title=f"All years, at {clock}" if per_day > 1 else "All years"
        )
        for axes, (name, day) in zip(panels[1, 1:], _DAYS.items(), strict=False):
            near = abs(fit.period // stride - day) <= _NEARBY_DAYS
            axes.plot(fit.step.hours * (fit.period[near] % stride), fit.values[near], markersize=3, alpha=0.3, **_DOTS)
            curves(axes, fit.step.hours * np.arange(stride), day * stride + np.arange(stride))
            axes.set(xlabel="Hour of the day", title=f"{name}, ± {_NEARBY_DAYS} days", xticks=range(0, 25, 6))
        canvas.legend(figure, {f"{100 * level:g} %": line for level, line in zip(fit.levels, lines, strict=True)})
        return figure


def _read(canvas: Canvas, run: Run) -> _Fit:
    about = {name: str(text) for name, (text,) in run.tables["input.series"].columns.items()}
    values, fitted, curves = (
        np.asarray(canvas.array(run, f"input.{name}")) for name in ("values", "fitted", "quantile_curves")
    )
    step, start = Interval.parse(about["step"]), pd.Timestamp(about["start"])
    times = step.grid(start, start + pd.Timedelta(minutes=1.01 * step.minutes * (len(values) + 1)))[: len(values)]
    levels = np.array(run.tables["input.regimes"].columns["up_to_quantile"][:-1]).tolist()
    label = canvas.label(canvas.axis_label(about["name"].replace("-", " ").replace(".", " "), about["unit"]))
    return _Fit(step, times, step.period(times), np.where(fitted, values, np.nan), curves, levels, label)
