"""What a component has to say about a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from tailrace_store.records import Metric, Table


@dataclass(frozen=True)
class Results:
    """Metrics, tables and arrays for the store, each by name."""

    metrics: Mapping[str, Metric] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def under(self, prefix: str) -> "Results":
        """The same, with each name changed to `prefix.name`."""
        return Results(
            {f"{prefix}.{name}": metric for name, metric in self.metrics.items()},
            {f"{prefix}.{name}": table for name, table in self.tables.items()},
            {f"{prefix}.{name}": array for name, array in self.arrays.items()},
        )

    def __or__(self, other: "Results") -> "Results":
        for mine, theirs in ((self.metrics, other.metrics), (self.tables, other.tables), (self.arrays, other.arrays)):
            if clash := sorted(mine.keys() & theirs.keys()):
                raise ValueError(f"two results are both called {clash[0]!r}")
        return Results(
            {**self.metrics, **other.metrics}, {**self.tables, **other.tables}, {**self.arrays, **other.arrays}
        )
