"""The commands that maintain a store: tag, delete, backup and merge."""

from pathlib import Path

import click

from tailrace._cli.options import store_option


@click.command()
@click.argument("run_id", metavar="RUN")
@click.argument("name", metavar="TAG")
@click.option("--remove", is_flag=True, help="Remove the tag instead of adding it.")
@store_option
def tag(run_id: str, name: str, remove: bool, store: Path) -> None:
    """Tag a run, so that `tailrace runs --tag` finds it.

    RUN is a run id, a unique prefix of one, or STUDY/CASE.
    """
    from tailrace._query.archive import Archive
    from tailrace_store.tags import set_tag

    run = Archive(store).run(run_id)
    set_tag(store, run.id, name, remove=remove)
    click.echo(f"The run {run.id} {'no longer has' if remove else 'has'} the tag {name!r}.")


@click.command()
@click.argument("targets", metavar="RUN...", nargs=-1, required=True)
@click.option("--yes", "-y", is_flag=True, help="Do not ask for confirmation.")
@store_option
def delete(targets: tuple[str, ...], yes: bool, store: Path) -> None:
    """Permanently delete runs, after listing them for confirmation.

    A RUN is a run id or a unique prefix of one. A study name or STUDY/CASE selects all its runs and searches, except
    runs that another case shares. A run that another run or a search depends on can be deleted only together with it.
    """
    from tailrace._query.archive import Archive
    from tailrace._report.runs import run_list
    from tailrace._report.text import as_text
    from tailrace_store import deletion

    archive = Archive(store)
    selection = archive.doomed(targets)
    planned = archive.reader.plan_deletion(selection)
    click.echo(as_text([run_list(planned.listing)]))
    summary = _counted({"runs": len(planned.runs), "searches": len(planned.searches)})
    if not yes:
        click.confirm(f"Delete {summary} from {store}? This cannot be undone", abort=True, err=True)
    before = store.stat().st_size
    deletion.delete(store, selection, planned)
    click.echo(f"Deleted {summary}, which freed {max(before - store.stat().st_size, 0) / 1e6:,.2f} MB.")


@click.command()
@click.argument("file", type=Path)
@store_option
def backup(file: Path, store: Path) -> None:
    """Copy the store to a new FILE, even while it is in use.

    Copying the .db file by hand can miss runs that are still in SQLite's write-ahead log.
    """
    from tailrace_store.reader import Reader

    Reader(store).back_up(file)
    click.echo(file.absolute())


@click.command()
@click.argument("other", type=Path)
@store_option
def merge(other: Path, store: Path) -> None:
    """Merge another store into this one.

    The runs, searches and tags of the store OTHER are added. OTHER is not changed.
    """
    from tailrace_store import merging

    click.echo(f"Added {_counted(merging.merge(store, other))} to {store}.")


def _counted(counts: dict[str, int]) -> str:
    singular = {"runs": "run", "searches": "search", "tags": "tag"}
    shown = (f"{n:,} {singular[name] if n == 1 else name}" for name, n in counts.items() if n or name == "runs")
    return " and ".join(shown)


COMMANDS = (tag, delete, backup, merge)
