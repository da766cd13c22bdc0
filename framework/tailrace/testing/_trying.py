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
from tailrace._staged.problem import StagedLp
from tailrace.testing._common import expect

PATHS = 5


def sampled(process: Process) -> Paths:
    return process.sample(np.random.default_rng(0), PATHS)


def solved(problem: Problem, preferred: str = "", *, exact: bool = False) -> Solution:
    return solver_for(problem, preferred, exact=exact).solve(problem, MeanCvar(), Context())


def solver_for(problem: Problem, preferred: str = "", *, exact: bool = False) -> Solver:
    """The first that takes it: an `exact` one if that is asked for, or the preferred, or the default for its form."""
    refusals, has_caps = [], isinstance(problem, StagedLp) and problem.caps
    for model in sorted(
        Registry().all(Solver), key=lambda each: (exact and not each.is_exact, each.name != preferred, not each.default)
    ):
        if isinstance(problem, model.form) and (model.takes_caps or not has_caps):
            try:
                solver = model()
                solver.check(problem, MeanCvar(), Context())
            except (StudyError, ValidationError) as error:
                refusals.append(str(error))
                continue
            return solver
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
