"""When load is lost."""

import calendar
from collections.abc import Iterator

import numpy as np

from tailrace import Canvas, Chart, Figure
from tailrace_plugins.figures.marks import evaluator_tables, pages

_CASES_A_CHART = 6


class RiskByHour(Figure):
    """A heat map of loss of load hours, LOLH (LOLE), by month and hour of the day.

    It needs the system `adequacy` and the evaluator `monte-carlo`.
    """

    name = "risk-by-hour"
    gives_way = True

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        tables = evaluator_tables(canvas, "by_month_and_hour")
        risks = {
            case: np.array(table.columns["loss_of_load_hours"], np.float64).reshape(12, 24)
            for case, table in tables.items()
        }
        if not (highest := max((lolh.max() for lolh in risks.values()), default=0)):
            return
        for number, page in enumerate(parts := pages(risks, _CASES_A_CHART), 1):
            columns = min(len(page), 2)
            rows = -(-len(page) // columns)
            figure, panels = canvas.panels(rows, columns, inches_high=0.5 + 2.3 * rows, sharey=True)
            for axes, (case, risk) in zip(panels.flat, page.items(), strict=False):
                mesh = axes.pcolormesh(np.ma.masked_equal(risk, 0), cmap="YlOrRd", vmin=0, vmax=highest)
                axes.set(title=canvas.label(case), xlabel="Hour of the day", xticks=range(0, 25, 6), ylim=(12, 0))
                axes.set_yticks(np.arange(12) + 0.5, calendar.month_abbr[1:])
                axes.grid(visible=False)
                unit = tables[case].units["loss_of_load_hours"]
            for axes in panels.flat[len(page) :]:
                axes.set_visible(False)
            figure.supylabel("Month", fontsize=9)
            figure.colorbar(mesh, ax=panels, label=f"LOLH ({unit})", shrink=0.9 / rows**0.5)
            caption = "A case's cells add up to its LOLH. White cells never lost load. Hours are in standard time."
            yield Chart(figure, "Risk by month and hour", caption, str(number) if len(parts) > 1 else "")
