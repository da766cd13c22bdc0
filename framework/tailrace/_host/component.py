"""What every kind of component has in common."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidatorFunctionWrapHandler, field_validator
from pydantic_core import PydanticUndefined

_Found = TypeVar("_Found")


class Settings(BaseModel):
    """A table of a study file. Subclass it for a table within a component's settings."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)

    @field_validator("*", mode="wrap")
    @classmethod
    def _truth_is_not_a_number(cls, written: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        value = validate(written)
        if any(find_all(written, bool)) and not any(find_all(value, bool)):
            raise ValueError("this should be a number, not true or false")
        return value


class Component(Settings):
    """A pydantic model whose fields are its settings in a study file, and whose docstring is its help."""

    name: ClassVar[str]
    """What a study writes after `use =`."""

    kind: ClassVar[str]

    gives_way: ClassVar[bool] = False
    """Whether another plugin's component of the same kind and name replaces it, as one that had the name first must."""

    alternatives: ClassVar[tuple[str, ...]] = ()
    """Settings that say one thing in different ways. A case or override that gives one replaces the others."""

    @classmethod
    def for_part(cls, key: str, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        """What to hand down to a part, from the component's own `settings` as the study wrote them.

        A part is a setting whose type is a contract such as `InputModel`, or a value of a `dict[str, InputModel]`.
        """
        return {}

    @classmethod
    def as_file(cls, value: object) -> tuple[str, bytes] | None:
        """For an object in a study from Python that may stand for a file: that file's ending and content."""
        return None

    def libraries(self) -> Sequence[str]:
        """Distributions whose versions belong in a run's id, beyond those that the code imports in the usual way."""
        return ()


def setting(default: Any = PydanticUndefined, *, description: str, unit: str = "", **limits: Any) -> Any:
    """A component's field, with its unit. `limits` go to `pydantic.Field`: `ge=0`, for one."""
    return Field(default, description=description, json_schema_extra={"unit": unit} if unit else None, **limits)


def find_all(value: object, kind: type[_Found]) -> Iterator[tuple[tuple[str | int, ...], _Found]]:
    """Everything of a type within some settings, however nested, each with the keys that lead to it."""
    if isinstance(value, kind):
        yield (), value
        return
    for key, item in _items(value):
        for keys, found in find_all(item, kind):
            yield (key, *keys), found


def parts(component: Component) -> Iterator[tuple[tuple[str | int, ...], Component]]:
    """The components that are directly within one."""
    return find_all(dict(_items(component)), Component)


def models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def _items(value: object) -> list[tuple[Any, object]]:
    match value:
        case BaseModel():
            return [(field.alias or name, getattr(value, name)) for name, field in type(value).model_fields.items()]
        case dict():
            return list(value.items())
        case list() | tuple():
            return list(enumerate(value))
        case _:
            return []
