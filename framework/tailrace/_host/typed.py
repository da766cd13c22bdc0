"""Contracts whose type arguments tell both an editor and the runner what a component takes and gives."""

from types import GenericAlias, NoneType
from typing import Any, get_args, get_origin

from tailrace._host.component import Component


class TypedContract(Component):
    """`class Mine(System[StagedProcess, StagedLp])` sets `takes` and `form`, unless the class sets them itself."""

    def __class_getitem__(cls, arguments: Any) -> Any:
        # Pydantic would make a class for each set of arguments, which a worker could not find by its name.
        return GenericAlias(cls, arguments)

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        super().__pydantic_init_subclass__(**keywords)
        for base in vars(cls).get("__orig_bases__", ()):
            if issubclass(origin := get_origin(base) or base, TypedContract):
                for name, argument in zip(origin._declared_by_type_arguments(), get_args(base), strict=False):
                    if name not in vars(cls) and _is_concrete(argument):
                        setattr(cls, name, origin._as_declared(name, None if argument is NoneType else argument))

    @classmethod
    def _declared_by_type_arguments(cls) -> tuple[str, ...]:
        """The class variable that each type argument stands for."""
        return ()

    @classmethod
    def _as_declared(cls, name: str, argument: Any) -> object:
        return argument


def _is_concrete(argument: object) -> bool:
    members = get_args(argument) or (argument,)
    return all(member is None or (isinstance(member, type) and member is not Any) for member in members)
