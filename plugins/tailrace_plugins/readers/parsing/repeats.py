"""Resolving duplicate timestamps."""

from collections.abc import Sequence
from typing import Literal

import pandas as pd

from tailrace import Context, Floats, StudyError
from tailrace_plugins.tables.cells import Column

Repeats = Literal["refuse", "first", "last", "mean"]

REPEATS_HELP = "How to treat duplicate timestamps with different values: refuse, or take the first, last or mean"


def rows_of(column: Column, times: pd.DatetimeIndex, values: Floats) -> pd.DataFrame:
    return pd.DataFrame({"time": times, "value": values, "file": column.file, "line": column.cells.index})


def one_value_each(parts: Sequence[pd.DataFrame], repeats: Repeats, context: Context) -> "pd.Series[float]":
    """Combine frames from `rows_of` into one value per timestamp, sorted by time and without missing values."""
    rows = pd.concat(parts, ignore_index=True).dropna(subset="time")
    context.note("rows marked as having no value", int(rows["value"].isna().sum()))
    rows = rows.dropna(subset="value")
    distinct = rows.drop_duplicates(["time", "value"])
    clashes = distinct[distinct.duplicated("time", keep=False)].sort_values("time", kind="stable")
    if len(clashes) and repeats == "refuse":
        first, second = (f"{row.value:g} ({row.file!s}, line {row.line!s})" for row in clashes.head(2).itertuples())
        raise StudyError(
            f"the time {clashes['time'].iloc[0]} has two values: {first} and {second}. If the clocks went back, "
            'check the time zone. Otherwise set repeats = "first", "last" or "mean".'
        )
    context.note("rows that repeat an earlier row, dropped", len(rows) - len(distinct))
    context.note(f"times with different values, of which the {repeats} is taken", clashes["time"].nunique())
    return rows.groupby("time")["value"].agg("first" if repeats == "refuse" else repeats)
