"""Linear quantile regression, by the Frisch-Newton interior-point method (Portnoy and Koenker)."""

from dataclasses import dataclass

import numpy as np

from tailrace import Floats, Integers

_MAX_ITERATIONS = 200
_GAP_TOLERANCE = 1e-10
_FRACTION_TO_BOUNDARY = 0.9995


def fit_quantile(basis: Floats, rows: Integers, values: Floats, level: float) -> Floats:
    """The coefficients b that minimise the pinball loss of `values - basis[rows] @ b`.

    Many observations share a row of the basis, so the normal equations are summed by row first.
    """
    scale = float(np.abs(values).mean()) or 1.0
    design, target = _Design(basis, rows), values / scale
    coefficients = design.solve(design.normal_matrix(np.ones(len(rows))), design.gather(target))
    residual = target - design.predict(coefficients)
    slack = max(float(np.abs(residual).mean()), 1e-3)
    point = _Point(
        np.full(len(rows), 1 - level),
        np.full(len(rows), level),
        np.maximum(residual, 0) + slack,
        np.maximum(-residual, 0) + slack,
    )
    for _ in range(_MAX_ITERATIONS):
        if point.mean_gap() < _GAP_TOLERANCE:
            return coefficients * scale
        point, change = _advance(design, point)
        coefficients = coefficients + change
    raise ArithmeticError(f"the fit of the {level} quantile did not converge")


@dataclass(frozen=True, eq=False)
class _Design:
    """The design matrix `basis[rows]`, never formed. `basis` is [period, term], and `rows` is [observation]."""

    basis: Floats
    rows: Integers

    def predict(self, coefficients: Floats) -> Floats:
        return (self.basis @ coefficients)[self.rows]

    def gather(self, weights: Floats) -> Floats:
        """The transposed design matrix times `weights` [observation]."""
        return np.asarray(np.bincount(self.rows, weights, len(self.basis)) @ self.basis)

    def normal_matrix(self, weights: Floats) -> Floats:
        return np.asarray(self.basis.T * np.bincount(self.rows, weights, len(self.basis)) @ self.basis)

    @staticmethod
    def solve(matrix: Floats, right: Floats) -> Floats:
        # Least squares, since the matrix tends to singular where the best fit is not unique.
        return np.asarray(np.linalg.lstsq(matrix, right, rcond=1e-15)[0], dtype=np.float64)


@dataclass(frozen=True, eq=False)
class _Point:
    """A primal-dual iterate. Each residual is `above - below`, and `rank` is its dual, the regression rank score.

    At the optimum, `rank` is 1 above the curve and 0 below. `complement` is 1 - rank, stored separately to avoid
    cancellation as the rank nears 1.
    """

    rank: Floats
    complement: Floats
    above: Floats
    below: Floats

    def mean_gap(self) -> float:
        return float((self.above * self.complement + self.below * self.rank).mean()) / 2

    def moved(self, direction: "_Point") -> tuple["_Point", float]:
        """Take the longest primal and dual steps that stay interior. Returns the new point and the primal length."""
        dual = min(_longest_step(self.rank, direction.rank), _longest_step(self.complement, direction.complement))
        primal = min(_longest_step(self.above, direction.above), _longest_step(self.below, direction.below))
        ranks = self.rank + dual * direction.rank, self.complement + dual * direction.complement
        return _Point(*ranks, self.above + primal * direction.above, self.below + primal * direction.below), primal


def _longest_step(position: Floats, direction: Floats) -> float:
    return _FRACTION_TO_BOUNDARY / max(_FRACTION_TO_BOUNDARY, -float((direction / position).min()))


def _advance(design: _Design, point: _Point) -> tuple[_Point, Floats]:
    """One of Mehrotra's predictor-corrector steps: the new point, and the change in the coefficients."""
    weights = 1 / (point.above / point.complement + point.below / point.rank)
    matrix = design.normal_matrix(weights)

    def newton(above_target: Floats | float, below_target: Floats | float) -> tuple[_Point, Floats]:
        above, below = above_target / point.complement - point.above, below_target / point.rank - point.below
        change = design.solve(matrix, design.gather(weights * (below - above)))
        rank = weights * (below - above - design.predict(change))
        return _Point(
            rank, -rank, above + point.above * rank / point.complement, below - point.below * rank / point.rank
        ), change

    predictor, _ = newton(0.0, 0.0)
    gap = point.mean_gap()
    centring = gap * (point.moved(predictor)[0].mean_gap() / gap) ** 3
    corrector, change = newton(
        centring - predictor.above * predictor.complement, centring - predictor.below * predictor.rank
    )
    point, length = point.moved(corrector)
    return point, length * change
