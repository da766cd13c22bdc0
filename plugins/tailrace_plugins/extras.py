"""Imports of optional dependencies."""

from importlib import import_module
from typing import Any

from tailrace import StudyError


def learning(module: str, purpose: str) -> Any:
    """Import a module of the optional extra `ml`. If it is missing, the error says that `purpose` needs it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise StudyError(f"{purpose} needs {error.name}: pip install 'tailrace[ml]'") from None
