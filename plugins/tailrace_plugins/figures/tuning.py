"""The iterates of a tuning search."""

from collections.abc import Iterator

import numpy as np

from tailrace import Canvas, Chart, Figure
from tailrace_plugins.figures.marks import line_style, whole_numbers

_MOST_LINES = 14


class Tuning(Figure):
    """The value of each tuned setting at each gradient step, and its final value. It needs the search `tune`."""

    name = "tuning"

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        for case, search in canvas.searches.items():
            # Each step has two trials: the iterate, and then its perturbation.
            steps = [trial for trial in search.trials if trial.training][::2]
            if not (steps and "start" in search.settings):
                continue
            figure, ((axes,),) = canvas.panels()
            lines = {}
            for key, first in search.settings["start"].items():
                values = np.array([np.atleast_1d(trial.parameters[key]) for trial in steps])
                for at, line in enumerate(values.T):
                    label = canvas.setting_label(key) + (f" {at + 1}" if isinstance(first, list) else "")
                    end = f": {np.atleast_1d(search.chosen.parameters[key])[at]:.3g}" if search.chosen else ""
                    lines[label + end] = line
            entries = {
                label: axes.plot(np.arange(1, len(line) + 1), line, **line_style(canvas, number, len(line)))[0]
                for number, (label, line) in enumerate(list(lines.items())[:_MOST_LINES])
            }
            axes.set(xlabel="Step", ylabel="Value")
            whole_numbers(axes.xaxis)
            canvas.legend(figure, entries)
            caption = "The legend gives the choice, which is the mean of the last quarter of the steps."
            if len(lines) > _MOST_LINES:
                caption += f" These are the first {_MOST_LINES} of {len(lines):,} numbers."
            yield Chart(figure, f"The tuning of {case}", caption, case)
