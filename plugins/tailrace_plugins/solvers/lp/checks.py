"""Verification of LP solutions against the original program, before presolve and scaling.

A solution passes if it satisfies the column bounds and the rows, and has no duality gap. Each tolerance is relative to
the "gross" of the sum in question, which is the sum of the absolute values of its terms, so it does not depend on
units. Where large terms cancel, a row must also hold to a small fraction of its resolution (see `Scaling`), as far as
rounding error allows.
"""

from typing import NamedTuple

import numpy as np

from tailrace import INFINITE_FROM, Floats
from tailrace_plugins.solvers.lp.jit import EntryPoint, Indices, inlined, summing
from tailrace_plugins.solvers.lp.program import Batch, Program, Solution, row_starts
from tailrace_plugins.solvers.lp.scaling import Scaling

TOLERANCE = 1e-8
"""The tolerance on a row's violation and on the duality gap, relative to the gross of the row or objective."""
ROUNDING = 1e-14
"""The allowance for floating-point error in a sum, relative to its gross."""
_NEGLIGIBLE = 1e-9
_MAX_MOVE = 1e6


class Original(NamedTuple):
    """The original rows in CSR form. The fields taken from `Scaling` serve only to decide what is negligible."""

    row_start: Indices
    row_column: Indices
    row_value: Floats
    row_lower: Floats
    row_upper: Floats
    row_scale: Floats
    row_resolution: Floats
    column_scale: Floats
    largest_cost: float


class Instance(NamedTuple):
    """One instance of a `Batch`, without its coefficients and constant."""

    shift: Floats
    gross: Floats
    cost: Floats
    lower: Floats
    upper: Floats


class Answer(NamedTuple):
    """A primal and dual solution of the original program, with scratch arrays for verifying it.

    `cut[0]` is the dual-weighted sum of the cut rows, with the right-hand side last, and `cut[1]` is its gross.
    `activity` and `gross` are by row. `dual_terms` [column] accumulates duals @ matrix, and `gross_dual_terms` its
    gross. Those two must be zero between checks.
    """

    columns: Floats
    duals: Floats
    cut: Floats
    activity: Floats
    gross: Floats
    dual_terms: Floats
    gross_dual_terms: Floats


class Certificate(NamedTuple):
    """The primal feasibility, objective `value` and dual bound of a solution.

    The dual bound is `intercept` - `shifted`, where `shifted` is duals @ shift, and may be in error by `uncertainty`.
    `tolerance_cost` is the sum of the rows' feasibility tolerances, weighted by the magnitudes of their duals.
    """

    is_feasible: bool
    value: float
    gross_value: float
    intercept: float
    shifted: float
    uncertainty: float
    gross_bound: float
    tolerance_cost: float


def new_original(program: Program, scaling: Scaling) -> Original:
    row, column, value, _ = program.entries
    starts = row_starts(row, len(program.row_lower)).astype(np.uint32)
    lower, upper = (np.array(side, np.float64) for side in (program.row_lower, program.row_upper))
    return Original(
        starts,
        column.astype(np.uint32),
        value.copy(),
        lower,
        upper,
        scaling.row,
        scaling.resolution,
        scaling.column,
        scaling.largest_cost,
    )


def new_answer(program: Program) -> Answer:
    height, width = program.matrix.shape
    cut = np.zeros((2, program.cut_width + 1))
    return Answer(
        np.zeros(width), np.zeros(height), cut, np.zeros(height), np.zeros(height), np.zeros(width), np.zeros(width)
    )


class Checker:
    """Verifies solutions of one program, for callers outside compiled code."""

    def __init__(self, program: Program, scaling: Scaling) -> None:
        self._original, self._answer = new_original(program, scaling), new_answer(program)
        self._instance = Instance(*(np.array(part[0], np.float64) for part in program.unchanged()[:5]))

    def optimum(self, columns: Floats, duals: Floats) -> Solution | None:
        """The verified solution, or None if the columns and duals are not optimal."""
        self._answer.columns[:], self._answer.duals[:] = columns, duals
        passes, _, value, intercept = _verify(self._original, self._instance, self._answer)
        return Solution(value, intercept, columns, duals) if passes else None

    def proves_infeasible(self, ray: Floats) -> bool:
        instance = self._instance._replace(cost=np.zeros(len(self._instance.cost)))
        self._answer.columns[:], self._answer.duals[:] = np.clip(0, instance.lower, instance.upper), ray
        return bool(_verify(self._original, instance, self._answer)[1])


@EntryPoint
def _verify(original: Original, instance: Instance, answer: Answer) -> tuple[bool, bool, float, float]:
    certificate = certify(original, instance, answer, True)
    return is_optimal(certificate), is_farkas_ray(certificate), certificate.value, certificate.intercept


@inlined
def instance_of(batch: Batch, index: int) -> Instance:
    return Instance(
        batch.shift[index],
        batch.gross[index * (len(batch.gross) > 1)],
        batch.cost[index * (len(batch.cost) > 1)],
        batch.lower[index * (len(batch.lower) > 1)],
        batch.upper[index * (len(batch.upper) > 1)],
    )


@inlined
def row_bounds(original: Original, instance: Instance, row: int) -> tuple[float, float]:
    """A row's bounds minus the instance's shift. A random right-hand side can make a bound infinite."""
    lower, upper = original.row_lower[row] - instance.shift[row], original.row_upper[row] - instance.shift[row]
    return -np.inf if lower <= -INFINITE_FROM else lower, np.inf if upper >= INFINITE_FROM else upper


@inlined
def is_optimal(certificate: Certificate) -> bool:
    """Whether the solution is primal feasible with no duality gap. A NaN or an infinite gap fails."""
    gap = abs(certificate.value - certificate.intercept + certificate.shifted) + certificate.uncertainty
    return (
        certificate.is_feasible
        and gap <= TOLERANCE * certificate.gross_value + ROUNDING * certificate.gross_bound < np.inf
    )


@inlined
def is_farkas_ray(certificate: Certificate) -> bool:
    """Whether the duals prove infeasibility. The certificate must have been computed with zero costs."""
    margin = certificate.intercept - certificate.shifted - certificate.uncertainty
    return margin > (certificate.tolerance_cost + ROUNDING * certificate.gross_bound) / 8


@inlined
def certify(original: Original, instance: Instance, answer: Answer, with_gross: bool) -> Certificate:
    """Compute the certificate of an answer.

    Without `with_gross`, the gross of duals @ matrix is skipped. That is faster and stricter, since fewer reduced costs
    are then treated as rounding error.
    """
    width = answer.cut.shape[1] - 1
    for column in range(width):
        answer.dual_terms[column], answer.gross_dual_terms[column] = answer.cut[0, column], answer.cut[1, column]
    _accumulate_rows(original, answer, with_gross)
    bounds_hold, value, gross_value, by_bounds, gross_by_bounds, uncertainty = _check_columns(
        original, instance, answer
    )
    # Data such as sin(pi) give rows whose terms are all rounding error. Such a row may be violated by an amount that
    # would be negligible in the objective even at the largest cost.
    floor = _NEGLIGIBLE * min(gross_value / original.largest_cost, 1.0)
    rows_hold, by_rows, shifted, gross_by_rows, tolerance_cost = _check_rows(original, instance, answer, floor)
    intercept = answer.cut[0, width] + by_rows + by_bounds
    gross_bound = answer.cut[1, width] + gross_by_rows + gross_by_bounds
    return Certificate(
        bounds_hold and rows_hold, value, gross_value, intercept, shifted, uncertainty, gross_bound, tolerance_cost
    )


@inlined
def _accumulate_rows(original: Original, answer: Answer, with_gross: bool) -> None:
    """Compute each row's activity and gross, and in the same pass accumulate duals @ matrix."""
    for row in range(len(answer.duals)):
        activity = gross = 0.0
        dual = answer.duals[row]
        for entry in range(original.row_start[row], original.row_start[row + 1]):
            column, coefficient = original.row_column[entry], original.row_value[entry]
            term = coefficient * answer.columns[column]
            activity, gross = activity + term, gross + abs(term)
            answer.dual_terms[column] += coefficient * dual
        for entry in range(original.row_start[row], original.row_start[row + with_gross]):
            answer.gross_dual_terms[original.row_column[entry]] += abs(original.row_value[entry] * dual)
        answer.activity[row], answer.gross[row] = activity, gross


@summing
def _check_rows(
    original: Original, instance: Instance, answer: Answer, floor: float
) -> tuple[bool, float, float, float, float]:
    """Check the rows, and compute their terms in the dual bound.

    Returns whether all rows hold, duals @ row bounds, duals @ shift, the gross of those terms, and the tolerance cost.
    """
    from_bounds = shifted = gross_bound = tolerance_cost = 0.0
    satisfied = 0
    for row in range(len(answer.duals)):
        activity, gross, dual = answer.activity[row], answer.gross[row] + instance.gross[row], answer.duals[row]
        (lower, upper), below, above = (
            row_bounds(original, instance, row),
            original.row_lower[row],
            original.row_upper[row],
        )
        resolution, noise = original.row_resolution[row], floor * original.row_scale[row]
        allowed = TOLERANCE * (gross if gross < resolution else resolution) + ROUNDING * gross
        allowed += noise if noise < TOLERANCE * resolution else TOLERANCE * resolution
        satisfied += (lower - activity <= allowed) & (activity - upper <= allowed)
        side = below if dual > 0 else above if dual < 0 else 0.0
        from_bounds += dual * side
        shifted += dual * instance.shift[row]
        gross_bound += abs(dual) * (gross + abs(side))
        tolerance_cost += abs(dual) * allowed
    return satisfied == len(answer.duals), from_bounds, shifted, gross_bound, tolerance_cost


@summing
def _check_columns(
    original: Original, instance: Instance, answer: Answer
) -> tuple[bool, float, float, float, float, float]:
    """Check the column bounds, and compute the objective and the columns' terms in the dual bound.

    Returns whether all bounds hold, the objective and its gross, the dual terms and their gross, and the uncertainty.

    A reduced cost normally contributes its product with the bound that its sign selects. If that bound is very distant,
    or the reduced cost is tiny and the column is not at the bound, it adds to the uncertainty instead. The amount is
    the objective change over a move of at most `_MAX_MOVE` times the column's magnitude, or of that magnitude itself
    for a tiny reduced cost.
    """
    value = gross_value = from_bounds = gross = uncertainty = 0.0
    within = 0
    for column in range(len(answer.columns)):
        cost, level, scale = instance.cost[column], answer.columns[column], original.column_scale[column]
        lower, upper = instance.lower[column], instance.upper[column]
        reduced, terms = cost - answer.dual_terms[column], abs(cost) + answer.gross_dual_terms[column]
        answer.dual_terms[column] = answer.gross_dual_terms[column] = 0.0
        value += cost * level
        gross_value += abs(cost * level)
        within += (lower <= level) & (level <= upper)
        bound = lower if reduced > 0 else upper
        is_nonzero = not abs(reduced) <= ROUNDING * terms
        distance, is_tiny = abs(level - bound), abs(reduced) <= _NEGLIGIBLE * terms
        max_move = (abs(level) + scale) * (1.0 if is_tiny else _MAX_MOVE)
        is_uncertain = (distance > max_move) | (is_tiny & (level != bound))
        term = reduced * (bound if is_nonzero & (not is_uncertain) else 0.0)
        move = distance if distance < max_move else max_move
        from_bounds += term
        gross += abs(term)
        uncertainty += abs(reduced) * (move if is_nonzero & is_uncertain else 0.0)
    return within == len(answer.columns), value, gross_value, from_bounds, gross, uncertainty


@inlined
def most_violated_cut(table: Floats, active: int, point: Floats, cut_values: Floats) -> tuple[int, float]:
    """The index and value of the most violated cut at `point`, or (-1, `point[0]`) if none is violated.

    `point` starts with the cost-to-go and the outgoing states. `table` is as in `Cuts`, with `active` cuts in use.
    `cut_values` [active] is scratch.
    """
    allowed = point[0] + _NEGLIGIBLE * abs(point[0])
    _evaluate_cuts(table, active, point, cut_values)
    # Positive floats sort in the order of their bit patterns, and only an integer maximum vectorises.
    worst = np.int64(0)
    for cut in range(active):
        worst = max(worst, np.float64(cut_values[cut] - allowed).view(np.int64))
    if not worst:
        return -1, point[0]
    chosen = active
    for cut in range(active):
        chosen = min(chosen, cut if np.float64(cut_values[cut] - allowed).view(np.int64) == worst else active)
    if cut_values[chosen] - _cut_rounding(table, chosen, point) > allowed:
        return chosen, cut_values[chosen]
    chosen = -1
    for cut in range(active):
        if cut_values[cut] > allowed and cut_values[cut] - _cut_rounding(table, cut, point) > allowed:
            chosen, allowed = cut, cut_values[cut] - _cut_rounding(table, cut, point)
    return chosen, cut_values[chosen] if chosen >= 0 else point[0]


@inlined
def _evaluate_cuts(table: Floats, active: int, point: Floats, cut_values: Floats) -> None:
    """Evaluate the active cuts at `point`, four states per pass, since the stores cost more than the arithmetic."""
    states = len(table) - 1
    intercepts = table[states]
    for first in range(0, states - 3, 4):
        a, b, c, d = point[1 + first], point[2 + first], point[3 + first], point[4 + first]
        of_a, of_b, of_c, of_d = table[first], table[first + 1], table[first + 2], table[first + 3]
        if first:
            for cut in range(active):
                cut_values[cut] += a * of_a[cut] + b * of_b[cut] + c * of_c[cut] + d * of_d[cut]
        else:
            for cut in range(active):
                cut_values[cut] = intercepts[cut] + a * of_a[cut] + b * of_b[cut] + c * of_c[cut] + d * of_d[cut]
    for cut in range(active if states < 4 else 0):
        cut_values[cut] = intercepts[cut]
    for state in range(states - states % 4, states):
        level = point[1 + state]
        for cut in range(active):
            cut_values[cut] += level * table[state, cut]


@inlined
def _cut_rounding(table: Floats, cut: int, point: Floats) -> float:
    gross = abs(table[len(table) - 1, cut])
    for state in range(len(table) - 1):
        gross += abs(point[1 + state] * table[state, cut])
    return float(ROUNDING * gross)
