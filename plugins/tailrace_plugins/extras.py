"""Libraries that only some users install."""

from importlib import import_module
from typing import Any

from tailrace import StudyError


def learning(module: str, purpose: str) -> Any:
    """A module of the extra `ml`."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise StudyError(f"{purpose} needs {error.name}: pip install 'tailrace[ml]'") from None
