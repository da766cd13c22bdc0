"""Drawing figures and writing the report from stored results."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tailrace._errors import StudyError
from tailrace._host.canvas import Canvas, Chart
from tailrace._host.contracts import Figure
from tailrace._host.registry import Registry
from tailrace._model.trade_off import headlines
from tailrace._query.archive import Archive
from tailrace._query.files import write_file
from tailrace._report.drawing import add_title, draw, make_figure
from tailrace._report.page import page
from tailrace._report.result import StudyResult
from tailrace._report.sheets import sheets
from tailrace._report.workbook import workbook
from tailrace_store.errors import StoreError
from tailrace_store.records import Study


class Studio:
    """Draws the figures and the report of one stored study."""

    def __init__(self, archive: Archive, study: str | None, cases: Sequence[str], plugins: Iterable[object]) -> None:
        self._archive, self._registry = archive, Registry(plugins)
        self._study = archive.study(study)
        self._result = archive.result(self._study, cases).worded()
        self._omissions = [] if cases else list(archive.omissions(self._study))
        self._canvas = canvas_of(archive, self._study, self._result)
        self._undrawn = [
            case
            for case, trial in self._result.trials.items()
            if trial.status == "done" and case not in self._canvas.cases
        ]

    def _charts(self, name: str, settings: Mapping[str, Any]) -> dict[str, Chart]:
        figure = make_figure(self._registry, name, settings)
        try:
            return draw(figure, self._canvas)
        except (StudyError, StoreError):
            raise
        except Exception as error:
            raise StudyError(f"the figure {name!r} failed: {type(error).__name__}: {error}") from error

    def chosen_charts(
        self, name: str | None, settings: Mapping[str, Any], warn: Callable[[str], None]
    ) -> dict[str, Chart]:
        """The titled charts of the figure `name`, or of every figure that applies if `name` is None."""
        if name is None and settings:
            raise StudyError("settings apply to a single figure, so give its name.")
        self._warn_of_undrawn(warn)
        charts = self._all_charts(warn) if name is None else self._charts(name, settings)
        if not charts:
            needs = (
                f"`tailrace plugins {name}` says what it needs"
                if name
                else "Most figures need a finished case with an evaluator"
            )
            raise StudyError(
                f"{f'the figure {name!r} finds nothing' if name else 'no figure finds anything'} to draw in "
                f"{self._study.name}. {needs}."
            )
        for chart in charts.values():
            add_title(chart)
        return charts

    def _warn_of_undrawn(self, warn: Callable[[str], None]) -> None:
        if self._undrawn:
            warn(
                f"The figures leave out {', '.join(self._undrawn)}, whose units differ from the first case's. "
                "Draw them separately, with --case."
            )

    def _all_charts(self, warn: Callable[[str], None]) -> dict[str, Chart]:
        """The charts of every figure that has something to draw. A figure that fails is skipped with a warning."""
        charts: dict[str, Chart] = {}
        for name in dict.fromkeys(figure.name for figure in self._registry.all(Figure)):
            try:
                charts |= self._charts(name, {})
            except StudyError as error:
                warn(f"A figure is left out: {error}")
        return charts

    def write_report(self, path: Path, warn: Callable[[str], None]) -> None:
        if path.suffix.lower() == ".xlsx":
            write_file(path, workbook(sheets(self._result, self._omissions)))
        else:
            write_file(path, self._page(warn).encode())

    def _page(self, warn: Callable[[str], None]) -> str:
        failures: list[str] = []
        self._warn_of_undrawn(failures.append)
        charts = self._all_charts(failures.append)
        for failure in failures:
            warn(failure)
        description = self._archive.declared(self._study).get("description", "")
        return page(self._result, self._study, description, charts.values(), [*self._omissions, *failures])


def canvas_of(archive: Archive, study: Study, result: StudyResult) -> Canvas:
    """The canvas of the finished cases whose headline metrics have the same units as the first one's.

    Colours follow a case's position in the study file, so they do not change when other cases are left out.
    """
    order = list(dict.fromkeys([*archive.declared(study)["cases"], *result.trials, *result.searches]))
    done = {case: trial for case, trial in result.trials.items() if trial.status == "done"}
    units = {name: metric.unit for name, metric in headlines(list(done.values())[:1]).items()}
    done = {
        case: trial
        for case, trial in done.items()
        if all(units.get(name, metric.unit) == metric.unit for name, metric in trial.runs[0].estimates.items())
    }
    return Canvas(study.name, done, result.searches, order, archive.reader.arrays)
