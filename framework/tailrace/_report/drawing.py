"""Running figure plugins, in the house style, and saving what they draw."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure as Picture
from matplotlib.ticker import Formatter, LogFormatter, LogLocator, NullFormatter, ScalarFormatter

from tailrace._errors import StudyError
from tailrace._host.canvas import Canvas, Chart
from tailrace._host.contracts import Figure
from tailrace._host.registry import Registry
from tailrace._study.document import dotted
from tailrace._study.settings import validate

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Helvetica", "Arial"],
    "text.parse_math": False,  # A dollar sign in a name or a unit is a dollar sign.
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    "image.cmap": "cividis",
    "pdf.fonttype": 42,
    "svg.hashsalt": "tailrace",
    "savefig.dpi": 170,
}
_SCALES = ((1e12, "T"), (1e9, "B"), (1e6, "M"))


class _PlainNumbers(Formatter):
    """Tick labels in full, with no offset or exponent in a corner of the axes."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        is_linear = isinstance(self.axis, Axis) and self.axis.get_scale() == "linear"
        size = max(map(abs, self.axis.get_view_interval())) if self.axis and is_linear else abs(x)
        if abs(x) <= 1e-12 * size:
            return "0"
        scale, suffix = next(((scale, suffix) for scale, suffix in _SCALES if size >= scale), (1, ""))
        return self.fix_minus(f"{x / scale:,.10g}{suffix}")


def make_figure(registry: Registry, name: str, settings: Mapping[str, Any]) -> Figure:
    validated = validate(registry.find(Figure, name), dict(settings), f"the figure {name!r}")
    if isinstance(validated, list):
        raise StudyError("\n".join(f"--set {dotted(keys)}: {text}" for keys, text in validated))
    return validated


def draw(figure: Figure, canvas: Canvas) -> dict[str, Chart]:
    """The figure's charts, by unique names that are safe as file names."""
    charts: dict[str, Chart] = {}
    with _house_style():
        for chart in figure.draw(canvas):
            for axes in chart.figure.axes:
                _use_plain_numbers(axes.xaxis)
                _use_plain_numbers(axes.yaxis)
            name = re.sub(r"[^\w.]+", "-", f"{figure.name} {chart.key}").strip("-.")[:80]
            charts[f"{name}-{len(charts) + 1}" if name.casefold() in map(str.casefold, charts) else name] = chart
    return charts


def add_title(chart: Chart) -> None:
    """Put the chart's title on the figure, for use outside a report."""
    with _house_style():
        chart.figure.set_figheight(chart.figure.get_figheight() + 0.3)
        chart.figure.suptitle(Canvas.label(chart.title, 80), fontweight="bold", fontsize=10)


def encoded(picture: Picture, kind: str, *, live_text: bool = False) -> bytes:
    """The picture as the bytes of a file, with no timestamp.

    With `live_text`, an SVG keeps its text as text, so that a browser draws it with fonts for any script.
    """
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(kind)
    with _house_style({"svg.fonttype": "none"} if live_text else {}), warnings.catch_warnings():
        if live_text:
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        picture.savefig(buffer, format=kind, metadata=undated)
    return buffer.getvalue()


@contextmanager
def _house_style(more: Mapping[Any, Any] | None = None) -> Iterator[None]:
    with matplotlib.rc_context({**_STYLE, **(more or {})}):
        yield


def _use_plain_numbers(axis: Axis) -> None:
    if isinstance(axis.get_major_formatter(), ScalarFormatter | LogFormatter):
        axis.set_major_formatter(_PlainNumbers())
        axis.set_minor_formatter(NullFormatter())
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        decades = math.log10(high / low) if low > 0 else math.inf
        if decades < 3:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades > 0.7 else (1, 1.5, 2, 3, 4, 5, 7)))
