"""Aligning several series on one time index."""

from collections.abc import Sequence

import pandas as pd

from tailrace import Context, Interval, SeriesName, StudyError


def aligned(names: Sequence[SeriesName], unit: str | None, context: Context) -> tuple[pd.DataFrame, Interval]:
    """Return a frame with a column for each series, and their common time step.

    Values are converted to `unit`, if one is given. The index is in the first series' time zone.
    """
    first = context.series[names[0]]
    columns = []
    for name in names:
        series = context.series[name]
        if series.step is None or first.step is None:
            raise StudyError(f"the series {name!r} has instantaneous readings, with no step. Resample it first.")
        if series.step != first.step:
            raise StudyError(
                f"the step of {name!r} is {series.step}, and of {names[0]!r} {first.step}. Resample the finer one."
            )
        # Days, weeks and months are matched by date. Shorter steps are matched by UTC instant.
        zone = first.times.tz
        times = (
            series.times.tz_convert(zone)
            if series.step.per_day > 1
            else series.times.tz_localize(None).tz_localize(zone)
        )
        if not series.step.floor(times).equals(times):
            raise StudyError(f"the steps of {name!r} and {names[0]!r} do not start at the same times.")
        try:
            columns.append(pd.Series(series.to(unit or series.unit).values, times))
        except StudyError as error:
            raise StudyError(f"the series {name!r} is needed in {unit}, but {error}") from error
    assert first.step is not None
    return pd.concat(columns, axis=1, sort=True, ignore_index=True), first.step
