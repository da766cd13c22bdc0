"""A series in another unit or time zone."""

from dataclasses import replace

from tailrace import Context, Reader, Series, SeriesName, StudyError, Zone, setting


class Convert(Reader):
    """A series converted to another unit or time zone.

    Days and years begin at midnight in the zone's standard time, with no daylight saving.
    """

    name = "convert"

    of: SeriesName = setting(description="The series to convert")
    unit: str | None = setting(None, description="The new unit")
    timezone: Zone | None = setting(None, description="The new time zone")

    def read(self, context: Context) -> Series:
        series = context.series[self.of]
        series = series.to(self.unit or series.unit)
        if self.timezone is None:
            return series
        times = series.times.tz_convert(self.timezone.standard(series.times[-1].year))
        if series.step and not series.step.floor(times).equals(times):
            raise StudyError(
                f"steps of one {series.step} start at different times in {self.timezone.name}. Convert, then resample.",
                setting="timezone",
            )
        return replace(series, times=times)
