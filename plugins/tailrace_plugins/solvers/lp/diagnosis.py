"""Saying why a stage has no optimum, in its author's terms."""

from collections.abc import Sequence

import numpy as np

from tailrace import Floats, StagedLp, StudyError
from tailrace_plugins.solvers.lp.highs import UnboundedError, solve_lp
from tailrace_plugins.solvers.lp.stages import ScaledStage

_TOLERANCE = 1e-8
_MOST_NAMED = 12


def explain(
    problem: StagedLp, index: int, stage: ScaledStage, state: Floats, noise: Floats, shift: Floats, cost: Floats
) -> Exception:
    node, program = problem.process.nodes[index], problem.programs[index]
    given = f"the incoming state {listed(problem.states, state)} and the outcome {listed(node.noise.names, noise)}"
    where = f"{node.name}, with {given},"
    rows, columns = (stage.row_lower - shift, stage.row_upper - shift), (stage.lower, stage.upper)
    try:
        if solve_lp(cost, stage.matrix, rows, columns, _TOLERANCE):
            return ArithmeticError(
                f"{where} could not be solved under its cuts. Its numbers may be too far apart in size"
            )
    except UnboundedError:
        far = 1e6 * (1 + np.abs(shift).max(initial=0))
        boxed = solve_lp(
            cost, stage.matrix, rows, (np.maximum(stage.lower, -far), np.minimum(stage.upper, far)), _TOLERANCE
        )
        values = np.delete(boxed.columns, stage.states) if boxed else np.zeros(program.shape[1])
        names = [name for name, value in zip(program.column_names, values, strict=True) if abs(value) > far / 100]
        return StudyError(f"{where} is unbounded: it gains without limit from {_some(names)}. Give that a bound.")

    # Rows that can be dropped and leave the rest infeasible are not the cause.
    needed = np.ones(len(shift), np.bool_)
    for row in range(len(needed)):
        needed[row] = False
        kept = np.where(needed, rows[0], -np.inf), np.where(needed, rows[1], np.inf)
        needed[row] = solve_lp(0 * cost, stage.matrix, kept, columns, _TOLERANCE) is not None
    names = [name for name, is_needed in zip(program.row_names, needed, strict=True) if is_needed]
    return StudyError(
        f"{where} is infeasible: {_some(names)} cannot hold within the variables' bounds. Every stage needs a feasible "
        "decision in every state that can be reached. Add a slack variable with a high cost, for a shortage or "
        "for a surplus."
    )


def listed(names: Sequence[str], values: Floats) -> str:
    return (
        "(" + (_cut([f"{name} = {value + 0.0:.6g}" for name, value in zip(names, values, strict=True)]) or "none") + ")"
    )


def _some(names: Sequence[str]) -> str:
    return _cut([repr(name) for name in names])


def _cut(items: Sequence[str]) -> str:
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more
