"""Installed components: the list of them, and one with its settings."""

import inspect
from collections.abc import Iterator, Sequence

from pydantic.fields import FieldInfo

from tailrace._host.hooks import CONTRACTS
from tailrace._host.registry import Offer
from tailrace._report.text import Grid
from tailrace_store.codec import to_json


def component_list(offers: Sequence[Offer]) -> Grid:
    kinds = [contract.kind for contract in CONTRACTS]
    ordered = sorted(offers, key=lambda offer: (kinds.index(offer.component.kind), offer.component.name))
    rows = [
        [offer.component.kind, offer.component.name, offer.package, _help(offer).partition("\n")[0]]
        for offer in ordered
    ]
    return Grid("", ["kind", "name", "package", "what it does"], rows)


def component_details(offer: Offer) -> Iterator[Grid | str]:
    component = offer.component
    yield f"{component.name}: {component.kind}, from {offer.package} {offer.version}".strip()
    yield _help(offer)
    if component.model_fields:
        rows = [
            [field.alias or name, _default(field), _unit(field), field.description or ""]
            for name, field in component.model_fields.items()
        ]
        yield Grid("", ["setting", "default", "unit", "meaning"], rows)


def _help(offer: Offer) -> str:
    return inspect.cleandoc(offer.component.__doc__ or "")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True, validated_data={})
    try:
        return "" if default is None else to_json(default)
    except TypeError:
        return str(default)


def _unit(field: FieldInfo) -> str:
    return str(field.json_schema_extra.get("unit", "")) if isinstance(field.json_schema_extra, dict) else ""
