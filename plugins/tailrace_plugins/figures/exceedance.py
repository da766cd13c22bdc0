"""How a setting moves the risk of a large shortfall (Mortimer and Mieth, figure 4)."""

import re
from collections.abc import Iterator

import numpy as np

from tailrace import Canvas, Chart, Figure
from tailrace_plugins.figures.curves import Curve, curve_groups
from tailrace_plugins.figures.marks import has, means, setting_axis_label


class Exceedance(Figure):
    """The buffered probability of exceedance (bPOE) of each threshold, against a search's setting.

    It needs a search over numbers, and an evaluator with `thresholds`.
    """

    name = "exceedance"

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        for curves in curve_groups(canvas).values():
            for curve in curves if len({curve.search.case for curve in curves}) == len(curves) else ():
                by_quantity: dict[str, dict[str, str]] = {}
                for name in curve.trials[0].runs[0].estimates:
                    if (match := re.fullmatch(r"(.*)_bpoe_(.*)", name)) and all(has(t, name) for t in curve.trials):
                        by_quantity.setdefault(match[1], {})[match[2].replace("_", ".")] = name
                for quantity, names in by_quantity.items():
                    yield _chart(canvas, curve, quantity, names)


def _chart(canvas: Canvas, curve: Curve, quantity: str, names: dict[str, str]) -> Chart:
    figure, ((axes,),) = canvas.panels()
    unit, entries = curve.trials[0].runs[0].estimates[quantity].unit, {}
    for number, (threshold, name) in enumerate(names.items()):
        bpoe, margin = np.array(means(curve.trials, name))
        style, band = canvas.style(number), np.clip([bpoe - margin, bpoe + margin], 0, 1)
        axes.fill_between(curve.values, *band, color=style["color"], alpha=0.15, linewidth=0)
        entries[f"{float(threshold):,.10g} {unit}"] = axes.plot(curve.values, bpoe, **style)[0]
    axes.set(xlabel=setting_axis_label(canvas, curve.key), ylabel="Buffered probability of exceedance")
    canvas.legend(figure, entries)
    caption = "Each line is a threshold. The plain probability of exceeding it is no higher. Bands are 95 % intervals."
    case = curve.search.case
    return Chart(figure, f"{canvas.axis_label(quantity)}: its tail, for {case}", caption, f"{case} {quantity}")
