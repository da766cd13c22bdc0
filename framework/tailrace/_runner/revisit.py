"""Rebuilding a stored run's case without solving it, to query its policy or to write back its dispatch."""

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
        # pandas would guess the format of a string, and read a number as nanoseconds.
        moment = None if when is None else pd.Timestamp(datetime.fromisoformat(when) if isinstance(when, str) else when)
    except (TypeError, ValueError):
        moment = pd.NaT  # type: ignore[assignment]
    if moment is pd.NaT or isinstance(when, int | float):  # type: ignore[comparison-overlap]
        raise StudyError(f"{when!r} is not a date. Write it like 2030-01-31, or 2030-01-31T14:00+01:00.")
    # Accept a row of a DataFrame as well as a dict.
    state, inputs = (dict(each.items()) if hasattr(each, "items") else each for each in (state, inputs))  # type: ignore[union-attr]
    return Situation(moment, stage, state, inputs)


def decide(
    store: Path, run: Run, situation: Situation, data: str | os.PathLike[str] | None, plugins: Iterable[object]
) -> Decision:
    case, changes = _case_of(store, run, data, plugins)
    notes = [*(note for note in run.notes if note.warning and note.source == "solver"), *changes]
    workbench = Workbench()
    if "replication" in run.parameters:
        text = (
            f"this is the policy of replication {run.parameters['replication']} only, and other replications may differ"
        )
        notes.append(Note("decide", text, warning=True))
    problem, risk, _ = workbench.pose(case, [])
    with workbench.working(case, ("solver",), case.solver, notes) as context:
        policy = case.solver.restore(problem, risk, Reader(store).arrays(run.id), context)
    decision = policy.decide(situation)
    return replace(decision, notes=[*decision.notes, *dict.fromkeys(note for note in notes if note.warning)])


def written_back(
    store: Path,
    run: Run,
    episode: int | None,
    suffix: str,
    data: str | os.PathLike[str] | None,
    plugins: Iterable[object],
) -> bytes:
    """The content of the system's model file, with the dispatch of a backtest `episode`, counted from 1."""
    case, reader = _case_of(store, run, data, plugins)[0], Reader(store)
    names = {name: name.partition(_TRACES)[2] for name in reader.array_names(run.id) if _TRACES in name}
    # Traces under a stress test are stored later, so reversing lets the unstressed ones overwrite them.
    traces = {names[name]: array for name, array in reversed(reader.arrays(run.id, list(names)).items())}
    if "episodes" not in traces:
        raise StudyError(
            f"the run {run.id} has no dispatch. That needs a system that traces its dispatch, and the evaluator "
            "'backtest'."
        )
    episodes = (traces.pop("episodes") + 1).tolist()
    if episode not in episodes and (episode is not None or len(episodes) > 1):
        raise StudyError(f"the run {run.id} replayed the episodes {', '.join(map(str, episodes))}. Name one of them.")
    position = episodes.index(episode or episodes[0])
    with Workbench().working(case, ("system",), case.system, []) as context:
        return case.system.write_back(
            {name: trace[position] for name, trace in traces.items()}, episodes[position] - 1, suffix, context
        )


def _case_of(
    store: Path, run: Run, data: str | os.PathLike[str] | None, plugins: Iterable[object]
) -> tuple[Case, list[Note]]:
    """Rebuild a run's case, with warnings about the plugins that have changed since the run."""
    if run.status != "done":
        raise StudyError(f"the run {run.id} is {run.status}, so it has no policy.")
    registry, label = Registry(plugins), f"the run {run.id}"
    plan = load(study_of(run), data=data, overrides={}, cases=(), registry=registry, store=store, label=label)
    case = with_arrays(store, plan.recipes[0].cases({})[0])
    return case, list(_changes(run, case, registry))


def _changes(run: Run, case: Case, registry: Registry) -> Iterable[Note]:
    """Raise if the run's data has changed, which invalidates its policy, and warn of each changed plugin."""
    current, stored = provenance(case, registry), run.provenance
    for name, sha256 in (dict.fromkeys(current["data"]) | stored["data"]).items():
        if current["data"].get(name) != sha256:
            raise StudyError(
                f"{name} has changed since the run {run.id}. Restore the data that its policy was computed from, or "
                "run the study again."
            )
    for name, offer in stored["plugins"].items():
        if offer["package"].partition(".")[0] not in shipped_packages() and offer != current["plugins"].get(name):
            yield Note(
                "decide", f"the {name} has changed since this run, so its policy may no longer fit", warning=True
            )
