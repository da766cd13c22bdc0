"""The store, for Python."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import NDArray

from tailrace._query.archive import Archive, Moment
from tailrace._query.files import write_file
from tailrace._report.differences import against_baseline, between
from tailrace._report.export import study_file, table_of
from tailrace._report.formats import render
from tailrace._report.result import StudyResult
from tailrace_store.records import Run, SearchResult, Table

if TYPE_CHECKING:
    import matplotlib.figure


class Store:
    """An existing store, open for reading. Wherever a run is asked for, a unique prefix of its id will do.

    Each DataFrame has the units of its columns in `attrs["units"]`. A study that is left out is the one that was run
    last.
    """

    def __init__(self, path: str | os.PathLike[str] = "tailrace.db") -> None:
        self._archive = Archive(Path(path))

    def runs(
        self,
        *,
        study: str | None = None,
        case: str | None = None,
        status: str | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
        settings: Sequence[str] = (),
        metrics: Sequence[str] = (),
        limit: int | None = None,
    ) -> pd.DataFrame:
        """The runs that pass every filter, oldest first, or the newest `limit` of them.

        Each of `settings` and `metrics` is a name, or a test such as "objective.lambda >= 0.5", and adds a column.
        """
        filters: dict[str, Any] = {"study": study, "case": case, "status": status, "since": since, "until": until}
        frame = _frame(self._archive.runs(**filters, settings=_many(settings), metrics=_many(metrics), limit=limit))
        frame["finished_at"] = pd.to_datetime(frame["finished_at"], format="ISO8601", utc=True)
        frame["parameters"] = frame["parameters"].map(json.loads)
        return frame

    def run(self, run: str) -> Run:
        """One run in full, under the names of the study and case that last asked for it."""
        return self._archive.run(run)

    def result(self, study: str | None = None, *, cases: Sequence[str] = ()) -> StudyResult:
        """The latest results of a study's cases, as `tailrace.run` gave them."""
        return self._archive.result(self._archive.study(study), _many(cases))

    def searches(self, study: str | None = None) -> list[SearchResult]:
        """Every search that a study has made, oldest first."""
        return self._archive.reader.searches(self._archive.study(study).name)

    def compare(
        self,
        *targets: str | Sequence[str],
        baseline: str | None = None,
        metrics: Sequence[str] = (),
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Metrics and their paired differences from a baseline, by default the first target.

        A target is a study, "STUDY/CASE", or a run. With no `metrics`, the headline ones are compared.
        """
        return _frame(
            against_baseline(
                *self._archive.targets([name for each in targets for name in _many(each)], baseline, warnings.warn),
                _many(metrics),
                confidence,
            )
        )

    def diff(self, first: str, second: str) -> pd.DataFrame:
        """The settings, data, versions and results that differ between two runs."""
        return _frame(between(self.run(first), self.run(second)))

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> pd.DataFrame:
        """One statement of SQL, which may only read. `parameters` take the place of its question marks."""
        return _frame(self._archive.reader.query(sql, parameters))

    def table(self, run: str, name: str = "metrics") -> pd.DataFrame:
        """A run's "metrics", "settings", "notes" or "policy", or one of its tables or arrays."""
        return _frame(table_of(self.run(run), name, lambda: self.arrays(run)))

    def arrays(self, run: str) -> dict[str, NDArray[Any]]:
        return self._archive.reader.arrays(self.run(run).id)

    def study_file(self, run: str) -> str:
        """The text of a study that makes the run again."""
        return study_file(self.run(run))

    def figures(
        self,
        study: str | None = None,
        name: str | None = None,
        *,
        cases: Sequence[str] = (),
        settings: Mapping[str, Any] | None = None,
        plugins: Iterable[object] = (),
    ) -> dict[str, "matplotlib.figure.Figure"]:
        """The pictures of one figure plugin, with its `settings`, or of all that have something to draw."""
        from tailrace._query.pictures import Studio

        charts = Studio(self._archive, study, _many(cases), plugins).chosen_charts(name, settings or {}, warnings.warn)
        return {key: chart.figure for key, chart in charts.items()}

    def report(
        self,
        study: str | None,
        output: str | os.PathLike[str],
        *,
        cases: Sequence[str] = (),
        plugins: Iterable[object] = (),
    ) -> Path:
        """Write a study's report as one HTML file, and return its path."""
        from tailrace._query.pictures import Studio

        write_file(Path(output), Studio(self._archive, study, _many(cases), plugins).report(warnings.warn).encode())
        return Path(output)


def format_table(frame: pd.DataFrame, kind: str = "text") -> str:
    """A DataFrame's columns as "text", "csv", "json", "markdown" or "latex", escaped as the commands do it."""

    def cell(value: Any) -> Any:
        return (
            None
            if value is pd.NA or value is pd.NaT or value != value
            else value
            if isinstance(value, int | float | str | None)
            else str(value)
        )

    columns = {str(name): [cell(value) for value in column.tolist()] for name, column in frame.items()}
    return render(Table(columns, frame.attrs.get("units", {})), kind)


def _many(names: Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def _frame(table: Table) -> pd.DataFrame:
    frame = pd.DataFrame(dict(table.columns))
    frame.attrs["units"] = dict(table.units)
    return frame
