"""What passes between a search and the runner."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tailrace_store.records import Trial


@dataclass(frozen=True)
class Verdict:
    """What a `Search` concludes.

    Attributes:
        chosen: One of its own trials, or None if none will do.
        reason: Why, in a sentence or two for the report.
    """

    chosen: Trial | None
    reason: str


class Training(list[Mapping[str, Any]]):
    """A list of proposals that only steer a search, as on a mini-batch. Their trials are stored, but not compared."""


Exploration = Generator[Sequence[Mapping[str, Any]], Sequence[Trial], Verdict]
"""The generator that `Search.explore` is. A proposal maps keys of `over` to values. Those in one list run in parallel.
"""
