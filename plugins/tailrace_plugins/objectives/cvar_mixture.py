"""A convex combination of CVaRs, which is a spectral risk measure."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tailrace import Context, Floats, MeanCvar, Objective, RiskMeasure, setting

_Share = Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True)
class CvarMixture(RiskMeasure):
    """Each of the `parts` is a weight and a pure CVaR."""

    parts: tuple[tuple[float, MeanCvar], ...]

    def weights(self, outcomes: Floats, probabilities: Floats) -> Floats:
        return np.asarray(sum(weight * tail.weights(outcomes, probabilities) for weight, tail in self.parts))

    def reweigh(self, outcomes: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        weights = sum(weight * tail.reweigh(outcomes, probabilities)[0] for weight, tail in self.parts)
        return np.asarray(weights), np.zeros(len(outcomes))

    def __str__(self) -> str:
        return " + ".join(f"{100 * weight:.8g} % {tail}" for weight, tail in self.parts)


class CvarMixtureObjective(Objective[RiskMeasure]):
    """Minimises a weighted sum of CVaRs with different tail probabilities: a spectral risk measure.

    The CVaR at alpha is the mean of the worst alpha of outcomes, so an alpha of 1 gives the expectation. With only one
    alpha below 1 the measure is mean-CVaR, and any solver that supports mean-CVaR accepts it.
    """

    name = "cvar-mixture"
    gives_way = True

    weights: list[_Share] = setting(description="The weight of each CVaR. The weights must sum to 1", min_length=1)
    alphas: list[_Share] = setting(description="The tail probability of each CVaR: 0.05 is the worst 5 %", min_length=1)

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if len(self.weights) != len(self.alphas):
            raise ValueError(
                f"there are {len(self.weights)} weights and {len(self.alphas)} alphas. Give as many of each."
            )
        if not math.isclose(total := math.fsum(self.weights), 1):
            raise ValueError(f"the weights sum to {total:.10g}, and must sum to 1. For the mean, use an alpha of 1.")
        return self

    def risk(self, context: Context) -> RiskMeasure:
        by_size: dict[float, float] = defaultdict(float)
        for size, weight in sorted(zip(self.alphas, self.weights, strict=True), reverse=True):
            if weight:
                by_size[size] += weight / math.fsum(self.weights)
            if weight and 0.5 < size < 1:
                context.warn(f"an alpha of {size:g} takes the worst {100 * size:g} %, which is most outcomes")
        tails = [MeanCvar(min(weight, 1), size) for size, weight in by_size.items() if size < 1]
        if len(tails) < 2:
            return tails[0] if tails else MeanCvar()
        return CvarMixture(tuple((weight, MeanCvar(1, size)) for size, weight in by_size.items()))
