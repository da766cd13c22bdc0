"""Validating one table of a study, and rewording pydantic's errors in terms of the study file."""

from typing import Any, TypeVar, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tailrace._data.files import Finder
from tailrace._errors import suggest
from tailrace._host.component import models_in
from tailrace._study.document import Keys, depth

_Model = TypeVar("_Model", bound=BaseModel)

Mistake = tuple[Keys, str]


def validate(
    model: type[_Model], table: dict[str, Any], owner: str, finder: Finder | None = None
) -> _Model | list[Mistake]:
    """The validated model, or the table's mistakes. `owner` is the model's name in messages."""
    try:
        return model.model_validate(table, context=finder)
    except ValidationError as error:
        return mistakes_in(error, model, table, owner)


def mistakes_in(error: ValidationError, model: type[BaseModel], table: dict[str, Any], owner: str) -> list[Mistake]:
    found: dict[Keys, str] = {}
    for details in error.errors():
        found.setdefault(_written_keys(table, details), _reworded(details, model, owner))
    # A misspelt key also leaves the right one missing, and saying both is noise.
    messages = " ".join(found.values())
    return [
        (keys, text)
        for keys, text in found.items()
        if not (keys and f"Did you mean {keys[-1]!r}" in messages and "is missing" in text)
    ]


def _written_keys(table: dict[str, Any], details: ErrorDetails) -> Keys:
    """Pydantic's location without the names that it adds for the members of a union."""
    keys: Keys = ()
    for key in details["loc"]:
        if depth(table, (*keys, key)) > len(keys):
            keys += (key,)
    return (*keys, details["loc"][-1]) if details["type"] == "missing" else keys


def _reworded(details: ErrorDetails, model: type[BaseModel], owner: str) -> str:
    given = details["input"]
    match details["type"]:
        case "extra_forbidden":
            key = str(details["loc"][-1])
            return f"{owner} has no setting {key!r}. {suggest(key, _settings_at(model, details['loc'][:-1]))}"
        case "missing":
            return f"this setting is missing, and {owner} needs it."
        case "value_error" | "assertion_error":
            return str(details["ctx"]["error"])
        case "literal_error" if isinstance(given, str):
            options = [option.strip("'") for option in details["ctx"]["expected"].replace(" or ", ", ").split(", ")]
            return f"{given!r} is not one of the choices. {suggest(given, options)}"
        case "dict_type" | "model_type":
            return f"this should be a table, not {given!r}."
        case "list_type" if isinstance(given, dict) and details["loc"][-1] in ("constraints", "evaluators"):
            return f"this should be a list of tables. Write its heading in double brackets: [[{details['loc'][-1]}]]."
        case "too_short" | "too_long":
            return f"{details['msg'].replace(' after validation', '')}."
        case _:
            return f"{details['msg'].replace('Input should', 'this should')}, not {given!r}."


def _settings_at(model: type[BaseModel], keys: Keys) -> list[str]:
    """The setting names of the nested model at `keys`. Keys that are not fields are entry names or union tags."""
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    for position, key in enumerate(keys):
        if key in fields and (inner := next(models_in(fields[key].annotation), None)):
            skips_entry = get_origin(fields[key].annotation) is dict
            return _settings_at(inner, keys[position + 1 + skips_entry :])
    return list(fields)
