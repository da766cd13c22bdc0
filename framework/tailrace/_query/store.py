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
    """An existing store of results, to query, compare and report from.

    A run is named by its id, a unique prefix of that, or "STUDY/CASE". If a study is left out, it is the one that was
    run last. Each DataFrame has the units of its columns in `attrs["units"]`.

    Args:
        path: The SQLite file.

    Raises:
        StoreError: The file is missing, damaged, or from a later release.

    Example:
        >>> _ = tailrace.run("thermal-demo", cases=["neutral", "cvar-90"])
        >>> store = tailrace.Store("tailrace.db")
        >>> store.run("thermal-demo/neutral").estimates["backtest.curtailed_energy"].unit
        'GWh/year'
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
        """List the runs that pass every filter, oldest first.

        Args:
            study: Only the runs of this study.
            case: Only the runs of cases with this name.
            status: "done", "infeasible" or "failed".
            since: The earliest time of finishing.
            until: The latest time of finishing.
            settings: Dotted keys, or tests such as "objective.lambda >= 0.5". Each adds a column.
            metrics: Names of metrics, or tests on them. Each adds a column.
            limit: Only the newest so many.
            tag: Only the runs with this tag.
            training: Whether to include the mini-batch runs that only trained a search.

        Example:
            >>> store.runs(study="thermal-demo", settings=["objective.alpha = 0.1"])["case"].tolist()
            ['cvar-90']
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
        """Compare metrics with a baseline's, with paired confidence intervals on the differences.

        Args:
            *targets: Each is a study, "STUDY/CASE", or a run.
            baseline: The target to subtract. By default, the first.
            metrics: The names of the metrics. By default, the headline ones.
            confidence: The level of the intervals.

        Returns:
            A row for each target and metric.

        Example:
            >>> len(store.compare("thermal-demo/neutral", "thermal-demo/cvar-90", metrics=["backtest.cost"]))
            2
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
        """Run one read-only SQL statement, usually on the store's views.

        Args:
            sql: The statement, with a question mark for each parameter.
            parameters: Their values, in order.

        Example:
            >>> store.query("SELECT DISTINCT status FROM runs WHERE study = ?", ["thermal-demo"])["status"].tolist()
            ['done']
        """
        return _frame(self._archive.reader.query(sql, parameters))

    def table(self, run: str, name: str = "metrics") -> pd.DataFrame:
        """One part of a run as a table.

        Args:
            run: The run.
            name: "metrics", "settings", "notes", "policy", or the name of one of its tables or arrays.

        Example:
            >>> store.table("thermal-demo/neutral", "backtest.by_year").columns[:2].tolist()
            ['year', 'sample']
        """
        return _frame(table_of(self.run(run), name, lambda: self.arrays(run)))

    def arrays(self, run: str) -> dict[str, NDArray[Any]]:
        """All of a run's NumPy arrays, by name: its policy or cuts, and whatever its evaluators kept."""
        return self._archive.reader.arrays(self.run(run).id)

    def study_file(self, run: str) -> str:
        """The TOML text of a study that reproduces the run, with every setting written out."""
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
        """Draw a study's figures.

        Args:
            study: The study's name.
            name: One figure plugin. By default, all that have something to draw.
            cases: The cases to show. By default, all.
            settings: The settings of the plugin that is named.
            plugins: Extra plugins, as for `run`.

        Returns:
            Matplotlib figures, by name.

        Example:
            >>> list(store.figures("thermal-demo", "frontier"))
            ['frontier']
        """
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
        """Write a study's report, and return its path.

        Args:
            study: The study's name.
            output: An .html file for the self-contained report, or an .xlsx file for its tables.
            cases: The cases to show. By default, all.
            plugins: Extra figure plugins, as for `run`.

        Example:
            >>> store.report("thermal-demo", "tables.xlsx").exists()
            True
        """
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
        """Ask a stored policy for today's decision and the marginal value of storage. Nothing is trained again.

        Args:
            run: The run whose policy decides.
            date: Today's date, which selects the stage or the period of the cycle.
            state: The incoming state variables by name, in the model's units or as text with a unit. A single one needs
                no name.
            inputs: The realised inputs of this step, likewise.
            stage: Instead of `date`, the stage's number from 1, or the name of a node.
            data: As for `run`. The problem is rebuilt, so this is needed if the data has moved.
            plugins: As for `run`.

        Example:
            >>> _ = tailrace.run("reservoir-demo", cases=["neutral"])
            >>> decision = tailrace.Store().decide("reservoir-demo/neutral", "2030-06-15", state="0.4 TWh", inputs=950)
            >>> decision.marginal_values["storage"].value > 0
            True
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
        """Write a replayed dispatch into a copy of the user's own model, such as a PyPSA network, and return its path.

        Args:
            run: A run with a backtest.
            output: A new file. Its ending selects the format.
            episode: Which replayed episode, from 1, if there are several.
            data: As for `decide`.
            plugins: As for `decide`.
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
        """Delete runs for good, and free their space.

        Args:
            *targets: Each is a run's id, or a study or "STUDY/CASE". The last two spare runs that another case shares.
            dry_run: Only list what would be deleted.

        Returns:
            What was deleted, or would be.

        Raises:
            StoreError: A run or search that stays builds on one of them. Nothing is then deleted.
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
    """Render a DataFrame as the commands do, with users' text escaped for the format.

    Args:
        frame: The table. Its index is left out.
        kind: "text", "csv", "json", "markdown" or "latex".

    Example:
        >>> import pandas as pd
        >>> tailrace.format_table(pd.DataFrame({"case": ["dry"], "cost": [12.5]}), "csv").split()
        ['case,cost', 'dry,12.5']
    """
    return render(_table(frame), kind)


def write_table(table: pd.DataFrame | Table, path: str | os.PathLike[str]) -> Path:
    """Write a table as `--output` does, and return the path.

    Args:
        table: The table. A DataFrame's index is left out.
        path: The file. Its ending selects the format, such as .csv, .tex or .xlsx.

    Example:
        >>> tailrace.write_table(tailrace.Table({"cost": [12.5]}, {"cost": "USD"}), "costs.csv").name
        'costs.csv'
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
