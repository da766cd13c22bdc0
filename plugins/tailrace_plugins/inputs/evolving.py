"""Base classes of the input models with memory: Markov processes that are simulated stage by stage."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tailrace import (
    Context,
    Evolution,
    EvolvingProcess,
    Floats,
    InputModel,
    Interval,
    Metric,
    Results,
    Series,
    SeriesName,
    StudyError,
    setting,
)


class EvolvingInput(InputModel[EvolvingProcess]):
    stages: int = setting(description="The number of stages. The first stage's values are known", ge=1, le=5000)
    step: Interval = setting(description="The length of a stage")
    first_period: int = setting(
        1, description="The period of the year in which the first stage falls, counted from 1", ge=1
    )
    called: str = setting(description="The name by which systems read this input", min_length=1)

    @abstractmethod
    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        """The process's dynamics, the unit of its values, and the results of the fit to store."""

    def fit(self, context: Context) -> EvolvingProcess:
        if self.first_period > self.step.per_year:
            raise StudyError(f"a year has only {self.step.per_year} periods.", setting="first_period")
        evolution, unit, fit = self._evolution(context)
        periods = [(self.first_period - 1 + stage) % self.step.per_year for stage in range(self.stages)]
        return EvolvingProcess.of(evolution, self.stages, periods=periods, step=self.step, unit=unit, fit=fit)

    def _given(self, names: Iterable[str]) -> dict[str, Any]:
        """The settings among `names` that have a value."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _as_metrics(self, values: Mapping[str, float]) -> Results:
        """Parameter values as metrics, each described as its setting is."""
        fields = type(self).model_fields
        return Results(
            {name: Metric(float(value), "", fields[name].description or "") for name, value in values.items()}
        )


class FittedInput(EvolvingInput):
    """A model whose parameters have the time unit `per`, and may be fitted to a series.

    A parameter that the study gives overrides the fitted one.
    """

    series: SeriesName | None = setting(None, description="The historical series to fit to. Its step must equal per")
    per: Interval = setting(
        "month", description="The time unit of the parameters. A stage must be a whole multiple of it"
    )
    initial: float | None = setting(
        None, description="The first stage's value. By default, the last value of the series", gt=0
    )
    unit: str = setting("", description="The unit of the values. By default, that of the series")

    @property
    def _substeps(self) -> int:
        count, rest = divmod(self.per.per_year, self.step.per_year)
        if rest or not count:
            raise StudyError(f"a stage of one {self.step} is not a whole multiple of one {self.per}.", setting="per")
        return count

    def _history(self, context: Context, min_pairs: int = 12) -> Series | None:
        """The series, if any, checked to be positive and to have `min_pairs` pairs of consecutive values."""
        if self.series is None:
            return None
        series = context.series[self.series]
        series = series.to(self.unit or series.unit)
        if series.step != self.per:
            raise StudyError(
                f"the series needs a step of one {self.per}. Resample it, or change per.", setting="series"
            )
        if (wrong := series.values <= 0).any():
            when, value = series.times[wrong][0], series.values[wrong][0]
            raise StudyError(
                f"the model needs values above zero, but the series is {value:g} on {when:%Y-%m-%d}.", setting="series"
            )
        if (count := len(pairs(series.values)[0])) < min_pairs:
            raise StudyError(
                f"the series has {count} pairs of consecutive values, and the fit needs {min_pairs}.", setting="series"
            )
        context.note("steps fitted", count)
        return series

    def _parameters(self, history: Series | None, fitted: Mapping[str, float], *names: str) -> dict[str, float]:
        """The initial value and the named parameters, each as given or else as fitted."""
        last = {"initial": float(history.values[~np.isnan(history.values)][-1])} if history else {}
        values = {**last, **fitted} | self._given(("initial", *names))
        require_parameters(("initial", *names), values)
        return values

    def _unit(self, history: Series | None) -> str:
        return history.unit if history else self.unit


def require_parameters(names: Iterable[str], values: Mapping[str, Any], data: str = "a series") -> None:
    if missing := [name for name in names if name not in values]:
        raise StudyError(f"give this parameter, or {data} to fit it to.", setting=missing[0])


def pairs(values: Floats) -> tuple[Floats, Floats]:
    """The earlier and the later values of each consecutive pair in which neither is NaN."""
    both = ~np.isnan(values[:-1] + values[1:])
    return values[:-1][both], values[1:][both]
