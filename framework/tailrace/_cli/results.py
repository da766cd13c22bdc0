"""The commands that read a store."""

from pathlib import Path
from typing import Any

import click

from tailrace._cli.options import (
    cases_option,
    deliver,
    deliver_table,
    json_option,
    plugins_option,
    store_option,
    table_format,
    table_options,
    warn,
)

_ROWS_ON_SCREEN = 1000
_PICTURE_KINDS = ("png", "svg", "pdf")


@click.command()
@click.option("--study", metavar="NAME", help="Only this study's runs.")
@click.option("--case", metavar="NAME", help="Only this case's runs.")
@click.option("--status", type=click.Choice(["done", "infeasible", "failed"]))
@click.option("--tag", metavar="TAG", help="Only runs with this tag.")
@click.option("--training", is_flag=True, help="Also the runs that only trained a search.")
@click.option("--since", metavar="DATE", help="Finished on or after this date or time.")
@click.option("--until", metavar="DATE", help="Finished on or before it.")
@click.option(
    "--setting", "settings", metavar="TEST", multiple=True, help="Such as 'objective.lambda>=0.5', or only a key."
)
@click.option(
    "--metric", "metrics", metavar="TEST", multiple=True, help="Such as 'backtest.cost<14000', or only a name."
)
@click.option(
    "--limit",
    metavar="N",
    type=click.IntRange(min=0, max=2**62),
    help=f"Only the newest N, or 0 for all. [default: {_ROWS_ON_SCREEN:,} of text on the screen, and else all]",
)
@table_options
def runs(store: Path, limit: int | None, kind: str | None, output: Path | None, **filters: Any) -> None:
    """List the stored runs, oldest first.

    A run must pass every filter. Each --setting and --metric also adds a column.
    """
    from tailrace._query.archive import Archive
    from tailrace._report.runs import run_list

    kind = table_format(kind, output)
    is_capped = limit is None and kind == "text" and output is None
    archive = Archive(store)
    table = archive.runs(**filters, limit=_ROWS_ON_SCREEN if is_capped else limit)
    grid = None if kind in ("csv", "json", "xlsx") else run_list(table)
    deliver_table(table, kind, output, grid=grid, json_columns=["parameters"])
    if is_capped and len(table.columns["id"]) == _ROWS_ON_SCREEN:
        click.echo(f"note: these are the newest {_ROWS_ON_SCREEN:,}. For all, use --limit 0.", err=True)
    if not filters["training"] and archive.has_training(filters["study"]):
        click.echo("note: runs that only trained a search are left out. For those too, use --training.", err=True)


@click.command()
@click.argument("run_id", metavar="RUN")
@store_option
@json_option
def show(run_id: str, store: Path, as_json: bool) -> None:
    """Show a run's results, settings and provenance.

    RUN is its id, enough of the start of that, or STUDY/CASE.
    """
    from dataclasses import asdict

    from tailrace._query.archive import Archive
    from tailrace._report.runs import run_details
    from tailrace._report.text import as_text
    from tailrace_store.codec import to_json

    archive = Archive(store)
    reader, found = archive.reader, archive.run(run_id)
    tags = reader.tags().get(found.id, [])
    click.echo(
        to_json(asdict(found) | {"metrics": found.metrics, "tags": tags}, indent=2)
        if as_json
        else as_text(run_details(found, reader.array_names(found.id), tags))
    )


@click.command()
@click.argument("targets", metavar="[TARGET]...", nargs=-1)
@click.option("--baseline", metavar="TARGET", help="The case or run to compare with. [default: the first]")
@click.option(
    "--metric", "metrics", metavar="NAME", multiple=True, help="May be repeated. [default: the headline ones]"
)
@click.option(
    "--confidence", type=click.FloatRange(0, 1, min_open=True, max_open=True), default=0.95, show_default=True
)
@table_options
def compare(
    targets: tuple[str, ...],
    baseline: str | None,
    metrics: tuple[str, ...],
    confidence: float,
    store: Path,
    kind: str | None,
    output: Path | None,
) -> None:
    """Compare cases or runs, with paired intervals.

    A TARGET is a study, STUDY/CASE, or a run's id. By default, it is the study that was run last.
    """
    from tailrace._query.archive import Archive
    from tailrace._report.differences import against_baseline, for_reading
    from tailrace._report.periods import Periods

    kind = table_format(kind, output)
    cases, baseline = Archive(store).targets(targets, baseline, warn)
    periods = Periods(run for trial in cases.values() for run in trial.runs)
    worded = against_baseline({case: periods.trial(own) for case, own in cases.items()}, baseline, metrics, confidence)
    table = worded if kind == "xlsx" else against_baseline(cases, baseline, metrics, confidence)
    deliver_table(table, kind, output, grid=for_reading(worded, confidence))


@click.command()
@click.argument("first")
@click.argument("second")
@table_options
def diff(first: str, second: str, store: Path, kind: str | None, output: Path | None) -> None:
    """Show what differs between two runs.

    FIRST and SECOND are their ids, or STUDY/CASE. Settings, data, versions and results are compared.
    """
    from tailrace._query.archive import Archive
    from tailrace._report.differences import between, diff_for_reading

    kind, archive = table_format(kind, output), Archive(store)
    table = between(archive.run(first), archive.run(second))
    deliver_table(table, kind, output, grid=diff_for_reading(table))


@click.command()
@click.argument("sql")
@table_options
def query(sql: str, store: Path, kind: str | None, output: Path | None) -> None:
    """Run one statement of SQL, which may only read.

    The views are runs, metrics, settings, provenance, notes, cells, searches, trials and tags.
    """
    from tailrace_store.reader import Reader

    kind = table_format(kind, output)
    deliver_table(Reader(store).query(sql), kind, output)


@click.command()
@click.argument("run_id", metavar="RUN")
@click.argument("part", default="metrics")
@table_options
def export(run_id: str, part: str, store: Path, kind: str | None, output: Path | None) -> None:
    """Export a run's tables, policy or study file. RUN is the start of its id, or STUDY/CASE.

    \b
    PART is one of:
      metrics, settings, notes   a table of those (the default is metrics)
      policy                     its actions, or its cuts, as a table
      study                      a study file that makes the run again
      arrays                     all its arrays, as a NumPy .npz file
      the name of one of its tables or arrays, which `tailrace show` lists
    """
    from tailrace._query.archive import Archive
    from tailrace._query.files import write_file
    from tailrace._report.export import study_file, table_of
    from tailrace_store.codec import encode_arrays

    is_workbook = output is not None and output.suffix.lower() == ".xlsx"
    if (part in ("study", "arrays") and (kind or is_workbook)) or (
        part == "arrays" and (output is None or output.suffix != ".npz")
    ):
        raise click.UsageError("a study is TOML, and arrays need --output FILE.npz. Neither is a table.")
    archive = Archive(store)
    reader, found = archive.reader, archive.run(run_id)
    if part == "arrays" and output:
        write_file(output, encode_arrays(reader.arrays(found.id)))
    elif part == "study":
        if output and output.is_file() and output.stat().st_size and not output.read_bytes().startswith(b"# The run "):
            raise click.UsageError(
                f"{output} exists and was not exported, so it may be a study of your own. Name another file."
            )
        deliver(study_file(found), output, "toml")
        for name, content in archive.held_files(found).items() if output else ():
            write_file(Path(output or "").with_name(name), content)
    else:
        kind = table_format(kind, output)
        deliver_table(table_of(found, part, lambda: reader.arrays(found.id)), kind, output)


@click.command()
@click.argument("study", metavar="STUDY_NAME")
@click.argument("name", metavar="[FIGURE]", required=False)
@click.option(
    "--output",
    "-o",
    metavar="PATH",
    type=Path,
    default="figures",
    show_default=True,
    help="A folder, or a file that ends in .png, .svg or .pdf.",
)
@click.option("--format", "kind", type=click.Choice(_PICTURE_KINDS), help="[default: png]")
@click.option("--set", "settings", metavar="KEY=VALUE", multiple=True, help="A setting of the figure. May be repeated.")
@cases_option
@plugins_option
@store_option
def figure(
    study: str,
    name: str | None,
    output: Path,
    kind: str | None,
    settings: tuple[str, ...],
    cases: tuple[str, ...],
    plugins: tuple[Path, ...],
    store: Path,
) -> None:
    """Draw a study's figures, and print their paths.

    `tailrace plugins` lists the figures. With none named, all that apply are drawn.
    """
    from tailrace._query.archive import Archive
    from tailrace._query.files import write_file
    from tailrace._query.pictures import Studio
    from tailrace._report.drawing import encoded
    from tailrace._study.layers import parse_override

    ending = output.suffix.lower().removeprefix(".")
    is_file = bool(ending) and not output.is_dir()
    if is_file and (ending not in _PICTURE_KINDS or kind not in (None, ending)):
        raise click.UsageError(f"{output}: a figure's name ends in .{kind or 'png, .svg or .pdf'}.")
    kind = ending if is_file else kind or "png"
    charts = Studio(Archive(store), study, cases, plugins).chosen_charts(
        name, dict(map(parse_override, settings)), warn
    )
    for key, chart in charts.items():
        path = (
            output / f"{key}.{kind}"
            if not is_file
            else output
            if len(charts) == 1
            else output.with_stem(f"{output.stem}-{key}")
        )
        write_file(path, encoded(chart.figure, kind))
        click.echo(path)


@click.command()
@click.argument("study", metavar="[STUDY_NAME]", required=False)
@click.option("--output", "-o", metavar="FILE", type=Path, default="report.html", show_default=True)
@cases_option
@plugins_option
@store_option
def report(study: str | None, output: Path, cases: tuple[str, ...], plugins: tuple[Path, ...], store: Path) -> None:
    """Write a study's report, and print its path.

    It is one HTML file that works offline, or a workbook of its tables if FILE ends in .xlsx.
    By default, it is of the study that was run last.
    """
    from tailrace._query.archive import Archive
    from tailrace._query.pictures import Studio

    Studio(Archive(store), study, cases, plugins).write_report(output, warn)
    click.echo(output.absolute())


COMMANDS = (runs, show, compare, diff, query, export, figure, report)
