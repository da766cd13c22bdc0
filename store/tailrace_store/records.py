"""What goes into the store and comes out of it, as plain values with no tie to a database."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

Status = Literal["done", "infeasible", "failed"]
Cell = float | int | str


@dataclass(frozen=True)
class Metric:
    """One number that a run reports.

    `samples` holds one value for each independent path or year, with `value` as their mean. Runs that
    share their paths can subtract samples to get a paired interval. `headline` puts the metric in the
    comparison of cases.
    """

    value: float
    unit: str = ""
    description: str = ""
    standard_error: float | None = None
    samples: tuple[float, ...] = field(default=(), repr=False)
    headline: bool = False


@dataclass(frozen=True)
class Table:
    """Named columns of equal length, with the unit of each column that has one."""

    columns: Mapping[str, Sequence[Cell]]
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        lengths = {name: len(cells) for name, cells in self.columns.items()}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the columns of a table must be equally long, not {lengths}")


@dataclass(frozen=True)
class Note:
    """Something a user should know about a run, such as rows that were left out, and how many.

    A `warning` bears on whether the results can be trusted, and is shown with them.
    """

    source: str
    text: str
    count: int | None = None
    warning: bool = False


@dataclass(frozen=True)
class Study:
    """A study as it was asked for: its file's text, and what was overridden."""

    name: str
    text: str
    overrides: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Run:
    """One case of a study, solved and evaluated.

    `fingerprint` is the hash of all that decides the result. Cases with one fingerprint share one stored
    result, whatever they and their studies are called.
    """

    id: str
    fingerprint: str
    study: str
    case: str
    status: Status
    started_at: datetime
    finished_at: datetime
    reused: bool = False
    risk: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    provenance: Mapping[str, Any] = field(default_factory=dict, repr=False)
    estimates: Mapping[str, Metric] = field(default_factory=dict, repr=False)
    tables: Mapping[str, Table] = field(default_factory=dict, repr=False)
    notes: Sequence[Note] = field(default=(), repr=False)
    error: str | None = None
    traceback: str | None = field(default=None, repr=False)

    @property
    def metrics(self) -> dict[str, float]:
        """The value of each metric. `estimates` has the units and standard errors too."""
        return {name: metric.value for name, metric in self.estimates.items()}


@dataclass(frozen=True)
class RunSummary:
    """One line in a list of runs."""

    id: str
    study: str
    case: str
    status: Status
    finished_at: datetime
    objective: float | None
    parameters: Mapping[str, Any]


@dataclass(frozen=True)
class Trial:
    """One proposal of a search, and the run that tried it."""

    parameters: Mapping[str, Any]
    run_id: str


@dataclass(frozen=True)
class Search:
    """A search over the settings of one case: its trials in order, the run it chose, and why."""

    case: str
    settings: Mapping[str, Any]
    trials: Sequence[Trial]
    chosen_run_id: str | None
    reason: str
