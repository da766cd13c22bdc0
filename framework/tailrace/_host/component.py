"""What every kind of component has in common."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidatorFunctionWrapHandler, field_validator
from pydantic_core import PydanticUndefined

_Found = TypeVar("_Found")


class Settings(BaseModel):
    """A pydantic model of a table in a study file. Subclass it for a table nested in a component's settings.

    It is frozen, and refuses unknown keys, NaN, and true or false in place of a number.

    Example:
        >>> class Plant(tailrace.Settings):
        ...     capacity_mw: float = tailrace.setting(description="Capacity", unit="MW", gt=0)
        >>> Plant(capacity_mw=400).capacity_mw
        400.0
    """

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
    """The kind of component, which its contract sets."""

    gives_way: ClassVar[bool] = False
    """Whether another plugin's component of the same kind and name replaces this one.

    Built-ins that were added after a release set this, since a user's plugin may have had the name first.
    """

    alternatives: ClassVar[tuple[str, ...]] = ()
    """Mutually exclusive settings, such as `alpha` and `confidence`. A case that sets one drops the others."""

    @classmethod
    def for_part(cls, key: str, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        """Default settings for a nested component, such as one input model of several that are combined.

        A nested component is a setting whose type is a contract such as `InputModel`, or a value of a `dict[str,
        InputModel]`.

        Args:
            key: The nested component's name.
            settings: This component's settings, as the study wrote them.
        """
        return {}

    @classmethod
    def as_file(cls, value: object) -> tuple[str, bytes] | None:
        """Serialise a Python object that a study gives in place of a file: its suffix and content, or None."""
        return None

    def libraries(self) -> Sequence[str]:
        """Distributions whose versions belong in a run's id, besides those that its code is seen to import."""
        return ()


def setting(default: Any = PydanticUndefined, *, description: str, unit: str = "", **limits: Any) -> Any:
    """Declare a component's setting. Validation, `tailrace plugins`, the JSON Schema and the reference all use it.

    Args:
        default: Leave it out for a required setting.
        description: The help text.
        unit: The unit that the value is in.
        **limits: Arguments of `pydantic.Field`, such as `ge=0`.

    Example:
        >>> class Battery(tailrace.Settings):
        ...     efficiency: float = tailrace.setting(0.9, description="Round-trip efficiency", gt=0, le=1)
        >>> Battery().efficiency
        0.9
    """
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
