"""Any convex risk measure in the extensive form, by Kelley's cutting planes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailrace import Floats, RiskMeasure, StudyError
from tailrace_plugins.solvers.extensive.assembly import Assembly, Linear, combined
from tailrace_plugins.solvers.lp.program import Solution

# Relative gaps: the target, and the widest that is accepted once no plane is violated or the rounds run out.
_GAP, _WIDEST_GAP = 1e-8, 1e-6
_NEGLIGIBLE_WEIGHT = 1e-10
_MOST_ROUNDS = 300


class RiskColumn(NamedTuple):
    """An epigraph variable, `column`, for the risk of `outcomes`. At first it is bounded below only by their mean."""

    column: Linear
    outcomes: Sequence[Linear]
    probabilities: Floats

    def plane(self, risk: RiskMeasure, columns: Floats) -> Linear:
        """The supporting hyperplane of the risk measure at the solution `columns`."""
        (weights,), (offset,) = risk.reweigh(
            np.array([[outcome.at(columns) for outcome in self.outcomes]]), self.probabilities
        )
        kept = np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT).tolist()
        plane = combined([(weights[at] / weights[kept].sum(), self.outcomes[at]) for at in kept])
        return plane._replace(constant=plane.constant + offset)


def with_planes(
    assembly: Assembly, value: Linear, risk: RiskMeasure, risks: Sequence[RiskColumn], subject: str
) -> Solution:
    """Add cutting planes until the solution's true risk-adjusted value matches the program's optimum.

    `risks` must be ordered from the leaves to the root, so that each follows those nested in it.
    """
    for _ in range(_MOST_ROUNDS):
        solved = assembly.minimise(value, subject)
        if not (risks and np.isfinite(solved.value)):
            return solved
        true = solved.columns.copy()
        for term in risks:
            true[term.column.columns] = term.plane(risk, true).at(true)
        size = abs(value.constant) + max(float(np.abs(value.coefficients) @ np.abs(true[value.columns])), 1e-300)
        if (gap := (value.at(true) - solved.value) / size) <= _GAP:
            return solved
        excesses = [combined([(1.0, term.plane(risk, solved.columns)), (-1.0, term.column)]) for term in risks]
        if not (violated := [each for each in excesses if each.at(solved.columns) > _GAP / 30 * size]):
            break
        for excess in violated:
            assembly.require(excess, "the risk measure")
    if gap > _WIDEST_GAP:
        raise StudyError(
            f"cutting planes for the {risk} leave a gap of {100 * gap:.2g} % in {subject}. Use the solver 'sddp'."
        )
    return solved
