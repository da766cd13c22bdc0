"""Series one after another."""

from tailrace import Context, Reader, Series, SeriesName, setting
from tailrace_plugins.tables.align import aligned


class Join(Reader):
    """Several series as one, in the unit and zone of the first. Where they overlap, the first listed wins."""

    name = "join"

    of: list[SeriesName] = setting(description="The series, which must have the same step", min_length=2)

    def read(self, context: Context) -> Series:
        unit = context.series[self.of[0]].unit
        table, step = aligned(self.of, unit, context)
        joined = table[0]
        for position, name in enumerate(self.of[1:], 1):
            overlap = joined.notna() & table[position].notna()
            context.note(f"values of {name} that overlap an earlier series, dropped", int(overlap.sum()))
            joined = joined.fillna(table[position])
        return Series.on_grid(joined, unit, step)
