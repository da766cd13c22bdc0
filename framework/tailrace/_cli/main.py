"""The `tailrace` command. Each subcommand imports its dependencies lazily, to keep `--help` fast."""

import io
import sys
import warnings
from typing import Any

import click

from tailrace._cli import components, data, results, revisit, studies, upkeep
from tailrace._cli.options import warn
from tailrace._errors import StudyError
from tailrace_store.errors import StoreError

_WRONG_INPUT = 2
_INTERRUPTED = 130


class _Commands(click.Group):
    """Turns user errors, warnings and Ctrl-C into one-line messages and exit statuses."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                # A console in a legacy code page cannot show every character of a table.
                stream.reconfigure(errors="replace")
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: warn(str(message))
                return super().invoke(ctx)
        except (StudyError, StoreError) as error:
            for line in str(error).splitlines():
                click.echo(f"error: {line}", err=True)
            ctx.exit(_WRONG_INPUT)
        except KeyboardInterrupt:
            kept = " Runs that had finished are stored, and will be reused." if ctx.invoked_subcommand == "run" else ""
            click.echo(f"Interrupted.{kept}", err=True)
            ctx.exit(_INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tailrace")
def main() -> None:
    """Run scenario studies of the trade-off between cost and risk in energy systems.

    Start with: tailrace run thermal-demo

    Exit status: 0 on success; 1 if a run or search failed, or a run was infeasible; 2 if the study, data or command is
    invalid.
    """


for command in (
    *studies.COMMANDS,
    *results.COMMANDS,
    *revisit.COMMANDS,
    *upkeep.COMMANDS,
    *data.COMMANDS,
    *components.COMMANDS,
):
    main.add_command(command)
