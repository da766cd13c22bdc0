"""Explains, with the model's own names, why a program is infeasible or too ill-conditioned to solve."""

from collections.abc import Callable, Sequence

import highspy
import numpy as np
from scipy import sparse

from tailrace import Floats, Integers, StudyError
from tailrace_plugins.solvers.lp.highs import load_highs
from tailrace_plugins.solvers.lp.program import Program
from tailrace_plugins.solvers.lp.scaling import Scaling, scale, without_distant_bounds

_MAX_NAMED = 12


class IllConditionedError(StudyError):
    """No solution of a program passed verification. `instance` is the program's index in its batch."""

    def __init__(self, program: Program, scaling: Scaling) -> None:
        self.instance = 0
        self._cause = (
            "is too ill-conditioned for a solution to be verified: "
            f"{_extremes(program, scaling)}. Narrow this range: omit any bound that stands for no limit, and make "
            "penalties and big-M coefficients no larger than necessary."
        )
        super().__init__(f"the program {self._cause}")

    def about(self, subject: str) -> StudyError:
        """The same error, with `subject` (such as a stage and its state) in place of "the program"."""
        return StudyError(f"{subject} {self._cause}")


def conflict(program: Program, ray: Floats) -> Integers:
    """The rows of an irreducible infeasible subsystem (IIS), found by HiGHS within the support of a Farkas ray.

    If the infeasibility is within HiGHS's tolerances, the whole support is returned.
    """
    rows, scaling = np.flatnonzero(ray), scale(program, program.unchanged())
    matrix = sparse.diags_array(1 / scaling.row[rows]) @ program.matrix[rows] @ sparse.diags_array(scaling.column)
    highs = load_highs(
        np.zeros(len(program.cost)),
        sparse.csr_array(matrix),
        without_distant_bounds((program.row_lower / scaling.row)[rows], (program.row_upper / scaling.row)[rows]),
        without_distant_bounds(program.lower / scaling.column, program.upper / scaling.column),
    )
    strategies = highspy.IisStrategy
    highs.setOptionValue("iis_strategy", int(strategies.kIisStrategyFromLp) | int(strategies.kIisStrategyIrreducible))
    subset = sorted(highs.getIis()[1].row_index_)
    return rows[subset] if subset else rows


def listed(names: Sequence[str], values: Floats) -> str:
    pairs = [f"{name} = {value + 0.0:.10g}" for name, value in zip(names, values, strict=True)]
    return f"({_shortened(pairs) or 'none'})"


def quoted(names: Sequence[str], positions: Integers) -> str:
    return _shortened([repr(names[position]) for position in positions])


def _shortened(items: Sequence[str]) -> str:
    more = f" and {len(items) - _MAX_NAMED} more" if len(items) > _MAX_NAMED else ""
    return ", ".join(items[:_MAX_NAMED]) + more


def _extremes(program: Program, scaling: Scaling) -> str:
    """Describe the largest and smallest coefficient, cost or bound, for the kind with the widest scaled range."""
    (rows, columns), (row, column, value, _) = program.names(), program.entries
    places = [*columns, *columns, *rows, *rows]
    bounds = np.concatenate([program.lower, program.upper, program.row_lower, program.row_upper])
    bound_scales = np.concatenate([scaling.column, scaling.column, scaling.row, scaling.row])

    def entry(at: int) -> str:
        return f"the coefficient of {columns[int(column[at])]!r} in {rows[int(row[at])]!r}"

    kinds: list[tuple[Floats, Floats, Callable[[int], str]]] = [
        (value, scaling.column[column] / scaling.row[row], entry),
        (program.cost, scaling.column, lambda at: f"the cost of {columns[at]!r}"),
        (bounds, 1 / bound_scales, lambda at: f"a bound on {places[at]!r}"),
    ]
    spreads = []
    for numbers, factors, describe in kinds:
        if len(nonzero := np.flatnonzero(np.isfinite(numbers) & (numbers != 0))):
            sizes = np.abs(numbers * factors)[nonzero]
            ends = (f"{describe(at)} is {numbers[at]:.6g}" for at in nonzero[[sizes.argmax(), sizes.argmin()]])
            spreads.append((sizes.max() / sizes.min(), ", and ".join(ends)))
    return max(spreads)[1]
