"""The store, for Python."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import NDArray

from tailrace._errors import StudyError
from tailrace._model.decision import Amounts, Decision
from tailrace._query import files
from tailrace._query.archive import Archive, Moment
from tailrace._report.differences import against_baseline, between
from tailrace._report.export import study_file, table_of
from tailrace._report.formats import render
from tailrace._report.result import StudyResult
from tailrace_store.deletion import delete
from tailrace_store.records import Run, SearchResult, Table

if TYPE_CHECKING:
    import matplotlib.figure


class Store:
    """An existing store. Wherever a run is asked for, a unique prefix of its id will do.

    Each DataFrame has the units of its columns in `attrs["units"]`. A study that is left out is the one that was run
    last.
    """

    def __init__(self, path: str | os.PathLike[str] = "tailrace.db") -> None:
        self._path = Path(path)
        self._archive = Archive(self._path)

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
        tag: str | None = None,
        training: bool = False,
    ) -> pd.DataFrame:
        """The runs that pass every filter, oldest first, or the newest `limit` of them.

        Each of `settings` and `metrics` is a name, or a test such as "objective.lambda >= 0.5", and adds a column.
        Runs that only trained a search are left out, unless you ask for `training`.
        """
        filters: dict[str, Any] = {"study": study, "case": case, "status": status, "since": since, "until": until}
        filters |= {"tag": tag, "training": training}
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
        """Write a study's report as one HTML file, or its tables as an .xlsx workbook, and return its path."""
        from tailrace._query.pictures import Studio

        Studio(self._archive, study, _many(cases), plugins).write_report(Path(output), warnings.warn)
        return Path(output)

    def decide(
        self,
        run: str,
        date: date | str | None = None,
        state: Amounts = None,
        inputs: Amounts = None,
        *,
        stage: int | str | None = None,
        data: str | os.PathLike[str] | None = None,
        plugins: Iterable[object] = (),
    ) -> Decision:
        """What a run's policy does now, and the marginal value of what is stored. Nothing is solved again.

        `state` has the incoming states by name, and `inputs` this step's values, each in the model's unit or as text
        with its own. A lone one needs no name. In place of a `date`, a `stage` counts from 1 or names a node. The
        problem is built again, so its `data` and `plugins` are needed if the run's own folders no longer have them.

            store.decide("reservoir-demo/neutral", "2030-06-15", state="1.2 TWh", inputs=950)
        """
        from tailrace._runner.revisit import decide, situation_of

        decision = decide(self._path, self.run(run), situation_of(date, stage, state, inputs), data, plugins)
        for note in decision.notes:
            if note.warning:
                warnings.warn(note.text, stacklevel=2)
        return decision

    def write_back(
        self,
        run: str,
        output: str | os.PathLike[str],
        *,
        episode: int | None = None,
        data: str | os.PathLike[str] | None = None,
        plugins: Iterable[object] = (),
    ) -> Path:
        """Write a run's replayed dispatch into a copy of its system's own model, and return that file's path.

        If several were replayed, `episode` says which, from 1. `data` and `plugins` are as for `decide`.

            pypsa.Network(store.write_back("island/rolling", "dispatch.nc")).statistics()
        """
        from tailrace._runner.revisit import written_back

        path = Path(output)
        files.write_new_file(path, written_back(self._path, self.run(run), episode, path.suffix, data, plugins))
        return path

    def tag(self, run: str, tag: str, *, remove: bool = False) -> None:
        """Label a run, so that `runs(tag=...)` finds it, or take the label off."""
        from tailrace_store.tags import set_tag

        set_tag(self._path, self.run(run).id, tag, remove=remove)
        self._archive = Archive(self._path)

    def delete(self, *targets: str | Sequence[str], dry_run: bool = False) -> pd.DataFrame:
        """Delete runs for good, and free their space. Returns what went, or in a `dry_run` what would.

        A target is a run's id, or a study or "STUDY/CASE" with all its runs but those that another case shares.
        If a run or a search that stays builds on one of them, this raises `StoreError` and deletes nothing.
        """
        doomed = self._archive.doomed([name for each in targets for name in _many(each)])
        deletion = self._archive.reader.plan_deletion(doomed)
        if not dry_run:
            delete(self._path, doomed, deletion)
            self._archive = Archive(self._path)
        return _frame(deletion.listing)

    def backup(self, path: str | os.PathLike[str]) -> Path:
        """Copy the store to a new file, even while it is in use, and return that file's path."""
        self._archive.reader.back_up(Path(path))
        return Path(path)

    def merge(self, other: str | os.PathLike[str]) -> dict[str, int]:
        """Add what another store has and this lacks. Returns how many "runs", "searches" and "tags" were new."""
        from tailrace_store.merging import merge

        added = merge(self._path, Path(other))
        self._archive = Archive(self._path)
        return added


def format_table(frame: pd.DataFrame, kind: str = "text") -> str:
    """A DataFrame's columns as "text", "csv", "json", "markdown" or "latex", escaped as the commands do it."""
    return render(_table(frame), kind)


def write_table(table: pd.DataFrame | Table, path: str | os.PathLike[str]) -> Path:
    """Write a table's columns as `--output` does, and return the path. Its ending picks the format, such as .xlsx.

    tailrace.write_table(store.compare("thermal-demo"), "comparison.xlsx")
    """
    path = Path(path)
    if path.suffix.lower() not in files.TABLE_SUFFIXES:
        raise StudyError(f"{path}: end its name with one of {' '.join(files.TABLE_SUFFIXES)}.")
    files.write_table(
        path, table if isinstance(table, Table) else _table(table), files.TABLE_SUFFIXES[path.suffix.lower()]
    )
    return path


def _table(frame: pd.DataFrame) -> Table:
    def cell(value: Any) -> Any:
        return (
            None
            if value is pd.NA or value is pd.NaT or value != value
            else value
            if isinstance(value, int | float | str | None)
            else str(value)
        )

    columns = {str(name): [cell(value) for value in column.tolist()] for name, column in frame.items()}
    return Table(columns, frame.attrs.get("units", {}))


def _many(names: Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def _frame(table: Table) -> pd.DataFrame:
    frame = pd.DataFrame(dict(table.columns))
    frame.attrs["units"] = dict(table.units)
    return frame
