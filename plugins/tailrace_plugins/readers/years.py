"""Restricting a series to a range of years."""

from dataclasses import replace

import numpy as np

from tailrace import Context, Reader, Series, SeriesName, in_years, setting


class Years(Reader):
    """A series restricted to a range of calendar years."""

    name = "years"

    of: SeriesName = setting(description="The series to restrict")
    first_year: int | None = setting(None, description="The first year to keep")
    last_year: int | None = setting(None, description="The last year to keep")

    def read(self, context: Context) -> Series:
        series = context.series[self.of]
        observed = ~np.isnan(series.values)
        kept = np.flatnonzero(in_years(series.times, observed, self.first_year, self.last_year))
        context.note("values in other years, dropped", int(observed.sum()) - len(kept))
        span = slice(kept[0], kept[-1] + 1)
        return replace(series, times=series.times[span], values=series.values[span])
