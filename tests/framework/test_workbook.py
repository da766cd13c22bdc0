"""Excel output: numbers, dates and units as such, and text never a formula."""

import math
import sys
from datetime import UTC, date, datetime

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

import tailrace
from tests.support import toy

NAME = '=HYPERLINK("x")'


def rows(path, sheet=0):
    book = openpyxl.load_workbook(path)
    assert not any(cell.data_type in "fe" for own in book for row in own.rows for cell in row)
    header, *rest = (book.worksheets[sheet] if sheet == 0 else book[sheet]).values
    return [dict(zip(header, row, strict=True)) for row in rest]


def test_every_command_with_a_table_writes_one(cli):
    first, second = (toy.run("", system={"x": x}, overrides={"name": NAME}).runs[0] for x in (0.1, 0.2))
    commands = {
        "runs": ["runs"],
        "compare": ["compare", first.id, second.id],
        "diff": ["diff", first.id, second.id],
        "query": ["query", "SELECT * FROM runs"],
        "export": ["export", first.id],
        "report": ["report"],
    }
    for name, command in commands.items():
        assert (cli(*command, "--output", f"{name}.xlsx").exit_code, bool(rows(f"{name}.xlsx"))) == (0, True)
    listed = rows("runs.xlsx")[0]
    assert listed["study"] == NAME
    assert abs((listed["finished_at (UTC)"].replace(tzinfo=UTC) - first.finished_at).total_seconds()) < 0.002
    compared = rows("compare.xlsx")[1]
    assert (compared["difference"], compared["unit"]) == (pytest.approx(-0.03), "EUR over 1 hour")
    assert rows("report.xlsx", "Comparison")[0]["value"] == pytest.approx(10.01)
    assert [
        cli(*own).exit_code for own in (["runs", "--format", "xlsx"], ["export", first.id, "study", "-o", "a.xlsx"])
    ] == [2, 2]


def test_awkward_cells_survive():
    texts = ["+1", "#N/A", "a\x01b", "_x0041_", "007", "2020-01-01"]
    frame = pd.DataFrame(
        {"text": texts, "day": "2020-02-29", "case": "2020-02-29", "cost": [math.inf, math.nan, 1, 2, 3, 0.1]}
    )
    frame["time"], frame.attrs["units"] = pd.Timestamp("2020-06-01 12:00", tz="Europe/Oslo"), {"cost": "€"}
    found = rows(tailrace.write_table(frame, "a.xlsx"))
    assert [own["text"] if own["text"] == "_x0041_" else unescape(own["text"]) for own in found] == texts
    assert [own["cost (€)"] for own in found] == ["inf", None, 1, 2, 3, 0.1]
    assert (found[0]["day"].date(), found[0]["case"]) == (date(2020, 2, 29), "2020-02-29")
    assert found[0]["time (UTC)"] == datetime.fromisoformat("2020-06-01T10:00")


def test_what_does_not_fit_is_refused_and_so_is_a_missing_extra(monkeypatch):
    with pytest.raises(tailrace.StudyError, match="32,767"):
        tailrace.write_table(pd.DataFrame({"a": ["x" * 40_000]}), "a.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(tailrace.StudyError, match=r"tailrace\[xlsx\]"):
        tailrace.write_table(pd.DataFrame({"a": [1]}), "a.xlsx")
