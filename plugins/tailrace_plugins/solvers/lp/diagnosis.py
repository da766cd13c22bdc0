"""Saying why a program has no optimum, or none that can be trusted, in its author's terms."""

from collections.abc import Callable, Sequence

import highspy
import numpy as np
from scipy import sparse

from tailrace import Floats, Integers, StudyError
from tailrace_plugins.solvers.lp.highs import load_highs
from tailrace_plugins.solvers.lp.program import Program
from tailrace_plugins.solvers.lp.scaling import Scaling, scale, without_far_caps

_MOST_NAMED = 12


class IllConditionedError(StudyError):
    """No answer to a program passed the checks. `instance` is its place in the batch."""

    def __init__(self, program: Program, scaling: Scaling) -> None:
        self.instance = 0
        self._cause = (
            f"has no answer that passes the checks, since its numbers are too far apart: "
            f"{_extremes(program, scaling)}. Bring them closer: leave out a bound that means no limit, and make a "
            "penalty or a big M no larger than it need be."
        )
        super().__init__(f"the program {self._cause}")

    def about(self, subject: str) -> StudyError:
        """The same, of a program that the user knows by some other words."""
        return StudyError(f"{subject} {self._cause}")


def conflict(program: Program, ray: Floats) -> Integers:
    """Rows of an infeasible program that cannot hold together, though any fewer could: HiGHS's irreducible subset of
    those in a Farkas ray. If they conflict by less than HiGHS can see, it is all of those."""
    rows, scaling = np.flatnonzero(ray), scale(program, program.unchanged())
    matrix = sparse.diags_array(1 / scaling.row[rows]) @ program.matrix[rows] @ sparse.diags_array(scaling.column)
    highs = load_highs(
        np.zeros(len(program.cost)),
        sparse.csr_array(matrix),
        without_far_caps((program.row_lower / scaling.row)[rows], (program.row_upper / scaling.row)[rows]),
        without_far_caps(program.lower / scaling.column, program.upper / scaling.column),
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
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more


def _extremes(program: Program, scaling: Scaling) -> str:
    """The largest and smallest numbers of whichever kind is still the most spread out after scaling."""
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
    found = []
    for numbers, factors, describe in kinds:
        if len(known := np.flatnonzero(np.isfinite(numbers) & (numbers != 0))):
            sizes = np.abs(numbers * factors)[known]
            ends = (f"{describe(at)} is {numbers[at]:.6g}" for at in known[[sizes.argmax(), sizes.argmin()]])
            found.append((sizes.max() / sizes.min(), ", and ".join(ends)))
    return max(found)[1]
