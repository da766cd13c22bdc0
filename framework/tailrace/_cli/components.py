"""The commands for plugins."""

import click

from tailrace._cli.options import warn
from tailrace._errors import StudyError, suggest


@click.command()
@click.argument("name", required=False)
def plugins(name: str | None) -> None:
    """List the installed components, or show the settings of one."""
    from tailrace._host.registry import Registry
    from tailrace._report.components import component_details, component_list
    from tailrace._report.text import as_text

    registry = Registry()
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


COMMANDS = (plugins,)
