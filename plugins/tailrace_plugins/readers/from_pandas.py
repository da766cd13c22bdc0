"""A time series from Python."""

import csv
import re
from typing import Literal

from tailrace import Context, DataFile, Interval, Reader, Series, StudyError, Zone, setting
from tailrace_plugins.readers.parsing.repeats import REPEATS_HELP, Repeats
from tailrace_plugins.readers.table import TableReader


class FromPandas(Reader):
    """A pandas Series, or a column of a DataFrame, in a study that is passed to `tailrace.run` as a dict.

    The index holds the timestamps, in any order, and NaN is a missing value. The data is checked as by the `table`
    reader, and is stored with the run.
    """

    name = "pandas"
    gives_way = True

    data: DataFile = setting(description="The Series or DataFrame")
    unit: str = setting(description="The values' unit, such as MW")
    column: str | None = setting(None, description="The column to read, if the DataFrame has several")
    timezone: Zone | None = setting(None, description="The time zone. By default, that of the index, or else UTC")
    stamp: Literal["start", "end", "instant"] = setting(
        "start", description="Whether a timestamp marks the start or end of its step, or an instantaneous reading"
    )
    step: Interval | None = setting(
        None, description="The time step. By default, the most common interval between rows"
    )
    repeats: Repeats = setting("refuse", description=REPEATS_HELP)

    def read(self, context: Context) -> Series:
        header, first, *_ = *csv.reader(self.data.read_text().split("\n", 2)[:2]), []
        if not (header and (times := re.fullmatch(r"time(?: \((.+)\))?", header[0]))):
            raise StudyError(
                "this needs an index of times, as from data.set_index(pd.to_datetime(...)).", setting="data"
            )
        if self.column is None and len(header) != 2:
            raise StudyError(f"say which of the columns {', '.join(header[1:])} to read.", setting="column")
        zone = self.timezone.name if self.timezone else times[1]
        if zone is None and not (first and re.search(r"[+-]\d\d:\d\d$", first[0])):
            context.note("its index has no time zone, and is read as UTC")
            zone = "UTC"
        settings = self.model_dump(include={"unit", "stamp", "repeats"}) | {"step": self.step and str(self.step)}
        layout = {"path": self.data, "time": 1, "column": self.column or 2, "delimiter": ",", "decimal": "."}
        return TableReader.model_validate(settings | layout | {"timezone": zone}).read(context)
