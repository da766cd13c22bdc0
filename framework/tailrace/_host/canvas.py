"""What a figure is given to draw from, and what it gives back."""

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tailrace._model.words import choice_in_words, metric_in_words, setting_in_words, source_in_words
from tailrace_store.records import Run, SearchResult, Trial

if TYPE_CHECKING:
    import matplotlib.figure

# Okabe and Ito's colours, without the yellow that vanishes on paper. Shapes and dashes tell apart those that repeat.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vP<X>p*"
_DASHES = ("-", "--", ":", "-.")
_WIDTH_INCHES = 7.2
_LABEL_CHARACTERS = 28
_LEGEND_CHARACTERS = 98


@dataclass(frozen=True)
class Chart:
    """One picture that a `Figure` yields.

    Attributes:
        figure: The Matplotlib figure, from `Canvas.panels`.
        title: Its heading in the report.
        caption: How to read it.
        key: What tells it from other charts of the same figure plugin.
        leads: Whether it may open the report. The first such chart does.
    """

    figure: "matplotlib.figure.Figure"
    title: str
    caption: str = ""
    key: str = ""
    leads: bool = False


@dataclass(frozen=True)
class Canvas:
    """A study's stored results, and the house style, as a `Figure` is given them.

    Attributes:
        study: The study's name.
        cases: The trial of each case that is done. For a case with a search, it is the chosen one.
        searches: The search of each case that has one.
    """

    study: str
    cases: Mapping[str, Trial]
    searches: Mapping[str, SearchResult]
    _order: Sequence[str]
    _read_arrays: Callable[[str, Sequence[str]], dict[str, NDArray[Any]]]

    @property
    def runs(self) -> dict[str, Run]:
        """The first replication of each case."""
        return {case: trial.runs[0] for case, trial in self.cases.items()}

    def array(self, run: Run, name: str) -> NDArray[Any] | None:
        """One of a run's stored arrays, or None if it has none of that name."""
        return self._read_arrays(run.id, [name]).get(name)

    def style(self, series: str | int) -> dict[str, Any]:
        """Matplotlib's `color`, `marker` and `linestyle` for a case, the same in every figure, or for a number."""
        place = series if isinstance(series, int) else self._order.index(series)
        return {
            "color": _COLOURS[place % len(_COLOURS)],
            "marker": _MARKERS[place % len(_MARKERS)],
            "linestyle": _DASHES[place // len(_COLOURS) % len(_DASHES)],
        }

    def panels(
        self, rows: int = 1, columns: int = 1, *, inches_high: float = 3.8, **options: Any
    ) -> tuple["matplotlib.figure.Figure", NDArray[Any]]:
        """Make a figure as wide as a page. Returns it, and its axes as [row, column].

        Args:
            rows: The number of rows of axes.
            columns: The number of columns.
            inches_high: The figure's height.
            **options: Arguments of Matplotlib's `subplots`, such as `sharex`.
        """
        from matplotlib.figure import Figure

        figure = Figure(figsize=(_WIDTH_INCHES, inches_high), layout="constrained")
        return figure, figure.subplots(rows, columns, squeeze=False, **options)

    def legend(self, figure: "matplotlib.figure.Figure", entries: Mapping[str, Any]) -> None:
        """Add a legend below the axes, from labels and their artists. The figure grows to make room."""
        labels = [self.label(text, 2 * _LABEL_CHARACTERS) for text in entries]
        widths = [8 + max(map(len, label.splitlines() or [""])) for label in labels]
        fitting = (
            n for n in range(len(labels), 1, -1) if sum(map(max, np.array_split(widths, n))) <= _LEGEND_CHARACTERS
        )
        columns = next(fitting, 1)
        figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(labels) // columns))
        figure.legend(list(entries.values()), labels, loc="outside lower center", ncols=columns)

    @staticmethod
    def label(text: str, width: int = _LABEL_CHARACTERS) -> str:
        """Text wrapped to a `width` in characters, and shortened if it needs over three lines."""
        return textwrap.fill(text, width, max_lines=3, placeholder="…")

    def axis_label(self, metric: str, unit: str = "") -> str:
        """A metric's or a column's name in words, with its unit."""
        return metric_in_words(metric, self._trials()) + (f" ({unit})" if unit else "")

    @staticmethod
    def setting_label(key: str, trial: Trial | None = None) -> str:
        """A dotted key in words. With a `trial`, an entry of a list goes by its component's name."""
        return setting_in_words(key, [trial] if trial else [])

    @staticmethod
    def choice_label(trial: Trial) -> str:
        """The settings that a search tried, in words."""
        return choice_in_words(trial)

    def source_label(self, source: str) -> str:
        """How the metrics with a prefix were found, in words, such as "replayed on history"."""
        return source_in_words(source, self._trials())

    def _trials(self) -> Iterator[Trial]:
        yield from self.cases.values()
        for search in self.searches.values():
            yield from search.trials
