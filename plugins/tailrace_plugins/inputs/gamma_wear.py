"""Wear as a gamma process (Mohseni Taheri, equations 4.7 and 4.49)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tailrace import Context, Evolution, Floats, Integers, Results, setting
from tailrace_plugins.inputs.evolving import EvolvingInput


class GammaWear(EvolvingInput):
    """Deterioration as a gamma process, which grows by independent gamma-distributed increments.

    The expected increase over the first t years is shape x t ^ exponent / rate. The parameters are given, not fitted.
    """

    name = "gamma-wear"

    called: str = setting("wear", description="The name by which systems read this input", min_length=1)
    initial: float = setting(0.0, description="The wear at the first stage: 0 is new, and 1 is failure", ge=0)
    shape: float = setting(description="The gamma shape parameter of the first year's increment: theta", gt=0)
    rate: float = setting(description="The gamma rate parameter: nu", gt=0)
    exponent: float = setting(
        1.0,
        description="The power of time in the shape: 1 for stationary increments, and more for accelerating wear",
        gt=0,
        le=5,
    )

    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        shape = self.shape / self.step.per_year**self.exponent
        return _Wear([self.called], np.array([self.initial]), shape, self.rate, self.exponent), "", Results()


@dataclass(eq=False)
class _Wear(Evolution):
    names: list[str]
    initial: Floats
    first_shape: float
    rate: float
    exponent: float
    shocks = 1

    def advance(self, stage: int, values: Floats, shocks: Floats) -> Floats:
        from scipy.special import gammainccinv, ndtr

        return np.asarray(values + gammainccinv(self._shape(stage, 1), ndtr(-shocks)) / self.rate)

    def mean(self, which: int, stage: Integers, values: Floats, ahead: Integers) -> Floats:
        return np.asarray(values[..., 0] + self._shape(stage, ahead) / self.rate)

    def _shape(self, stage: Any, ahead: Any) -> Any:
        return self.first_shape * ((stage + ahead) ** self.exponent - stage**self.exponent)
