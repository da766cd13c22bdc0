"""Series added and subtracted."""

from tailrace import Context, Reader, Series, SeriesName, StudyError, setting
from tailrace_plugins.tables.align import aligned


class Sum(Reader):
    """The sum of some series minus others, such as net load: demand minus wind.

    The result has a value only at times when every series has one. It is in the time zone of the first series in `add`.
    """

    name = "sum"

    add: list[SeriesName] = setting(description="The series to add", min_length=1)
    subtract: list[SeriesName] = setting([], description="The series to subtract")
    unit: str | None = setting(None, description="The result's unit. By default, that of the first series")

    def read(self, context: Context) -> Series:
        names = [*self.add, *self.subtract]
        unit = self.unit or context.series[names[0]].unit
        table, step = aligned(names, unit, context)
        complete = table.dropna()
        if complete.empty:
            raise StudyError(f"there is no time at which {' and '.join(names)} all have a value.")
        for position, name in enumerate(names):
            context.note(
                f"values of {name} at times that another series lacks, dropped",
                int(table[position].count()) - len(complete),
            )
        return Series.on_grid(complete.mul([1] * len(self.add) + [-1] * len(self.subtract)).sum(axis=1), unit, step)
