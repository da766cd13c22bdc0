"""The model's expected results, against those of a backtest."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tailrace import Canvas, Chart, Figure, ResultSource, TradeOff
from tailrace_plugins.figures.marks import has, means, replay_of, simulation_of, start_at_zero

_HOLLOW = {"fillstyle": "none"}
_PROMISED = ResultSource(part="promised")


class Promise(Figure):
    """Each policy's expected cost and risk under the model, beside its results on history.

    It needs the evaluator `backtest`, and either `monte-carlo` or a solver that gives `promised` metrics.
    """

    name = "promise"

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        if not (replay := replay_of(canvas.runs.values())):
            return
        cases = {case: trial for case, trial in canvas.cases.items() if has(trial, replay.name("cost"))}
        # Colour identifies the case, so the marker identifies the source.
        shapes: dict[ResultSource | None, dict[str, Any]] = {
            _PROMISED: {"marker": "|", "markersize": 9, "markeredgewidth": 2},
            simulation_of(canvas.runs.values()): {"marker": "s", **_HOLLOW},
            replace(replay, part="fitted"): {"marker": "o", **_HOLLOW},
            replace(replay, part="held_out"): {"marker": "o"},
        }
        sources = [each for each in shapes if each and any(has(trial, each.name("cost")) for trial in cases.values())]
        if all(source.evaluator == replay.evaluator for source in sources):
            return
        risk = TradeOff.of(cases.values(), replay.name("cost")).risk
        measures = ["cost", *([ResultSource.measure(risk)] if risk else [])]
        figure, (panels,) = canvas.panels(
            1, len(measures), inches_high=1 + 0.14 * len(sources) * len(cases), sharey=True
        )
        offsets = np.linspace(-0.3, 0.3, len(sources))
        for axes, measure in zip(panels, measures, strict=True):
            for row, (case, trial) in enumerate(cases.items()):
                for source, offset in zip(sources, offsets, strict=True):
                    if has(trial, name := source.name(measure)):
                        value, margin = means([trial], name)
                        axes.errorbar(
                            value,
                            row + offset,
                            xerr=margin,
                            color=canvas.style(case)["color"],
                            elinewidth=0.9,
                            **shapes[source],
                        )
                        axes.set_xlabel(
                            canvas.label(canvas.axis_label(measure, trial.runs[0].estimates[name].unit), 40)
                        )
                axes.axhline(row + 0.5, color="#d0d0d0", linewidth=0.6)
            axes.grid(axis="y", visible=False)
            axes.locator_params(axis="x", nbins=5)
        if risk:
            start_at_zero(panels[1], cases.values(), risk)
        panels[0].set_yticks(range(len(cases)), [canvas.label(case, 20) for case in cases])
        panels[0].set_ylim(len(cases) - 0.5, -0.5)
        labels = {source: canvas.source_label(source.prefix).capitalize() for source in sources}
        canvas.legend(
            figure,
            {
                labels[source]: axes.plot([], [], color="black", linestyle="none", **shapes[source])[0]
                for source in sources
            },
        )
        caption = (
            "Bars are 95 % intervals. Where history falls far from the model, trust history, and above all the "
            "out-of-sample (held-out) years."
        )
        yield Chart(figure, "Promise and replay", caption)
