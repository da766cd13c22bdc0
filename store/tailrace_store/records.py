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

    Attributes:
        value: The estimate.
        unit: Its unit, such as "MWh/year".
        description: What it means, for reports.
        standard_error: None if the value is exact, or its error is unknown.
        samples: One value for each independent path or year, with `value` as their mean. Runs that share their paths
            subtract these for a paired confidence interval.
        headline: Whether the comparison of cases shows it.
        reward: Whether more is better.
        verb: How a report speaks of it: a case "curtails" so much less.
        sampled_on: What the samples are of, such as a span of years, unless they are paths from the input model. Two
            runs are paired only if they agree in this.

    Example:
        >>> tailrace.Metric(2.0, "MWh/year", "Unserved energy", standard_error=1.0, samples=[1.0, 3.0]).value
        2.0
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
    """A small table of results.

    Attributes:
        columns: By name, lists of numbers or text, all of one length.
        units: By name, the unit of each column that has one.

    Example:
        >>> tailrace.Table({"week": [1, 2], "price": [40.0, 55.0]}, {"price": "USD/MWh"}).columns["week"]
        [1, 2]
    """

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
    """One case of a study, solved and evaluated. A finished run never changes.

    Attributes:
        id: Its name in the store.
        fingerprint: The hash of all that decides the result. Cases with the same one share a stored run, whatever they
            and their studies are called.
        study: The study's name.
        case: The case's name.
        status: "done", "infeasible" or "failed".
        started_at: When it started, in UTC.
        finished_at: When it finished, in UTC.
        reused: Whether it was found in the store, and not solved now.
        risk: The risk measure in words, with what it is taken over.
        parameters: By dotted key, what a search or an override chose.
        settings: Every setting, with defaults filled in.
        provenance: The hashes of its data, and the versions of its plugins and libraries.
        estimates: Its metrics by name, with units and standard errors.
        tables: Its tables by name.
        wordings: By the prefix of a metric's name, how those figures were found, such as "simulated".
        notes: Notes and warnings, each with a `source`, `text`, `count` and whether it is a `warning`.
        error: Why it failed or is infeasible.
        traceback: The traceback of a failure.

    Example:
        >>> run = tailrace.run("thermal-demo", cases=["cvar-90"])["cvar-90"]
        >>> run.status, run.settings["objective"]["alpha"], run.estimates["backtest.cost"].standard_error > 0
        ('done', 0.1, True)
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
        metrics = self.estimates.values()
        columns = {
            key: [getattr(metric, key) for metric in metrics]
            for key in ("value", "standard_error", "unit", "description")
        }
        caption = f"{self.study}/{self.case}: the run {self.id}, {self.status}. {self.error or ''}"
        warned = "".join(html_paragraph(f"Warning: {note.text}") for note in self.notes if note.warning)
        return warned + Table({"metric": list(self.estimates), **columns})._repr_html_(caption)


@dataclass(frozen=True)
class Trial:
    """One point that a search tried, or a case as it stands.

    Attributes:
        parameters: By dotted key, the values that the search proposed.
        runs: One for each replication.
        training: Whether it only steered the search, on a mini-batch, and so is not compared with the others.

    Example:
        >>> trial = tailrace.run("thermal-demo", cases=["neutral"]).trials["neutral"]
        >>> trial.status, len(trial.runs)
        ('done', 1)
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
    """A search over the settings of one case.

    Attributes:
        id: Its name in the store.
        study: The study's name.
        case: The case's name.
        settings: The search's own settings.
        status: "unfinished", "done" or "failed".
        trials: In the order that they were proposed.
        chosen: The trial that it chose, or None if none would do.
        reason: Why, in a sentence or two.

    Example:
        >>> grid = {"search": {"use": "grid", "over": {"objective.lambda": [0.0, 1.0]}}}
        >>> result = tailrace.run("thermal-demo", cases=["cvar-90"], overrides=grid, store="grid.db")
        >>> search = result.searches["cvar-90"]
        >>> len(search.trials), search.chosen.parameters
        (2, {'objective.lambda': 0.0})
    """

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
