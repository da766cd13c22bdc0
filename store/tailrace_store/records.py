"""What goes into the store and comes out of it, as plain values with no tie to a database."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from tailrace_store.markup import html_paragraph, html_table

_ROWS_IN_A_NOTEBOOK = 100
Status = Literal["done", "infeasible", "failed"]
SearchStatus = Literal["unfinished", "done", "failed"]
Cell = float | int | str | None


@dataclass(frozen=True)
class Metric:
    """One number that a run reports.

    `samples` holds one value for each independent path or year, with `value` as their mean. Runs that
    share their paths can subtract samples to get a paired interval, if they also agree in `sampled_on`.
    `headline` puts the metric in the
    comparison of cases. Less is better, unless the metric is a `reward`. A report says that a case `verb`
    so much more or less: "curtails", for one.
    """

    value: float
    unit: str = ""
    description: str = ""
    standard_error: float | None = None
    samples: Sequence[float] = field(default=(), repr=False)
    headline: bool = False
    reward: bool = False
    verb: str = ""
    sampled_on: str = ""

    def __post_init__(self) -> None:
        # A search holds millions of samples, and a tuple would take four times the memory.
        object.__setattr__(self, "samples", array("d", self.samples))


@dataclass(frozen=True)
class Table:
    """Named columns of equal length, with the unit of each column that has one."""

    columns: Mapping[str, Sequence[Cell]]
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        lengths = {name: len(cells) for name, cells in self.columns.items()}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the columns of a table must be equally long, not {lengths}")
        # As they come back from the store, so that a fresh run equals its stored self.
        object.__setattr__(self, "columns", {name: list(cells) for name, cells in self.columns.items()})
        object.__setattr__(self, "units", {name: self.units[name] for name in self.columns if self.units.get(name)})

    def _repr_html_(self, caption: str = "") -> str:
        """For a notebook."""
        rows = list(zip(*self.columns.values(), strict=True))
        header = [f"{name} ({self.units[name]})" if name in self.units else name for name in self.columns]
        if len(rows) > _ROWS_IN_A_NOTEBOOK:
            caption = f"{caption} The first {_ROWS_IN_A_NOTEBOOK} of {len(rows):,} rows".strip()
        shown = [
            [f"{cell:,.8g}" if isinstance(cell, float) else "" if cell is None else str(cell) for cell in row]
            for row in rows[:_ROWS_IN_A_NOTEBOOK]
        ]
        return html_table(caption, header, shown)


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
    result, whatever they and their studies are called. `wordings` say how the metrics of each source were found.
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
    wordings: Mapping[str, str] = field(default_factory=dict, repr=False)
    notes: Sequence[Note] = field(default=(), repr=False)
    error: str | None = None
    traceback: str | None = field(default=None, repr=False)

    @property
    def metrics(self) -> dict[str, float]:
        """The value of each metric. `estimates` has the units and standard errors too."""
        return {name: metric.value for name, metric in self.estimates.items()}

    def _repr_html_(self) -> str:
        own = self.estimates.values()
        columns = {
            key: [getattr(metric, key) for metric in own] for key in ("value", "standard_error", "unit", "description")
        }
        caption = f"{self.study}/{self.case}: the run {self.id}, {self.status}. {self.error or ''}"
        warned = "".join(html_paragraph(f"Warning: {note.text}") for note in self.notes if note.warning)
        return warned + Table({"metric": list(self.estimates), **columns})._repr_html_(caption)


@dataclass(frozen=True)
class Trial:
    """Some settings of a case, and the run of each replication that tried them.

    One that is for `training` only steered its search, and is not to be compared with the others.
    """

    parameters: Mapping[str, Any]
    runs: Sequence[Run]
    training: bool = False

    @property
    def status(self) -> Status:
        """Done only if every replication is, since the mean of those that got through would be biased."""
        return next((run.status for run in self.runs if run.status != "done"), "done")


@dataclass(frozen=True, kw_only=True)
class SearchResult:
    """A search over the settings of one case: its trials in order, the one it chose if any, and why."""

    id: str
    study: str
    case: str
    settings: Mapping[str, Any]
    status: SearchStatus = "unfinished"
    trials: Sequence[Trial] = field(default=(), repr=False)
    chosen: Trial | None = None
    reason: str = ""

    @property
    def compared(self) -> list[Trial]:
        """The trials that were not for training."""
        return [trial for trial in self.trials if not trial.training]
