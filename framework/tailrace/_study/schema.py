"""The JSON Schema of study files, generated from the pydantic models that validate them."""

import inspect
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from tailrace._host.component import Component
from tailrace._host.contracts import Constraint, Evaluator, InputModel, Objective, Reader, Search, Solver, System
from tailrace._host.registry import Registry
from tailrace._study.sections import DISABLED_BY_FALSE, StudyFile

_SECTIONS: dict[str, type[Component]] = {
    "input": InputModel,
    "system": System,
    "objective": Objective,
    "solver": Solver,
    "bound": Solver,
    "search": Search,
}


class _ForToml(GenerateJsonSchema):
    """Omits null, which TOML lacks, and requires no key, since a case, an override or a search may supply it."""

    def nullable_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def field_is_required(self, field: Any, total: bool) -> bool:
        return False

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> JsonSchemaValue:
        return {}

    def emit_warning(self, kind: Any, detail: str) -> None:
        """Silently omit a default that JSON cannot represent."""


def study_schema(registry: Registry) -> dict[str, Any]:
    """The schema for the components in `registry`, in draft 7, which editors support best."""
    contracts: tuple[type[Component], ...] = (*_SECTIONS.values(), Reader, Constraint, Evaluator)
    components = {contract: registry.all(contract) for contract in contracts}
    models: list[type[BaseModel]] = [
        StudyFile,
        *(component for classes in components.values() for component in classes),
    ]
    references, whole = models_json_schema(
        [(model, "validation") for model in models], ref_template="#/definitions/{model}", schema_generator=_ForToml
    )
    definitions = whole["$defs"]

    def definition(model: Any) -> dict[str, Any]:
        return dict(definitions[references[model, "validation"]["$ref"].rpartition("/")[2]])

    for contract, classes in components.items():
        definitions[f"any-{contract.kind}"] = {
            "type": "object",
            "properties": {
                "use": {
                    "anyOf": [
                        {"const": each.name, "description": inspect.cleandoc(each.__doc__ or "")} for each in classes
                    ]
                }
            },
            "allOf": [
                {
                    "if": {"properties": {"use": {"const": each.name}}, "required": ["use"]},
                    "then": _with_use(definition(each)),
                }
                for each in classes
            ],
        }

    def any_of(contract: type[Component]) -> dict[str, Any]:
        return {"$ref": f"#/definitions/any-{contract.kind}"}

    sections = {key: any_of(contract) for key, contract in _SECTIONS.items()} | {
        "series": {"type": "object", "additionalProperties": _or_false(any_of(Reader))},
        "stresses": {"type": "object", "additionalProperties": any_of(InputModel)},
        "constraints": {"type": "array", "items": any_of(Constraint)},
        "evaluators": {"type": "array", "items": any_of(Evaluator)},
    }
    # A setting whose type is a contract accepts any component of that kind.
    definitions |= {contract.__name__: any_of(contract) for contract in contracts}
    sections |= {key: _or_false(sections[key]) for key in DISABLED_BY_FALSE}
    study = definition(StudyFile)
    for model in (study, definitions["Sections"]):
        model["properties"] = model["properties"] | sections
    cases = study["properties"]["cases"]
    study["properties"]["cases"] = _or_false(cases | {"additionalProperties": _or_false(cases["additionalProperties"])})
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        **study,
        "title": "A Tailrace study",
        "definitions": definitions,
    }


def _or_false(schema: dict[str, Any]) -> dict[str, Any]:
    """Also allow `false`, which removes a key that a case or an extending study would inherit."""
    shown = {key: schema[key] for key in ("description", "default", "unit") if key in schema}
    return shown | {"if": {"const": False}, "else": schema}


def _with_use(schema: dict[str, Any]) -> dict[str, Any]:
    """A component's schema, with the key `use` allowed and units appended to the descriptions that editors show."""
    settings = {
        name: _or_false(setting)
        | ({"description": f"{setting.get('description', '')} ({setting['unit']})"} if "unit" in setting else {})
        for name, setting in schema.get("properties", {}).items()
    }
    return schema | {"properties": {"use": True, **settings}}
