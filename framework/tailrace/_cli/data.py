"""The commands for data files."""

import os
from pathlib import Path

import click

from tailrace._cli.options import json_option, plugins_option
from tailrace._errors import StudyError, suggest


@click.group()
def data() -> None:
    """Inspect data files, and download public data sets."""


@data.command()
@click.argument("file")
@click.option(
    "--column", metavar="NAME", help="The column of values, by heading or by number from 1. [default: guessed]"
)
@click.option(
    "--timezone", metavar="ZONE", help="The time zone of timestamps that have no UTC offset, such as Europe/Oslo."
)
@click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    help="Another reader setting, such as sheet, decimal or time_format. May be repeated.",
)
@plugins_option
@json_option
def inspect(
    file: str,
    column: str | None,
    timezone: str | None,
    settings: tuple[str, ...],
    plugins: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Show how a time series file is parsed, and flag suspect values.

    The output ends with the lines to paste into a study to read the file.
    """
    from tailrace._host.registry import Registry
    from tailrace._report.text import as_text
    from tailrace._sources.inspect import describe, inspect_file
    from tailrace._study.layers import parse_override
    from tailrace_store.codec import to_json

    options = {key: value for key, value in (("column", column), ("timezone", timezone)) if value is not None}
    folders = [Path(), *map(Path, filter(None, [os.environ.get("TAILRACE_DATA")]))]
    inspection = inspect_file(file, options | dict(map(parse_override, settings)), folders, Registry(plugins))
    click.echo(to_json(inspection, indent=2) if as_json else as_text(describe(inspection)))


@data.command()
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option(
    "--data",
    "folder",
    metavar="DIR",
    type=Path,
    envvar="TAILRACE_DATA",
    default="data",
    help="The folder to download into. [default: $TAILRACE_DATA, or else data]",
)
@click.option(
    "--mirror", metavar="URL", help="Download from a mirror of GitHub, which serves URL/OWNER/REPOSITORY/COMMIT/PATH."
)
@click.option("--replace", is_flag=True, help="Overwrite local files that differ from the published ones.")
def fetch(names: tuple[str, ...], folder: Path, mirror: str | None, replace: bool) -> None:
    """Download the public data sets that the real-data studies use.

    NAME is a data set, or `all`. Without a NAME, list the data sets with their sizes and licences.
    """
    from tailrace._data.catalogue import catalogue
    from tailrace._report.text import Grid, as_text
    from tailrace._sources import fetch as fetching

    datasets = catalogue()
    if not names:
        rows = [
            [
                name,
                f"{sum(file.bytes for file in each.files.values()) / 1e6:.2f}",
                each.description,
                each.credit,
                each.licence,
            ]
            for name, each in datasets.items()
        ]
        click.echo(as_text([Grid("", ["name", "MB", "description", "credit", "licence"], rows, numeric=[1])]))
        return
    for name in names:
        if name not in (*datasets, "all"):
            raise StudyError(f"there is no data set {name!r}. {suggest(name, [*datasets, 'all'])}")
    if mirror and not mirror.startswith(("http://", "https://")):
        raise StudyError(f"--mirror {mirror}: this should begin with https:// or http://")
    for name in datasets if "all" in names else dict.fromkeys(names):
        dataset = datasets[name]
        click.echo(f"{name}: {dataset.description}.")
        click.echo(
            f"Credit: {dataset.credit}. From {dataset.repository} on GitHub, whose licence is {dataset.licence}."
        )
        try:
            fetching.fetch(dataset, folder, mirror=mirror or fetching.GITHUB, replace=replace)
        except fetching.DownloadError as error:
            click.echo(f"error: {error}", err=True)
            raise SystemExit(1) from None
    click.echo(f"The data is in {folder}. Run a study with: --data {folder}")


COMMANDS = (data,)
