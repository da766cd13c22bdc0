"""Going back to a stored run, for today's decision or its dispatch. Its case is made again, and is not solved."""

import os
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import pandas as pd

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

_TRACES = ".traces."


def situation_of(when: date | str | None, stage: int | str | None, state: Amounts, inputs: Amounts) -> Situation:
    if when is not None and stage is not None:
        raise StudyError("give a date or a stage, not both.")
    try:
        # pandas would guess at text, and take a number for nanoseconds.
        moment = None if when is None else pd.Timestamp(datetime.fromisoformat(when) if isinstance(when, str) else when)
    except (TypeError, ValueError):
        moment = pd.NaT  # type: ignore[assignment]
    if moment is pd.NaT or isinstance(when, int | float):  # type: ignore[comparison-overlap]
        raise StudyError(f"{when!r} is no date. Write it like 2030-01-31, or 2030-01-31T14:00+01:00.")
    # A row of a DataFrame is as good as a dict.
    state, inputs = (dict(own.items()) if hasattr(own, "items") else own for own in (state, inputs))  # type: ignore[union-attr]
    return Situation(moment, stage, state, inputs)


def decide(
    store: Path, run: Run, situation: Situation, data: str | os.PathLike[str] | None, plugins: Iterable[object]
) -> Decision:
    case, changes = _case_of(store, run, data, plugins)
    doubts, workbench = (
        [*(note for note in run.notes if note.warning and note.source == "solver"), *changes],
        Workbench(),
    )
    if "replication" in run.parameters:
        own = f"this is the policy of replication {run.parameters['replication']} alone, and the others' may differ"
        doubts.append(Note("decide", own, warning=True))
    problem, risk, _ = workbench.pose(case, [])
    with workbench.working(case, ("solver",), case.solver, doubts) as context:
        policy = case.solver.restore(problem, risk, Reader(store).arrays(run.id), context)
    decision = policy.decide(situation)
    return replace(decision, notes=[*decision.notes, *dict.fromkeys(note for note in doubts if note.warning)])


def written_back(
    store: Path,
    run: Run,
    episode: int | None,
    suffix: str,
    data: str | os.PathLike[str] | None,
    plugins: Iterable[object],
) -> bytes:
    """The system's own file, with the dispatch of a replayed `episode`, from 1."""
    case, reader = _case_of(store, run, data, plugins)[0], Reader(store)
    names = {name: name.partition(_TRACES)[2] for name in reader.array_names(run.id) if _TRACES in name}
    # A stress's come later, and are passed over.
    traces = {names[name]: array for name, array in reversed(reader.arrays(run.id, list(names)).items())}
    if "episodes" not in traces:
        raise StudyError(
            f"the run {run.id} has no dispatch. That needs a system that traces one, and a replay on history."
        )
    episodes = (traces.pop("episodes") + 1).tolist()
    if episode not in episodes and (episode is not None or len(episodes) > 1):
        raise StudyError(f"the run {run.id} replayed the episodes {', '.join(map(str, episodes))}. Name one of them.")
    at = episodes.index(episode or episodes[0])
    with Workbench().working(case, ("system",), case.system, []) as context:
        return case.system.write_back(
            {name: own[at] for name, own in traces.items()}, episodes[at] - 1, suffix, context
        )


def _case_of(
    store: Path, run: Run, data: str | os.PathLike[str] | None, plugins: Iterable[object]
) -> tuple[Case, list[Note]]:
    """With warnings of what has changed since."""
    if run.status != "done":
        raise StudyError(f"the run {run.id} is {run.status}, so it has no policy.")
    registry, label = Registry(plugins), f"the run {run.id}"
    plan = load(study_of(run), data=data, overrides={}, cases=(), registry=registry, store=store, label=label)
    case = with_arrays(store, plan.recipes[0].cases({})[0])
    return case, list(_changes(run, case, registry))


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
