"""The commands that go back to a stored run's model: for today's decision, or to write its dispatch back."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from tailrace._cli.options import deliver_table, plugins_option, store_option, table_format, table_options, warn


@click.command()
@click.argument("run_id", metavar="RUN")
@click.option(
    "--date", metavar="DATE", help="Such as 2030-01-31 or 2030-01-31T14:00+01:00. With no zone, in standard time."
)
@click.option("--stage", metavar="N", help="In place of a date: the stage or period, from 1, or a node's name.")
@click.option("--state", metavar="NAME=VALUE", multiple=True, help="An incoming state, such as storage=1200.")
@click.option("--input", "inputs", metavar="NAME=VALUE", multiple=True, help="This step's value of an input.")
@click.option("--data", metavar="DIR", help="Where to look for the run's data, if it has moved.")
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
    """Say what a stored run's policy does now, and what its storage is worth.

    RUN is the start of its id, or STUDY/CASE. Nothing is solved again. Give each state and input in the model's unit,
    or with one, as in 'storage=1.2 TWh'. A lone one needs no name. If any is lacking, the error lists them.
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
@click.option("--output", "-o", metavar="FILE", type=Path, required=True, help="A new file, such as dispatch.nc.")
@click.option(
    "--episode", metavar="N", type=click.IntRange(min=1), help="Which weather year, if several were replayed."
)
@click.option("--data", metavar="DIR", help="Where to look for the run's data, if it has moved.")
@plugins_option
@store_option
def write_back(run_id: str, output: Path, store: Path, **options: Any) -> None:
    """Write a run's dispatch into a copy of its network.

    RUN is the start of its id, or STUDY/CASE. The dispatch is that of its backtest.
    """
    from tailrace._query.store import Store

    click.echo(Store(store).write_back(run_id, output, **options).absolute())


def _by_name(option: str, given: tuple[str, ...]) -> dict[str, str] | str | None:
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    amounts: dict[str, str] = {}
    for text in given:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or name in amounts:
            raise click.UsageError(f"{option} {text}: write each once, as NAME=VALUE.")
        amounts[name] = value
    return amounts or None


COMMANDS = (decide, write_back)
