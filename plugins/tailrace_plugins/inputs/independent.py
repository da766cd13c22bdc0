"""Inputs with given distributions."""

import math
from itertools import product
from typing import Self

import numpy as np
from pydantic import model_validator

from tailrace import Context, Floats, InputModel, Interval, Noise, Settings, StagedProcess, setting
from tailrace_plugins.by_name import ByName

_MOST_OUTCOMES = 1_000_000


class Distribution(Settings):
    """Uniform if it has low and high, lognormal if it has mean and log_deviation, and else constant at its mean."""

    mean: float | None = setting(None, description="Of a lognormal, or the constant")
    log_deviation: float | None = setting(None, description="The standard deviation of a lognormal's logarithm", gt=0)
    low: float | None = setting(None, description="Of a uniform")
    high: float | None = setting(None, description="Of a uniform")
    points: int = setting(20, description="How many equally likely outcomes stand for it", ge=1)
    initial: float | None = setting(None, description="The first stage's value. By default, the mean")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        given = [value is not None for value in (self.mean, self.log_deviation, self.low, self.high)]
        if given not in ([1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 1]) or (self.low or 0) > (self.high or 0):
            raise ValueError("give low and then high, or mean and log_deviation, or only mean.")
        return self

    @property
    def count(self) -> int:
        return 1 if self.low is None and self.log_deviation is None else self.points

    def outcomes(self) -> Floats:
        """The mean of each slice of equal probability, so that the mean of all is exact."""
        from scipy.special import ndtr, ndtri

        edges = np.linspace(0, 1, self.count + 1)
        if self.low is not None and self.high is not None:
            return self.low + (self.high - self.low) * (edges[:-1] + edges[1:]) / 2
        return np.asarray((self.mean or 0) * self.count * np.diff(ndtr(ndtri(edges) - (self.log_deviation or 0))))


class Independent(InputModel[StagedProcess]):
    """Inputs with given distributions, independent of each other and from stage to stage.

    Each is cut into equally likely outcomes, and a stage has every combination of those.
    """

    name = "independent"

    stages: int = setting(description="How many stages there are. The first one's values are known", ge=1, le=100_000)
    step: Interval | None = setting(None, description="A stage's length")
    inputs: ByName[Distribution] = setting(
        {}, description="By name, each one's distribution. With none, the stages have no input"
    )
    unit: str = setting("", description="The values' unit")

    @model_validator(mode="after")
    def _is_small_enough(self) -> Self:
        if (outcomes := math.prod(each.count for each in self.inputs.values())) > _MOST_OUTCOMES:
            raise ValueError(f"a stage would have {outcomes:,} outcomes, and the limit is {_MOST_OUTCOMES:,}.")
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
