"""Proposing settings of the `table` reader for a file, as `tailrace data inspect` does."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from tailrace import Context, Interval, StudyError, Survey, Zone
from tailrace_plugins.readers.parsing.clocks import warn_of_another_zone
from tailrace_plugins.readers.parsing.layout import Layout
from tailrace_plugins.readers.parsing.steps import Stretches, infer_step
from tailrace_plugins.readers.parsing.timing import PARTS, Rows
from tailrace_plugins.tables.cells import Column, read_columns
from tailrace_plugins.tables.numbers import MISSING, parse_numbers
from tailrace_plugins.tables.totals import is_total
from tailrace_plugins.tables.written_units import unit_in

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
    times = {} if "start" in given or isinstance(given.get("time"), list) else layout.time_columns(at)
    if given.keys() & {"hour", "period", "week"}:
        times = {key: place for key, place in times.items() if key in ("time", "month", "day")}
    if "time" not in given and "time" in times and len(dates := layout.date_columns()) > 1:
        names = " and ".join(repr(layout.name(each)) for each in dates)
        context.warn(
            f"the columns {names} hold times, and {layout.name(times['time'])!r} is used. For another, use "
            "--set time=NAME"
        )
    settings: dict[str, Any] = {setting: layout.name(place) for setting, place in ({"column": at} | times).items()}
    is_numbered = not any(isinstance(name, str) for name in settings.values())
    if "month" in settings:
        settings["time"] = [settings.pop(part) for part in PARTS if part in settings]
    settings["unit"] = unit_in([row[at] for row in layout.header]) or "unknown"
    if layout.sheet.name:
        settings["sheet"] = layout.sheet.name
    if len(layout.header) != 1:
        settings["header_rows"] = len(layout.header)
    if is_numbered and not layout.sheet.delimiter:
        settings["delimiter"] = layout.delimiter
    return settings | {key: value for key, value in given.items() if key not in ("column", "sheet")}


def plain_table(layout: Layout, settings: Mapping[str, Any], context: Context) -> Survey:
    """Survey a table that has no time column."""
    column, labels = read_columns(
        layout.sheet,
        {"column": settings["column"], "labels": 1},
        context,
        delimiter=layout.delimiter,
        header_rows=len(layout.header),
    ).values()
    is_summary = labels.cells.map(is_total).to_numpy(bool)
    context.note(f"{column.file}: rows of totals, left out", int(is_summary.sum()))
    cells = replace(column, cells=column.cells[~is_summary])
    values = parse_numbers(cells, settings.get("missing", MISSING), settings.get("decimal"))
    if unused := sorted(settings.keys() & {"where", "timezone", "step"}):
        context.warn(f"a table with no times takes no {' or '.join(unused)}, unless it is a series with a start")
    kept = {key: settings[key] for key in ("column", "sheet", "decimal", "encoding") if key in settings}
    return Survey(kept, pd.Series(values), other_columns(layout))


def check_zone(layout: Layout, rows: Rows, zone: Zone | None, context: Context) -> None:
    """Warn if the file has a column of time zones that disagrees with `zone`."""
    if zone and rows.clock.tz is None and (at := layout.find("tz", "timezone", "tzcd", "zone")) is not None:
        first = rows.clock[: min(len(layout.body), 20)]
        warn_of_another_zone(layout.sheet.label, [row[at] for row in layout.body], first, zone, context)


def other_columns(layout: Layout) -> list[str]:
    return [str(layout.name(at)) for at in layout.value_columns()]


def footer_rows(times: Column) -> int:
    """How many of the last few rows have words where a time should be."""
    last = times.cells.iloc[1:].iloc[::-1].iloc[:_FEW_ROWS]
    worded = sum(1 for _ in takewhile(lambda cell: re.fullmatch(r"\D+", cell), last))
    return worded if worded < len(last) else 0


def remedies(unit: str) -> dict[str, str]:
    """For each setting whose default is "refuse", a value that lets the file be read."""
    is_amount = re.fullmatch(r"[kMGT]?(?:Wh|J)|[hM]?m3|mm|[kM]?t", unit)
    return {"step_changes": "sum" if is_amount else "mean", "clock_changes": "drop", "repeats": "first"}


def needed(
    read: Callable[[], object], remedies: Mapping[str, str], settings: Mapping[str, Any], context: Context
) -> dict[str, str]:
    """Call `read`.

    If its error advises one of the `remedies` that is not yet set, return that. Other errors propagate.
    """
    try:
        read()
    except StudyError as error:
        if key := next((key for key in remedies if f"{key} = " in str(error) and key not in settings), None):
            context.warn(f'this needs {key} = "{remedies[key]}", or another choice: {error}')
            return {key: remedies[key]}
        raise
    return {}


def time_settings(rows: Rows, given: Mapping[str, Any], context: Context) -> dict[str, Any]:
    """Propose `stamp` and `timezone` where they are not given, and warn of what is assumed."""
    column, clock = rows.column, rows.clock
    if "repeats" not in given and 2 * clock.duplicated().sum() >= len(clock) > _FEW_ROWS:
        column.refuse(
            clock.duplicated(),
            "is a duplicate time, as most are, so another column must tell the rows apart. Name a column of "
            "hours with --set hour=NAME or of periods with --set period=NAME, or pick rows with "
            "--set 'where={ COLUMN = \"TEXT\" }'.",
        )
    settings: dict[str, Any] = {}
    if not given.keys() & {"stamp", "week", "period", "start"}:
        settings = {"stamp": "end"} if rows.stamp == "end" else _stamp(rows, context)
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
                "appears twice, as when clocks go back. Name the times' zone, as in --timezone Europe/Oslo "
                "(in a study, timezone).",
            )
        if (clock != clock.normalize()).any():
            context.warn("the times give no zone, and are read as UTC. If they are not, give --timezone")
        settings["timezone"] = "UTC"
    return settings


def _stamp(rows: Rows, context: Context) -> dict[str, Any]:
    clock = rows.clock[rows.present]
    try:
        stretches = Stretches.of(clock)
        step: Interval | None = stretches.shortest if stretches else infer_step(rows.clock, rows.present)
    except StudyError:
        step = None
    if step and (step.floor(clock) == clock).all():
        return {}
    if step and str(step) == "month":
        rows.column.refuse(
            np.asarray(rows.clock.is_month_end & (rows.clock != rows.clock.normalize()) & (rows.clock.tz is not None)),
            "may be the midnight that begins a month east of UTC. Name that zone with --timezone, or set stamp.",
        )
        if np.all(clock.is_month_end):
            return {"stamp": "end"}
        context.warn("the dates are not all the first of a month, and each is taken to stand for its month")
        return {"stamp": "within"}
    if step and step.per_day > 1 and (clock - step.floor(clock)).nunique() == 1:
        context.warn(f"each time is equally far into its step of one {step}, and is taken to stand for that step")
        return {"stamp": "within"}
    context.warn("the rows are not on a regular step of the year, so they are taken as readings. Resample them")
    return {"stamp": "instant"}
