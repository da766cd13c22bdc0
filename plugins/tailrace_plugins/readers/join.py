"""Concatenating series in time."""

from tailrace import Context, Reader, Series, SeriesName, setting
from tailrace_plugins.tables.align import aligned


class Join(Reader):
    """Several series concatenated in time, in the unit and time zone of the first.

    Where series overlap, the one listed earlier takes precedence.
    """

    name = "join"

    of: list[SeriesName] = setting(description="The series to join, which must have the same time step", min_length=2)

    def read(self, context: Context) -> Series:
        unit = context.series[self.of[0]].unit
        table, step = aligned(self.of, unit, context)
        joined = table[0]
        for position, name in enumerate(self.of[1:], 1):
            overlap = joined.notna() & table[position].notna()
            context.note(f"values of {name} that overlap an earlier series, dropped", int(overlap.sum()))
            joined = joined.fillna(table[position])
        return Series.on_grid(joined, unit, step)
