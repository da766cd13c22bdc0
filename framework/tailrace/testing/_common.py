"""The checks that apply to every component, and how a failure is reported."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from tailrace._errors import InfeasibleError
from tailrace._host.component import Component
from tailrace._host.registry import missing_members
from tailrace._runner.execute import describe_failure
from tailrace_store.codec import to_json


class ConformanceError(AssertionError):
    """A component does not keep its contract. The message says how."""


def expect(holds: object, complaint: str) -> None:
    if not holds:
        raise ConformanceError(complaint)


@contextmanager
def checking(component: object, contract: type[Component]) -> Iterator[None]:
    """Whatever goes wrong in the block leaves as a `ConformanceError` that names the component."""
    expect(
        isinstance(component, contract),
        f"this check takes an instance of a tailrace.{contract.__name__}, not {component!r}",
    )
    assert isinstance(component, Component)
    try:
        _check_declaration(component, contract)
        yield
    except Exception as error:
        plain = isinstance(error, ConformanceError | InfeasibleError)
        raise ConformanceError(f"{type(component).__name__}: {error if plain else describe_failure(error)}") from error


def _check_declaration(component: Component, contract: type[Component]) -> None:
    model = type(component)
    missing = missing_members(model, contract)
    expect(not missing, f"it does not define {', '.join(missing)}")
    expect(
        re.fullmatch(r"[^\s.]+", model.name),
        f"its name {model.name!r} may have no space or dot, since it goes into dotted keys",
    )
    expect(model.__doc__, "it has no docstring, which is its help")
    for name, field in model.model_fields.items():
        expect(field.description, f"the setting {name!r} has no description. Declare it with tailrace.setting")
        expect((field.alias or name) != "use", "no setting may be called 'use', which names the component")
    # This is how a run's settings are stored.
    to_json(component.model_dump(mode="json", by_alias=True))
