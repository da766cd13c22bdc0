"""What the input models with memory share."""

from abc import abstractmethod
from collections.abc import Mapping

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
    stages: int = setting(description="How many stages there are. The first one's values are known", ge=1, le=5000)
    step: Interval = setting(description="A stage's length")
    first_period: int = setting(1, description="The first stage's period of the year, from 1", ge=1)
    called: str = setting(description="The name that systems know it by", min_length=1)

    @abstractmethod
    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        """With its unit, and what to store of its fit."""

    def fit(self, context: Context) -> EvolvingProcess:
        if self.first_period > self.step.per_year:
            raise StudyError(f"a year has only {self.step.per_year} periods.", setting="first_period")
        evolution, unit, fit = self._evolution(context)
        periods = [(self.first_period - 1 + stage) % self.step.per_year for stage in range(self.stages)]
        return EvolvingProcess.of(evolution, self.stages, periods=periods, step=self.step, unit=unit, fit=fit)

    def _stored(self, values: Mapping[str, float]) -> Results:
        fields = type(self).model_fields
        return Results(
            {name: Metric(float(value), "", fields[name].description or "") for name, value in values.items()}
        )


class FittedInput(EvolvingInput):
    """One whose parameters are for one `per`. They are fitted to a series, and any that are given then replace
    those."""

    series: SeriesName | None = setting(None, description="History to fit to, in steps of one per")
    per: Interval = setting(
        "month", description="The time that the parameters are for. A stage is a whole number of it"
    )
    initial: float | None = setting(None, description="The first value. By default, the series' last", gt=0)
    unit: str = setting("", description="The values' unit. By default, the series'")

    @property
    def _substeps(self) -> int:
        count, rest = divmod(self.per.per_year, self.step.per_year)
        if rest or not count:
            raise StudyError(f"a stage of one {self.step} is not a whole number of one {self.per}.", setting="per")
        return count

    def _history(self, context: Context, least: int = 12) -> Series | None:
        """The series, if there is one. It is positive, and has at least so many steps that follow another."""
        if self.series is None:
            return None
        series = context.series[self.series]
        series = series.to(self.unit or series.unit)
        if series.step != self.per:
            raise StudyError(f"this needs a step of one {self.per}. Resample it, or change per.", setting="series")
        if (wrong := series.values <= 0).any():
            when, value = series.times[wrong][0], series.values[wrong][0]
            raise StudyError(
                f"the model needs values above zero, and this is {value:g} on {when:%Y-%m-%d}.", setting="series"
            )
        if (count := len(pairs(series.values)[0])) < least:
            raise StudyError(
                f"this has {count} steps that follow another, and the fit needs {least}.", setting="series"
            )
        context.note("steps fitted", count)
        return series

    def _settled(self, history: Series | None, fitted: Mapping[str, float], *names: str) -> dict[str, float]:
        """The first value and some parameters, each as given or else as fitted."""
        last = {"initial": float(history.values[~np.isnan(history.values)][-1])} if history else {}
        values = {**last, **fitted} | {
            name: own for name in ("initial", *names) if (own := getattr(self, name)) is not None
        }
        for name in (name for name in ("initial", *names) if name not in values):
            raise StudyError("give this, or a series to fit it to.", setting=name)
        return values

    def _unit(self, history: Series | None) -> str:
        return history.unit if history else self.unit


def pairs(values: Floats) -> tuple[Floats, Floats]:
    """Each value that has one after it, and that one."""
    both = ~np.isnan(values[:-1] + values[1:])
    return values[:-1][both], values[1:][both]
