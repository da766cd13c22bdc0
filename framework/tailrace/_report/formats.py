"""Rendering a table as text, CSV, JSON, Markdown or LaTeX. Cells are escaped, so none becomes markup or a formula."""

import csv
import io
import re
from collections.abc import Callable, Collection, Sequence

from tailrace._errors import StudyError, suggest
from tailrace._report.text import Grid, as_text
from tailrace_store.codec import to_json
from tailrace_store.records import Cell, Table

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@\uff1d\uff0b\uff0d\uff20]")
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # After \\ these would begin its options.
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "±": r"$\pm$",
    }
    | {character: f"$\\{name}$" for character, name in (("\u03bb", "lambda"), ("\u03b1", "alpha"), ("\u03b7", "eta"))}
)


def render(table: Table, kind: str, *, grid: Grid | None = None, json_columns: Collection[str] = ()) -> str:
    """The table in the format `kind`. CSV and JSON have full precision. Other formats show `grid`, if it is given.

    The cells of `json_columns` hold JSON text, which JSON output embeds unquoted.
    """
    if kind == "csv":
        return _csv(table)
    if kind == "json":
        return _json(table, json_columns)
    layouts: dict[str, Callable[[Grid], str]] = {
        "text": lambda grid: as_text([grid]),
        "markdown": _markdown,
        "latex": _latex,
    }
    if kind not in layouts:
        raise StudyError(f"there is no format {kind!r}. {suggest(kind, [*layouts, 'csv', 'json'])}")
    return layouts[kind](grid or Grid.of(table)) + "\n"


def _csv(table: Table) -> str:
    def guarded(cells: Sequence[Cell]) -> list[Cell]:
        return [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in cells]

    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(
        guarded([f"{name} ({table.units[name]})" if name in table.units else name for name in table.columns])
    )
    writer.writerows(zip(*map(guarded, table.columns.values()), strict=True))
    return buffer.getvalue()


def _json(table: Table, json_columns: Collection[str]) -> str:
    """A list with an object for each row, one a line."""
    columns = []
    for name, cells in table.columns.items():
        key = to_json(name)
        columns.append([f"{key}: {cell if name in json_columns else to_json(cell)}" for cell in cells])
    rows = ",\n".join(f"  {{{', '.join(row)}}}" for row in zip(*columns, strict=True))
    return f"[\n{rows}\n]\n" if rows else "[]\n"


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\u2028\u2029]+", " ", text)


def _markdown(grid: Grid) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(_MARKDOWN.sub(r"\\\g<0>", _one_line(cell)) for cell in cells) + " |"

    rule = "|" + "".join("---:|" if at in grid.numeric else "---|" for at in range(len(grid.header)))
    return "\n".join([line(_with_units(grid.header)), rule, *map(line, grid.rows)])


def _latex(grid: Grid) -> str:
    """A `tabular` environment that needs no LaTeX package."""

    def line(cells: Sequence[str]) -> str:
        escaped = (_one_line(cell).translate(_LATEX) for cell in cells)
        return " & ".join(re.sub(r"-(?=-)", "-{}", cell) for cell in escaped) + r" \\"

    alignment = "".join("r" if at in grid.numeric else "l" for at in range(len(grid.header)))
    header = line(_with_units(grid.header))
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\hline",
            header,
            r"\hline",
            *map(line, grid.rows),
            r"\hline",
            r"\end{tabular}",
        ]
    )


def _with_units(header: Sequence[str]) -> list[str]:
    return [f"{name} ({unit})" if unit else name for name, _, unit in (each.partition("\n") for each in header)]
