"""The command that asks a stored policy what to do now."""

from dataclasses import replace
from pathlib import Path

import click

from tailrace._cli.options import deliver_table, plugins_option, table_format, table_options, warn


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
    from tailrace._runner import decide as asking
    from tailrace_store.records import Table

    kind, run = table_format(kind, output), Archive(store).run(run_id)
    step = int(stage) if stage and stage.isdecimal() else stage
    situation = asking.situation_of(date, step, _by_name("--state", state), _by_name("--input", inputs))
    decision = asking.decide(store, run, situation, data, plugins)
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
