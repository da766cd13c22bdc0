"""What a component adds to a stored run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace_store.records import Metric, Table


@dataclass(frozen=True)
class Results:
    """What a component adds to a stored run. Join two with `|`.

    Attributes:
        metrics: Numbers, by name.
        tables: Tables, by name.
        arrays: NumPy arrays of numbers or text, by name.
        wordings: By prefix, how those figures were found. `under` adds to it.

    Example:
        >>> list(tailrace.Results({"cost": tailrace.Metric(5.0, "USD")}).under("winter").metrics)
        ['winter.cost']
    """

    metrics: Mapping[str, Metric] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    wordings: Mapping[str, str] = field(default_factory=dict)

    def under(self, prefix: str, wording: str = "") -> "Results":
        """A copy with each name changed to `prefix.name`. A report says that these figures are `wording`."""
        return Results(
            {f"{prefix}.{name}": metric for name, metric in self.metrics.items()},
            {f"{prefix}.{name}": table for name, table in self.tables.items()},
            {f"{prefix}.{name}": array for name, array in self.arrays.items()},
            {f"{prefix}.{name}": words for name, words in self.wordings.items()}
            | ({prefix: wording} if wording else {}),
        )

    def check(self) -> None:
        """Raise `TypeError` for anything that the store could not hold, so that it fails the run and not the study."""
        for name, metric in self.metrics.items():
            if not (isinstance(metric, Metric) and isinstance(metric.value, Real)):
                raise TypeError(f"the metric {name} must be a tailrace.Metric of a number, not {metric!r}")
        for name, table in self.tables.items():
            if not all(isinstance(cell, Real | str) for cells in table.columns.values() for cell in cells):
                raise TypeError(f"the table {name} must hold only numbers and text")
        for name, array in self.arrays.items():
            if not isinstance(array, np.ndarray) or array.dtype.hasobject:
                raise TypeError(f"the array {name} must be a NumPy array that holds no Python objects")
        for name, wording in self.wordings.items():
            if not isinstance(wording, str):
                raise TypeError(f"the wording of {name} must be text, not {wording!r}")

    def __or__(self, other: "Results") -> "Results":
        for mine, theirs in ((self.metrics, other.metrics), (self.tables, other.tables), (self.arrays, other.arrays)):
            if clash := sorted(mine.keys() & theirs.keys()):
                raise ValueError(f"two results are both called {clash[0]!r}")
        return Results(
            {**self.metrics, **other.metrics},
            {**self.tables, **other.tables},
            {**self.arrays, **other.arrays},
            {**self.wordings, **other.wordings},
        )
