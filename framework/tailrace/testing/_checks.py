"""Checks of the components that make a run."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from tailrace._data.series import Series
from tailrace._errors import StudyError
from tailrace._host.context import Context
from tailrace._host.contracts import Constraint, Evaluator, InputModel, Objective, Reader, Solver, System
from tailrace._host.registry import Registry
from tailrace._mdp.problem import CyclicMdp
from tailrace._mdp.regimes import RegimeProcess
from tailrace._model.paths import Paths, Trajectories
from tailrace._model.problem import Problem, Process, Solution
from tailrace._model.results import Results
from tailrace._model.risk import MeanCvar
from tailrace._staged.evolution import Evolution, EvolvingProcess
from tailrace._staged.policy import HindsightPolicy
from tailrace._staged.problem import StagedLp
from tailrace.testing._common import ConformanceError, checking, expect
from tailrace.testing._examples import example_problem, example_regimes, known_optimum

_PATHS = 5
_SPOT_CHECKS = 50
_AVERSE = MeanCvar(0.6, 0.2)
_SEEDED = "Take random numbers from context.rng"


def check_reader(reader: Reader, series: Mapping[str, Series] | None = None) -> None:
    """It gives a series of finite values or NaN, the same each time. `series` are those that its settings name."""
    with checking(reader, Reader):
        first, second = (reader.read(Context(series=series)) for _ in range(2))
        _expect_type(first, Series, "read")
        expect(not np.isinf(first.values).any(), "read gives an infinite value. A missing one should be NaN")
        expect(np.array_equal(first.values, second.values, equal_nan=True), f"two reads differ. {_SEEDED}")


def check_input(model: InputModel, series: Mapping[str, Series] | None = None) -> None:
    """It gives the kind of process that it says. Its paths depend only on the generator, and not on the replication."""
    with checking(model, InputModel):
        first, second = (model.fit(Context(series=series, replication=number)) for number in (0, 1))
        _expect_type(first, model.gives, "fit")
        first.results().check()
        paths = _sample(first)
        for name, values in paths.inputs.items():
            expect(len(values) == _PATHS, f"{_PATHS} paths were asked for, and {name!r} has {len(values)}")
            expect(np.isfinite(values).all(), f"the sampled {name!r} is not all finite")
        expect(_same(paths, _sample(first)), "two samples with the same generator differ")
        expect(
            _same(paths, _sample(second)), "another replication gives other paths, so replications could not be paired"
        )
        if isinstance(first, EvolvingProcess) and type(first.evolution).mean is not Evolution.mean:
            _check_means(first)


def check_system(system: System, process: Process | None = None, *, costless: bool = False) -> None:
    """It states a problem that an installed solver can solve, and whose policy can be simulated.

    `process` is its input, such as `example_regimes` or `example_stages` gives. It must cost something on that, unless
    it is meant to be `costless`.
    """
    with checking(system, System):
        if process is None and system.takes is RegimeProcess:
            process = example_regimes()
        if system.takes:
            expect(
                isinstance(process, system.takes),
                f"it takes a {system.takes.label}. Pass one, such as example_stages(inflow=100)",
            )
        problem = system.build(process, Context())
        _expect_type(problem, system.form, "build")
        if isinstance(problem, CyclicMdp):
            _check_elementwise(problem)
        solution = _solved(problem, system.default_solver)
        trajectories = _simulated(solution, problem)
        if isinstance(problem, StagedLp) and problem.penalty_holds:
            _check_penalty(solution, problem)
        expect(
            costless or trajectories.values["cost"].any(),
            "it costs nothing on this input. Is a cost left out, or a constraint? If not, try a harder input",
        )


def check_objective(objective: Objective) -> None:
    with checking(objective, Objective):
        risk = objective.risk(Context())
        _expect_type(risk, objective.gives, "risk")
        expect(risk == objective.risk(Context()), "two calls of risk differ")


def check_constraint(constraint: Constraint, problem: Problem | None = None) -> None:
    """It leaves the problem that it is given alone, and gives one that can be solved and is no better."""
    with checking(constraint, Constraint):
        problem = _given_or_example(problem, constraint.form)
        before = _solved(problem).objective
        constrained = constraint.apply(problem, Context())
        _expect_type(constrained, constraint.form, "apply")
        expect(
            _close(_solved(problem).objective.value, before.value),
            "apply changed the problem that it was given, which other cases share",
        )
        solution = _solved(constrained)
        gain = (solution.objective.value - before.value) * (1 if before.reward else -1)
        expect(
            gain <= 1e-5 * abs(before.value) + 1e-9,
            f"it improves the optimum from {before.value:g} to {solution.objective.value:g}",
        )
        _simulated(solution, constrained)


def check_solver(solver: Solver, *, exact: bool = True) -> None:
    """It finds the known optimum of a small problem, for the mean and for mean-CVaR, unless its `check` refuses one.

    If it is not `exact`, its policy need only be no better than the optimum, or with hindsight no worse.
    """
    with checking(solver, Solver):
        problem, tried = _given_or_example(None, solver.form), 0
        for risk in (MeanCvar(), _AVERSE):
            try:
                solver.check(problem, risk, Context())
            except StudyError:
                continue
            solution, tried = solver.solve(problem, risk, Context()), tried + 1
            _expect_type(solution, Solution, "solve")
            found, optimum = solution.objective.value, known_optimum(risk)
            expect(
                _close(found, optimum) or not exact,
                f"for the {risk} it gives {found:g}, and the optimum is {optimum:g}",
            )
            expect(solver.solve(problem, risk, Context()).objective.value == found, f"two solves differ. {_SEEDED}")
            _check_against_the_optimum(solution, problem)
        expect(tried, "its check refuses the example problem under every objective")


def _check_against_the_optimum(solution: Solution, problem: Problem) -> None:
    cost = _simulated(solution, problem, problem.process.sample(np.random.default_rng(0), 200)).values["cost"]
    by_path = cost.mean(axis=1) if isinstance(problem, CyclicMdp) else cost.sum(axis=1)
    mean, optimum = float(by_path.mean()), known_optimum(MeanCvar())
    gain = (optimum - mean) * (-1 if isinstance(solution.policy, HindsightPolicy) else 1)
    expect(
        gain < 4 * by_path.std() / len(by_path) ** 0.5,
        f"its policy costs {mean:g}, which is on the wrong side of the optimum of {optimum:g}",
    )


def check_evaluator(evaluator: Evaluator, problem: Problem | None = None) -> None:
    """It gives the same paths each time, and results that can be stored and paired."""
    with checking(evaluator, Evaluator):
        given = problem
        try:
            evaluator.paths((problem := _given_or_example(given, CyclicMdp)).process, Context())
        except StudyError:
            problem = _given_or_example(given, StagedLp)
        paths = evaluator.paths(problem.process, Context())
        _expect_type(paths, Paths, "paths")
        expect(_same(paths, evaluator.paths(problem.process, Context())), f"two calls of paths differ. {_SEEDED}")
        results = evaluator.measure(_simulated(_solved(problem), problem, paths), Context())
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


def _sample(process: Process) -> Paths:
    return process.sample(np.random.default_rng(0), _PATHS)


def _same(first: Paths, second: Paths) -> bool:
    return all(
        np.array_equal(values, second.inputs[name], equal_nan=values.dtype.kind == "f")
        for name, values in first.inputs.items()
    )


def _given_or_example(problem: Problem | None, form: type[Problem]) -> Problem:
    problem = problem or example_problem(form)
    expect(problem, f"there is no example of a {form.label} to try it on")
    assert problem
    return problem


def _check_means(process: EvolvingProcess) -> None:
    noise = process.sample(np.random.default_rng(0), 2000).inputs["noise"][:, 1:4]
    stated = process.forecast(0, process.evolution.initial[None], noise.shape[1])[0]
    is_off = np.abs(noise.mean(axis=0) - stated) > 6 * noise.std(axis=0) / len(noise) ** 0.5 + 1e-9 * np.abs(stated)
    for step, which in np.argwhere(is_off):
        raise ConformanceError(
            f"the mean of {process.evolution.names[which]!r} at stage {step + 2} is given as {stated[step, which]:g}, "
            f"and its paths have {noise[:, step, which].mean():g}"
        )


def _check_penalty(solution: Solution, problem: StagedLp) -> None:
    penalty = _simulated(solution, problem, problem.process.sample(np.random.default_rng(0), 100)).values["penalty"]
    totals = penalty @ problem.discount ** np.arange(penalty.shape[1])
    error = totals.std() / len(totals) ** 0.5 + 1e-9 * np.abs(penalty).max()
    expect(
        abs(totals.mean()) <= 4 * error,
        f"its penalty must have a mean of zero, and has one of {totals.mean():g}, with an error of {error:.2g}",
    )


def _solved(problem: Problem, preferred: str = "") -> Solution:
    """By the preferred solver, or the default for its form, or else by the first that takes it."""
    refusals = []
    for model in sorted(Registry().all(Solver), key=lambda model: (model.name != preferred, not model.default)):
        if isinstance(problem, model.form):
            try:
                solver = model()
                solver.check(problem, MeanCvar(), Context())
            except (StudyError, ValidationError) as error:
                refusals.append(str(error))
                continue
            return solver.solve(problem, MeanCvar(), Context())
    raise StudyError(refusals[0] if refusals else f"no installed solver takes a {problem.label}")


def _simulated(solution: Solution, problem: Problem, paths: Paths | None = None) -> Trajectories:
    (solution.results | solution.policy.results()).check()
    trajectories = solution.policy.simulate(paths or _sample(problem.process), np.random.default_rng(0))
    expect("cost" in trajectories.values, "its trajectories have no cost")
    for name, values in trajectories.values.items():
        expect(
            values.shape == trajectories.values["cost"].shape, f"the simulated {name!r} has another shape than the cost"
        )
        expect(np.isfinite(values).all(), f"the simulated {name!r} is not all finite")
    return trajectories


def _check_elementwise(mdp: CyclicMdp) -> None:
    """Solvers and replay call the step function on different arrays. A sum or maximum over one would set them apart."""
    values, rng = mdp.process.values, np.random.default_rng(0)
    period = rng.integers(len(values), size=_SPOT_CHECKS)
    arguments: list[Any] = [
        period,
        rng.integers(mdp.states, size=_SPOT_CHECKS),
        rng.choice(np.asarray(mdp.actions), _SPOT_CHECKS),
        values[
            period, rng.integers(values.shape[1], size=_SPOT_CHECKS), rng.integers(values.shape[2], size=_SPOT_CHECKS)
        ],
    ]
    together = mdp.step_at(*arguments)
    for at in range(_SPOT_CHECKS):
        alone = mdp.step_at(*(argument[at : at + 1] for argument in arguments))
        for name, own in {"next_state": alone.next_state, **alone.values}.items():
            other = np.broadcast_to({"next_state": together.next_state, **together.values}[name], _SPOT_CHECKS)[at]
            expect(
                np.allclose(own, other, equal_nan=True),
                f"{name} is {own.item():g} for period {period[at]}, state {arguments[1][at]}, action "
                f"{arguments[2][at]} and value "
                f"{arguments[3][at]:g} alone, and {other:g} among others. Work element by element, with np.maximum "
                "and not np.max, and draw no random numbers",
            )
