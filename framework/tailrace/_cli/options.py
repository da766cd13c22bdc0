"""Options that several commands share, and where their output goes."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., None])

_TABLE_SUFFIXES = {".txt": "text", ".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex"}

store_option = click.option(
    "--store", metavar="FILE", default="tailrace.db", show_default=True, type=Path, help="The SQLite file of results."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
plugins_option = click.option(
    "--plugin",
    "plugins",
    metavar="FILE",
    type=Path,
    multiple=True,
    help="Also run this Python file, and take its components.",
)
cases_option = click.option("--case", "cases", metavar="NAME", multiple=True, help="Only this case. May be repeated.")


def table_options(command: _Command) -> _Command:
    for option in (
        click.option("--output", "-o", metavar="FILE", type=Path, help="Write to a file. Its ending picks the format."),
        click.option("--json", "kind", flag_value="json", default=None, help="The same as --format json."),
        click.option("--format", "kind", type=click.Choice(list(_TABLE_SUFFIXES.values())), help="[default: text]"),
        store_option,
    ):
        command = option(command)
    return command


def table_format(kind: str | None, output: Path | None) -> str:
    if kind or output is None or not output.suffix:
        return kind or "text"
    if output.suffix.lower() not in _TABLE_SUFFIXES:
        raise click.UsageError(f"{output}: end its name with one of {' '.join(_TABLE_SUFFIXES)}, or give --format.")
    return _TABLE_SUFFIXES[output.suffix.lower()]


def deliver(text: str, output: Path | None, kind: str = "text") -> None:
    if output is None and (kind == "text" or sys.stdout.isatty()):
        click.echo(text, nl=False)
    elif output is None:
        click.echo(text.encode(), nl=False)
    else:
        from tailrace._query.files import write_file

        # Without the mark, Excel reads UTF-8 as its own code page.
        write_file(output, text.encode("utf-8-sig" if kind == "csv" and not text.isascii() else "utf-8"))


def warn(text: str) -> None:
    click.echo(f"warning: {text}", err=True)
