"""Checking a risk measure on random costs, for the properties that make Benders cuts valid."""

from collections.abc import Iterator

import numpy as np

from tailrace._errors import StudyError
from tailrace._model.arrays import Floats
from tailrace._model.risk import RiskMeasure, in_brief

_TOLERANCE = 1e-7


def probes(largest: float) -> Iterator[tuple[Floats, Floats]]:
    """Costs [instance, outcome] with their probabilities, at sizes from 1 to the `largest`, and with ties."""
    rng = np.random.default_rng(0)
    for size in 100.0 ** np.arange(np.log10(largest) // 2 + 1):
        for count in (2, 5, 24):
            costs = rng.uniform(-1, 1, (6, count))
            nearby = costs + rng.uniform(-0.02, 0.02, costs.shape)
            yield size * np.vstack([costs, nearby, np.rint(costs[:2])]), rng.dirichlet(np.full(count, 2.0))


def check_convex(risk: RiskMeasure, largest: float = 1.0) -> None:
    """Check that the weights are probabilities and a subgradient of the value, which is never below the mean."""
    name = type(risk).__name__
    for costs, probabilities in probes(largest):
        weights, offsets = risk.reweigh(costs, probabilities)
        values, rounding = np.array([risk.value(row, probabilities) for row in costs]), _TOLERANCE * np.abs(costs).max()
        planes = weights @ costs.T + offsets[:, None]
        if (off := np.abs(planes.diagonal() - values)).max() > rounding:
            raise StudyError(f"{name}.reweigh does not agree with its value for {in_brief(costs[off.argmax()])}.")
        if (above := planes - values).max() > rounding:
            at, other = np.unravel_index(above.argmax(), above.shape)
            raise StudyError(
                f"the weights of {name} do not agree with its value, or it is not convex. Its value and weights for "
                f"the costs {in_brief(costs[at])} imply at least {planes[at, other]:.7g} for "
                f"{in_brief(costs[other])}, where its value is {values[other]:.7g}. Define value, if that is not the "
                "weighted mean."
            )
        if (below := costs @ probabilities - values).max() > rounding:
            raise StudyError(
                f"{name} is below the mean of the costs {in_brief(costs[below.argmax()])}. Outcomes are costs, so "
                "the highest are the worst."
            )
        if risk.is_neutral and np.abs(below).max() > rounding:
            raise StudyError(f"{name} says that it is_neutral, and is not the mean.")
