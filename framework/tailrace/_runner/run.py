"""Running a study: check all of it, reuse what is stored, and solve the rest."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tailrace._errors import InfeasibleError, StudyError, suggest
from tailrace._host.registry import Registry
from tailrace._runner.execute import describe_failure, execute
from tailrace._runner.identity import fingerprint
from tailrace._runner.progress import Progress
from tailrace._runner.workbench import Workbench
from tailrace._study.case import Case
from tailrace._study.load import Plan, load, refuse_all
from tailrace_store.records import Note, Run
from tailrace_store.writer import Writer, finished_runs

_PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class StudyResult:
    """A study's runs, in the order of its cases. `result["neutral"]` is one case's run."""

    study: str
    runs: Sequence[Run]

    def __iter__(self) -> Iterator[Run]:
        return iter(self.runs)

    def __getitem__(self, case: str) -> Run:
        runs = {run.case: run for run in self.runs}
        if case not in runs:
            raise KeyError(f"no case {case!r} was run. {suggest(str(case), runs)}")
        return runs[case]

    def __str__(self) -> str:
        """The comparison that `tailrace run` prints."""
        from tailrace._report.comparison import comparison
        from tailrace._report.text import as_text

        return as_text(comparison(self.study, self.runs))


def run(
    study: _PathLike,
    *,
    store: _PathLike = "tailrace.db",
    data: _PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    cases: Sequence[str] = (),
    plugins: Iterable[object] = (),
    progress: bool = True,
) -> StudyResult:
    """Run a study file, or a shipped study by name, as `tailrace run` does.

    `overrides` maps dotted keys to values, like `--set`. With no `cases`, all are run.
    `plugins` are modules or objects with hooks, to
    load besides the installed ones. A wrong study raises `StudyError` before anything is solved. A case that
    fails raises nothing: see its run's `status`.
    """
    display = Progress(shown=progress)
    plan = _load(study, data, overrides, cases, plugins, display)
    workbench = Workbench(display, Path(store))
    fingerprints = {case.name: fingerprint(case, plan.registry) for case in plan.cases}
    stored = finished_runs(Path(store), list(fingerprints.values()))
    runs = []
    with display.showing(len(plan.cases)):
        _check([case for case in plan.cases if fingerprints[case.name] not in stored], workbench, display)
        writer = Writer(Path(store), plan.study)
        for case in plan.cases:
            if run_id := stored.get(fingerprints[case.name]):
                done = replace(writer.reuse_run(run_id, case.name, case.parameters), reused=True)
            else:
                done = writer.add_run(*execute(plan, case, workbench, writer.checkpoints(fingerprints[case.name])))
            if done.status != "failed":
                stored[done.fingerprint] = done.id
            display.finished(done)
            runs.append(done)
    return StudyResult(plan.study.name, runs)


def validate(
    study: _PathLike,
    *,
    store: _PathLike = "tailrace.db",
    data: _PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    cases: Sequence[str] = (),
    plugins: Iterable[object] = (),
    progress: bool = True,
) -> list[str]:
    """Check a study as `run` does, its data and fits included, and return its cases' names. Nothing is stored."""
    display = Progress(shown=progress)
    plan = _load(study, data, overrides, cases, plugins, display)
    with display.showing(len(plan.cases)):
        crashes = _check(plan.cases, Workbench(display, Path(store)), display)
    names = [case.name for case in plan.cases]
    refuse_all(crashes, names)
    return names


def _load(
    study: _PathLike,
    data: _PathLike | None,
    overrides: Mapping[str, Any] | None,
    cases: Sequence[str],
    plugins: Iterable[object],
    display: Progress,
) -> Plan:
    if not isinstance(overrides, Mapping | None):
        raise TypeError('overrides maps dotted keys to values, as in {"system.units": 14}')
    registry = Registry(plugins)
    cases = [cases] if isinstance(cases, str) else cases
    plan = load(study, data=data, overrides=overrides or {}, cases=cases, registry=registry)
    for warning in registry.broken:
        display.warn(warning)
    return plan


def _check(cases: Sequence[Case], workbench: Workbench, display: Progress) -> dict[str, list[str]]:
    """Prepare each case, and raise if the study or its data is wrong.

    A plugin's crash is no reason to hold up other cases, so those are returned, with the cases they hit.
    """
    mistakes: dict[str, list[str]] = {}
    crashes: dict[str, list[str]] = {}
    for case in cases:
        notes: list[Note] = []
        try:
            workbench.prepare(case, notes)
        except StudyError as error:
            mistakes.setdefault(str(error), []).append(case.name)
        except InfeasibleError:
            pass  # This is a result, and is stored when the case's turn comes.
        except Exception as error:
            crashes.setdefault(f"{case.place(())}: a plugin failed: {describe_failure(error)}", []).append(case.name)
        for note in notes:
            display.note(note)
    refuse_all(mistakes, [case.name for case in cases])
    return crashes
