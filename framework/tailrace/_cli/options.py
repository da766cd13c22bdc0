"""Options that several commands share, and where their output goes."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tailrace._query.files import TABLE_SUFFIXES, write_table, write_text

if TYPE_CHECKING:
    from tailrace_store.records import Table

_Command = TypeVar("_Command", bound=Callable[..., None])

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
        click.option("--format", "kind", type=click.Choice(list(TABLE_SUFFIXES.values())), help="[default: text]"),
        store_option,
    ):
        command = option(command)
    return command


def table_format(kind: str | None, output: Path | None) -> str:
    if kind == "xlsx" and output is None:
        raise click.UsageError("a workbook needs --output FILE.xlsx.")
    if kind or output is None or not output.suffix:
        return kind or "text"
    if output.suffix.lower() not in TABLE_SUFFIXES:
        raise click.UsageError(f"{output}: end its name with one of {' '.join(TABLE_SUFFIXES)}, or give --format.")
    return TABLE_SUFFIXES[output.suffix.lower()]


def deliver(text: str, output: Path | None, kind: str = "text") -> None:
    if output is None and (kind == "text" or sys.stdout.isatty()):
        click.echo(text, nl=False)
    elif output is None:
        click.echo(text.encode(), nl=False)
    else:
        write_text(output, text, kind)


def deliver_table(table: "Table", kind: str, output: Path | None, **layout: Any) -> None:
    """`layout` is as for `render`."""
    from tailrace._report.formats import render

    if output is None:
        deliver(render(table, kind, **layout), None, kind)
    else:
        write_table(output, table, kind, **layout)


def warn(text: str) -> None:
    click.echo(f"warning: {text}", err=True)
