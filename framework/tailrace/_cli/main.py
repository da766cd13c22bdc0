"""The `tailrace` command. Each command imports what it needs as it runs, so that `--help` is quick."""

import io
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import click

from tailrace._errors import StudyError, suggest
from tailrace_store.errors import StoreError

_Command = TypeVar("_Command", bound=Callable[..., None])

_RUN_FAILED = 1
_WRONG_INPUT = 2
_INTERRUPTED = 130


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                # A console in a legacy code page cannot show every character of a table.
                stream.reconfigure(errors="replace")
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: click.echo(f"warning: {message}", err=True)
                return super().invoke(ctx)
        except (StudyError, StoreError) as error:
            for line in str(error).splitlines():
                click.echo(f"error: {line}", err=True)
            ctx.exit(_WRONG_INPUT)
        except KeyboardInterrupt:
            click.echo("Interrupted. Runs that had finished are stored, and will be reused.", err=True)
            ctx.exit(_INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tailrace")
def main() -> None:
    """What does it cost to be safer, and how much safer do you get?

    Start with: tailrace run thermal-demo

    Exit status: 0 all done; 1 a run failed or was infeasible; 2 the study, data or command is wrong.
    """


_store_option = click.option(
    "--store", metavar="FILE", default="tailrace.db", show_default=True, help="The SQLite file of results."
)
_json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def _study_options(command: _Command) -> _Command:
    for option in (
        click.option("--case", "cases", metavar="NAME", multiple=True, help="Only this case. May be repeated."),
        click.option(
            "--set",
            "overrides",
            metavar="KEY=VALUE",
            multiple=True,
            help="Override a dotted key in every case. May be repeated.",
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


@main.command()
@_study_options
@_store_option
@click.option("--jobs", metavar="N", type=click.IntRange(min=1), default=1, help="Share the runs among N processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Send the runs to the Dask cluster with this scheduler.")
@click.option("--dry-run", is_flag=True, help="Only count the runs, and those that are already stored.")
@_json_option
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

    STUDY is a TOML file, or the name of a shipped study. Runs that the store already has are reused.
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
    if {*(done.status for done in result.runs), *(search.status for search in result.searches.values())} != {"done"}:
        sys.exit(_RUN_FAILED)


@main.command()
@_study_options
@_store_option
def validate(study: str, data: str | None, overrides: tuple[str, ...], cases: tuple[str, ...], store: str) -> None:
    """Check a study and its data, without solving it."""
    from tailrace._runner.run import validate as validate_study
    from tailrace._study.layers import parse_override

    names = validate_study(study, store=store, data=data, overrides=dict(map(parse_override, overrides)), cases=cases)
    click.echo(f"{study} is valid. Cases: {', '.join(names)}")


@main.command()
@click.option("--study", metavar="NAME", help="Only this study's runs.")
@_store_option
@_json_option
def runs(study: str | None, store: str, as_json: bool) -> None:
    """List the stored runs, oldest first."""
    from dataclasses import asdict

    from tailrace._report.runs import run_list
    from tailrace._report.text import as_text
    from tailrace_store.codec import to_json
    from tailrace_store.reader import Store

    opened = Store(store)
    found = opened.runs(study=study)
    if study is not None and not found:
        raise StoreError(
            f"{store}: there is no study {study!r}. {suggest(study, {run.study for run in opened.runs()})}"
        )
    click.echo(to_json([asdict(run) for run in found], indent=2) if as_json else as_text([run_list(found)]))


@main.command()
@click.argument("run_id", metavar="RUN")
@_store_option
@_json_option
def show(run_id: str, store: str, as_json: bool) -> None:
    """Show a run's results, settings and provenance.

    RUN is its id, or enough of the start of it.
    """
    from dataclasses import asdict

    from tailrace._report.runs import run_details
    from tailrace._report.text import as_text
    from tailrace_store.codec import to_json
    from tailrace_store.reader import Store

    found = Store(store).run(run_id)
    click.echo(
        to_json(asdict(found) | {"metrics": found.metrics}, indent=2) if as_json else as_text(run_details(found))
    )


@main.command()
@click.argument("name", required=False)
def plugins(name: str | None) -> None:
    """List the installed components, or show the settings of one."""
    from tailrace._host.registry import Registry
    from tailrace._report.components import component_details, component_list
    from tailrace._report.text import as_text

    registry = Registry()
    for warning in registry.broken:
        click.echo(f"warning: {warning}", err=True)
    offers = [offer for offer in registry.offers if name in (None, offer.component.name)]
    if name is None:
        click.echo(as_text([component_list(offers)]))
    elif offers:
        click.echo(as_text(part for offer in offers for part in component_details(offer)))
    else:
        raise StudyError(
            f"there is no component {name!r}. {suggest(name, (offer.component.name for offer in registry.offers))}"
        )
    for offer in offers:
        registry.refuse_clash(offer.component.kind, offer.component.name)
