"""How each policy fares when the input is not as it was modelled (Mohseni Taheri, figures 23 to 25)."""

from collections.abc import Iterator

import numpy as np

from tailrace import Canvas, Chart, Estimate, Figure, ResultSource, TradeOff
from tailrace_plugins.figures.marks import GREY, has, means


class Stresses(Figure):
    """Each case's cost or reward under each stress test, and its paired difference from the first case's.

    It needs a study with `stresses`.
    """

    name = "stresses"

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        cost, runs = TradeOff.of(canvas.cases.values()).cost, canvas.runs.values()
        sources = dict.fromkeys(source for run in runs for source in ResultSource.of(run, cost).stressed(run))
        measure, stresses = ResultSource.measure(cost), [source.stress for source in sources]
        names = [source.name(measure) for source in sources]
        cases = {case: trial for case, trial in canvas.cases.items() if names and has(trial, *names)}
        if not cases:
            return
        (first, base), *_ = cases.items()
        figure, (panels,) = canvas.panels(1, min(len(cases), 2), inches_high=1.4 + 0.45 * len(names), sharey=True)
        entries = {}
        for place, (case, trial) in enumerate(cases.items()):
            style = canvas.style(case) | {"linestyle": "none", "markersize": 5, "elinewidth": 0.8}
            rows = np.arange(len(names)) + 0.6 * ((place + 0.5) / len(cases) - 0.5)
            values, margins = np.array([means([trial], name) for name in names])[..., 0].T
            entries[case] = panels[0].errorbar(values, rows, xerr=margins, **style)[0]
            if case != first:
                changes = [Estimate.of(trial.runs, name) - Estimate.of(base.runs, name) for name in names]
                panels[1].errorbar(
                    [each.value for each in changes], rows, xerr=[each.margin() for each in changes], **style
                )
                panels[1].axvline(0, color=GREY, linewidth=0.8)
                panels[1].set_xlabel(canvas.label(f"Change from {first}"))
        panels[0].set_yticks(range(len(names)), [canvas.label(stress) for stress in stresses])
        panels[0].set(xlabel=canvas.axis_label(measure, base.runs[0].estimates[names[0]].unit), ylabel="Stress")
        panels[0].invert_yaxis()
        for axes in panels:
            axes.locator_params(axis="x", nbins=4)
        canvas.legend(figure, entries)
        caption = "No policy was solved again. Bars are 95 % intervals, and those of a change are paired."
        yield Chart(figure, "Under stress", caption)
