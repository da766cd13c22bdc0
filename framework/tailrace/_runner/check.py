"""Validating a study's data and models before anything is solved."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from tailrace._errors import InfeasibleError, StudyError
from tailrace._runner.execute import describe_failure
from tailrace._runner.progress import Progress
from tailrace._runner.workbench import Workbench
from tailrace._study.case import Case, run_ids
from tailrace._study.load import refuse_all
from tailrace_store.errors import StoreError
from tailrace_store.reader import Reader
from tailrace_store.records import Note


def with_arrays(store: Path, case: Case) -> Case:
    """Attach the arrays of the stored runs that the case names, so that a worker needs no access to the store."""
    arrays = {}
    for keys, run_id in run_ids(case):
        try:
            arrays[str(run_id)] = Reader(store).arrays(run_id)
        except StoreError as error:
            raise StudyError(f"{case.place(keys)}: {error}") from error
    return replace(case, stored_arrays=arrays) if arrays else case


def check(
    groups: Iterable[Sequence[Case]], store: Path, workbench: Workbench, progress: Progress, *, only_pose: bool = False
) -> dict[str, list[str]]:
    """Prepare each group's cases until one is valid, and raise `StudyError` if any group has no valid case.

    A plugin's crash should not block other cases, so crashes are returned instead, as a map from message to case names.
    `only_pose` builds just the problem, for cases that depend on a run that has not been made yet.
    """
    mistakes: dict[str, list[str]] = {}
    crashes: dict[str, list[str]] = {}
    names = []
    for group in groups:
        names.append(group[0].name)
        errors = []
        for case in group:
            notes: list[Note] = []
            try:
                _ = workbench.pose(case, notes) if only_pose else workbench.prepare(with_arrays(store, case), notes)
            except StudyError as error:
                errors.append(str(error))
                continue
            except InfeasibleError:
                pass  # Infeasibility is a result, which is stored when the case is run.
            except Exception as error:
                crashes.setdefault(f"{case.place(())}: a plugin failed: {describe_failure(error)}", []).append(
                    case.name
                )
            finally:
                for note in notes:
                    progress.note(note)
            break
        else:
            mistakes.setdefault(errors[0], []).append(group[0].name)
    refuse_all(mistakes, list(dict.fromkeys(names)))
    return crashes
