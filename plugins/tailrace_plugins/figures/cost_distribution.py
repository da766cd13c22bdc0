"""The distribution of cost, with its VaR and CVaR."""

from collections.abc import Iterator

import numpy as np

from tailrace import Canvas, Chart, Figure, MeanCvar, ResultSource, TradeOff, setting
from tailrace_plugins.figures.marks import pages, simulation_of

_CASES_A_CHART = 12
_TAIL_SIZE = 0.05


class CostDistribution(Figure):
    """A histogram of each case's cost or reward over the simulated paths, with its mean, VaR and CVaR.

    It needs the evaluator `monte-carlo`.
    """

    name = "cost-distribution"

    alpha: float | None = setting(
        None, description="The tail probability for VaR and CVaR. By default, the evaluator's", gt=0, le=1
    )
    bins: int = setting(60, description="The number of bins, which the cases of a chart share", ge=2, le=1000)

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        runs = list(canvas.runs.values())
        if not (simulation := simulation_of(runs)):
            return
        is_reward = any(simulation.name("reward") in run.estimates for run in runs)
        metric, sign = (simulation.name("reward"), -1) if is_reward else (simulation.name("cost"), 1)
        # Cases that plan on different models are comparable only under the reference stress test.
        main = TradeOff.of(canvas.cases.values()).cost
        if (source := ResultSource.of(runs[0], main)).stress and source.evaluator == simulation.evaluator:
            metric = main
        trials = {case: trial for case, trial in canvas.cases.items() if metric in trial.runs[0].estimates}
        costs = {
            case: np.concatenate([run.estimates[metric].samples for run in trial.runs])
            for case, trial in trials.items()
        }
        if not any(np.ptp(samples) for samples in costs.values()):
            return
        first = next(iter(trials.values())).runs[0]
        size = self.alpha or ResultSource.of(first, metric).settings.get("alpha", _TAIL_SIZE)
        for number, page in enumerate(pages(costs, _CASES_A_CHART), 1):
            figure, panels = canvas.panels(len(page), inches_high=1.3 + 0.62 * len(page), sharex=True)
            edges = np.histogram_bin_edges(np.concatenate(list(page.values())), self.bins)
            entries = {}
            for (axes,), (case, samples) in zip(panels, page.items(), strict=True):
                tail = size * MeanCvar(1, size).weights(sign * samples)
                shares = [
                    100 * np.histogram(samples, edges, weights=weights)[0]
                    for weights in (np.full(len(samples), 1 / len(samples)), tail)
                ]
                for share, opacity in zip(shares, (0.35, 1), strict=True):
                    axes.stairs(share, edges, fill=True, color=canvas.style(case)["color"], alpha=opacity, linewidth=0)
                marks = (
                    ("Mean", samples.mean(), "-"),
                    (f"Where the worst {100 * size:g} % begin (VaR)", sign * (sign * samples[tail > 0]).min(), ":"),
                    ("Their mean (CVaR)", samples @ tail / size, "--"),
                )
                entries = {
                    label: axes.axvline(cost, color="black", linestyle=dash, linewidth=1) for label, cost, dash in marks
                }
                axes.axvspan(samples[tail > 0].min(), samples[tail > 0].max(), color="#ececec", linewidth=0, zorder=0)
                axes.text(1.01, 0.5, canvas.label(case, 18), transform=axes.transAxes, va="center")
                axes.locator_params(axis="y", nbins=2)
            axes.set_xlabel(canvas.axis_label(metric, first.estimates[metric].unit))
            figure.supylabel("Share of paths (%)", fontsize=9)
            canvas.legend(figure, entries)
            caption = (
                "Each case is simulated on the same paths. The solid bars, on grey, are the worst "
                f"{100 * size:g} % of them."
            )
            yield Chart(
                figure,
                f"The spread of {'reward' if is_reward else 'cost'}",
                caption,
                str(number) if len(costs) > _CASES_A_CHART else "",
            )
