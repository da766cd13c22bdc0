"""A series in longer steps."""

from typing import Literal

import numpy as np
import pandas as pd

from tailrace import Context, Interval, Reader, Series, SeriesName, StudyError, setting


class Resample(Reader):
    """A series in longer steps, or readings in steps. Nothing is interpolated.

    A reading counts toward the step that it ends: those at 00:50 and 01:00 both belong to the hour up to 01:00.
    """

    name = "resample"

    of: SeriesName = setting(description="The series")
    step: Interval = setting(description='The new step, such as "15min", "hour", "day", "week" or "month"')
    how: Literal["mean", "sum", "min", "max"] = setting("mean", description="How the values in a step are combined")
    coverage: float = setting(
        1.0, description="The share of a new step that must have values. One reading is always enough", gt=0, le=1
    )

    def read(self, context: Context) -> Series:
        series = context.series[self.of]
        old = series.step
        if old == self.step:
            return series
        if old and (not old.per_day or (self.step.per_day and self.step.minutes % old.minutes)):
            raise StudyError(
                f"a step of one {self.step} is not a whole number of the series' steps of one {old}.", setting="step"
            )

        times = series.times if old else series.times - pd.Timedelta(microseconds=1)
        groups = pd.Series(series.values).groupby(self.step.floor(times))
        values, counts = groups.agg(self.how), groups.count().to_numpy()
        if old:
            starts = pd.DatetimeIndex(values.index)
            covered = counts / np.asarray((self.step.end(starts) - starts) / pd.Timedelta(minutes=old.minutes))
            enough = covered >= self.coverage
            context.note("values in steps with too little coverage, dropped", int(counts[~enough].sum()))
            context.note("steps made from incomplete values", int((enough & (covered < 1)).sum()))
        else:
            enough = counts > 0
            context.note(f"steps that take the {self.how} of several readings", int((counts > 1).sum()))
        return Series.on_grid(values[enough], series.unit, self.step)
