"""The criterion over two settings (Shapiro, Cabral and da Costa, figure 3)."""

from collections.abc import Iterator

import numpy as np

from tailrace import Canvas, Chart, Figure, Floats, SearchResult, setting
from tailrace_plugins.figures.curves import numeric_keys
from tailrace_plugins.figures.marks import is_wide, means, metric_label, setting_axis_label

_MESH = 80
_MOST_POINTS = 2500


class SearchSurface(Figure):
    """Contours of a search's metric over two settings, from a thin-plate spline fitted to the trials.

    It needs a search over two numbers, such as lambda and alpha.
    """

    name = "search-surface"

    smoothing: float = setting(
        0.002,
        description="The spline's smoothing parameter. 0 interpolates every trial, and more gives a smoother surface",
        ge=0,
    )

    def draw(self, canvas: Canvas) -> Iterator[Chart]:
        for case, search in canvas.searches.items():
            keys = numeric_keys(search)[::-1]
            varied = [key for key, values in search.settings["over"].items() if len(values) > 1]
            if len(keys) == 2 and set(varied) <= set(keys):
                yield from self._chart(canvas, search, keys, case if len(canvas.searches) > 1 else "")

    def _chart(self, canvas: Canvas, search: SearchResult, keys: list[str], case: str) -> Iterator[Chart]:
        from matplotlib.ticker import MaxNLocator

        name = search.settings["by"]
        trials = [
            trial for trial in search.compared if trial.status == "done" and np.isfinite(means([trial], name)[0][0])
        ]
        points, values = (
            np.array([[trial.parameters[key] for key in keys] for trial in trials], dtype=np.float64),
            np.array(means(trials, name)[0]),
        )
        if len(trials) < 4 or np.linalg.matrix_rank(points - points[0]) < 2 or not np.ptp(values):
            return
        mesh = np.stack(np.meshgrid(*np.linspace(points.min(axis=0), points.max(axis=0), _MESH).T), axis=-1)
        # Over a wide range, fit the logarithms, or the largest values would distort the surface near its minimum.
        if is_wide(values, ratio=4):
            surface = np.exp(self._smoothed(points, np.log(values), mesh))
            levels = np.unique(
                [float(f"{level:.2g}") for level in np.geomspace(0.95 * surface.min(), 1.05 * surface.max(), 13)]
            )
        else:
            surface = self._smoothed(points, values, mesh)
            levels = np.asarray(MaxNLocator(12).tick_values(surface.min(), surface.max()))
        figure, ((axes,),) = canvas.panels()
        filled = axes.contourf(*mesh.transpose(2, 0, 1), surface, levels, colors=_shades(len(levels) - 1))
        figure.colorbar(filled, label=metric_label(canvas, trials[0], name), ticks=levels[::2])
        dots = {
            "linestyle": "none",
            "marker": "o",
            "markeredgecolor": "black",
            "markerfacecolor": "white",
            "clip_on": False,
        }
        entries = {"Trials": axes.plot(*points.T, markersize=4, markeredgewidth=0.6, **dots)[0]}
        if search.chosen:
            entries["The choice"] = axes.plot(
                *(search.chosen.parameters[key] for key in keys), **dots | {"marker": "*", "markersize": 15}
            )[0]
        axes.set(xlabel=setting_axis_label(canvas, keys[0]), ylabel=setting_axis_label(canvas, keys[1]))
        axes.grid(visible=False)
        canvas.legend(figure, entries)
        caption = "A smoothing spline through the trials' means. Away from the dots it is a guess."
        yield Chart(
            figure,
            f"The search over {canvas.setting_label(keys[0])} and {canvas.setting_label(keys[1])}"
            + (f", for {case}" if case else ""),
            caption,
            case,
        )

    def _smoothed(self, points: Floats, values: Floats, mesh: Floats) -> Floats:
        from scipy.interpolate import RBFInterpolator

        # Each setting is scaled to the number of its steps, so that a finely tried one is not smoothed away.
        steps = np.array([len(np.unique(column)) for column in points.T])
        scale = steps / steps.max() / np.ptp(points, axis=0)
        neighbours = None if len(points) <= _MOST_POINTS else 200
        spline = RBFInterpolator(points * scale, values, neighbors=neighbours, smoothing=self.smoothing)
        return np.asarray(spline(mesh.reshape(-1, 2) * scale)).reshape(mesh.shape[:2])


def _shades(count: int) -> Floats:
    from matplotlib import colormaps

    return np.asarray(colormaps["cividis"](np.linspace(0, 1, count)))
