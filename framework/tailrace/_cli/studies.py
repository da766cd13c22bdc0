"""The commands that take a study file."""

import shlex
import sys
from pathlib import Path
from typing import Any

import click

from tailrace._cli.options import Command, cases_option, deliver, json_option, store_option, warn

_RUN_FAILED = 1


def _study_options(command: Command) -> Command:
    for option in (
        cases_option,
        click.option(
            "--set",
            "overrides",
            metavar="KEY=VALUE",
            multiple=True,
            help="Override a setting in every case, as in system.units=14, or in one, as in cases.NAME.seed=2. May be "
            "repeated.",
        ),
        click.option(
            "--data",
            metavar="DIR",
            help="Where to look for data that is not beside the study. [default: $TAILRACE_DATA]",
        ),
        click.argument("study"),
    ):
        command = option(command)
    return command


@click.command()
@_study_options
@store_option
@click.option(
    "--jobs", metavar="N", type=click.IntRange(min=1), default=1, help="Run in parallel on N local processes."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is at ADDRESS.")
@click.option(
    "--dry-run", is_flag=True, help="Count the runs that are needed and those already stored, without solving."
)
@json_option
def run(
    study: str,
    overrides: tuple[str, ...],
    jobs: int,
    scheduler: str | None,
    dry_run: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Run a study and compare its cases.

    STUDY is a TOML file, or the name of a shipped study. A stored run with the same settings, data and code is reused.
    """
    from tailrace._runner import run as runner
    from tailrace._study.layers import parse_override
    from tailrace_store.codec import to_json

    options["overrides"] = dict(map(parse_override, overrides))
    if dry_run:
        workload = runner.dry_run(study, **options)
        click.echo(to_json(vars(workload), indent=2) if as_json else workload)
        return
    result = runner.run(study, jobs=jobs, scheduler=scheduler, **options)
    click.echo(to_json(result.as_dict(), indent=2) if as_json else result)
    if {*(each.status for each in result.runs), *(search.status for search in result.searches.values())} != {"done"}:
        sys.exit(_RUN_FAILED)


@click.command()
@_study_options
@store_option
def validate(study: str, data: str | None, overrides: tuple[str, ...], cases: tuple[str, ...], store: Path) -> None:
    """Check a study and its data, without solving it."""
    from tailrace._runner.run import validate as validate_study
    from tailrace._study.layers import parse_override

    names = validate_study(study, store=store, data=data, overrides=dict(map(parse_override, overrides)), cases=cases)
    click.echo(f"{study} is valid. Cases: {', '.join(names)}")


@click.command("export-model")
@_study_options
@store_option
@click.option("--output", "-o", metavar="FILE", type=Path, help="Write to FILE, gzipped if its name ends in .gz.")
def export_model(study: str, overrides: tuple[str, ...], output: Path | None, **options: Any) -> None:
    """Export a case's staged LP as StochOptFormat.

    Other tools, such as SDDP.jl, can read the file. It does not include the risk measure. If the study has several
    cases, choose one with --case.
    """
    import gzip
    import json

    from tailrace._errors import StudyError
    from tailrace._model.risk import RiskMeasure
    from tailrace._query.files import write_file
    from tailrace._runner.run import problem_of
    from tailrace._staged.export import as_stochoptformat
    from tailrace._staged.problem import StagedLp
    from tailrace._study.layers import parse_override

    if output and not output.name.endswith((".json", ".json.gz")):
        raise click.UsageError(f"{output}: end its name with .sof.json, or .sof.json.gz.")
    problem, risk = problem_of(study, overrides=dict(map(parse_override, overrides)), **options)
    if not isinstance(problem, StagedLp):
        raise StudyError(f"StochOptFormat holds a staged LP, and this system is a {problem.label}.")
    text = json.dumps(as_stochoptformat(problem), allow_nan=False) + "\n"
    if not (isinstance(risk, RiskMeasure) and risk.is_neutral):
        warn(f"StochOptFormat cannot hold a risk measure, so set this one in the other tool: {risk}")
    if output and output.suffix == ".gz":
        write_file(output, gzip.compress(text.encode(), mtime=0))
    else:
        deliver(text, output, "json")


@click.command()
@click.argument("name", required=False)
@click.option("--output", "-o", metavar="FILE", type=Path, help="The file to copy the study to. [default: NAME.toml]")
def studies(name: str | None, output: Path | None) -> None:
    """List the shipped studies, or copy one to edit."""
    from tailrace._errors import StudyError, suggest
    from tailrace._query.files import write_file
    from tailrace._report.text import Grid, as_text
    from tailrace._study.document import read_document, shipped_studies

    shipped = shipped_studies()
    if name is None:
        if output:
            raise click.UsageError("name the study to copy.")
        rows = [
            [each, read_document(path).content["description"].partition(". ")[0].rstrip(".")]
            for each, path in shipped.items()
        ]
        click.echo(
            as_text(
                [
                    Grid("", ["study", "description"], rows),
                    "Their data is synthetic. To edit one: tailrace studies NAME",
                ]
            )
        )
        return
    if name not in shipped:
        raise StudyError(f"there is no shipped study {name!r}. {suggest(name, shipped)}")
    output = output or Path(f"{name}.toml")
    # A shipped study's data files are in a folder with the same name as the study.
    data, data_copy = shipped[name].with_suffix(""), output.with_name(name)
    if output.exists():
        raise StudyError(f"{output} is there already. Name another file with --output.")
    if data.is_dir() and data_copy.exists():
        raise StudyError(f"{data_copy} is there already. Name another folder with --output.")
    for file in data.glob("*"):
        write_file(data_copy / file.name, file.read_bytes())
    deliver(shipped[name].read_text("utf-8"), output)
    click.echo(f"Edit it, and then: tailrace run {shlex.quote(str(output))}")


COMMANDS = (run, validate, export_model, studies)
