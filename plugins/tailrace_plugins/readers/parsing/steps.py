"""Inferring the time step of a file's rows, and detecting where it changes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from tailrace import Booleans, Context, Floats, Interval, StudyError
from tailrace_plugins.tables.cells import Column

StepChanges = Literal["refuse", "mean", "sum"]

_DAY_MINUTES = 24 * 60
_MONTH = Interval.parse("month")
# This many equal intervals in succession count as a step, not as gaps. Half as many do at either end of the data.
_MIN_STRETCH = 6
_MIN_VALUES = 4


def infer_step(times: pd.DatetimeIndex, present: Booleans | None = None) -> Interval:
    """The most common interval between `times`.

    If the rows with a value (`present`) are regularly spaced, their interval is used, and the other rows count as
    padding.
    """
    distances = _distances(times.unique().sort_values())
    if not len(distances):
        raise StudyError('one row cannot show how long a step is. Give it, as in step = "hour".')
    minutes = pd.Series(distances).mode()[0]
    if present is not None and not present.all() and present.sum() >= _MIN_VALUES:
        between = pd.Series(_distances(times[present].unique().sort_values()))
        usual = between.mode().max()
        if (between == usual).mean() > 0.5 and (between % usual == 0).all() and _interval(usual):
            minutes = usual
    if step := _interval(minutes):
        return step
    raise StudyError(
        f"rows are mostly {pd.Timedelta(minutes=minutes)} apart, which is not a step. For readings, set stamp = "
        '"instant" and resample.'
    )


@dataclass(frozen=True, eq=False)
class Stretches:
    """Sorted `times` whose step changes. `minutes[i]` is the step that applies from `times[i]` to `times[i + 1]`."""

    times: pd.DatetimeIndex
    minutes: Floats

    @classmethod
    def of(cls, times: pd.DatetimeIndex) -> "Stretches | None":
        """Find the stretches of constant step, or return None if there is only one step."""
        ordered = times.dropna().unique().sort_values()
        distances = _distances(ordered)
        starts = np.flatnonzero(np.diff(distances, prepend=np.nan) != 0)
        lengths = np.diff(starts, append=len(distances))
        at_an_end = (starts == 0) | (starts + lengths == len(distances))
        is_step = (lengths >= _MIN_STRETCH) | (at_an_end & (2 * lengths >= _MIN_STRETCH))
        is_step &= np.isin(distances[starts], [each for each in set(distances[starts[is_step]]) if _interval(each)])
        if len(set(distances[starts[is_step]])) < 2:
            return None
        known = pd.Series(np.where(np.repeat(is_step, lengths), distances, np.nan))
        return cls(ordered, np.asarray(known.ffill().bfill(), np.float64))

    @property
    def shortest(self) -> Interval:
        return Interval(int(self.minutes.min()))

    @property
    def longest(self) -> Interval:
        return Interval(int(self.minutes.max()))

    def refuse_change(self, column: Column, times: pd.DatetimeIndex) -> None:
        """Raise if the first change of step is at one of this column's `times`."""
        at = int(np.flatnonzero(np.diff(self.minutes))[0]) + 1
        before, after = (Interval(int(minutes)) for minutes in self.minutes[at - 1 : at + 1])
        column.refuse(
            np.asarray(times == self.times[at]),
            f"is where the step changes from {before} to {after}. To read all of it in the longest step, set "
            'step_changes = "mean", as for power or a price, or "sum", as for energy.',
        )

    def merged(
        self, values: "pd.Series[float]", how: StepChanges, context: Context, *, by_end: bool
    ) -> "pd.Series[float]":
        """Aggregate `values`, one for each of `times`, to the longest step. Incomplete steps are dropped.

        The mean is weighted by duration. `by_end` means that the file's timestamps are period-ending.
        """
        minutes = np.append(self.minutes[0], self.minutes) if by_end else np.append(self.minutes, self.minutes[-1])
        step = self.longest
        starts = step.floor(self.times)
        whole = np.asarray((step.end(starts) - starts) / pd.Timedelta(minutes=1))
        share = np.where(minutes == step.minutes, 1.0, minutes / whole)
        rows = pd.DataFrame({"value": values.to_numpy() * (share if how == "mean" else 1), "share": share, "rows": 1})
        steps = rows.groupby(starts).sum()
        is_whole = np.isclose(steps["share"], 1)
        context.note(f"the step changes, so shorter ones are joined by their {how} into steps of one {step}")
        context.note("rows that do not fill such a step, dropped", int(steps["rows"][~is_whole].sum()))
        return steps["value"][is_whole]


def _distances(ordered: pd.DatetimeIndex) -> Floats:
    """The intervals between sorted times, in minutes. Every calendar month is given the same nominal length."""
    minutes = np.asarray((ordered[1:] - ordered[:-1]).total_seconds()) / 60
    return np.where((minutes >= 28 * _DAY_MINUTES - 60) & (minutes <= 31 * _DAY_MINUTES + 60), _MONTH.minutes, minutes)


def _interval(minutes: float) -> Interval | None:
    try:
        return Interval(int(minutes)) if minutes == int(minutes) else None
    except (ValueError, OverflowError):
        return None
