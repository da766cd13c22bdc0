"""What passes between a search and the runner."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tailrace_store.records import Trial


@dataclass(frozen=True)
class Verdict:
    """The trial that a search chose, if any will do, and the reason in a sentence or two."""

    chosen: Trial | None
    reason: str


class Training(list[Mapping[str, Any]]):
    """Proposals that only steer a search, as on a small batch of paths. They are recorded, and not compared."""


Exploration = Generator[Sequence[Mapping[str, Any]], Sequence[Trial], Verdict]
"""What `Search.explore` is. Each proposal maps keys of `over` to values. Those of one list may run side by side."""
