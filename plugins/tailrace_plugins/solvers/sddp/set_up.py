"""Builds a problem's subproblems, presolving once for all the nodes and runs that share a program."""

import hashlib
from weakref import WeakKeyDictionary

import numpy as np

from tailrace import Floats, Integers, Noise, StagedLp
from tailrace_plugins.solvers.lp.solver import Method
from tailrace_plugins.solvers.lp.stages import StageLp
from tailrace_plugins.solvers.sddp.expansion import Expansion
from tailrace_plugins.solvers.sddp.kernels import tour
from tailrace_plugins.solvers.sddp.mixed import MixedSubproblem
from tailrace_plugins.solvers.sddp.subproblem import SetUp, Subproblem

_LONGEST_TOUR = 1000

# Cached by problem, since the runs of a search often share one and differ only in their risk measure.
_set_ups: WeakKeyDictionary[StagedLp, dict[object, list[SetUp]]] = WeakKeyDictionary()


def node_bytes(problem: StagedLp, index: int) -> bytes:
    """The numerical data of a node's program and noise, for hashing."""
    program, noise = problem.programs[index], problem.process.nodes[index].noise
    bounds, matrix = (program.lower, program.upper, program.row_lower, program.row_upper), program.matrix
    terms = (
        *program.random_cost,
        *program.random_matrix,
        *program.shifts,
        program.cost,
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    numbers = b"".join(array.tobytes() for array in (*bounds, *terms, noise.values, noise.probability))
    return numbers + (program.integer.tobytes() + program.least.tobytes() if program.discrete.any() else b"")


def new_subproblems(
    expansion: Expansion, bounds: Floats, method: Method, most_rows: int | None, *, select_cuts: bool
) -> list[Subproblem]:
    """A subproblem with no cuts for each node. `bounds` has the lower bound on each cost-to-go, or NaN for none."""
    problem = expansion.problem
    cached, key = _set_ups.setdefault(problem, {}), (bounds.tobytes(), method, most_rows)
    node_bounds = [None if np.isnan(bound) else bound for bound in bounds.tolist()]
    if key not in cached:
        cached[key] = _set_up_nodes(problem, node_bounds, method, most_rows)
    return [
        (MixedSubproblem if program.discrete.any() else Subproblem)(
            expansion, index, node_bounds[index], set_up, select_cuts=select_cuts
        )
        for index, (program, set_up) in enumerate(zip(problem.programs, cached[key], strict=True))
    ]


def _set_up_nodes(problem: StagedLp, bounds: list[float | None], method: Method, most_rows: int | None) -> list[SetUp]:
    """Presolve each distinct node once. A seasonal model repeats its stages yearly, but for the cost-to-go bounds."""
    distinct: dict[object, SetUp] = {}
    set_ups = []
    for index, (node, program) in enumerate(zip(problem.process.nodes, problem.programs, strict=True)):
        names = tuple(program.row_names), tuple(program.column_names)
        key = hashlib.sha256(node_bytes(problem, index)).digest(), names, bounds[index] is None
        if key not in distinct:
            stage = StageLp(problem, index, bounds[index])
            order = _outcome_order(problem, stage, node.noise)
            distinct[key] = SetUp(stage.solver(method, most_rows), order, method, most_rows)
        set_ups.append(distinct[key])
    return set_ups


def _outcome_order(problem: StagedLp, stage: StageLp, noise: Noise) -> Integers:
    """The outcomes of positive probability, ordered so that neighbours have similar right-hand sides."""
    order = np.flatnonzero(noise.probability > 0)
    if not 2 < len(order) <= _LONGEST_TOUR:
        return order
    shifts = stage.batch(problem.initial_state[None], noise.values[order]).shift
    shifts = shifts[:, np.ptp(shifts, axis=0) > 0].copy()
    lowest_first = shifts.sum(axis=1).argsort()
    return np.asarray(order[lowest_first][tour(shifts[lowest_first])])
