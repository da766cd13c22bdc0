"""Readings from the buoys of the US National Data Buoy Center."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from tailrace import Context, DataFile, DataFiles, Reader, Series, StudyError, Survey, setting
from tailrace_plugins.readers.parsing.repeats import REPEATS_HELP, Repeats, one_value_each, rows_of
from tailrace_plugins.tables.cells import Column
from tailrace_plugins.tables.numbers import parse_numbers

# Each column's unit and missing-value code. The codes differ, since 99 is a valid direction and 999 a valid pressure.
_COLUMNS = {
    "WDIR": ("degree", 999.0),
    "WSPD": ("m/s", 99.0),
    "GST": ("m/s", 99.0),
    "WVHT": ("m", 99.0),
    "DPD": ("s", 99.0),
    "APD": ("s", 99.0),
    "MWD": ("degree", 999.0),
    "PRES": ("hPa", 9999.0),
    "ATMP": ("degC", 999.0),
    "WTMP": ("degC", 999.0),
    "DEWP": ("degC", 999.0),
}
_OLD_NAMES = {"YYYY": "YY", "WD": "WDIR", "BAR": "PRES"}
_TIME_COLUMNS = ["YY", "MM", "DD", "hh"]


class Ndbc(Reader):
    """One column of the US National Data Buoy Center's standard meteorological files, of any year, gzipped or not.

    The result is instantaneous readings in UTC. Use `resample` to put them on a regular time step.
    """

    name = "ndbc"

    path: DataFiles = setting(description="A file, a wildcard pattern, or a list of files and patterns")
    column: Literal["WDIR", "WSPD", "GST", "WVHT", "DPD", "APD", "MWD", "PRES", "ATMP", "WTMP", "DEWP"] = setting(
        "WSPD", description="The column, by its current NDBC name. WSPD is the wind speed"
    )
    repeats: Repeats = setting("refuse", description=REPEATS_HELP)

    @classmethod
    def survey(cls, file: DataFile, given: Mapping[str, Any], context: Context) -> Survey | None:
        header = file.read_bytes()[:500].decode("latin-1").partition("\n")[0].split()
        if header[1:4] != _TIME_COLUMNS[1:]:
            return None
        settings = {"column": "WSPD", **given}
        settings["column"] = _OLD_NAMES.get(name := str(settings["column"]).upper(), name)
        if settings.pop("timezone", "UTC") != "UTC":
            context.warn("a buoy's times are UTC, so --timezone has no effect")
        rows = cls.model_validate(settings | {"path": file})._rows(file).set_index("time")["value"]
        if "repeats" not in given and rows.dropna().groupby(level=0).nunique().gt(1).any():
            context.warn('some times have two different values, so this needs repeats = "first", or another choice')
            settings["repeats"] = "first"
        return Survey(settings, rows, [name for cell in header if (name := _OLD_NAMES.get(cell, cell)) in _COLUMNS])

    def read(self, context: Context) -> Series:
        values = one_value_each([self._rows(file) for file in self.path], self.repeats, context)
        return Series(pd.DatetimeIndex(values.index), np.asarray(values, np.float64), _COLUMNS[self.column][0], None)

    def _rows(self, file: DataFile) -> pd.DataFrame:
        lines = ((number, line) for number, line in enumerate(file.read_text("latin-1").split("\n"), 1) if line.strip())
        header = [_OLD_NAMES.get(name, name) for name in next(lines, (1, ""))[1].strip().lstrip("#").split()]
        if header[:4] != _TIME_COLUMNS:
            raise StudyError(f"{file.name}, line 1: this is not an NDBC file, whose header begins YY MM DD hh.")
        if self.column not in header:
            raise StudyError(f"{file.name}: there is no column {self.column!r}.", setting="column")
        position, time_cells = header.index(self.column), 5 if "mm" in header else 4
        # Some early files gained the last column, TIDE, part of the way through the year.
        widths = {len(header), len(header) - (header[-1] == "TIDE")}
        numbers, stamps, readings = [], [], []
        for number, line in lines:
            cells = line.split()
            if cells[0].startswith("#"):
                continue
            if len(cells) not in widths:
                raise StudyError(
                    f"{file.name}, line {number}: this row has {len(cells)} cells, and the header has {len(header)}."
                )
            numbers.append(number)
            stamps.append(_stamp(cells[:time_cells]))
            readings.append(cells[position])
        if not numbers:
            raise StudyError(f"{file.name}: there are no rows under the header.")

        times = pd.to_datetime(stamps, format="%Y-%m-%d %H:%M", errors="coerce", utc=True)
        Column(file.name, "time", pd.Series(stamps, numbers, str)).refuse(np.asarray(times.isna()), "is not a time.")
        column = Column(file.name, self.column, pd.Series(readings, numbers, str))
        return rows_of(column, times, parse_numbers(column, ["MM", _COLUMNS[self.column][1]], "."))


def _stamp(parts: list[str]) -> str:
    """Files before 1999 have two-digit years, and those before 2005 no minutes."""
    century = "19" if len(parts[0]) == 2 else ""
    return century + "{}-{}-{} {}:{}".format(*parts, "00")
