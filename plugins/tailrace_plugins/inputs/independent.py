"""Inputs with given distributions."""

import math
from itertools import product
from typing import Self

import numpy as np
from pydantic import model_validator

from tailrace import Context, Floats, InputModel, Interval, Noise, Settings, StagedProcess, setting
from tailrace_plugins.by_name import ByName

_MAX_OUTCOMES = 1_000_000


class Distribution(Settings):
    """A uniform distribution (low and high), a lognormal (mean and log_deviation), or a constant (mean alone)."""

    mean: float | None = setting(None, description="The mean of a lognormal, or the value of a constant")
    log_deviation: float | None = setting(None, description="The standard deviation of a lognormal's logarithm", gt=0)
    low: float | None = setting(None, description="The lower limit of a uniform distribution")
    high: float | None = setting(None, description="The upper limit of a uniform distribution")
    points: int = setting(20, description="The number of equally likely outcomes in the discretisation", ge=1)
    initial: float | None = setting(None, description="The first stage's value. By default, the mean")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        given = [value is not None for value in (self.mean, self.log_deviation, self.low, self.high)]
        if given not in ([1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 1]) or (self.low or 0) > (self.high or 0):
            raise ValueError("give low and high with low <= high, or mean and log_deviation, or only mean.")
        return self

    @property
    def count(self) -> int:
        return 1 if self.low is None and self.log_deviation is None else self.points

    def outcomes(self) -> Floats:
        """The conditional mean of each equal-probability interval, which preserves the overall mean."""
        from scipy.special import ndtr, ndtri

        edges = np.linspace(0, 1, self.count + 1)
        if self.low is not None and self.high is not None:
            return self.low + (self.high - self.low) * (edges[:-1] + edges[1:]) / 2
        return np.asarray((self.mean or 0) * self.count * np.diff(ndtr(ndtri(edges) - (self.log_deviation or 0))))


class Independent(InputModel[StagedProcess]):
    """Inputs with given distributions, mutually independent and stagewise independent.

    Each distribution is discretised into equally likely outcomes, and a stage has every combination of them.
    """

    name = "independent"

    stages: int = setting(description="The number of stages. The first stage's values are known", ge=1, le=100_000)
    step: Interval | None = setting(None, description="The length of a stage")
    inputs: ByName[Distribution] = setting(
        {}, description="The distribution of each input, by name. If empty, the stages have no random input"
    )
    unit: str = setting("", description="The unit of the values")

    @model_validator(mode="after")
    def _is_small_enough(self) -> Self:
        if (outcomes := math.prod(each.count for each in self.inputs.values())) > _MAX_OUTCOMES:
            raise ValueError(f"a stage would have {outcomes:,} outcomes, and the limit is {_MAX_OUTCOMES:,}.")
        return self

    def fit(self, context: Context) -> StagedProcess:
        outcomes = {name: each.outcomes() for name, each in self.inputs.items()}
        first = {
            name: outcomes[name].mean() if each.initial is None else each.initial for name, each in self.inputs.items()
        }
        later = Noise(dict(zip(outcomes, np.array(list(product(*outcomes.values()))).T, strict=True)))
        periods = [stage % self.step.per_year for stage in range(self.stages)] if self.step else None
        stages = [Noise(first), *[later] * (self.stages - 1)]
        return StagedProcess.chain(stages, periods=periods, step=self.step, unit=self.unit)
