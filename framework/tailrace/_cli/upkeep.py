"""The commands that keep a store: tagging, deleting, backing up and merging."""

from pathlib import Path

import click

from tailrace._cli.options import store_option


@click.command()
@click.argument("run_id", metavar="RUN")
@click.argument("name", metavar="TAG")
@click.option("--remove", is_flag=True, help="Take the tag off.")
@store_option
def tag(run_id: str, name: str, remove: bool, store: Path) -> None:
    """Label a run, for `tailrace runs --tag`.

    RUN is the start of its id, or STUDY/CASE.
    """
    from tailrace._query.archive import Archive
    from tailrace_store.tags import set_tag

    run = Archive(store).run(run_id)
    set_tag(store, run.id, name, remove=remove)
    click.echo(f"The run {run.id} {'no longer has' if remove else 'has'} the tag {name!r}.")


@click.command()
@click.argument("targets", metavar="RUN...", nargs=-1, required=True)
@click.option("--yes", "-y", is_flag=True, help="Do not ask.")
@store_option
def delete(targets: tuple[str, ...], yes: bool, store: Path) -> None:
    """Delete runs for good, after showing them and asking.

    A RUN is the start of an id. A study, or STUDY/CASE, stands for all its runs and searches, but for the runs that
    another case shares. A run that another run or a search builds on goes only together with that.
    """
    from tailrace._query.archive import Archive
    from tailrace._report.runs import run_list
    from tailrace._report.text import as_text
    from tailrace_store import deletion

    archive = Archive(store)
    doomed = archive.doomed(targets)
    planned = archive.reader.plan_deletion(doomed)
    click.echo(as_text([run_list(planned.listing)]))
    going = _counted({"runs": len(planned.runs), "searches": len(planned.searches)})
    if not yes:
        click.confirm(f"Delete {going} from {store}? This cannot be undone", abort=True, err=True)
    before = store.stat().st_size
    deletion.delete(store, doomed, planned)
    click.echo(f"Deleted {going}, which freed {max(before - store.stat().st_size, 0) / 1e6:,.2f} MB.")


@click.command()
@click.argument("file", type=Path)
@store_option
def backup(file: Path, store: Path) -> None:
    """Copy the store to a new FILE, even while it is in use.

    A plain copy of the .db file can lack the runs that are still in its log.
    """
    from tailrace_store.reader import Reader

    Reader(store).back_up(file)
    click.echo(file.absolute())


@click.command()
@click.argument("other", type=Path)
@store_option
def merge(other: Path, store: Path) -> None:
    """Add the runs, searches and tags of the store OTHER, which is left as it is."""
    from tailrace_store import merging

    click.echo(f"Added {_counted(merging.merge(store, other))} to {store}.")


def _counted(counts: dict[str, int]) -> str:
    singular = {"runs": "run", "searches": "search", "tags": "tag"}
    shown = (f"{n:,} {singular[name] if n == 1 else name}" for name, n in counts.items() if n or name == "runs")
    return " and ".join(shown)


COMMANDS = (tag, delete, backup, merge)
