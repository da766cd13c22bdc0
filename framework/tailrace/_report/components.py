"""Installed components: the list of them, and one with its settings."""

import inspect
from collections.abc import Iterator, Sequence
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from tailrace._host.component import models_in
from tailrace._host.hooks import CONTRACTS
from tailrace._host.registry import Offer
from tailrace._report.text import Grid
from tailrace_store.codec import to_json

_LIMITS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}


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
        yield Grid("", ["setting", "default", "unit", "allowed", "meaning"], list(_settings(component, "", set())))


def _settings(model: type[BaseModel], prefix: str, shown: set[type]) -> Iterator[list[str]]:
    """A row for each setting. A nested table's settings get rows too, the first time that its type appears."""
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        yield [key, _default(field), _unit(field), _allowed(field), field.description or ""]
        for inner in models_in(field.annotation):
            if inner not in shown and inner.model_fields:
                shown.add(inner)
                yield from _settings(inner, f"{key}.{'NAME.' if get_origin(field.annotation) is dict else ''}", shown)


def _allowed(field: FieldInfo) -> str:
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [to_json(choice) for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    limits = [
        f"{sign} {getattr(each, name):,}"
        for each in field.metadata
        for name, sign in _LIMITS.items()
        if hasattr(each, name)
    ]
    return ", ".join([*choices, *limits])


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
