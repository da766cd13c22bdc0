"""Wind as a multiplicative martingale (Mortimer and Mieth, equation 19)."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from tailrace import Context, Evolution, Floats, Integers, Interval, Metric, Results, SeriesName, setting
from tailrace_plugins.inputs.evolving import EvolvingInput

# At this volatility, a normal step turns the value negative with probability 1.3e-11.
_MAX_NORMAL_VOLATILITY = 0.15


class Martingale(EvolvingInput):
    """A multiplicative random walk with no drift, so that the forecast of any later stage is the present value.

    There is no mean reversion, so paths diverge widely over a year. Compare policies by paired differences on the same
    paths. The volatility is given, not fitted.
    """

    name = "martingale"
    alternatives = ("initial", "peak_of")

    stages: int = setting(365, description="The number of stages. The first stage's value is known", ge=1, le=5000)
    step: Interval = setting("day", description="The length of a stage")
    called: str = setting("wind", description="The name by which systems read this input", min_length=1)
    initial: float | None = setting(None, description="The first stage's value", gt=0)
    peak_of: SeriesName | None = setting(
        None, description="In place of initial: a series whose maximum, times share_of_peak, is the first stage's value"
    )
    share_of_peak: float = setting(
        0.8, description="With peak_of, the first stage's value as a fraction of that series' maximum", gt=0
    )
    unit: str = setting("MW", description="The unit of the values")
    volatility: float = setting(0.1, description="The standard deviation of the relative change over one stage", ge=0)
    errors: Literal["normal", "lognormal"] = setting(
        "normal", description="The distribution of the ratio of each value to the one before"
    )

    @model_validator(mode="after")
    def _can_start_and_stays_positive(self) -> Self:
        if (self.initial is None) == (self.peak_of is None):
            raise ValueError("give exactly one of initial and peak_of.")
        if self.errors == "normal" and self.volatility > _MAX_NORMAL_VOLATILITY:
            raise ValueError(
                f'above a volatility of {_MAX_NORMAL_VOLATILITY}, values could go negative. Use errors = "lognormal".'
            )
        return self

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        initial = self.initial or 0.0
        if self.peak_of is not None:
            initial = self.share_of_peak * float(np.nanmax(context.series[self.peak_of].to(self.unit).values))
        walk = _Walk([self.called], np.array([initial]), self.volatility, self.errors == "lognormal")
        return walk, self.unit, Results({"initial": Metric(initial, self.unit, "The first stage's value")})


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
