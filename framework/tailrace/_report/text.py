"""Tables as text. Nothing in a cell is taken for markup, and nothing is cut off."""

import io
import shutil
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_UNLIMITED_WIDTH = 1000


@dataclass(frozen=True)
class Grid:
    """A table of text. The columns whose positions are in `numeric` are aligned to the right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()


def as_text(parts: Iterable[Grid | str]) -> str:
    """Tables and paragraphs, folded to the terminal's width if they are going to one."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _UNLIMITED_WIDTH
    blocks = []
    for part in parts:
        buffer = io.StringIO()
        console = Console(file=buffer, width=width, color_system=None, force_jupyter=False)
        if isinstance(part, str):
            console.print(Text(part), soft_wrap=True)
        else:
            console.print(Text(part.title), end="\n" if part.title else "")
            console.print(_table(part))
        blocks.append("\n".join(line.rstrip() for line in buffer.getvalue().splitlines()).strip("\n"))
    return "\n\n".join(blocks)


def _table(grid: Grid) -> Table:
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, show_header=any(grid.header)
    )
    for position, heading in enumerate(grid.header):
        table.add_column(Text(heading), justify="right" if position in grid.numeric else "left", overflow="fold")
    for row in grid.rows:
        table.add_row(*map(Text, row))
    return table
