"""Proposing the settings with which `table` reads a file."""

import re
from collections.abc import Mapping
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from tailrace import Context, Interval, StudyError, Survey
from tailrace_plugins.readers.parsing.layout import Layout
from tailrace_plugins.readers.parsing.stamps import infer_step
from tailrace_plugins.tables.cells import Column, read_columns
from tailrace_plugins.tables.numbers import MISSING, parse_numbers

_FEW_ROWS = 4
_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}


def describe(layout: Layout, context: Context) -> None:
    header = {0: "no header", 1: "one row of header"}.get(len(layout.header), f"{len(layout.header)} rows of header")
    divided = (
        ""
        if layout.sheet.delimiter
        else f"cells are divided by {_DELIMITER_NAMES.get(layout.delimiter, repr(layout.delimiter))}, and "
    )
    context.note(f"{divided}there is {header}" if len(layout.header) < 2 else f"{divided}there are {header}")


def column_settings(layout: Layout, given: Mapping[str, Any], context: Context) -> dict[str, Any]:
    wanted = given.get("column")
    at = layout.pick(None if wanted == layout.sheet.name and layout.find(str(wanted)) is None else wanted, context)
    columns = {"column": at} | layout.time_columns(at)
    if "time" not in given and len(dates := layout.date_columns()) > 1:
        names = " and ".join(repr(layout.name(each)) for each in dates)
        context.warn(
            f"the columns {names} hold times, and {layout.name(columns['time'])!r} is used. For another, use "
            "--set time=NAME"
        )
    settings: dict[str, Any] = {setting: layout.name(place) for setting, place in columns.items()}
    settings["unit"] = layout.unit(at) or "unknown"
    if layout.sheet.name:
        settings["sheet"] = layout.sheet.name
    if len(layout.header) != 1:
        settings["header_rows"] = len(layout.header)
    if not any(isinstance(settings[setting], str) for setting in columns) and not layout.sheet.delimiter:
        settings["delimiter"] = layout.delimiter
    return settings | {key: value for key, value in given.items() if key not in ("column", "sheet")}


def plain_table(layout: Layout, settings: Mapping[str, Any], context: Context) -> Survey:
    """A table of amounts, with no times."""
    (column,) = read_columns(
        layout.sheet,
        {"column": settings["column"]},
        context,
        delimiter=layout.delimiter,
        header_rows=len(layout.header),
    ).values()
    values = parse_numbers(column, settings.get("missing", MISSING), settings.get("decimal"))
    kept = {key: settings[key] for key in ("column", "sheet", "decimal", "encoding") if key in settings}
    return Survey(kept, pd.Series(values), other_columns(layout))


def other_columns(layout: Layout) -> list[str]:
    return [str(layout.name(at)) for at in layout.value_columns()]


def footer_rows(times: Column) -> int:
    """How many of the last few rows have words where a time should be."""
    last = times.cells.iloc[1:].iloc[::-1].iloc[:_FEW_ROWS]
    worded = sum(1 for _ in takewhile(lambda cell: re.fullmatch(r"\D+", cell), last))
    return worded if worded < len(last) else 0


def end_settings(column: Column, context: Context) -> dict[str, Any]:
    """Whether a column of times or hours shows that they end their steps."""
    if column.cells.str.contains(r"^24$|(?:^|[ T])24:00").any() and not column.cells.str.contains(" - ").any():
        context.note("hours run to 24, so each time is taken for the end of its step")
    elif re.search(r"(?i:\bend(?:ing)?(?:\b|_|time)|_end)|[a-z]End|^HE$", column.name):
        context.warn(f"the heading {column.name!r} is taken to mean that each time is the end of its step")
    else:
        return {}
    return {"stamp": "end"}


def time_settings(
    column: Column, rows: "pd.Series[float]", given: Mapping[str, Any], context: Context
) -> dict[str, Any]:
    """What else it takes to place the rows. Each thing that is assumed gets a warning."""
    clock = pd.DatetimeIndex(rows.index)
    if "repeats" not in given and 2 * clock.duplicated().sum() >= len(clock) > _FEW_ROWS:
        column.refuse(
            clock.duplicated(),
            "is an earlier row's time too, as most are, so another column must tell the rows apart. Name a column of "
            "hours or clock times with --set hour=NAME, or pick rows with --set 'where={ COLUMN = \"TEXT\" }'.",
        )
    settings: dict[str, Any] = {} if "stamp" in given or "week" in given else _stamp(clock, context)
    if (
        clock.tz is None
        and "timezone" not in given
        and ((clock != clock.normalize()).any() or settings.get("stamp") == "instant")
    ):
        # Clocks change in the small hours of a weekend, in spring and autumn.
        repeated = (
            clock.duplicated(keep=False)
            & (clock.hour <= 3)
            & (clock.day_of_week >= 5)
            & clock.month.isin([3, 4, 9, 10, 11])
        )
        if (clock.duplicated(keep=False) == repeated).all():
            column.refuse(
                repeated,
                "is there twice, as when clocks go back. Name the times' zone, as in --timezone Europe/Oslo "
                "(in a study, timezone).",
            )
        if (clock != clock.normalize()).any():
            context.warn("the times give no zone, and are taken as they stand. If they are not UTC, give --timezone")
        settings["timezone"] = "UTC"
    return settings


def _stamp(clock: pd.DatetimeIndex, context: Context) -> dict[str, Any]:
    try:
        step: Interval | None = infer_step(clock)
    except StudyError:
        step = None
    if step and (step.floor(clock) == clock).all():
        return {}
    if step and str(step) == "month":
        if np.all(clock.is_month_end):
            return {"stamp": "end"}
        context.warn("the dates are not all the first of a month, and each is taken to stand for its month")
        return {"stamp": "within"}
    context.warn("the rows are not on a regular step of the year, so they are taken as readings. Resample them")
    return {"stamp": "instant"}
