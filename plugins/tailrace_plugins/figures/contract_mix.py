"""Which contracts cover demand, year by year."""

import re
from collections.abc import Iterator

import numpy as np

from tailrace import Canvas, Chart, Figure
from tailrace_plugins.figures.marks import evaluator_tables, pages

_CASES_A_CHART = 4


class ContractMix(Figure):
    """The energy that contracts of each length deliver in each year, against demand.

    It needs the system `procurement` and the evaluator `monte-carlo`.
    """

    name = "contract-mix"

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        tables = evaluator_tables(canvas, "by_step")
        signed = {
            case: {
                int(match[1]): np.array(cells)
                for name, cells in table.columns.items()
                if (match := re.fullmatch(r"new_(\d+)_year_contracts", name))
            }
            for case, table in tables.items()
        }
        buyers = {
            case: by_length for case, by_length in signed.items() if any(sizes.any() for sizes in by_length.values())
        }
        for number, page in enumerate(pages(buyers, _CASES_A_CHART), 1):
            figure, (panels,) = canvas.panels(1, len(page), inches_high=3.0, sharey=True)
            for axes, (case, by_length) in zip(panels, page.items(), strict=True):
                demand = np.array(tables[case].columns["demand"], np.float64) / 1000
                years = np.arange(len(demand))
                delivered = [
                    np.convolve(sizes, np.r_[0, np.ones(length)])[: len(years)] / 1000
                    for length, sizes in by_length.items()
                ]
                colours = [canvas.style(place)["color"] for place in range(len(by_length))]
                areas = axes.stackplot(years, delivered, colors=colours, step="mid", linewidth=0)
                entries = {f"{length} years": area for length, area in zip(by_length, areas, strict=True)}
                entries["Demand"] = axes.plot(years, demand, color="black", linestyle=":")[0]
                axes.set(title=canvas.label(case), xlabel="Year")
            panels[0].set_ylabel("Delivered (GWh/year)")
            canvas.legend(figure, entries)
            caption = "The mean over simulated paths of what new contracts deliver, by their length."
            yield Chart(figure, "The mix of contracts over time", caption, str(number) * (len(buyers) > _CASES_A_CHART))
