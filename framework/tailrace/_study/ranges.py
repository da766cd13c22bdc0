"""The valid range of a numeric setting, which bounds a search."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

from pydantic import BaseModel, TypeAdapter

from tailrace._host.component import Component
from tailrace._host.searching import Range
from tailrace._study.case import Case


def range_of(case: Case, parts: Sequence[str]) -> Range:
    """The range of the setting at the dotted key `parts`, or of its entries. It is unbounded if unknown."""
    owner: Any = getattr(case, parts[0], None)
    annotation: Any = None
    for part in parts[1:]:
        if isinstance(owner, BaseModel):
            names = {field.alias or name: name for name, field in type(owner).model_fields.items()}
            if part not in names:
                return Range()
            field = type(owner).model_fields[names[part]]
            annotation = Annotated[field.annotation, *field.metadata, None]
            owner = getattr(owner, names[part])
        elif isinstance(owner, list):
            named = (each for each in owner if isinstance(each, Component) and each.name == part)
            owner = owner[int(part)] if part.isdecimal() else next(named, None)
        else:
            owner = owner.get(part) if isinstance(owner, dict) else None
    numbers = list(_numbers(TypeAdapter(annotation).json_schema())) if annotation else []
    if not numbers:
        return Range()
    return Range(
        min(_limit(each, "minimum", -math.inf) for each in numbers),
        max(_limit(each, "maximum", math.inf) for each in numbers),
        all(each["type"] == "integer" for each in numbers),
    )


def _limit(schema: dict[str, Any], side: str, unlimited: float) -> float:
    excluded = schema.get(f"exclusive{side.title()}")
    return float(schema.get(side, unlimited) if excluded is None else math.nextafter(excluded, -unlimited))


def _numbers(schema: Any) -> Iterator[dict[str, Any]]:
    """The numeric schemas within a setting's schema: itself, the members of a union, or a container's entries."""
    if not isinstance(schema, dict):
        return
    if schema.get("type") in ("number", "integer"):
        yield schema
    for inner in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        yield from _numbers(inner)
