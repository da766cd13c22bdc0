"""Solving and evaluating one case. Nothing here touches the store, so it can happen on any machine."""

import time
import traceback
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from tailrace._data.files import DataFile
from tailrace._data.held_names import HELD_PREFIX, is_held
from tailrace._errors import InfeasibleError, StudyError
from tailrace._host.alarms import Alarm, alarm_results, sound_alarms
from tailrace._host.component import find_all
from tailrace._host.context import Arrays
from tailrace._host.contracts import Evaluator
from tailrace._model.results import Results
from tailrace._model.risk import MeanCvar
from tailrace._model.sources import ResultSource
from tailrace._model.words import HORIZON, source_in_words
from tailrace._runner.gap import gap_metrics
from tailrace._runner.identity import hashed_files, unhashed
from tailrace._runner.opened import Opened
from tailrace._runner.workbench import Prepared, Workbench
from tailrace._shipped import authors_line
from tailrace._study.case import Case
from tailrace_store.errors import StoreError
from tailrace_store.records import Metric, Note, Run, Status
from tailrace_store.rows import EncodedRun, encode_run

_ID_LENGTH = 16


@dataclass(frozen=True)
class Job:
    """A run to execute. `resumed` is the last checkpoint of an interrupted attempt, if any."""

    study: str
    case: Case
    fingerprint: str
    provenance: dict[str, Any]
    resumed: Arrays | None = None
    threads: int = 1

    def run(self, status: Status, started_at: datetime, **details: Any) -> Run:
        return Run(
            # A failed run is retried, so each attempt needs a unique id.
            id=(uuid.uuid4().hex if status == "failed" else self.fingerprint)[:_ID_LENGTH],
            fingerprint=self.fingerprint,
            study=self.study,
            case=self.case.name,
            status=status,
            started_at=started_at,
            finished_at=datetime.now(UTC),
            parameters=self.case.parameters,
            settings=self.case.settings(),
            provenance=self.provenance,
            **details,
        )

    def failed(self, error: str) -> EncodedRun:
        """A failed run, for a job that returned no outcome, as when its worker died."""
        return encode_run(self.run("failed", datetime.now(UTC), error=error, notes=[]), {})


def execute(job: Job, workbench: Workbench, on_checkpoint: Callable[[Arrays], None]) -> EncodedRun:
    """Run a job. An error in the case is recorded in the run's status, and only a `StoreError` is raised."""
    started_at = datetime.now(UTC)
    notes = [Note(plugin, text, warning=True) for plugin, text in unhashed(job.provenance)]
    results = Results()
    status: Status = "done"
    risk = ""
    error = trace = None
    try:
        prepared = workbench.prepare(job.case, notes)
        risk = f"{prepared.risk} {job.case.solver.risk_over}"
        results = _solve_and_evaluate(job, prepared, workbench, notes, on_checkpoint)
    except InfeasibleError as cause:
        status, error = "infeasible", str(cause)
    except StoreError:
        raise  # Saving a checkpoint failed, which is not the case's fault.
    except (Exception, SystemExit) as cause:
        status, trace = "failed", traceback.format_exc()
        error = describe_failure(cause)
    notes = [note for note in notes if not (isinstance(note, Opened) and note.sha256 in hashed_files(job.provenance))]
    unique_notes = dict.fromkeys(Note(note.source, note.text, note.count, note.warning) for note in notes)
    run = job.run(status, started_at, risk=risk, notes=list(unique_notes), error=error, traceback=trace)
    if any(isinstance(note, Opened) for note in notes):
        run = replace(run, id=uuid.uuid4().hex[:_ID_LENGTH])
    run = replace(run, estimates=results.metrics, tables=results.tables, wordings=results.wordings)
    return encode_run(run, {**results.arrays, **_held_data(job.case)}, list(job.case.stored_arrays))


def _held_data(case: Case) -> Arrays:
    """The data that was passed from Python. It has no file, so it is stored with the run."""
    held = (file for _, file in find_all(list(case.components()), DataFile) if is_held(file.name))
    return {HELD_PREFIX + file.name: np.frombuffer(file.content, np.uint8) for file in held}


def describe_failure(cause: BaseException) -> str:
    """An error as text. A crash also gets the innermost line of plugin code in its traceback, if there is one."""
    if isinstance(cause, StudyError):
        return str(cause)
    place = authors_line(cause)
    return f"{type(cause).__name__}: {cause}" + (f" ({place})" if place else "")


def _solve_and_evaluate(
    job: Job, prepared: Prepared, workbench: Workbench, notes: list[Note], on_checkpoint: Callable[[Arrays], None]
) -> Results:
    case = job.case
    with workbench.working(
        case, ("solver",), case.solver, notes, on_checkpoint=on_checkpoint, resumed=job.resumed, threads=job.threads
    ) as context:
        started = time.perf_counter()
        solution = case.solver.solve(prepared.problem, prepared.risk, context)
        seconds = time.perf_counter() - started - context.untimed_seconds
    metrics = {
        "objective": solution.objective,
        "solve_seconds": Metric(seconds, "s", "Solve time, excluding compilation and model building"),
    }
    timescale = prepared.problem.process.timescale
    results = (
        Results(metrics, wordings={HORIZON: timescale.length} if timescale.span == "horizon" else {})
        | solution.results
        | solution.policy.results()
        | prepared.problem.process.results().under("input", "in fitting the input")
        | prepared.problem.results().under("system")
    )
    bound = solution.bound
    if case.bound:
        with workbench.working(case, ("bound",), case.bound, notes) as context:
            bound = case.bound.solve(prepared.problem, MeanCvar(), context).bound
    measured, seconds = Results(), 0.0
    gaps: dict[str, Metric] = {}
    alarms: list[Alarm] = []
    for evaluation in prepared.evaluations:
        evaluator = case.evaluators[evaluation.position]
        with workbench.working(case, ("evaluators", evaluation.position), evaluator, notes, "simulating") as context:
            started = time.perf_counter()
            # The paths were sampled from context.rng, so a randomised policy needs an independent stream.
            trajectories = solution.policy.simulate(evaluation.paths, context.rng.spawn(1)[0])
            seconds += time.perf_counter() - started
            measured |= _prefixed(evaluator.measure(trajectories, context), evaluator, evaluation.stress)
            alarms += sound_alarms(trajectories, ResultSource(evaluator.name, evaluation.stress).prefix, context)
            if evaluation is prepared.evaluations[0] and not solution.values_end:
                end_warnings = prepared.problem.doubts_of_end(trajectories)
                context.notes += [Note("solver", text, warning=True) for text in end_warnings]
            if evaluation.stress:
                context.notes[:] = [_with_stress(note, evaluation.stress) for note in context.notes]
            if bound and not (gaps or evaluation.stress or trajectories.total is None):
                gaps = gap_metrics(trajectories, bound(evaluation.paths), reward=solution.objective.reward)
    if case.evaluators:
        measured |= Results({"simulate_seconds": Metric(seconds, "s", "Time to simulate the policy on all paths")})
    results |= measured | Results(gaps) | alarm_results(alarms)
    results.check()
    return results


def _with_stress(note: Note, stress: str) -> Note:
    return replace(note, text=f"under {stress}, {note.text}") if note.warning and type(note) is Note else note


def _prefixed(results: Results, evaluator: Evaluator, stress: str) -> Results:
    if not stress:
        return results.under(evaluator.name, evaluator.wording)
    prefix = ResultSource(evaluator.name, stress).prefix
    named = results.under(prefix, evaluator.wording or source_in_words(evaluator.name))
    return replace(named, wordings={source: f"{wording} under {stress}" for source, wording in named.wordings.items()})
