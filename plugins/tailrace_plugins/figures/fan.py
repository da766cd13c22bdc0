"""A fan chart of a level over simulated paths."""

from collections.abc import Iterator

from tailrace import Canvas, Chart, Figure, setting
from tailrace_plugins.figures.marks import Fans, pages, panel_grid, step_label, whole_numbers

_CASES_A_CHART = 9


class Fan(Figure):
    """A fan chart: the quantiles of storage, or another level, at each step. It needs the evaluator `monte-carlo`."""

    name = "fan"

    quantity: str = setting(
        "storage", description="A quantity that is a level, such as one reservoir's storage or a price"
    )

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        kept = Fans.by_case(canvas)
        fans = {case: fan for case, each in kept.items() if (fan := each.quantiles(self.quantity)) is not None}
        for number, page in enumerate(pages(fans, _CASES_A_CHART), 1):
            figure, panels = panel_grid(canvas, len(page), sharey=True)
            for axes, (case, fan) in zip(panels.flat, page.items(), strict=False):
                steps, colour = kept[case].steps, canvas.style(case)["color"]
                for edge, opacity in ((0, 0.18), (1, 0.35)):
                    axes.fill_between(steps, fan[edge], fan[-1 - edge], color=colour, alpha=opacity, linewidth=0)
                axes.plot(steps, fan[len(fan) // 2], color=colour)
                axes.set(title=canvas.label(case), xlabel=step_label(canvas, kept[case].run))
                whole_numbers(axes.xaxis)
                label = canvas.axis_label(self.quantity, kept[case].unit(self.quantity))
            for axes in panels[:, 0]:
                axes.set_ylabel(canvas.label(label))
            caption = (
                "The line is the median. The dark band holds half of the simulated paths, and the light one "
                "nine in ten."
            )
            yield Chart(
                figure,
                f"{canvas.axis_label(self.quantity)} over time",
                caption,
                f"{self.quantity} {number if len(fans) > _CASES_A_CHART else ''}",
            )
