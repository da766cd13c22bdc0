"""JADE's lakes, stations and arcs, as a river system's settings."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailrace import Floats, StudyError
from tailrace_plugins.systems.jade.files import Folder, Row, Spellings, Week

Stated = dict[str, dict[str, Any]]

# JADE's penalties are per 1,000 m3, and 1 m3/s for an hour is 3,600 m3.
_PER_CUMEC_HOUR = 3.6
_LIMIT = re.compile(r"(?i)(.*\S) +(MAX_LEVEL|MIN_\d+_(?:LEVEL|PENALTY))")


def named(rows: Sequence[Row], column: int | str) -> dict[str, Row]:
    """The rows by their name in `column`, which must be unique regardless of case."""
    seen = Spellings()
    for row in rows:
        if seen.find(row.text(column)):
            raise row.error(f"{row.text(column)!r} appears twice.")
        seen.add(row.text(column))
    return {row.text(column): row for row in rows}


def lakes(folder: Folder, weeks: Sequence[Week], places: Spellings) -> Stated:
    rows = named(folder.table("reservoirs", "RESERVOIR INI_STATE", "INFLOW_REGION CAPACITY"), "RESERVOIR")
    table, names = folder.weekly("reservoir_limits"), Spellings(rows)
    limits: dict[str, dict[str, Floats]] = {name: {} for name in rows}
    for heading, values in table.by_name(weeks).items():
        if not (parts := _LIMIT.fullmatch(heading)):
            raise table.heading.error(
                f"the column {heading!r} must be a lake's name and MAX_LEVEL, MIN_j_LEVEL or MIN_j_PENALTY."
            )
        limits[names.of(parts[1], "lake", table.heading)][parts[2].upper()] = values
    stated = {}
    for name, columns in limits.items():
        tranches = [(f"MIN_{number}_LEVEL", f"MIN_{number}_PENALTY") for number in range(1, len(columns) // 2 + 1)]
        if missing := [column for column in ("MAX_LEVEL", *sum(tranches, ())) if column not in columns]:
            raise table.heading.error(f"there is no column '{name} {missing[0]}'.")
        depths = -np.diff([np.zeros(len(weeks)), *(columns[level] for level, _ in tranches)], axis=0)
        if (depths < 0).any():
            raise table.heading.error(f"the MIN levels of {name} must be negative, and each below the last.")
        contingent = [
            {"depth": depth.tolist(), "penalty": columns[penalty].tolist()}
            for depth, (_, penalty) in zip(depths, tranches, strict=True)
        ]
        initial = rows[name].number("INI_STATE")
        stated[places.add(name)] = {
            "capacity": columns["MAX_LEVEL"].tolist(),
            "initial": initial,
            "contingent": contingent,
        }
    return stated


def stations(folder: Folder, places: Spellings, nodes: Spellings) -> Stated:
    needed = "GENERATOR HEAD_WATER_FROM TAIL_WATER_TO POWER_SYSTEM_NODE CAPACITY SPECIFIC_POWER SPILLWAY_MAX_FLOW"
    return {
        name: {
            "from": places.add(row.text("HEAD_WATER_FROM")),
            "to": places.add(row.text("TAIL_WATER_TO")),
            "node": nodes.of(row.text("POWER_SYSTEM_NODE"), "node", row),
            "capacity": row.number("CAPACITY"),
            "specific_power": row.number("SPECIFIC_POWER"),
            "cost": row.number("OM_COST", 0.0),
            "spillway": row.number("SPILLWAY_MAX_FLOW") if row.has("SPILLWAY_MAX_FLOW") else None,
            "over_fine": _fine(row, "OVERSPILL_PENALTY"),
        }
        for name, row in named(folder.table("hydro_stations", needed, "OM_COST OVERSPILL_PENALTY"), "GENERATOR").items()
    }


def arcs(folder: Folder, places: Spellings) -> Stated:
    stated: Stated = {}
    for row in folder.table("hydro_arcs", "ORIG DEST MIN_FLOW MAX_FLOW", "LB_PENALTY UB_PENALTY"):
        origin, to = places.add(row.text("ORIG")), places.add(row.text("DEST"))
        if (name := f"{origin} to {to}") in stated:
            raise row.error(f"the arc from {name} appears twice.")
        stated[name] = {
            "from": origin,
            "to": to,
            "minimum": row.number("MIN_FLOW", 0.0),
            "maximum": row.number("MAX_FLOW") if row.has("MAX_FLOW") else None,
            "under_fine": _fine(row, "LB_PENALTY"),
            "over_fine": _fine(row, "UB_PENALTY"),
        }
    return stated


def end_value(folder: Folder) -> list[list[float]]:
    rows = folder.table("terminal_water_value", "STORED_ENERGY VALUE")
    if not rows:
        raise StudyError(f"{folder.name}: terminal_water_value.csv has no rows.")
    return [[row.number("STORED_ENERGY"), row.number("VALUE")] for row in rows]


def _fine(row: Row, column: str) -> float | None:
    penalty = row.number(column, -1.0)
    return None if penalty == -1 else _PER_CUMEC_HOUR * penalty
