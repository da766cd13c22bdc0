"""A series in another unit or time zone."""

from dataclasses import replace

from tailrace import Context, Reader, Series, SeriesName, StudyError, Zone, setting


class Convert(Reader):
    """A series in another unit or time zone.

    The zone decides where days and years begin, by its standard time.
    """

    name = "convert"

    of: SeriesName = setting(description="The series")
    unit: str | None = setting(None, description="The new unit")
    timezone: Zone | None = setting(None, description="The new zone")

    def read(self, context: Context) -> Series:
        series = context.series[self.of]
        series = series.to(self.unit or series.unit)
        if self.timezone is None:
            return series
        times = series.times.tz_convert(self.timezone.standard(series.times[-1].year))
        if series.step and not series.step.floor(times).equals(times):
            raise StudyError(
                f"steps of one {series.step} start at other moments in {self.timezone.name}. Convert, then resample.",
                setting="timezone",
            )
        return replace(series, times=times)
