"""What stored water is worth."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tailrace import Canvas, Chart, Figure, Table
from tailrace_plugins.figures.marks import evaluator_tables, line_style, pages, step_label, whole_numbers

_PREFIX = "water_value_"
_MOST_PANELS = 6


class WaterValues(Figure):
    """The marginal value of stored water.

    For the system `reservoir`, it is a map by season and storage. For `hydrothermal` with the evaluator `monte-carlo`,
    it is each reservoir's mean water value at each stage.
    """

    name = "water-values"

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        tables = {case: run.tables["water_values"] for case, run in canvas.runs.items() if "water_values" in run.tables}
        for number, page in enumerate(pages(tables, _MOST_PANELS), 1):
            yield _maps(canvas, page, f"maps {number}" if len(tables) > _MOST_PANELS else "")
        by_step = evaluator_tables(canvas, "by_step")
        lakes = {name: None for table in by_step.values() for name in table.columns if name.startswith(_PREFIX)}
        for number, names in enumerate(pages(lakes, _MOST_PANELS), 1):
            yield _means(canvas, by_step, list(names), str(number) if len(lakes) > _MOST_PANELS else "")


def _maps(canvas: Canvas, tables: dict[str, Table], key: str) -> Chart:
    figure, panels = canvas.panels(len(tables), 2, inches_high=0.6 + 1.6 * len(tables))
    for row, (case, table) in zip(panels, tables.items(), strict=True):
        when, storage, *regimes = table.columns
        times, levels = (np.unique(np.array(table.columns[name])) for name in (when, storage))
        ends = {"driest": regimes[0], "wettest": regimes[-1]}
        values = np.ma.masked_invalid(
            [np.reshape(np.array(table.columns[name]), (len(times), -1)).T for name in ends.values()]
        )
        colours = _colours(values.compressed())
        for axes, regime, of_regime in zip(row, ends, values, strict=True):
            mesh = axes.pcolormesh(times, levels, of_regime, shading="nearest", rasterized=True, **colours)
            axes.set(title=f"{canvas.label(case, 24)}: {regime} regime", xlabel=f"{when.capitalize()} of the year")
            axes.grid(visible=False)
        row[0].set_ylabel(canvas.axis_label(storage, table.units[storage]))
        figure.colorbar(
            mesh,
            ax=row,
            label=canvas.label(table.units[regimes[0]], 20),
            pad=0.02,
            extend="min" if "norm" in colours else "neither",
        )
    caption = (
        "What the last block of water in storage saves later. Each case has its own colour scale, since its "
        "values are risk-adjusted by its objective."
    )
    return Chart(figure, "Water values", caption, key)


def _colours(values: Any) -> dict[str, Any]:
    """The colour scale: logarithmic if the high values near empty storage would hide all the others."""
    from matplotlib.colors import LogNorm

    top, typical = values.max(initial=0), np.median(values) if len(values) else 0
    if top > 5 * typical > 0:
        return {"norm": LogNorm(typical / 5, top, clip=True)}
    return {"vmin": values.min(initial=0), "vmax": top}


def _means(canvas: Canvas, tables: dict[str, Table], names: list[str], key: str) -> Chart:
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)
    figure, panels = canvas.panels(rows, columns, inches_high=0.4 + 2.2 * rows)
    entries = {}
    for axes, name in zip(panels.flat, names, strict=False):
        for case, table in tables.items():
            if name in table.columns:
                steps = table.columns["step"]
                entries[case] = axes.plot(steps, table.columns[name], **line_style(canvas, case, len(steps)))[0]
                axes.set(
                    xlabel=step_label(canvas, canvas.runs[case]),
                    ylabel=canvas.label(canvas.axis_label("water value", table.units.get(name, "")), 22),
                )
        axes.set_title(canvas.label(name.removeprefix(_PREFIX), 40))
        whole_numbers(axes.xaxis)
    for axes in panels.flat[len(names) :]:
        axes.set_visible(False)
    canvas.legend(figure, entries)
    return Chart(
        figure,
        "Water values",
        "What more water in each reservoir would save, on average over the simulated paths. A risk-averse "
        "case's value is risk-adjusted.",
        key,
    )
