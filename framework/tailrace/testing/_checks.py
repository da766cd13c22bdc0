"""Checks of the components that make a run."""

import math
import os
from collections.abc import Mapping

import numpy as np

from tailrace._data.series import Series
from tailrace._errors import StudyError
from tailrace._host.context import Context
from tailrace._host.contracts import Constraint, Evaluator, InputModel, Objective, Reader, Solver, System
from tailrace._mdp.problem import CyclicMdp
from tailrace._mdp.regimes import RegimeProcess
from tailrace._model.convexity import check_convex, probes
from tailrace._model.paths import Paths
from tailrace._model.problem import Problem, Process, Solution
from tailrace._model.results import Results
from tailrace._model.risk import MeanCvar, RiskMeasure, kind_of
from tailrace._runner.run import first_problem
from tailrace._staged.evolution import Evolution, EvolvingProcess
from tailrace._staged.markov import MarkovChainProcess
from tailrace._staged.problem import StagedLp
from tailrace.testing._common import checking, expect
from tailrace.testing._examples import example_problem, example_regimes, known_optimum
from tailrace.testing._properties import check_against_the_optimum, check_elementwise, check_means, check_penalty
from tailrace.testing._trying import PATHS, sampled, simulated, solved, solver_for

_AVERSE = MeanCvar(0.6, 0.2)
_Series = Mapping[str, Series] | None

_LARGEST_COST = 1e8
_SEEDED = "Take random numbers from context.rng"


def check_reader(reader: Reader, series: Mapping[str, Series] | None = None) -> None:
    """Check that a reader gives a series of finite values or NaN, and the same each time.

    Args:
        reader: An instance, with its settings.
        series: The series that its settings name.
    """
    with checking(reader, Reader):
        first, second = (reader.read(Context(series=series)) for _ in range(2))
        _expect_type(first, Series, "read")
        expect(not np.isinf(first.values).any(), "read gives an infinite value. A missing one should be NaN")
        expect(np.array_equal(first.values, second.values, equal_nan=True), f"two reads differ. {_SEEDED}")


def check_input(model: InputModel, series: Mapping[str, Series] | None = None) -> None:
    """Check that an input model gives the process that it declares, and that its sample paths are reproducible.

    They must depend only on the generator, and not on the replication. A formula for the conditional mean is checked
    against simulation.

    Args:
        model: An instance, with its settings.
        series: The series that its settings name.
    """
    with checking(model, InputModel):
        first, second = (model.fit(Context(series=series, replication=number)) for number in (0, 1))
        _expect_type(first, model.gives, "fit")
        first.results().check()
        paths = sampled(first)
        for name, values in paths.inputs.items():
            expect(len(values) == PATHS, f"{PATHS} paths were asked for, and {name!r} has {len(values)}")
            expect(np.isfinite(values).all(), f"the sampled {name!r} is not all finite")
        expect(_same(paths, sampled(first)), "two samples with the same generator differ")
        if isinstance(first, MarkovChainProcess) and isinstance(second, MarkovChainProcess):
            # Each replication has a chain of its own, as it may have a tree of its own.
            paths, second = sampled(first.source), second.source
        expect(
            _same(paths, sampled(second)), "another replication gives other paths, so replications could not be paired"
        )
        if isinstance(first, EvolvingProcess) and type(first.evolution).mean is not Evolution.mean:
            check_means(first)


def check_system(
    system: System, process: Process | None = None, *, costless: bool = False, series: _Series = None
) -> None:
    """Check that a system states a problem that an installed solver can solve, and whose policy can be simulated.

    Args:
        system: An instance, with its settings.
        process: Its input, such as `example_regimes` or `example_stages` gives.
        costless: Whether it may cost nothing on that input, which otherwise suggests a missing cost or constraint.
        series: The series that its settings name.
    """
    with checking(system, System):
        problem = _built(system, process, series)
        if isinstance(problem, CyclicMdp):
            check_elementwise(problem)
        solution = solved(problem, system.default_solver)
        trajectories = simulated(solution, problem)
        if isinstance(problem, StagedLp) and problem.penalty_holds:
            check_penalty(solution, problem)
        expect(
            costless or trajectories.values["cost"].any(),
            "it costs nothing on this input. Is a cost left out, or a constraint? If not, try a harder input",
        )


def check_objective(objective: Objective) -> None:
    """Check that an objective gives the kind of risk that it declares, and that a risk measure is convex.

    The weights must be probabilities and a subgradient of the value, which must be at least the mean. This is tried on
    costs of up to a hundred million, where a plain `exp` overflows.

    Args:
        objective: An instance, with its settings.
    """
    with checking(objective, Objective):
        risk, again = objective.risk(Context()), objective.risk(Context())
        _expect_type(risk, objective.gives, "risk")
        kind_of(risk)
        if isinstance(risk, RiskMeasure) and isinstance(again, RiskMeasure):
            with np.errstate(all="ignore"):
                check_convex(risk, _LARGEST_COST)
            pairs = ((risk.reweigh(*probe)[0], again.reweigh(*probe)[0]) for probe in probes(_LARGEST_COST))
            expect(all(np.array_equal(*pair) for pair in pairs), "two calls of risk differ")
        else:
            expect(risk == again, "two calls of risk differ")


def check_constraint(
    constraint: Constraint,
    problem: Problem | System | str | os.PathLike[str] | None = None,
    process: Process | None = None,
    *,
    series: _Series = None,
) -> None:
    """Check that a constraint leaves its argument unchanged, and gives a solvable problem whose optimum is no better.

    Optima are compared only if an exact solver takes both problems.

    Args:
        constraint: An instance, with its settings.
        problem: A problem, a system that builds one, or a study, whose first case is used. By default, a small
            example.
        process: The input of that system.
        series: The series that the settings name.
    """
    with checking(constraint, Constraint):
        is_example, (problem, preferred) = problem is None, _posed(problem, process, series, constraint.form)
        expect(isinstance(problem, constraint.form), f"it takes a {constraint.form.label}, not a {problem.label}")
        before = solved(problem, preferred, exact=True).objective
        try:
            constrained = constraint.apply(problem, Context(series=series))
        except StudyError as error:
            if not is_example:
                raise
            raise StudyError(
                f"{error} That is in a small example. Pass your own study or system as problem."
            ) from error
        _expect_type(constrained, constraint.form, "apply")
        expect(
            _close(solved(problem, preferred, exact=True).objective.value, before.value),
            "apply changed the problem that it was given, which other cases share",
        )
        solution = solved(constrained, preferred, exact=True)
        gain = (solution.objective.value - before.value) * (1 if before.reward else -1)
        expect(
            gain <= 1e-5 * abs(before.value) + 1e-9
            or not all(solver_for(each, exact=True).is_exact for each in (problem, constrained)),
            f"it improves the optimum from {before.value:g} to {solution.objective.value:g}",
        )
        simulated(solution, constrained)


def check_solver(
    solver: Solver,
    problem: Problem | System | str | os.PathLike[str] | None = None,
    process: Process | None = None,
    *,
    exact: bool = True,
    series: _Series = None,
) -> None:
    """Check that a solver finds the known optimum of a small problem, risk-neutral and under mean-CVaR.

    Args:
        solver: An instance, with its settings. Its `check` may refuse one of the two objectives.
        problem: For a form of your own, a problem, a system or a study. No optimum is then known, so the solver need
            only be reproducible, with a policy that can be simulated.
        process: The input of that system.
        exact: If false, its policy need only be no better than the optimum, or with perfect foresight no worse.
        series: The series that the settings name.
    """
    with checking(solver, Solver):
        is_example, tried = problem is None, 0
        problem = _posed(problem, process, series, solver.form)[0]
        for risk in (MeanCvar(), _AVERSE):
            try:
                solver.check(problem, risk, Context())
            except StudyError:
                continue
            solution, tried = solver.solve(problem, risk, Context()), tried + 1
            _expect_type(solution, Solution, "solve")
            found, optimum = solution.objective.value, known_optimum(risk)
            expect(
                _close(found, optimum) or not (exact and is_example),
                f"for the {risk} it gives {found:g}, and the optimum is {optimum:g}",
            )
            expect(solver.solve(problem, risk, Context()).objective.value == found, f"two solves differ. {_SEEDED}")
            simulated(solution, problem)
            if is_example:
                check_against_the_optimum(solution, problem)
        expect(tried, "its check refuses the example problem under every objective")


def check_evaluator(
    evaluator: Evaluator,
    problem: Problem | System | str | os.PathLike[str] | None = None,
    process: Process | None = None,
    *,
    series: _Series = None,
) -> None:
    """Check that an evaluator's paths are reproducible, and that its results can be stored and paired.

    Args:
        evaluator: An instance, with its settings.
        problem: A problem, a system that builds one, or a study, whose first case is used. By default, a small
            example.
        process: The input of that system.
        series: The series that the settings name.
    """
    with checking(evaluator, Evaluator):
        given, (problem, preferred) = problem, _posed(problem, process, series, CyclicMdp)
        try:
            evaluator.paths(problem.process, Context())
        except StudyError:
            problem, preferred = _posed(given, process, series, StagedLp)
        evaluator.check(problem, Context())
        paths = evaluator.paths(problem.process, Context())
        _expect_type(paths, Paths, "paths")
        expect(_same(paths, evaluator.paths(problem.process, Context())), f"two calls of paths differ. {_SEEDED}")
        results = evaluator.measure(simulated(solved(problem, preferred), problem, paths), Context())
        _expect_type(results, Results, "measure")
        results.check()
        for name, metric in results.metrics.items():
            expect(not math.isnan(metric.value), f"the metric {name!r} is NaN")
            expect(
                not metric.samples or _close(float(np.mean(metric.samples)), metric.value),
                f"the samples of {name!r} do not have its value as their mean",
            )


def _expect_type(value: object, kind: type, method: str) -> None:
    expect(isinstance(value, kind), f"{method} must return a {kind.__name__}, not {type(value).__name__}")


def _close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-5, abs_tol=1e-9)


def _same(first: Paths, second: Paths) -> bool:
    return all(
        np.array_equal(values, second.inputs[name], equal_nan=values.dtype.kind == "f")
        for name, values in first.inputs.items()
    )


def _built(system: System, process: Process | None, series: _Series) -> Problem:
    if process is None and system.takes is RegimeProcess:
        process = example_regimes()
    if system.takes:
        expect(
            isinstance(process, system.takes),
            f"{system.name} takes a {system.takes.label}. Pass one, such as example_stages(inflow=100)",
        )
    problem: Problem = system.build(process, Context(series=series))
    _expect_type(problem, system.form, "build")
    return problem


def _posed(
    given: Problem | System | str | os.PathLike[str] | None,
    process: Process | None,
    series: _Series,
    form: type[Problem],
) -> tuple[Problem, str]:
    """The problem, or else an example of a form, and the solver that its system prefers."""
    if isinstance(given, str | os.PathLike):
        return first_problem(given), ""
    if isinstance(given, System):
        return _built(given, process, series), given.default_solver
    problem = given or example_problem(form)
    expect(problem, f"there is no example of a {form.label} to try it on. Pass one as problem")
    assert problem
    return problem, ""
