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
_IMAGE_FORMATS = ("png", "svg", "pdf")


@click.command()
@click.option("--study", metavar="NAME", help="List only this study's runs.")
@click.option("--case", metavar="NAME", help="List only this case's runs.")
@click.option("--status", type=click.Choice(["done", "infeasible", "failed"]), help="List only runs with this status.")
@click.option("--tag", metavar="TAG", help="List only runs with this tag.")
@click.option("--training", is_flag=True, help="Include training runs, which only steer a search and are not compared.")
@click.option("--since", metavar="DATE", help="List only runs that finished on or after this ISO 8601 date or time.")
@click.option("--until", metavar="DATE", help="List only runs that finished on or before this ISO 8601 date or time.")
@click.option(
    "--setting",
    "settings",
    metavar="TEST",
    multiple=True,
    help="Filter on a setting, as in 'objective.lambda>=0.5'. A key alone selects runs that have it. May be repeated.",
)
@click.option(
    "--metric",
    "metrics",
    metavar="TEST",
    multiple=True,
    help="Filter on a metric, as in 'backtest.cost<14000'. A name alone selects runs that have it. May be repeated.",
)
@click.option(
    "--limit",
    metavar="N",
    type=click.IntRange(min=0, max=2**62),
    help=f"List only the newest N runs, or all if N is 0. [default: {_ROWS_ON_SCREEN:,} when printing text, otherwise "
    "all]",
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
        click.echo("note: the training runs of searches are left out. To include them, use --training.", err=True)


@click.command()
@click.argument("run_id", metavar="RUN")
@store_option
@json_option
def show(run_id: str, store: Path, as_json: bool) -> None:
    """Show a run's results, settings and provenance.

    RUN is a run id, a unique prefix of one, or STUDY/CASE.
    """
    from dataclasses import asdict

    from tailrace._query.archive import Archive
    from tailrace._report.runs import run_details
    from tailrace._report.text import as_text
    from tailrace_store.codec import to_json

    archive = Archive(store)
    reader, run = archive.reader, archive.run(run_id)
    tags = reader.tags().get(run.id, [])
    click.echo(
        to_json(asdict(run) | {"metrics": run.metrics, "tags": tags}, indent=2)
        if as_json
        else as_text(run_details(run, reader.array_names(run.id), tags))
    )


@click.command()
@click.argument("targets", metavar="[TARGET]...", nargs=-1)
@click.option(
    "--baseline", metavar="TARGET", help="The case or run that differences are measured from. [default: the first]"
)
@click.option(
    "--metric",
    "metrics",
    metavar="NAME",
    multiple=True,
    help="A metric to compare. May be repeated. [default: the headline metrics]",
)
@click.option(
    "--confidence",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The confidence level of the intervals.",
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
    """Compare cases or runs, with paired confidence intervals.

    A TARGET is a study, STUDY/CASE, or a run id. The default is the study that was run last.
    """
    from tailrace._query.archive import Archive
    from tailrace._report.differences import against_baseline, for_reading
    from tailrace._report.periods import Periods

    kind = table_format(kind, output)
    cases, baseline = Archive(store).targets(targets, baseline, warn)
    periods = Periods(run for trial in cases.values() for run in trial.runs)
    worded = against_baseline(
        {case: periods.trial(trial) for case, trial in cases.items()}, baseline, metrics, confidence
    )
    table = worded if kind == "xlsx" else against_baseline(cases, baseline, metrics, confidence)
    deliver_table(table, kind, output, grid=for_reading(worded, confidence))


@click.command()
@click.argument("first")
@click.argument("second")
@table_options
def diff(first: str, second: str, store: Path, kind: str | None, output: Path | None) -> None:
    """Show what differs between two runs.

    FIRST and SECOND are each a run id, a unique prefix of one, or STUDY/CASE. Their settings, data, versions and
    results are compared.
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
    """Run one read-only SQL statement on the store.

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
    """Export a run's tables, policy or study file.

    RUN is a run id, a unique prefix of one, or STUDY/CASE.

    \b
    PART is one of:
      metrics, settings, notes   that part of the run, as a table (the default is metrics)
      policy                     the policy's actions, or its cuts, as a table
      study                      a study file that reproduces the run
      arrays                     all the run's arrays, as a NumPy .npz file
      the name of one table or array, as listed by `tailrace show`
    """
    from tailrace._query.archive import Archive
    from tailrace._query.files import write_file
    from tailrace._report.export import study_file, table_of
    from tailrace_store.codec import encode_arrays

    is_workbook = output is not None and output.suffix.lower() == ".xlsx"
    if (part in ("study", "arrays") and (kind or is_workbook)) or (
        part == "arrays" and (output is None or output.suffix != ".npz")
    ):
        raise click.UsageError(
            "'study' is exported as TOML, and 'arrays' needs --output FILE.npz. Neither takes a table format."
        )
    archive = Archive(store)
    reader, run = archive.reader, archive.run(run_id)
    if part == "arrays" and output:
        write_file(output, encode_arrays(reader.arrays(run.id)))
    elif part == "study":
        if output and output.is_file() and output.stat().st_size and not output.read_bytes().startswith(b"# The run "):
            raise click.UsageError(
                f"{output} exists and is not an exported study, so it will not be overwritten. Name another file."
            )
        deliver(study_file(run), output, "toml")
        for name, content in archive.held_files(run).items() if output else ():
            write_file(Path(output or "").with_name(name), content)
    else:
        kind = table_format(kind, output)
        deliver_table(table_of(run, part, lambda: reader.arrays(run.id)), kind, output)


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
    help="The folder to write to, or a file name that ends in .png, .svg or .pdf.",
)
@click.option("--format", "kind", type=click.Choice(_IMAGE_FORMATS), help="The image format. [default: png]")
@click.option(
    "--set", "settings", metavar="KEY=VALUE", multiple=True, help="A setting of the named FIGURE. May be repeated."
)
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

    Without FIGURE, every figure that applies to the study is drawn. `tailrace plugins` lists the figures.
    """
    from tailrace._query.archive import Archive
    from tailrace._query.files import write_file
    from tailrace._query.pictures import Studio
    from tailrace._report.drawing import encoded
    from tailrace._study.layers import parse_override

    extension = output.suffix.lower().removeprefix(".")
    is_file = bool(extension) and not output.is_dir()
    if is_file and (extension not in _IMAGE_FORMATS or kind not in (None, extension)):
        raise click.UsageError(f"{output}: a figure's file name must end in .{kind or 'png, .svg or .pdf'}.")
    kind = extension if is_file else kind or "png"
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
@click.option(
    "--output", "-o", metavar="FILE", type=Path, default="report.html", show_default=True, help="The file to write."
)
@cases_option
@plugins_option
@store_option
def report(study: str | None, output: Path, cases: tuple[str, ...], plugins: tuple[Path, ...], store: Path) -> None:
    """Write a study's report, and print its path.

    The report is one self-contained HTML file, or an Excel workbook of its tables if FILE ends in .xlsx. STUDY_NAME
    defaults to the study that was run last.
    """
    from tailrace._query.archive import Archive
    from tailrace._query.pictures import Studio

    Studio(Archive(store), study, cases, plugins).write_report(output, warn)
    click.echo(output.absolute())


COMMANDS = (runs, show, compare, diff, query, export, figure, report)
