"""Solving and simulating a problem, with whatever is installed."""

import numpy as np
from pydantic import ValidationError

from tailrace._errors import StudyError
from tailrace._host.context import Context
from tailrace._host.contracts import Solver
from tailrace._host.registry import Registry
from tailrace._model.paths import Paths, Trajectories
from tailrace._model.problem import Problem, Process, Solution
from tailrace._model.risk import MeanCvar
from tailrace.testing._common import expect

PATHS = 5


def sampled(process: Process) -> Paths:
    return process.sample(np.random.default_rng(0), PATHS)


def solved(problem: Problem, preferred: str = "") -> Solution:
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


def simulated(solution: Solution, problem: Problem, paths: Paths | None = None) -> Trajectories:
    (solution.results | solution.policy.results()).check()
    trajectories = solution.policy.simulate(paths or sampled(problem.process), np.random.default_rng(0))
    expect("cost" in trajectories.values, "its trajectories have no cost")
    for name, values in trajectories.values.items():
        expect(
            values.shape == trajectories.values["cost"].shape, f"the simulated {name!r} has another shape than the cost"
        )
        expect(np.isfinite(values).all(), f"the simulated {name!r} is not all finite")
    return trajectories
