"""The commands that list components, scaffold a plugin and print the study schema."""

from pathlib import Path

import click

from tailrace._cli.options import deliver, plugins_option, warn
from tailrace._errors import StudyError, suggest


@click.command()
@click.argument("name", required=False)
@plugins_option
def plugins(name: str | None, plugins: tuple[Path, ...]) -> None:
    """List the installed components, or describe one.

    With NAME, show that component's help and its settings, with their defaults, units and limits.
    """
    from tailrace._host.registry import Registry
    from tailrace._report.components import component_details, component_list
    from tailrace._report.text import as_text

    registry = Registry(plugins)
    for warning in registry.broken:
        warn(warning)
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


@click.command()
@click.argument("folder", metavar="DIR", type=Path)
@click.option(
    "--form",
    type=click.Choice(["mdp", "staged"]),
    default="mdp",
    show_default=True,
    help="The example's problem form: a cyclic Markov decision process, or a multistage stochastic LP.",
)
def new_plugin(folder: Path, form: str) -> None:
    """Create a plugin package from a template.

    The package has an example system, a study and tests. DIR must be new or empty, and the system is named after it.
    """
    from tailrace._cli.starter import write_package
    from tailrace._host.contracts import System
    from tailrace._host.registry import Registry

    write_package(folder, form, {system.name for system in Registry().all(System)})
    click.echo(
        f"Wrote {folder}. In it, run:\n\n  pip install --editable '.[test]'\n  pytest\n  tailrace run study.toml"
    )


@click.command()
@click.option("--output", "-o", metavar="FILE", type=Path, help="Write to FILE instead of standard output.")
@plugins_option
def schema(output: Path | None, plugins: tuple[Path, ...]) -> None:
    """Print the JSON Schema of study files.

    An editor can use the schema to complete and check a study. It covers the installed components.
    """
    from tailrace._host.registry import Registry
    from tailrace._study.schema import study_schema
    from tailrace_store.codec import to_json

    deliver(to_json(study_schema(Registry(plugins)), indent=1) + "\n", output, "json")


COMMANDS = (plugins, new_plugin, schema)
