"""Preparing cases for the solver, with a cache of the series, fitted inputs, problems and paths that they share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from cachetools import LRUCache

from tailrace._data.series import Series
from tailrace._errors import StudyError
from tailrace._host.component import Component
from tailrace._host.context import Arrays, Context
from tailrace._host.contracts import Evaluator, System
from tailrace._host.source import home_packages
from tailrace._model.convexity import check_convex
from tailrace._model.paths import Paths
from tailrace._model.problem import Problem, Process
from tailrace._model.risk import MeanCvar, Risk, RiskMeasure, kind_of
from tailrace._report.numbers import figure
from tailrace._runner.identity import data_hashes
from tailrace._runner.opened import watching
from tailrace._shipped import shipped_packages
from tailrace._staged.problem import StagedLp
from tailrace._study.case import Case, deciding, series_names
from tailrace._study.document import Keys, dotted
from tailrace_store.codec import digest
from tailrace_store.records import Note

_Product = TypeVar("_Product")

# LRU cache sizes by section. A solved problem holds large tables, so only the latest is kept.
_CACHE_SIZES = {"series": 256, "input": 16, "system": 1, "evaluators": 8, "stresses": 48}
# The sections whose random streams differ between replications. Series and evaluators use common random numbers.
_REPLICATED = ("input", "solver")


class Evaluation(NamedTuple):
    """The paths of the evaluator at `position` in the case's list. `stress` names a stress test, or is empty."""

    position: int
    stress: str
    paths: Paths


class Posed(NamedTuple):
    """A case's problem and risk measure, and the components that determine its stochastic process."""

    problem: Problem
    risk: Risk
    process_sources: list[Component]


@dataclass(frozen=True)
class Prepared:
    """A case that is ready to solve."""

    problem: Problem
    risk: Risk
    evaluations: Sequence[Evaluation]


class Workbench:
    """A cache of what the cases of one study share. Each method appends the notes that apply to its `notes` list."""

    def __init__(self, on_progress: Callable[[str], None] = lambda text: None) -> None:
        self._on_progress = on_progress
        self._caches: dict[object, LRUCache[str, tuple[Any, list[Note]]]] = {
            section: LRUCache(size) for section, size in _CACHE_SIZES.items()
        }

    def pose(self, case: Case, notes: list[Note]) -> Posed:
        """Fit the input, build the problem, apply the constraints, and get the objective's risk measure."""
        process = None
        upstream: list[Component] = []
        if case.input:
            process = self._cached(case, ("input",), [case.input], case.input.fit, notes)
            upstream = [case.input]
        build = partial(_build_problem, case.system, process)
        problem = self._cached(case, ("system",), [*upstream, case.system], build, notes)
        # Paths depend on every component that changed the process, such as a system that converts its unit.
        process_sources = upstream if problem.process is process else [*upstream, case.system]
        system_process = problem.process
        for position, constraint in enumerate(case.constraints):
            with self.working(case, ("constraints", position), constraint, notes) as context:
                problem = constraint.apply(problem, context)
                if isinstance(problem, StagedLp) and problem.caps and not case.solver.takes_caps:
                    raise StudyError(case.cap_refusal)
        if problem.process is not system_process:
            process_sources = [*upstream, case.system, *case.constraints]
        with self.working(case, ("objective",), case.objective, notes) as context:
            risk = case.objective.risk(context)
            if type(risk) not in case.solver.takes:
                _check_risk(risk, case)
        return Posed(problem, risk, process_sources)

    def prepare(self, case: Case, notes: list[Note]) -> Prepared:
        """Pose the problem, check that the solver and evaluators accept it, and generate the evaluation paths."""
        problem, risk, process_sources = self.pose(case, notes)
        with self.working(case, ("solver",), case.solver, notes) as context:
            case.solver.check(problem, risk, context)
        for position, evaluator in enumerate(case.evaluators):
            with self.working(case, ("evaluators", position), evaluator, notes) as context:
                evaluator.check(problem, context)

        paths = [
            self._cached(
                case,
                ("evaluators", position),
                [*process_sources, evaluator],
                partial(evaluator.paths, problem.process),
                notes,
            )
            for position, evaluator in enumerate(case.evaluators)
        ]
        evaluations = [Evaluation(position, "", each) for position, each in enumerate(paths)]
        if case.bound:
            with self.working(case, ("bound",), case.bound, notes) as context:
                case.bound.check(problem, MeanCvar(), context)
                if all(each.record or each.are_given for each in paths):
                    raise StudyError("a gap is measured on sampled paths, so add an evaluator that draws some.")
        for name in case.stresses:
            evaluations += self._under_stress(case, name, problem, process_sources, notes)
        return Prepared(problem, risk, evaluations)

    def _under_stress(
        self, case: Case, name: str, problem: Problem, process_sources: list[Component], notes: list[Note]
    ) -> Iterator[Evaluation]:
        """Each evaluator's paths under a stress test. Common random numbers keep the results paired."""
        model, keys = case.stresses[name], ("stresses", name)
        fitted = self._cached(case, keys, [model], model.fit, notes)
        stressed = self._cached(case, keys, [model, case.system], partial(case.system.under, fitted), notes)
        for position, evaluator in enumerate(case.evaluators):
            components = [*process_sources, model, case.system, evaluator]
            make_paths = partial(_stress_paths, problem.process, stressed, evaluator)
            yield Evaluation(position, name, self._cached(case, (*keys, position), components, make_paths, notes))

    def read_series(self, case: Case, name: str, notes: list[Note]) -> Series:
        reader = case.series[name]

        def read(context: Context) -> Series:
            series = reader.read(context)
            if not series_names(reader):
                context.note(f"{_coverage(series)}; values", int((~np.isnan(series.values)).sum()))
            _note_gaps(series, context)
            return series

        return self._cached(case, ("series", name), [reader], read, notes)

    @contextmanager
    def working(
        self,
        case: Case,
        keys: Keys,
        component: Component,
        notes: list[Note],
        task: str = "",
        on_checkpoint: Callable[[Arrays], None] | None = None,
        resumed: Arrays | None = None,
        threads: int = 1,
    ) -> Iterator[Context]:
        """Provide a component's context, and prefix any `StudyError` with the component's location in the study."""
        series = {name: self.read_series(case, name, notes) for name in series_names(component)}
        # A list entry is identified by name, so that its random stream does not depend on its position.
        source = component.name if isinstance(keys[-1], int) else dotted(keys)

        def on_progress(text: str) -> None:
            self._on_progress(f"{case.name}: {source}: {text}")

        on_progress(task or component.name)
        context = Context(
            source,
            seed=case.seed,
            replication=case.replication if keys[0] in _REPLICATED else 0,
            series=series,
            on_progress=on_progress,
            stored_arrays=case.stored_arrays,
            on_checkpoint=on_checkpoint,
            resumed=resumed,
            threads=threads,
        )
        # Plugin code can run inside any component's call: a solver calls the system's functions, for example.
        has_plugins = any(home_packages(type(each)).keys() - shipped_packages() for each in case.components())
        try:
            with watching(source, context.notes) if has_plugins else nullcontext():
                yield context
        except StudyError as error:
            # Under a stress, the last key is the evaluator's position, which the study has no key for.
            written = keys[:2] if keys[0] == "stresses" else keys
            place = case.place((*written, *_setting_keys(error.setting)))
            raise StudyError(f"{place}: {error}") from error
        finally:
            notes += context.notes

    def _cached(
        self,
        case: Case,
        keys: Keys,
        components: list[Component],
        make: Callable[[Context], _Product],
        notes: list[Note],
    ) -> _Product:
        """Call `make` in the last component's context, cached on all the `components` and the series they use."""
        series = case.series_behind(*components)
        dependencies = [*series.values(), *components]
        replication = case.replication if any(part is case.input for part in components) else 0
        cache = self._caches[keys[0]]
        key = digest(
            [case.seed, replication, keys, list(series), list(map(deciding, dependencies)), data_hashes(dependencies)]
        )
        if key not in cache:
            if len(cache) == cache.maxsize:
                cache.popitem()  # Evict first, so that the old and new entries are never in memory together.
            new_notes: list[Note] = []
            with self.working(case, keys, components[-1], new_notes) as context:
                product = make(context)
            cache[key] = product, new_notes
        product, new_notes = cache[key]
        notes += new_notes
        return cast(_Product, product)


def _check_risk(risk: object, case: Case) -> None:
    if not isinstance(risk, Risk):
        raise StudyError(f"its method risk must return a tailrace.RiskMeasure, not {type(risk).__name__}.")
    if not issubclass(kind_of(risk), case.solver.takes):
        raise StudyError(case.risk_refusal)
    if isinstance(risk, RiskMeasure) and type(risk) is not MeanCvar:
        check_convex(risk)


def _build_problem(system: System, process: object, context: Context) -> Problem:
    problem = system.build(process, context)
    if not isinstance(problem, system.form):
        raise StudyError(f"build must return a tailrace.{system.form.__name__}, not {type(problem).__name__}.")
    for warning in problem.doubts():
        context.warn(warning)
    return problem


def _stress_paths(planned: Process, stressed: Process, evaluator: Evaluator, context: Context) -> Paths:
    """Paths from the `stressed` process, expressed in terms of the `planned` one that the policy was solved for."""
    return planned.adopt(stressed, evaluator.paths(stressed, context))


def _setting_keys(setting: str | None) -> Keys:
    return tuple(int(key) if key.isdecimal() else key for key in setting.split(".")) if setting else ()


def _coverage(series: Series) -> str:
    """A series' dates and range of values. The range exposes a wrong unit or a missing-value code."""
    lowest, highest = figure(np.nanmin(series.values)), figure(np.nanmax(series.values))
    return f"{series.times[0]:%Y-%m-%d} to {series.times[-1]:%Y-%m-%d}, from {lowest} to {highest} {series.unit}"


def _note_gaps(series: Series, context: Context) -> None:
    starts, lengths = series.gaps()
    if len(starts):
        longest = lengths.argmax()
        gaps = "1 gap, of" if len(starts) == 1 else f"{len(starts):,} gaps, the longest of"
        since = f"{series.times[starts[longest]]:%Y-%m-%d %H:%M}"
        context.note(f"{gaps} {lengths[longest]:,} from {since}; steps with no value", int(lengths.sum()))
