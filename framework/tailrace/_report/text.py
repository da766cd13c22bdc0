"""Tables as text. Nothing in a cell is taken for markup, and nothing is cut off."""

import io
import re
import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from rich.cells import cell_len

from tailrace._report.numbers import figure
from tailrace_store.records import Cell, Table

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class Grid:
    """A table of text. The columns whose positions are in `numeric` are aligned to the right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Collection[int] = ()

    @classmethod
    def of(cls, table: Table, title: str = "", number: Callable[[float], str] = figure) -> "Grid":
        def text(cell: Cell) -> str:
            return number(cell) if isinstance(cell, float) else "" if cell is None else str(cell)

        columns = list(table.columns.values())
        return cls(
            title,
            [f"{name}\n{table.units.get(name, '')}".rstrip("\n") for name in table.columns],
            list(zip(*([text(cell) for cell in cells] for cells in columns), strict=True)),
            {at for at, cells in enumerate(columns) if not any(isinstance(cell, str) for cell in cells)},
        )


def as_text(parts: Iterable[Grid | str]) -> str:
    """Tables and paragraphs. A table is folded if it is going to a terminal that is too narrow."""
    blocks = [part if isinstance(part, str) else f"{part.title}\n{_table(part)}" for part in parts]
    text = "\n\n".join("\n".join(line.rstrip(" ") for line in block.split("\n")).strip("\n") for block in blocks)
    # Escape control characters, so that a name cannot send escape sequences to the terminal.
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def _table(grid: Grid) -> str:
    header = _lines([grid.header], from_bottom=True) if any(grid.header) else []
    body = _lines(grid.rows)
    widths = [max(map(_width, column)) for column in zip(*header, *body, strict=True)]
    total = sum(widths) + 2 * (len(widths) - 1)
    if sys.stdout.isatty() and total > shutil.get_terminal_size().columns:
        return _folded(grid)

    def aligned(line: Sequence[str]) -> str:
        return "  ".join(
            " " * (width - _width(cell)) + cell if at in grid.numeric else cell + " " * (width - _width(cell))
            for at, (cell, width) in enumerate(zip(line, widths, strict=True))
        )

    return "\n".join([*map(aligned, header), *["─" * total] * bool(header), *map(aligned, body)])


def _width(cell: str) -> int:
    return len(cell) if cell.isascii() else cell_len(cell)


def _lines(rows: Iterable[Sequence[str]], *, from_bottom: bool = False) -> list[Sequence[str]]:
    lines: list[Sequence[str]] = []
    direction = -1 if from_bottom else 1
    for row in rows:
        if "\n" in "".join(row):
            lines += list(zip_longest(*(cell.split("\n")[::direction] for cell in row), fillvalue=""))[::direction]
        else:
            lines.append(row)
    return lines


def _folded(grid: Grid) -> str:
    from rich import box, table
    from rich.console import Console
    from rich.text import Text

    folded = table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, show_header=any(grid.header)
    )
    for at, heading in enumerate(grid.header):
        folded.add_column(Text(heading), justify="right" if at in grid.numeric else "left", overflow="fold")
    for row in grid.rows:
        folded.add_row(*map(Text, row))
    buffer = io.StringIO()
    Console(file=buffer, width=shutil.get_terminal_size().columns, color_system=None, force_jupyter=False).print(folded)
    return buffer.getvalue()
