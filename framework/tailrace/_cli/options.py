"""Options that several commands share, and helpers that write their output."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tailrace._query.files import TABLE_SUFFIXES, write_table, write_text

if TYPE_CHECKING:
    from tailrace_store.records import Table

Command = TypeVar("Command", bound=Callable[..., None])

store_option = click.option(
    "--store",
    metavar="FILE",
    default="tailrace.db",
    show_default=True,
    type=Path,
    help="The results store, an SQLite file.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
plugins_option = click.option(
    "--plugin",
    "plugins",
    metavar="FILE",
    type=Path,
    multiple=True,
    help="Run this Python file and load the components that it defines. May be repeated.",
)
cases_option = click.option(
    "--case", "cases", metavar="NAME", multiple=True, help="Include only this case. May be repeated."
)


def table_options(command: Command) -> Command:
    for option in (
        click.option(
            "--output", "-o", metavar="FILE", type=Path, help="Write to FILE, in the format that its extension implies."
        ),
        click.option("--json", "kind", flag_value="json", default=None, help="The same as --format json."),
        click.option(
            "--format",
            "kind",
            type=click.Choice(list(TABLE_SUFFIXES.values())),
            help="The output format. [default: text]",
        ),
        store_option,
    ):
        command = option(command)
    return command


def table_format(kind: str | None, output: Path | None) -> str:
    """The output format: `kind` if given, or else the one that the extension of `output` implies, or else text."""
    if kind == "xlsx" and output is None:
        raise click.UsageError("a workbook needs --output FILE.xlsx.")
    if kind or output is None or not output.suffix:
        return kind or "text"
    if output.suffix.lower() not in TABLE_SUFFIXES:
        raise click.UsageError(f"{output}: end its name with one of {' '.join(TABLE_SUFFIXES)}, or give --format.")
    return TABLE_SUFFIXES[output.suffix.lower()]


def deliver(text: str, output: Path | None, kind: str = "text") -> None:
    """Write text to the file `output`, or to standard output. Piped data is UTF-8 whatever the locale."""
    if output is None and (kind == "text" or sys.stdout.isatty()):
        click.echo(text, nl=False)
    elif output is None:
        click.echo(text.encode(), nl=False)
    else:
        write_text(output, text, kind)


def deliver_table(table: "Table", kind: str, output: Path | None, **layout: Any) -> None:
    """Write a table to the file `output`, or to standard output. `layout` is passed to `render`."""
    from tailrace._report.formats import render

    if output is None:
        deliver(render(table, kind, **layout), None, kind)
    else:
        write_table(output, table, kind, **layout)


def warn(text: str) -> None:
    click.echo(f"warning: {text}", err=True)
