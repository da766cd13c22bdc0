"""Backtest results by year."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tailrace import Canvas, Chart, Figure, ResultSource, StudyError, Table, TradeOff, setting, suggest
from tailrace_plugins.figures.marks import evaluator_tables, pages, replay_of, whole_numbers

_CASES_A_CHART = 6


class ByYear(Figure):
    """Each case's results in each year of history. It needs the evaluator `backtest`."""

    name = "by-year"

    quantities: list[str] = setting(
        [], description="The columns of backtest.by_year to draw. By default, the cost and the load shed"
    )

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        tables = evaluator_tables(canvas, "by_year")
        tables = {case: table for case, table in tables.items() if len(table.columns["year"]) > 1}
        if not (tables and (replay := replay_of(canvas.runs.values()))):
            return
        columns = {name: None for table in tables.values() for name in table.units}
        for name in self.quantities:
            if name not in columns:
                raise StudyError(f"--set quantities: there is no column {name!r}. {suggest(name, columns)}")
        risk = TradeOff.of((canvas.cases[case] for case in tables), replay.name("cost")).risk or ""
        names = self.quantities or ["cost", *{ResultSource.measure(risk)} & columns.keys()]
        for number, page in enumerate(pages(tables, _CASES_A_CHART), 1):
            yield _chart(canvas, page, names, "" if len(tables) <= _CASES_A_CHART else str(number))


def _chart(canvas: Canvas, tables: dict[str, Table], names: list[str], key: str) -> Chart:
    figure, panels = canvas.panels(len(names), inches_high=2.3 * len(names), sharex=True)
    entries: dict[str, Any] = {}
    first = next(iter(tables.values())).columns
    held_out = np.array(first["year"])[np.array(first["sample"]) == "held out"]
    for (axes,), name in zip(panels, names, strict=True):
        for case, table in tables.items():
            if name in table.columns:
                years = table.columns["year"]
                entries[case] = axes.plot(
                    years, table.columns[name], markersize=4 if len(years) < 30 else 2.5, **canvas.style(case)
                )[0]
                axes.set_ylabel(canvas.label(canvas.axis_label(name, table.units.get(name, ""))))
        for year in held_out:
            entries["Out-of-sample years"] = axes.axvspan(
                year - 0.5, year + 0.5, color="#ececec", linewidth=0, zorder=0
            )
    whole_numbers(axes.xaxis)
    axes.xaxis.set_major_formatter("{x:.0f}")
    axes.set_xlabel("Year")
    canvas.legend(figure, entries)
    caption = "Each policy is replayed on historical data. Totals are scaled up to allow for any gaps."
    return Chart(figure, "Year by year" + (f", part {key}" if key else ""), caption, key)
