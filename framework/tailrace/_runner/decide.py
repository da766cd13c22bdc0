"""Asking a stored run's policy what to do now. Its problem is built again, and is not solved."""

import os
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime, time
from pathlib import Path

from tailrace._errors import StudyError
from tailrace._host.registry import Registry
from tailrace._model.decision import Amounts, Decision, Situation
from tailrace._report.export import study_of
from tailrace._runner.check import with_arrays
from tailrace._runner.identity import provenance
from tailrace._runner.workbench import Workbench
from tailrace._shipped import shipped_packages
from tailrace._study.case import Case
from tailrace._study.load import load
from tailrace_store.reader import Reader
from tailrace_store.records import Note, Run


def situation_of(when: date | str | None, stage: int | str | None, state: Amounts, inputs: Amounts) -> Situation:
    if when is not None and stage is not None:
        raise StudyError("give a date or a stage, not both.")
    if isinstance(when, str):
        try:
            when = datetime.fromisoformat(when)
        except ValueError:
            raise StudyError(f"{when!r} is no date. Write it like 2030-01-31, or 2030-01-31T14:00+01:00.") from None
    moment = when if when is None or isinstance(when, datetime) else datetime.combine(when, time())
    # A row of a DataFrame is as good as a dict.
    state, inputs = (dict(own.items()) if hasattr(own, "items") else own for own in (state, inputs))  # type: ignore[union-attr]
    return Situation(moment, stage, state, inputs)


def decide(
    store: Path, run: Run, situation: Situation, data: str | os.PathLike[str] | None, plugins: Iterable[object]
) -> Decision:
    if run.status != "done":
        raise StudyError(f"the run {run.id} is {run.status}, so it has no policy.")
    registry, workbench = Registry(plugins), Workbench()
    plan = load(
        study_of(run), data=data, overrides={}, cases=(), registry=registry, store=store, label=f"the run {run.id}"
    )
    case = with_arrays(store, plan.recipes[0].cases({})[0])
    doubts = [*(note for note in run.notes if note.warning and note.source == "solver"), *_changes(run, case, registry)]
    problem, risk, _ = workbench.pose(case, [])
    with workbench.working(case, ("solver",), case.solver, doubts) as context:
        policy = case.solver.restore(problem, risk, Reader(store).arrays(run.id), context)
    decision = policy.decide(situation)
    return replace(decision, notes=[*decision.notes, *dict.fromkeys(note for note in doubts if note.warning)])


def _changes(run: Run, case: Case, registry: Registry) -> Iterable[Note]:
    """The policy was made for one problem, and means nothing in another."""
    now, then = provenance(case, registry), run.provenance
    for name, sha256 in (dict.fromkeys(now["data"]) | then["data"]).items():
        if now["data"].get(name) != sha256:
            raise StudyError(
                f"{name} is not as it was for the run {run.id}. Put back the data that its policy was made from, or "
                "run the study again."
            )
    for name, offer in then["plugins"].items():
        if offer["package"].partition(".")[0] not in shipped_packages() and offer != now["plugins"].get(name):
            yield Note(
                "decide", f"the {name} has changed since this run, so its policy may no longer fit", warning=True
            )
