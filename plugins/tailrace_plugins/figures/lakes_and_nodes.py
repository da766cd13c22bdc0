"""Each lake's storage and each node's price, over time."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tailrace import Canvas, Chart, Figure, Run
from tailrace_plugins.figures.marks import GREY, Fans, pages, panel_grid, step_label, whole_numbers

_PANELS_A_CHART = 9
_BANDS = "Lines are medians, and bands hold nine in ten of the simulated paths."


class LakesAndNodes(Figure):
    """Each lake's storage against its limits, and each node's price. It needs a river system, and `monte-carlo`."""

    name = "lakes-and-nodes"
    gives_way = True

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        fans = {case: kept for case, kept in Fans.by_case(canvas).items() if "system.lakes" in kept.run.tables}
        for table, part, measure, title, caption in (
            ("system.lakes", "lake", "storage", "Storage by lake", f"{_BANDS} Dashes are the lake's limits."),
            ("system.nodes", "node", "price", "Prices by node", f"{_BANDS} A price is the mean over a stage's hours."),
        ):
            columns = [kept.run.tables[table].columns for kept in fans.values()]
            quantities = {
                str(name): str(quantity)
                for each in columns
                for name, quantity in zip(each[part], each[measure], strict=True)
            }
            for number, page in enumerate(pages(quantities, _PANELS_A_CHART), 1):
                key = f"{measure} {number if len(quantities) > _PANELS_A_CHART else ''}"
                yield Chart(_panels(canvas, fans, page, measure), title, caption, key)


def _panels(canvas: Canvas, fans: Mapping[str, Fans], quantities: Mapping[str, str], measure: str) -> Any:
    figure, panels = panel_grid(canvas, len(quantities))
    entries = {}
    for axes, (name, quantity) in zip(panels.flat, quantities.items(), strict=False):
        for case, kept in fans.items():
            if (fan := kept.quantiles(quantity)) is not None:
                run, steps, colour = kept.run, kept.steps, canvas.style(case)["color"]
                axes.fill_between(steps, fan[0], fan[-1], color=colour, alpha=0.15, linewidth=0)
                entries[case] = axes.plot(steps, fan[len(fan) // 2], color=colour)[0]
                axes.set(title=canvas.label(name, 26), xlabel=step_label(canvas, run))
                unit = kept.unit(quantity)
                if measure == "storage":
                    _limits(axes, run, name, steps)
        whole_numbers(axes.xaxis)
    for axes in panels[:, 0]:
        axes.set_ylabel(canvas.axis_label(measure, unit))
    canvas.legend(figure, entries)
    return figure


def _limits(axes: Any, run: Run, lake: str, steps: Any) -> None:
    limits = {name: np.array(cells) for name, cells in run.tables["system.lake_limits"].columns.items()}
    rows = (limits["lake"] == lake) & (limits["stage"] <= steps[-1])
    for side in ("capacity", "lowest"):
        axes.plot(limits["stage"][rows], limits[side][rows], color=GREY, linestyle="--", linewidth=0.9)
