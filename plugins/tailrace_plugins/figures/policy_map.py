"""What an MDP's policy does in each state (Khojaste et al., figures 3 to 7)."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from tailrace import Canvas, Chart, Figure, Floats, Interval, Run, setting
from tailrace_plugins.figures.marks import pages, whole_numbers

_CASES_A_CHART = 6
_MOST_NAMED_ACTIONS = 12


@dataclass(frozen=True, eq=False)
class _Map:
    """A policy's `actions` [period, state, regime], which are NaN where no action is feasible."""

    actions: Floats
    possible: tuple[float, ...]
    states: Floats
    labels: tuple[str, str]
    step: Interval | None
    regimes: list[str]


class PolicyMap(Figure):
    """A heat map of the policy's action by time, state and regime, with a row for each case. It needs a cyclic MDP."""

    name = "policy-map"

    days: list[Annotated[int, Field(ge=1, le=365)]] = setting(
        [15, 196], description="Days of the year to show, if a day has several steps", min_length=1
    )
    regimes: int = setting(4, description="The most regimes to show, from the lowest to the highest", ge=2, le=8)

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        # Cases share a chart only if they can share its axes and colours.
        groups: dict[object, dict[str, _Map]] = {}
        for case, run in canvas.runs.items():
            if found := _read(canvas, run):
                groups.setdefault((found.labels, found.possible, found.step, len(found.actions)), {})[case] = found
        parts = [page for group in groups.values() for page in pages(group, _CASES_A_CHART)]
        for number, maps in enumerate(parts, 1):
            part = f", part {number}" if len(parts) > 1 else ""
            caption = (
                "Colour is the action. Columns are regimes of the input, if it has several. A randomised policy is "
                "shown by its most probable action, and a policy that counts consecutive steps of load shed by its "
                "action after a step with none."
            )
            for when, periods, across, axis_name in self._windows(next(iter(maps.values()))):
                figure = self._picture(canvas, maps, periods, across, axis_name)
                yield Chart(figure, f"The policies{when and f' on {when}'}{part}", caption, f"{when} {part}".lower())

    def _windows(self, first: _Map) -> Iterator[tuple[str, slice, Floats, str]]:
        """For each chart: its name, its periods, their edges along the axis, and the axis's name."""
        step, periods = first.step, len(first.actions)
        if step and step.per_day > 1 and periods == step.per_year:
            for day in self.days:
                when = date(2001, 1, 1) + timedelta(days=day - 1)
                of_day = slice((day - 1) * step.per_day, day * step.per_day)
                yield f"{when.day} {when:%B}", of_day, np.linspace(0, 24, step.per_day + 1), "Hour of the day"
        else:
            name = f"{str(step).capitalize()} of the year" if step and periods == step.per_year else "Period"
            yield "", slice(None), np.linspace(0, periods, periods + 1) + (-0.5 if name == "Period" else 0.5), name

    def _picture(self, canvas: Canvas, maps: dict[str, _Map], periods: slice, across: Floats, axis_name: str) -> Any:
        first = next(iter(maps.values()))
        columns = min(self.regimes, max(len(each.regimes) for each in maps.values()))
        figure, panels = canvas.panels(
            len(maps), columns, inches_high=1.1 + 1.25 * len(maps), sharex=True, sharey="row"
        )
        colours = _colours(first.possible)
        for row, (case, policy) in zip(panels, maps.items(), strict=True):
            shown = np.unique(np.linspace(0, len(policy.regimes) - 1, columns).round().astype(int))
            for axes, regime in zip(row, shown, strict=False):
                ranks = np.interp(policy.actions[periods, :, regime], policy.possible, range(len(policy.possible)))
                mesh = axes.pcolormesh(across, _edges(policy.states), ranks.T, rasterized=True, **colours)
                axes.set_title(policy.regimes[regime], fontsize=8, pad=2)
                axes.grid(visible=False)
                whole_numbers(axes.xaxis)
            for axes in row[len(shown) :]:
                axes.set_visible(False)
            row[len(shown) - 1].text(
                1.04,
                0.5,
                canvas.label(case, 16),
                transform=row[len(shown) - 1].transAxes,
                rotation=270,
                va="center",
                fontweight="bold",
                fontsize=8,
                color=canvas.style(case)["color"],
            )
        if across[-1] == 24:
            panels[0, 0].set_xticks(range(0, 25, 6))
        figure.supylabel(first.labels[0], fontsize=9)
        for axes in panels[-1]:
            axes.set_xlabel(axis_name)
        bar = figure.colorbar(
            mesh, ax=panels, location="bottom", shrink=0.6, aspect=35, pad=0.1 / len(maps), label=first.labels[1]
        )
        ticks = np.unique(np.linspace(0, len(first.possible) - 1, _MOST_NAMED_ACTIONS).round().astype(int))
        bar.set_ticks(ticks.tolist(), labels=[f"{first.possible[at]:,.6g}" for at in ticks])
        return figure


def _read(canvas: Canvas, run: Run) -> _Map | None:
    policy = canvas.array(run, "policy") if "policy.cycle" in run.tables else None
    if policy is None:
        return None
    scales = [run.tables[f"policy.{name}"] for name in ("states", "actions")]
    states, actions = (np.array(list(scale.columns.values()), dtype=np.float64)[0] for scale in scales)
    state_label, action_label = (
        canvas.axis_label(name, scale.units.get(name, "")) for scale in scales for name in scale.columns
    )
    order, (step,) = np.argsort(states, kind="stable"), run.tables["policy.cycle"].columns["step"]
    chosen = (policy[..., 0] if policy.ndim == 4 else policy)[:, order]
    regimes = [f"Regime {number}" if policy.shape[2] > 1 else "" for number in range(policy.shape[2])]
    if "input.regimes" in run.tables:
        tops = 100 * np.array(run.tables["input.regimes"].columns["up_to_quantile"])
        regimes = [f"{low:g} to {high:g} %" for low, high in zip([0, *tops], tops, strict=False)]
    return _Map(
        np.append(actions, np.nan)[np.minimum(chosen, len(actions))],
        tuple(np.unique(actions).tolist()),
        states[order],
        (state_label, action_label),
        Interval.parse(str(step)) if step else None,
        regimes,
    )


def _colours(possible: tuple[float, ...]) -> dict[str, Any]:
    """A discrete colour map, with one colour for each action.

    Actions of both signs go from purple through white to orange, and the rest from dark to light.
    """
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    values = np.array(possible)
    if values[0] < 0 < values[-1]:
        shades = colormaps["PuOr_r"](0.5 + 0.3 * values / np.where(values < 0, -values[0], values[-1]))
    else:
        shades = colormaps["cividis"](np.linspace(0, 1, len(values)))
    return {"cmap": ListedColormap(shades).with_extremes(bad="black"), "vmin": -0.5, "vmax": len(values) - 0.5}


def _edges(centres: Floats) -> Floats:
    middles = (centres[1:] + centres[:-1]) / 2
    ends = (
        (2 * centres[0] - middles[0], 2 * centres[-1] - middles[-1])
        if len(middles)
        else (centres[0] - 0.5, centres[0] + 0.5)
    )
    return np.array([ends[0], *middles, ends[1]])
