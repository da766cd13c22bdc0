"""A type for settings that are tables by name, in which the order of the keys does not matter."""

from typing import Annotated, TypeVar

from pydantic import AfterValidator

_Value = TypeVar("_Value")

ByName = Annotated[dict[str, _Value], AfterValidator(lambda table: dict(sorted(table.items())))]
"""The keys are sorted, so that their order in the study changes neither a run's id nor its random numbers."""
