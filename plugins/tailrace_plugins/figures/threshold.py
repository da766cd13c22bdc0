"""f(eta): the optimal mean-CVaR objective with the VaR threshold fixed at eta (Khojaste et al., figure 2)."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tailrace import Canvas, Chart, Figure, Table
from tailrace_plugins.figures.marks import pages

_CASES_A_CHART = 4
_NEAR = 0.1


class Threshold(Figure):
    """The optimal objective f(eta) at each VaR threshold eta that the solver tried, in full and near its minimum.

    It needs a risk-averse MDP.
    """

    name = "threshold"

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        logs = {case: run for case, run in canvas.runs.items() if len(_log(run.tables).get("threshold", ())) > 2}
        for number, page in enumerate(pages(logs, _CASES_A_CHART), 1):
            figure, panels = canvas.panels(len(page), 2, inches_high=0.3 + 1.9 * len(page))
            for (whole, close), (case, run) in zip(panels, page.items(), strict=True):
                log = run.tables["iterations"]
                points = np.unique(
                    np.array([log.columns["threshold"], log.columns["value"]], dtype=np.float64).T, axis=0
                )
                points = points[np.isfinite(points[:, 1])]
                lowest = int(points[:, 1].argmin())
                near = points[points[:, 1] - points[lowest, 1] <= _NEAR * abs(points[lowest, 1])]
                for axes, shown, title in (
                    (whole, points, canvas.label(case, 40)),
                    (close, near, f"Within {100 * _NEAR:g} % of the minimum"),
                ):
                    axes.plot(*shown.T, **canvas.style(case) | {"linestyle": ":", "markersize": 3})
                    axes.plot(*points[lowest], color="black", marker="o", markersize=10, fillstyle="none")
                    axes.set(title=title, xlabel=f"Threshold η ({log.units['threshold']})")
                    axes.locator_params(axis="x", nbins=5)
                close.set_visible(2 < len(near) < len(points))
                whole.set_ylabel(f"f(η) ({log.units['value']})")
            caption = (
                "Each point is the optimal objective with the threshold (VaR) on one step's cost fixed at that value. "
                "The ring is the optimum. The curve can have several local minima, and between the points only a "
                "lower bound is known."
            )
            yield Chart(
                figure,
                "The search for the tail's threshold",
                caption,
                str(number) if len(logs) > _CASES_A_CHART else "",
            )


def _log(tables: Mapping[str, Table]) -> Mapping[str, Sequence[object]]:
    return tables["iterations"].columns if "iterations" in tables else {}
