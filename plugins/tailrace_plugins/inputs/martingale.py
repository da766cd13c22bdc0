"""Wind whose best forecast is that it stays as it is (Mortimer and Mieth, equation 19)."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from tailrace import Context, Evolution, Floats, Integers, Interval, Metric, Results, SeriesName, setting
from tailrace_plugins.inputs.evolving import EvolvingInput

# At this volatility, one step in 76,000 million would be negative.
_MOST_NORMAL_VOLATILITY = 0.15


class Martingale(EvolvingInput):
    """An input that changes at each stage by a random share of itself, and whose forecast is its present value.

    It never reverts to a mean, so over a year its paths come to differ hugely. Compare policies only in pairs.
    """

    name = "martingale"
    alternatives = ("initial", "peak_of")

    stages: int = setting(365, description="How many stages there are. The first one's value is known", ge=1, le=5000)
    step: Interval = setting("day", description="A stage's length")
    called: str = setting("wind", description="The name that systems know it by", min_length=1)
    initial: float | None = setting(None, description="The first value", gt=0)
    peak_of: SeriesName | None = setting(None, description="In place of initial: a series whose peak sets it")
    share_of_peak: float = setting(0.8, description="With peak_of, the first value as a share of that peak", gt=0)
    unit: str = setting("MW", description="The values' unit")
    volatility: float = setting(0.1, description="The standard deviation of a step, as a share of the value", ge=0)
    errors: Literal["normal", "lognormal"] = setting("normal", description="The distribution of a step")

    @model_validator(mode="after")
    def _can_start_and_stays_positive(self) -> Self:
        if (self.initial is None) == (self.peak_of is None):
            raise ValueError("give the first value, either as initial or by peak_of.")
        if self.errors == "normal" and self.volatility > _MOST_NORMAL_VOLATILITY:
            raise ValueError(
                f'above a volatility of {_MOST_NORMAL_VOLATILITY}, wind could go negative. Use errors = "lognormal".'
            )
        return self

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        initial = self.initial or 0.0
        if self.peak_of is not None:
            initial = self.share_of_peak * float(np.nanmax(context.series[self.peak_of].to(self.unit).values))
        walk = _Walk([self.called], np.array([initial]), self.volatility, self.errors == "lognormal")
        return walk, self.unit, Results({"initial": Metric(initial, self.unit, "The first value")})


@dataclass(eq=False)
class _Walk(Evolution):
    names: list[str]
    initial: Floats
    volatility: float
    is_lognormal: bool
    shocks = 1

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        if not self.is_lognormal:
            return values * (1 + self.volatility * shocks)
        variance = np.log1p(self.volatility**2)
        return np.asarray(values * np.exp(np.sqrt(variance) * shocks - variance / 2))

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        return values[..., 0] + 0.0 * ahead
