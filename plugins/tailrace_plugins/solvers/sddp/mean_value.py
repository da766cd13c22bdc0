"""The mean-value problem, whose cuts are a cheap warm start for a large problem."""

from dataclasses import replace

import numpy as np

from tailrace import INFINITE_FROM, Noise, StagedLp, StageProgram

# With smaller stages or fewer outcomes, an ordinary iteration costs little more than its Python overhead.
_FEWEST_ROWS, _FEWEST_OUTCOMES = 48, 20


def mean_value_problem(problem: StagedLp) -> StagedLp | None:
    """The problem with each node's noise replaced by its mean, or None if its cuts would be invalid or not worthwhile.

    The cuts are valid if noise enters only the right-hand sides. A stage's value is then convex in the noise, so by
    Jensen's inequality its value at the mean is at most its mean value, and no risk measure is below the mean.
    """
    nodes, programs = problem.process.nodes, problem.programs
    rows, outcomes = np.median(
        [(program.shape[0], len(node.noise.values)) for program, node in zip(programs, nodes, strict=True)], axis=0
    )
    if rows < _FEWEST_ROWS or outcomes < _FEWEST_OUTCOMES or not all(map(_is_convex_in_noise, programs)):
        return None
    if any((np.abs(node.noise.values) >= INFINITE_FROM).any() for node in nodes):
        return None
    means = (
        Noise(dict(zip(node.noise.names, node.noise.probability @ node.noise.values, strict=True))) for node in nodes
    )
    averaged = [replace(node, noise=mean) for node, mean in zip(nodes, means, strict=True)]
    return replace(problem, process=replace(problem.process, nodes=averaged))


def _is_convex_in_noise(program: StageProgram) -> bool:
    on_states = (program.shifts.symbol >= 0) & (program.shifts.noise >= 0)
    return not (
        program.discrete.any() or len(program.random_cost.row) or len(program.random_matrix.row) or on_states.any()
    )
