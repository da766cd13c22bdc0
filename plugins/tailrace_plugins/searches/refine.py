"""A coarse grid, and then finer ones (Shapiro, Cabral and da Costa, figure 6)."""

from functools import partial
from typing import Self

from pydantic import model_validator

from tailrace import Exploration
from tailrace_plugins.searches.judging import best, verdict_for_best
from tailrace_plugins.searches.zooming import ZoomingSearch


class Refine(ZoomingSearch):
    """Tries the listed values of one setting, and then repeatedly halves the spacing around the best.

    It finds the optimum if the metric is unimodal between the neighbours of the best listed value.
    """

    name = "refine"

    @model_validator(mode="after")
    def _has_one_setting(self) -> Self:
        if len(self.over) > 1:
            raise ValueError(f"refine varies one setting, and over has {len(self.over)}. A grid takes any number.")
        self.check_zoomable(*self.over)
        return self

    def most_trials(self) -> int:
        return self.grid_size + 2 * self.rounds

    def explore(self) -> Exploration:
        (key,) = self.over
        trials = yield from self.zoom(key, partial(best, self))
        return verdict_for_best(self, trials, *self.remarks_on(key))
