"""The commands that rebuild a stored run's model: to query its policy, or to write its dispatch to a network file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from tailrace._cli.options import deliver_table, plugins_option, store_option, table_format, table_options, warn

_data_option = click.option("--data", metavar="DIR", help="Where to look for the run's data, if it has moved.")


@click.command()
@click.argument("run_id", metavar="RUN")
@click.option(
    "--date",
    metavar="DATE",
    help="When the decision is made, such as 2030-01-31 or 2030-01-31T14:00+01:00. A time with no UTC offset is "
    "standard time.",
)
@click.option(
    "--stage", metavar="N", help="Instead of --date: the stage or period, counted from 1, or the name of a node."
)
@click.option(
    "--state",
    metavar="NAME=VALUE",
    multiple=True,
    help="The incoming value of a state variable, such as storage=1200. May be repeated.",
)
@click.option(
    "--input",
    "inputs",
    metavar="NAME=VALUE",
    multiple=True,
    help="The observed value of a random input in this step, such as inflow=950. May be repeated.",
)
@_data_option
@plugins_option
@table_options
def decide(
    run_id: str,
    date: str | None,
    stage: str | None,
    state: tuple[str, ...],
    inputs: tuple[str, ...],
    data: str | None,
    plugins: tuple[Path, ...],
    store: Path,
    kind: str | None,
    output: Path | None,
) -> None:
    """Show a stored policy's decision in a given state.

    The output includes the marginal value of storage, such as a water value. The policy is not trained again. RUN is a
    run id, a unique prefix of one, or STUDY/CASE.

    Give each state and input in the model's unit, or with a unit, as in 'storage=1.2 TWh'. If there is only one state
    or one input, NAME= may be left out. If any is missing, the error lists those that are needed.
    """
    from tailrace._query.archive import Archive
    from tailrace._report.text import Grid
    from tailrace._runner import revisit
    from tailrace_store.records import Table

    kind, run = table_format(kind, output), Archive(store).run(run_id)
    step = int(stage) if stage and stage.isdecimal() else stage
    situation = revisit.situation_of(date, step, _by_name("--state", state), _by_name("--input", inputs))
    decision = revisit.decide(store, run, situation, data, plugins)
    table = decision.table
    rows = [
        row
        for row in zip(*table.columns.values(), strict=True)
        if row[2] or row[0] != "action" or len(decision.action) == 1
    ]
    shown = Grid.of(Table({name: [row[at] for row in rows] for at, name in enumerate(table.columns)}))
    title = f"{run.study}/{run.case}, {decision.when}"
    deliver_table(
        table,
        kind,
        output,
        grid=replace(shown, title=title + ". Other actions are zero" * (len(rows) < len(table.columns["name"]))),
    )
    for note in decision.notes:
        warn(note.text) if note.warning else click.echo(f"note: {note.text}", err=True)


@click.command("write-back")
@click.argument("run_id", metavar="RUN")
@click.option(
    "--output",
    "-o",
    metavar="FILE",
    type=Path,
    required=True,
    help="The file to create, such as dispatch.nc. It must not exist.",
)
@click.option(
    "--episode",
    metavar="N",
    type=click.IntRange(min=1),
    help="The backtest episode (weather year) to write, counted from 1. Required if there are several.",
)
@_data_option
@plugins_option
@store_option
def write_back(run_id: str, output: Path, store: Path, **options: Any) -> None:
    """Write a run's dispatch into a copy of its network file.

    RUN is a run id, a unique prefix of one, or STUDY/CASE. The dispatch comes from the run's backtest.
    """
    from tailrace._query.store import Store

    click.echo(Store(store).write_back(run_id, output, **options).absolute())


def _by_name(option: str, given: tuple[str, ...]) -> dict[str, str] | str | None:
    """Parse a repeated NAME=VALUE option. A single value with no name is returned as it is."""
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    amounts: dict[str, str] = {}
    for text in given:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or name in amounts:
            raise click.UsageError(f"{option} {text}: give each name once, as NAME=VALUE.")
        amounts[name] = value
    return amounts or None


COMMANDS = (decide, write_back)
