"""Compiles the Numba kernels, or loads them from the cache, before anything is timed."""

from functools import cache

import numpy as np

from tailrace import MeanCvar, Noise, Stage, StagedLp, StagedProcess
from tailrace_plugins.solvers.lp.solver import Method
from tailrace_plugins.solvers.sddp.bellman import Bellman, branchings_of
from tailrace_plugins.solvers.sddp.expansion import expansion_of
from tailrace_plugins.solvers.sddp.passes import Passes
from tailrace_plugins.solvers.sddp.set_up import new_subproblems
from tailrace_plugins.solvers.sddp.team import Team
from tailrace_plugins.solvers.sddp.training import Training


@cache
def warm_up(method: Method) -> None:
    """Run one iteration of a tiny problem, which calls each kernel with the argument types that every problem uses."""

    def state(stage: Stage) -> None:
        level = stage.state("level", initial=0)
        stage.require(level.after >= level.before + stage.input("rise"))
        stage.cost(level.after)

    problem = StagedLp(StagedProcess.chain([Noise({"rise": [1, 2, 3]})] * 2), state)
    subproblems = new_subproblems(expansion_of(problem), np.array([0, np.nan]), method, None, select_cuts=True)
    bellman = Bellman(problem, MeanCvar(), subproblems, branchings_of(problem, subproblems), Team(1))
    Training(bellman, Passes(bellman, 0, 0.0)).iterate(range(1))
