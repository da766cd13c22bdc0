"""The threshold policies that were fitted to storage users."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from tailrace import Canvas, Chart, Figure
from tailrace_plugins.figures.marks import panel_grid

_MOST_USERS = 9


class UserThresholds(Figure):
    """Each storage user's fitted injection and withdrawal thresholds against price, with their uncertainty.

    It needs the input model `drgp` or `drgp-tl`.
    """

    name = "user-thresholds"

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        drawn = []
        for case, run in canvas.runs.items():
            if (table := run.tables.get("input.thresholds")) and table not in drawn:
                drawn.append(table)
                curves, moves = (pd.DataFrame(dict(each.columns)) for each in (table, run.tables["input.moves"]))
                yield _chart(canvas, case, curves, moves, str(run.settings["input"]["prices"][0]))


def _chart(canvas: Canvas, case: str, curves: pd.DataFrame, moves: pd.DataFrame, price: str) -> Chart:
    users = curves["user"].unique()[:_MOST_USERS]
    figure, panels = panel_grid(canvas, len(users), sharey=True)
    entries: dict[str, Any] = {}
    for axes, user in zip(panels.flat, users, strict=False):
        for place, (side, label) in enumerate((("injection", "Injects up to"), ("withdrawal", "Withdraws down to"))):
            curve, seen = (each[(each["user"] == user) & (each["side"] == side)] for each in (curves, moves))
            colour, margin = canvas.style(place)["color"], 1.96 * curve["deviation"]
            axes.fill_between(
                curve["price"], curve["fill"] - margin, curve["fill"] + margin, color=colour, alpha=0.2, linewidth=0
            )
            axes.plot(seen["price"], seen["fill"], canvas.style(place)["marker"], color=colour, markersize=2, alpha=0.5)
            entries[label] = axes.plot(curve["price"], curve["fill"], color=colour, linestyle="-" * (place + 1))[0]
        axes.set(title=f"User {user}", xlabel=canvas.axis_label(price), ylim=(-0.02, 1.02))
    for axes in panels[:, 0]:
        axes.set_ylabel("Share of the contract")
    canvas.legend(figure, entries)
    caption = "Dots are the moves that were fitted. Bands hold each threshold with 95 % probability."
    if len(users) < curves["user"].nunique():
        caption += f" These are the first {len(users)} users."
    return Chart(figure, f"The thresholds that {case} learned", caption, case)
