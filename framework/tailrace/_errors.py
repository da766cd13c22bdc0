"""The errors that a user is meant to read, and help in wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class StudyError(Exception):
    """The study, its data or a plugin is wrong. The message names the place and the cause.

    Attributes:
        setting: The dotted name of the component's setting that is at fault, if it gave one. The runner then puts that
            setting's file and line in front of the message.

    Example:
        >>> tailrace.StudyError("this is above the capacity.", setting="initial_mwh").setting
        'initial_mwh'
    """

    def __init__(self, message: str, *, setting: str | None = None) -> None:
        super().__init__(message)
        self.setting = setting


class InfeasibleError(Exception):
    """No policy meets the constraints. The run is stored as `infeasible`, with this message."""


def suggest(wrong: str, known: Iterable[str]) -> str:
    """A sentence for an error message that gives the nearest known spelling, or else lists them all.

    Args:
        wrong: The name that the user wrote.
        known: The names that would be right.

    Example:
        >>> tailrace.suggest("inflw", ["inflow", "demand"])
        "Did you mean 'inflow'?"
    """
    spellings = {_simplified(name): name for name in known}
    if nearest := get_close_matches(_simplified(wrong), spellings, n=1):
        return f"Did you mean {spellings[nearest[0]]!r}?"
    if not spellings:
        return "There are none to choose from."
    return f"Choose from: {', '.join(sorted(spellings.values()))}."


def _simplified(name: str) -> str:
    return name.casefold().replace("_", "-")
