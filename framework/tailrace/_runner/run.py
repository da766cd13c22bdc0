"""Running a study: check all of it, reuse what is stored, and solve the rest."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from tailrace._errors import StudyError, suggest
from tailrace._host.registry import Registry
from tailrace._model.problem import Problem
from tailrace._model.risk import Risk
from tailrace._report.result import StudyResult
from tailrace._runner.check import check, with_arrays
from tailrace._runner.coordinator import Coordinator
from tailrace._runner.dry_run import Workload, count_runs, open_if_any
from tailrace._runner.identity import fingerprint
from tailrace._runner.inquiry import Inquiry, chosen_runs
from tailrace._runner.pools.base import Pool, cores, one_thread
from tailrace._runner.pools.inline import Inline
from tailrace._runner.pools.parcel import Packer
from tailrace._runner.pools.processes import Processes
from tailrace._runner.progress import Progress
from tailrace._runner.workbench import Workbench
from tailrace._study.case import Case
from tailrace._study.load import Plan, load, refuse_all
from tailrace._study.recipe import Recipe
from tailrace_store.records import Note
from tailrace_store.writer import Writer

_PathLike = str | os.PathLike[str]
_Study = _PathLike | Mapping[str, Any]


def run(
    study: _Study,
    *,
    store: _PathLike = "tailrace.db",
    data: _PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    cases: Sequence[str] = (),
    plugins: Iterable[object] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
) -> StudyResult:
    """Run a study and store its results, as `tailrace run` does. Runs that are already stored are reused.

    Args:
        study: A TOML file, the name of a shipped study, or a dict with the keys of a file. In a dict, a pandas Series
            or DataFrame may stand for any data file.
        store: The SQLite file. It is created if it does not exist.
        data: A folder to look for data files in, after the study's own. By default, `TAILRACE_DATA`.
        overrides: Values by dotted key, as for `--set`.
        cases: The cases to run. By default, all.
        plugins: Modules, component classes or Python files to load, besides the installed plugins.
        jobs: The number of local worker processes.
        scheduler: The address of a Dask scheduler, to use instead of local processes.
        progress: Whether to show progress on standard error.

    Returns:
        The runs of every case. A run that fails or is infeasible raises nothing: check its `status`.

    Raises:
        StudyError: The study, its data or a plugin is wrong.

    Example:
        >>> result = tailrace.run("thermal-demo", cases=["neutral", "cvar-90"])
        >>> neutral, averse = (result[case].metrics for case in ("neutral", "cvar-90"))
        >>> averse["backtest.curtailed_energy"] < neutral["backtest.curtailed_energy"]
        True
    """
    display, path = Progress(shown=progress), Path(store)
    plan = _load(study, store, data, overrides, cases, plugins, display)
    workbench = Workbench(display.doing)
    inquiries = [Inquiry(plan, recipe) for recipe in plan.waves[0]]
    unstored = _unstored(plan, inquiries, path)
    with ExitStack() as stack:
        pool = stack.enter_context(closing(_pool(jobs, scheduler, Packer(plan.registry), workbench, display)))
        # Workers load their libraries while the study is checked.
        pool.expect(sum(map(len, unstored)))
        stack.enter_context(display.showing())
        stack.enter_context(one_thread())
        if unstored:
            check(_first_cases(plan.waves[1:]), path, workbench, display, only_pose=True)
        check(map(_a_few, unstored), path, workbench, display)
        writer = stack.enter_context(Writer(path, plan.study).held_open())
        coordinator = Coordinator(plan, writer, pool, display, partial(with_arrays, path))
        coordinator.run(inquiries)
        for wave in plan.waves[1:]:
            later = list(_built_on(plan, wave, inquiries, display))
            unstored = _unstored(plan, later, path)
            pool.expect(sum(map(len, unstored)))
            check(map(_a_few, unstored), path, workbench, display)
            coordinator.run(later)
            inquiries += later
    inquiries.sort(key=lambda inquiry: [recipe.name for recipe in plan.recipes].index(inquiry.recipe.name))
    results = [inquiry.result for inquiry in inquiries]
    return StudyResult(
        plan.study.name,
        [done for result in results for trial in result.trials for done in trial.runs],
        {result.case: result.chosen for result in results if result.chosen},
        {inquiry.recipe.name: inquiry.result for inquiry in inquiries if inquiry.recipe.search},
    )


def dry_run(
    study: _Study,
    *,
    store: _PathLike = "tailrace.db",
    data: _PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    cases: Sequence[str] = (),
    plugins: Iterable[object] = (),
) -> Workload:
    """Count the runs that a study needs, as `tailrace run --dry-run` does. Nothing is fitted, solved or stored.

    The arguments are those of `run`.

    Returns:
        The number of `runs` that are needed, how many are `stored`, and `up_to_more` that searches may add.

    Example:
        >>> print(tailrace.dry_run("thermal-demo", store="new.db"))
        thermal-demo: 4 runs, 0 already stored, 4 to run.
    """
    return count_runs(_load(study, store, data, overrides, cases, plugins, Progress(shown=True)), Path(store))


def validate(
    study: _Study,
    *,
    store: _PathLike = "tailrace.db",
    data: _PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    cases: Sequence[str] = (),
    plugins: Iterable[object] = (),
    progress: bool = True,
) -> list[str]:
    """Check a study without solving it: read its data, fit its inputs and build its models, for every point of a
    search.

    The arguments are those of `run`.

    Returns:
        The names of its cases.

    Raises:
        StudyError: The message lists every mistake that was found, each with its place.

    Example:
        >>> tailrace.validate("thermal-demo", cases=["neutral"])
        ['neutral']
    """
    display = Progress(shown=progress)
    plan = _load(study, store, data, overrides, cases, plugins, display)
    each = (recipe.cases(proposal)[:1] for recipe in plan.waves[0] for proposal in recipe.candidates())
    with display.showing():
        workbench = Workbench(display.doing)
        crashes = check(each, Path(store), workbench, display)
        crashes |= check(_first_cases(plan.waves[1:]), Path(store), workbench, display, only_pose=True)
    names = [recipe.name for recipe in plan.recipes]
    refuse_all(crashes, names)
    return names


def first_problem(study: _PathLike) -> Problem:
    """The problem of a study's first case, for a test."""
    case = _load(study, "tailrace.db", None, {}, (), (), Progress(shown=False)).recipes[0].cases({})[0]
    return Workbench().pose(case, []).problem


def problem_of(
    study: _PathLike, *, store: _PathLike, data: _PathLike | None, overrides: Mapping[str, Any], cases: Sequence[str]
) -> tuple[Problem, Risk]:
    """The problem and risk measure of one case, with its constraints applied. No solver or evaluator is called."""
    display = Progress(shown=True)
    plan = _load(study, store, data, overrides, cases, (), display)
    recipes = [recipe for recipe in plan.recipes if recipe.name in cases or not cases]
    if len(recipes) > 1:
        raise StudyError(f"name one case, with --case. {suggest('', [recipe.name for recipe in recipes])}")
    notes: list[Note] = []
    case = recipes[0].cases({})[0]
    posed = Workbench().pose(case if plan.bases[case.name] else with_arrays(Path(store), case), notes)
    for note in notes:
        display.note(note)
    return posed.problem, posed.risk


def _load(
    study: _Study,
    store: _PathLike,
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
    plan = load(study, data=data, overrides=overrides or {}, cases=cases, registry=registry, store=Path(store))
    for warning in registry.broken:
        display.warn(warning)
    return plan


def _a_few(cases: Sequence[Case]) -> list[Case]:
    """A sample of a batch to check. One invalid trial is a result of the search, but if all are, the study is wrong."""
    return [cases[0], cases[-1], cases[len(cases) // 2]][: len(cases)]


def _first_cases(waves: Sequence[Sequence[Recipe]]) -> Iterator[list[Case]]:
    return (recipe.cases(recipe.candidates()[0])[:1] for wave in waves for recipe in wave)


def _built_on(plan: Plan, wave: Sequence[Recipe], done: Sequence[Inquiry], display: Progress) -> Iterator[Inquiry]:
    run_of = chosen_runs(done)
    for recipe in wave:
        if ready := plan.on_runs(recipe, run_of):
            yield Inquiry(plan, ready)
        else:
            lacking = next(case for case in plan.bases[recipe.name].values() if case not in run_of)
            display.warn(f"{recipe.name} is not run, since it builds on {lacking}, which has no result.")


def _unstored(plan: Plan, inquiries: Sequence[Inquiry], path: Path) -> list[Sequence[Case]]:
    """The first batch of each case for which the store lacks a run."""
    store = open_if_any(path)

    def is_stored(case: Case) -> bool:
        return bool(store and store.finished(fingerprint(case, plan.registry)))

    return [inquiry.wanted for inquiry in inquiries if not all(map(is_stored, inquiry.wanted))]


def _pool(jobs: int, scheduler: str | None, packer: Packer, workbench: Workbench, display: Progress) -> Pool:
    if jobs < 1:
        raise StudyError(f"--jobs {jobs}: this should be at least 1.")
    if scheduler is None:
        if jobs > 1 and jobs > cores():
            display.warn(
                f"--jobs {jobs}: there are only {cores()} cores, so the extra jobs take memory and save no time."
            )
        return Inline(workbench) if jobs == 1 else Processes(jobs, packer)
    if jobs > 1:
        raise StudyError("give --jobs or --scheduler, not both: a cluster has its own workers.")
    try:
        from tailrace._runner.pools.cluster import Cluster
    except ModuleNotFoundError as error:
        raise StudyError(f"--scheduler needs {error.name}: pip install 'tailrace[dask]'") from None
    return Cluster(scheduler, packer, display.warn)
