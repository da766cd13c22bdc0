"""The convergence of SDDP."""

from collections.abc import Iterator

from tailrace import Canvas, Chart, Figure
from tailrace_plugins.figures.marks import line_style, whole_numbers


class Convergence(Figure):
    """SDDP's deterministic bound at each iteration, with a line for each replication. It needs the solver `sddp`."""

    name = "convergence"

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        runs = [(case, run) for case, trial in canvas.cases.items() for run in trial.runs if "iterations" in run.tables]
        runs = [(case, run) for case, run in runs if "bound" in run.tables["iterations"].columns]
        if not runs:
            return
        figure, ((axes,),) = canvas.panels(inches_high=3.2)
        entries = {}
        for case, run in runs:
            log = run.tables["iterations"]
            iterations, style = log.columns["iteration"], canvas.style(case)
            entries[case] = axes.plot(iterations, log.columns["bound"], **line_style(canvas, case, len(iterations)))[0]
            axes.set_ylabel(canvas.axis_label("bound", log.units.get("bound", "")))
            if simulated := run.estimates.get("simulated_objective"):
                margin = 1.96 * (simulated.standard_error or 0)
                hollow = style | {"linestyle": "none", "fillstyle": "none", "markersize": 8}
                entries[f"{case}, simulated"] = axes.errorbar(
                    len(iterations), simulated.value, margin, capsize=3, **hollow
                )
        axes.set_xlabel("Iteration")
        whole_numbers(axes.xaxis)
        canvas.legend(figure, entries)
        caption = (
            "A bound that is still moving needs more iterations. Its jumps are backward sweeps over earlier trial "
            "points. A risk-neutral policy has converged when its simulated cost on the scenario tree, shown with a "
            "95 % interval, meets its bound. A risk-averse bound is risk-adjusted, so it cannot be compared with a "
            "mean: see the metric tree_gap."
        )
        yield Chart(figure, "Convergence of training", caption)
