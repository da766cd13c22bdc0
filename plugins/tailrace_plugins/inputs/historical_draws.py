"""Stagewise-independent resampling of history."""

from functools import cache

import numpy as np

from tailrace import Context, Floats, StagedProcess, StudyError
from tailrace_plugins.inputs.seasonal import SeasonalInput, SeasonalModel, resampling


class HistoricalDraws(SeasonalInput):
    """Stagewise-independent draws from the empirical distribution of each period of the year (a bootstrap).

    All series take their values from the same historical year, which keeps their cross-correlation. No parameter is
    estimated. There is no serial correlation, so long wet and dry spells are under-represented.
    """

    name = "historical-draws"

    def fit(self, context: Context) -> StagedProcess:
        history = self._history(context)
        start, per_year = self._start(history.step, len(self.series)), history.step.per_year

        @cache
        def support(period: int) -> Floats:
            values = history.values[history.fitted & (history.period == period)]
            if not len(values):
                raise StudyError(f"period {period + 1} of the year has no value in any fitted year.", setting="series")
            return np.asarray(values)

        def implied_noise(values: Floats) -> Floats:
            means = [support((start + stage) % per_year).mean(axis=0) for stage in range(len(values))]
            return np.where(np.isnan(values), means, values)

        first = support(start).mean(axis=0) if self.first_values is None else np.array(self.first_values)
        model = SeasonalModel(
            list(map(str, self.series)), history.units, history.step, resampling(support), support, first, implied_noise
        )
        return self._process(model, history, context)
