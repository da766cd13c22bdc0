"""Solving and evaluating one case."""

import time
import traceback
import uuid
from datetime import UTC, datetime
from typing import Any

from numpy.typing import NDArray

from tailrace._errors import InfeasibleError, StudyError
from tailrace._model.results import Results
from tailrace._runner.identity import fingerprint, provenance
from tailrace._runner.workbench import Prepared, Workbench
from tailrace._study.case import Case
from tailrace._study.load import Plan
from tailrace_store.records import Metric, Note, Run, Status
from tailrace_store.writer import Checkpoints

_ID_LENGTH = 16


def execute(
    plan: Plan, case: Case, workbench: Workbench, checkpoints: Checkpoints
) -> tuple[Run, dict[str, NDArray[Any]]]:
    """The run and its arrays. Whatever goes wrong is the run's status, and is not raised."""
    started_at = datetime.now(UTC)
    notes: list[Note] = []
    results = Results()
    status: Status = "done"
    risk = ""
    error = trace = None
    try:
        prepared = workbench.prepare(case, notes)
        risk = f"{prepared.risk} {case.solver.risk_over}"
        results = _solve_and_evaluate(case, prepared, workbench, notes, checkpoints)
    except InfeasibleError as cause:
        status, error = "infeasible", str(cause)
    except Exception as cause:
        status, trace = "failed", traceback.format_exc()
        error = describe_failure(cause)

    identity = fingerprint(case, plan.registry)
    run = Run(
        # A failure is tried again, so each attempt needs an id of its own.
        id=(uuid.uuid4().hex if status == "failed" else identity)[:_ID_LENGTH],
        fingerprint=identity,
        study=plan.study.name,
        case=case.name,
        status=status,
        started_at=started_at,
        finished_at=datetime.now(UTC),
        risk=risk,
        parameters=case.parameters,
        settings=case.settings(),
        provenance=provenance(case, plan.registry),
        estimates=results.metrics,
        tables=results.tables,
        notes=list(dict.fromkeys(notes)),
        error=error,
        traceback=trace,
    )
    return run, dict(results.arrays)


def describe_failure(cause: Exception) -> str:
    return str(cause) if isinstance(cause, StudyError) else f"{type(cause).__name__}: {cause}"


def _solve_and_evaluate(
    case: Case, prepared: Prepared, workbench: Workbench, notes: list[Note], checkpoints: Checkpoints
) -> Results:
    with workbench.working(case, ("solver",), case.solver, notes, checkpoints=checkpoints) as context:
        started = time.perf_counter()
        solution = case.solver.solve(prepared.problem, prepared.risk, context)
        seconds = time.perf_counter() - started - context.untimed_seconds
    metrics = {
        "objective": solution.objective,
        "solve_seconds": Metric(seconds, "s", "The solver's time, without compiling or building the model"),
    }
    results = (
        Results(metrics)
        | solution.results
        | solution.policy.results()
        | prepared.problem.process.results().under("input")
    )
    for position, (evaluator, paths) in enumerate(zip(case.evaluators, prepared.paths, strict=True)):
        with workbench.working(case, ("evaluators", position), evaluator, notes, "simulating") as context:
            # The context's own stream drew the paths. A policy's chance must be independent of them.
            trajectories = solution.policy.simulate(paths, context.rng.spawn(1)[0])
            results |= evaluator.measure(trajectories, context).under(evaluator.name)
    results.check()
    return results
