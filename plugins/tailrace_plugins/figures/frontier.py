"""The efficient frontier of cost against risk."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from tailrace import Canvas, Chart, Figure, SearchResult, TradeOff, Trial, setting
from tailrace_plugins.figures.marks import GREY, crosses, has, is_wide, means, metric_label, require, start_at_zero

_FEW_POINTS = 5
_NEAR = 0.25
_MOST_NUMBERED = 30


class Frontier(Figure):
    """The efficient frontier of cost against risk, with confidence intervals, for the cases and for each search.

    It needs at least two cases, or a search with at least two trials.
    """

    name = "frontier"

    cost: str = setting("", description="The metric on the cost axis. By default, the first evaluator's cost")
    risk: str = setting("", description="The metric on the risk axis. By default, that evaluator's load shed")

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        require(canvas, cost=self.cost, risk=self.risk)
        trade_off = self._with_settings(TradeOff.of(canvas.cases.values(), self.cost))
        cases = {case: trial for case, trial in canvas.cases.items() if has(trial, trade_off.cost, str(trade_off.risk))}
        if len(cases) > 1:
            figure, axes, entries = _frontier_axes(canvas, trade_off, list(cases.values()))
            baseline, base = next(iter(cases.items()))
            for case, trial in cases.items():
                style: dict[str, Any] = canvas.style(case) | {"linestyle": "none", "markersize": 7}
                entries[case] = crosses(axes, [trial], base, str(trade_off.risk), trade_off.cost, **style)
            start_at_zero(axes, cases.values(), str(trade_off.risk))
            canvas.legend(figure, entries)
            caption = (
                f"Bars are 95 % intervals of each case's paired difference from {baseline}. The line joins the cases "
                "that no other dominates."
            )
            yield Chart(figure, "What safety costs", caption, leads=True)
        for case, search in canvas.searches.items():
            if not search.settings["baseline"]:
                yield from self._of_search(canvas, case, search)

    def _with_settings(self, trade_off: TradeOff) -> TradeOff:
        return replace(trade_off, cost=self.cost or trade_off.cost, risk=self.risk or trade_off.risk)

    def _of_search(self, canvas: Canvas, case: str, search: SearchResult) -> Iterator[Chart]:
        trade_off, confidence = self._with_settings(TradeOff.of_search(search)), search.settings["confidence"]
        trials = [trial for trial in search.compared if has(trial, trade_off.cost, str(trade_off.risk))]
        if len(trials) < 2:
            return
        trials, tried = _near_frontier(trade_off, trials, search.chosen), len(trials)
        figure, axes, entries = _frontier_axes(canvas, trade_off, trials)
        style, names = canvas.style(case) | {"linestyle": "none"}, (str(trade_off.risk), trade_off.cost)
        base = next((trial for trial in trials if trial is search.chosen), trials[0])
        entries["Trials"] = crosses(axes, trials, base, *names, confidence, **style)
        for trial in trade_off.frontier(trials)[:_MOST_NUMBERED]:
            number = next(at for at, other in enumerate(search.trials) if other is trial)
            point = tuple(means([trial], name)[0][0] for name in names)
            axes.annotate(str(number), point, xytext=(5, 5), textcoords="offset points", fontsize=7)
        if search.chosen and has(search.chosen, *names):
            ring = {"color": "black", "marker": "o", "markersize": 13, "fillstyle": "none", "linestyle": "none"}
            (marked,) = axes.plot(*(means([search.chosen], name)[0] for name in names), **ring)
            entries[f"The choice: {canvas.choice_label(search.chosen)}"] = marked
        if search.settings.get("limit") is not None and trade_off.risk == search.settings["by"]:
            entries["The target"] = axes.axvline(search.settings["limit"], color="black", linestyle=":")
        start_at_zero(axes, trials, names[0])
        canvas.legend(figure, entries)
        caption = (
            f"Bars are {100 * confidence:g} % intervals of each trial's paired difference from the "
            f"{'choice' if base is search.chosen else 'first'}. The line joins the trials that no other dominates, "
            "numbered as in the search's table."
        )
        if len(trials) < tried:
            caption += (
                f" Trials that cost far more than any of those are left out: {tried - len(trials):,} of {tried:,}."
            )
        yield Chart(
            figure,
            "What safety costs, among the trials" + (f" of {case}" if len(canvas.searches) > 1 else ""),
            caption,
            f"search {case}",
            leads=True,
        )


def _near_frontier(trade_off: TradeOff, trials: list[Trial], chosen: Trial | None) -> list[Trial]:
    """Drop trials whose cost is far from the frontier's, since they would squeeze it into a corner of the chart."""
    if len(trials) == 2:
        return trials
    efficient = means(trade_off.frontier(trials), trade_off.cost)[0] or [0.0]
    allowance = _NEAR * max(map(abs, efficient))
    costs = zip(trials, means(trials, trade_off.cost)[0], strict=True)
    return [
        trial
        for trial, cost in costs
        if trial is chosen or min(efficient) - allowance <= cost <= max(efficient) + allowance
    ]


def _frontier_axes(canvas: Canvas, trade_off: TradeOff, trials: list[Trial]) -> tuple[Any, Any, dict[str, Any]]:
    figure, ((axes,),) = canvas.panels()
    risk, efficient = str(trade_off.risk), trade_off.frontier(trials)
    axes.plot(means(efficient, risk)[0], means(efficient, trade_off.cost)[0], color=GREY, linewidth=1, zorder=1)
    axes.set(xlabel=metric_label(canvas, trials[0], risk, 90), ylabel=metric_label(canvas, trials[0], trade_off.cost))
    if len(trials) > _FEW_POINTS and is_wide(means(trials, risk)[0]):
        axes.set_xscale("log")
    return figure, axes, {}
