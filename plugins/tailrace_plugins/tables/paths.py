"""Reading scenarios from a table with a row for each path and stage, and a column for each input."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tailrace import Context, DataFile, Floats, Scenarios, StudyError, Visit, suggest
from tailrace_plugins.tables.amounts import PER, converted
from tailrace_plugins.tables.cells import Column, first_row, open_sheet, read_columns
from tailrace_plugins.tables.from_table import Labelled, without_unit
from tailrace_plugins.tables.numbers import MISSING, decimal_mark, parse_numbers
from tailrace_plugins.tables.sheets import simplified
from tailrace_plugins.tables.written_units import unit_in

_PATH, _STAGE, _NODE = "path", "stage", "node"


def read_paths(file: DataFile, sheet_name: str | None, units: Mapping[str, str], context: Context) -> Scenarios:
    """Read the scenarios, converting each input to its unit in `units`. An empty cell leaves that input out."""
    sheet = open_sheet(file, {_PATH: _PATH, _STAGE: _STAGE}, context, sheet=sheet_name)
    known, wanted = {simplified(name): name for name in (*units, _PATH, _STAGE, _NODE)}, {}
    for heading in filter(None, first_row(sheet)):
        spellings = [heading, without_unit(heading), heading.rpartition("_")[0] * bool(unit_in([heading]))]
        name = next((known[each] for each in map(simplified, spellings) if each in known), None)
        if name is None or name in wanted:
            cause = f"repeats {name!r}." if name else f"is not an input. {suggest(heading, known.values())}"
            raise StudyError(f"{sheet.label}: the column {heading!r} {cause}")
        wanted[name] = heading
    if absent := [name for name in (_PATH, _STAGE) if name not in wanted]:
        raise StudyError(f"{sheet.label}: there is no column {absent[0]!r}. Each row needs its path and its stage.")
    columns = read_columns(sheet, wanted, context)
    path, stage, node = columns.pop(_PATH), columns.pop(_STAGE), columns.pop(_NODE, None)
    path.refuse(path.cells == "", "names no path.")
    inputs = _inputs(columns, units, context)
    rows = pd.DataFrame({_PATH: path.cells.to_numpy(), _STAGE: parse_numbers(stage, decimal=".")})
    stage.refuse(rows.duplicated().to_numpy(), "comes twice in its path.")
    stage.refuse(
        (rows.groupby(_PATH)[_STAGE].rank() != rows[_STAGE]).to_numpy(),
        "is out of sequence: each path's stages must count up from 1.",
    )
    nodes = [name or None for name in node.cells] if node else [None] * len(rows)
    scenarios: dict[str, list[Visit]] = {}
    for row in rows.sort_values(_STAGE, kind="stable").index:
        values = {name: by_row[row] for name, by_row in inputs.items() if not math.isnan(by_row[row])}
        scenarios.setdefault(path.cells.iloc[row], []).append(Visit(values, nodes[row]))
    return dict(
        sorted(
            scenarios.items(), key=lambda item: (len(item[0]), item[0]) if item[0].isdecimal() else (math.inf, item[0])
        )
    )


def _inputs(columns: Mapping[str, Column], units: Mapping[str, str], context: Context) -> dict[str, Floats]:
    if not columns:
        return {}
    first = next(iter(columns.values()))
    together = Column(first.file, first.name, pd.concat([each.cells for each in columns.values()]), first.delimiter)
    decimal, found = decimal_mark(together, MISSING), {}
    for name, column in columns.items():
        values, file_unit = parse_numbers(column, MISSING, decimal), unit_in([column.name]) or ""
        table = Labelled(values, np.full(len(values), file_unit), [], [] if file_unit else [column.name])
        study_unit = units[name].replace("/", PER) if units[name].endswith("Wh") else units[name]
        found[name] = converted(table, file_unit if file_unit == units[name] else study_unit, column.file, context)
    return found
