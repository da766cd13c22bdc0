"""The compiled loops over a batch: each instance is presolved, solved, postsolved and verified.

An instance whose solution fails verification is left with a value of NaN.
"""

from typing import NamedTuple

import numpy as np

from tailrace import Booleans, Floats, Integers
from tailrace_plugins.solvers.lp.checks import (
    Answer,
    Certificate,
    Instance,
    Original,
    certify,
    instance_of,
    is_farkas_ray,
    is_optimal,
    most_violated_cut,
)
from tailrace_plugins.solvers.lp.jit import EntryPoint, concurrent, inlined
from tailrace_plugins.solvers.lp.packed import Packed
from tailrace_plugins.solvers.lp.presolve import Reduction
from tailrace_plugins.solvers.lp.program import Batch, Solutions
from tailrace_plugins.solvers.lp.reduction import LOWER, UPPER, Reduced, aggregate_cuts, postsolve, reduce, snapped
from tailrace_plugins.solvers.lp.simplex import OPTIMAL, STUCK, insert_cut, load, optimise, start_cold
from tailrace_plugins.solvers.lp.tableau import NEVER_FACTORED, SINCE_FACTORED, Basis, Scratch, Tableau


class Job(NamedTuple):
    """A C-contiguous batch, the order in which to solve it, and the output arrays."""

    batch: Batch
    order: Integers
    solutions: Solutions


class Model(NamedTuple):
    """A presolved program, with buffers for one instance and its solution."""

    original: Original
    reduction: Reduction
    reduced: Reduced
    answer: Answer


class Simplex(NamedTuple):
    """The state that the compiled simplex keeps for one program between batches."""

    model: Model
    tableau: Tableau
    basis: Basis


class Workspace(NamedTuple):
    """One thread's buffers, used in place of the model's. They carry no state between batches."""

    reduced: Reduced
    answer: Answer
    scratch: Scratch


class HighsOutput(NamedTuple):
    """HiGHS's unverified solutions of some instances of the presolved program.

    `values` is [instance, column]. `duals` is [instance, columns + rows + cuts], and starts with the reduced costs. The
    cuts are `cut_rows` x >= `cut_sides`. Where `is_ray` [instance] is set, the duals are a Farkas ray, to be verified
    with the zero vector `no_cost`. The original matrix's entries at `places` are `fixed` plus the batch's coefficients.
    """

    values: Floats
    duals: Floats
    is_ray: Booleans
    no_cost: Floats
    cut_rows: Floats
    cut_sides: Floats
    places: Integers
    fixed: Floats


@concurrent
def solve_by_simplex(
    simplex: Packed[Simplex],
    workspace: Packed[Workspace],
    job: Packed[Job],
    count: int,
    cuts: Floats,
    active: int,
    cut_values: Floats,
) -> int:
    """Solve the first `count` instances of a job by the dual simplex method, and return how many failed.

    Each gets up to three attempts: from the previous basis, after refactorising, and from the all-logical basis. `cuts`
    is a `Cuts.table` with `active` cuts in use, and `cut_values` [active] is scratch.
    """
    ((original, reduction, _, _), lp, basis), (batch, order, solutions) = simplex.value, job.value
    reduced, answer, work = workspace.value
    model = Model(original, reduction, reduced, answer)
    for row in range(work.by_row.shape[1]):
        work.by_row[0, row] = 0.0  # A failed solve may have left pending bound flips here.
    failures, slots = 0, len(reduction.source)
    varies_beyond_shift = max(len(batch.cost), len(batch.lower), len(batch.upper)) > 1
    for step in range(count):
        instance, is_new = instance_of(batch, order[step]), varies_beyond_shift or step == 0
        moved = reduce(original, reduction, instance, is_new, reduced)
        is_stale = load(lp, basis, work, reduced.variables, reduced.moved[:moved])
        for attempt in range(3):
            cost_to_go = _optimise_with_cuts(model, lp, basis, work, cuts, active, cut_values, is_stale)
            if not np.isnan(cost_to_go):
                postsolve(reduction, instance, reduced, basis.value, basis.reduced_cost, answer)
                aggregate_cuts(reduction, basis.slots, basis.lower[slots:], basis.reduced_cost[slots:], answer)
                if active:
                    answer.columns[0] = cost_to_go
                if _accept(answer, _certify_quickly(original, instance, answer), batch, order[step], solutions):
                    break
            basis.counts[SINCE_FACTORED] = NEVER_FACTORED
            if attempt:
                start_cold(lp, basis)
        else:
            solutions.value[order[step]] = np.nan
            failures += 1
    return failures


@EntryPoint
def reduce_each(model: Model, batch: Batch, order: Integers, variables: Floats) -> None:
    """Write the presolved instances into `variables` [instance, COST or LOWER or UPPER, variable], for HiGHS."""
    for step in range(len(order)):
        reduce(model.original, model.reduction, instance_of(batch, order[step]), True, model.reduced)
        for part in range(3):
            for variable in range(variables.shape[2]):
                variables[step, part, variable] = model.reduced.variables[part, variable]


@EntryPoint
def accept_each(
    model: Model,
    output: HighsOutput,
    cuts: Floats,
    active: int,
    cut_values: Floats,
    batch: Batch,
    order: Integers,
    solutions: Solutions,
) -> None:
    """Postsolve and verify HiGHS's solutions, and write those that pass into `solutions`."""
    original, reduction, reduced, answer = model
    for step in range(len(order)):
        index, values, duals = order[step], output.values[step], output.duals[step]
        instance, coefficients = instance_of(batch, index), batch.coefficients[index * (len(batch.coefficients) > 1)]
        for place in range(len(output.places)):
            original.row_value[output.places[place]] = output.fixed[place] + coefficients[place]
        if output.is_ray[step]:
            instance = Instance(instance.shift, instance.gross, output.no_cost, instance.lower, instance.upper)
        reduce(original, reduction, instance, True, reduced)
        for column in range(len(values)):
            values[column] = snapped(values[column], reduced.variables[LOWER, column], reduced.variables[UPPER, column])
        postsolve(reduction, instance, reduced, values, duals, answer)
        aggregate_cuts(reduction, output.cut_rows, output.cut_sides, duals[len(reduction.source) :], answer)
        if active and not output.is_ray[step]:
            answer.columns[0] = most_violated_cut(cuts, active, answer.columns, cut_values)[1]
        certificate = certify(original, instance, answer, True)
        if not output.is_ray[step]:
            _accept(answer, certificate, batch, index, solutions)
        elif is_farkas_ray(certificate):
            solutions.value[index] = np.inf


@inlined
def _optimise_with_cuts(
    model: Model,
    lp: Tableau,
    basis: Basis,
    work: Scratch,
    cuts: Floats,
    active: int,
    cut_values: Floats,
    is_stale: bool,
) -> float:
    """Add violated cuts lazily and reoptimise. Returns a cost-to-go that satisfies every cut, or NaN on failure."""
    point, scale = model.answer.columns, model.reduction.scale
    for _ in range(200 + 10 * len(basis.value)):
        status = optimise(lp, basis, work, is_stale)
        if status == STUCK or not active:
            return 0.0 if status == OPTIMAL else np.nan
        for column in range(len(cuts)):
            point[column] = basis.value[column] * scale[column]
        # A solution at an artificial bound may only be missing a cut.
        cut, height = most_violated_cut(cuts, active, point, cut_values)
        if cut < 0 or not insert_cut(lp, basis, work, cuts, cut, scale):
            return height if status == OPTIMAL else np.nan
        is_stale = False
    return np.nan


@inlined
def _certify_quickly(original: Original, instance: Instance, answer: Answer) -> Certificate:
    """Try the faster, stricter check first, since nearly every solution passes it."""
    for attempt in range(2):
        certificate = certify(original, instance, answer, attempt > 0)
        if is_optimal(certificate):
            break
    return certificate


@inlined
def _accept(answer: Answer, certificate: Certificate, batch: Batch, index: int, solutions: Solutions) -> bool:
    if not is_optimal(certificate):
        return False
    solutions.value[index] = certificate.value + batch.constant[index * (len(batch.constant) > 1)]
    solutions.intercept[index] = certificate.intercept
    for column in range(solutions.columns.shape[1]):
        solutions.columns[index, column] = answer.columns[column]
    for row in range(solutions.duals.shape[1]):
        solutions.duals[index, row] = answer.duals[row]
    return True
