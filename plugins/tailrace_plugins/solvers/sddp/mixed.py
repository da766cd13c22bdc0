"""The subproblem of a node that has integer or semi-continuous variables."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace import Floats, Integers
from tailrace_plugins.solvers.lp.diagnosis import IllConditionedError
from tailrace_plugins.solvers.lp.program import Solution
from tailrace_plugins.solvers.lp.stages import StageInfeasibleError
from tailrace_plugins.solvers.sddp.kernels import VALUE
from tailrace_plugins.solvers.sddp.lagrangian import LagrangianStage, domain_of
from tailrace_plugins.solvers.sddp.subproblem import Subproblem
from tailrace_plugins.solvers.sddp.team import Task, Team

_CACHE_SIZE = 20_000


class MixedSubproblem(Subproblem):
    """A subproblem whose decisions come from the mixed-integer program. Its lanes solve only the LP relaxation.

    Integer states recur, so solutions are cached until the cuts change.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._domain = domain_of(self._expansion.problem, self._index, self._expansion.links)
        self._mip_solves: list[int] = []  # Threads append to it.
        self._clear_cache()

    def step(self, states: Floats, outcomes: Integers, team: Team) -> Floats:
        solutions = self._optima(states, self.noise[outcomes], team)
        return np.array([each.columns[: 1 + self._states] for each in solutions]).reshape(len(states), 1 + self._states)

    def decide(self, states: Floats, noise: Floats, team: Team) -> tuple[Floats, Floats]:
        """The columns and duals. The duals are those of the LP with the discrete variables fixed at their optimum."""
        solutions, height = self._optima(states, noise, team), self._program.shape[0]
        return np.array([each.columns[1:] for each in solutions]), np.array([each.duals[:height] for each in solutions])

    def mip_values(self, points: Floats, offset: int, into: Floats) -> list[Task]:
        def value(state: Floats, noise: Floats, tangent: Floats) -> None:
            tangent[VALUE] = self._optimum(state, noise).value

        return self._for_each(value, points, offset, into)

    def tighten_tangents(self, points: Floats, offset: int, into: Floats) -> list[Task]:
        def tighten(state: Floats, noise: Floats, tangent: Floats) -> None:
            if (key := _key(state, noise)) not in self._tangents:
                relaxation = self._lagrangian(noise)
                try:
                    self._tangents[key] = relaxation.tangent(state, tangent[VALUE], tangent[:VALUE].copy())
                except IllConditionedError:
                    # Freeing the state can bring in a huge bound. The LP relaxation's cut is still valid, only weaker.
                    self._tangents[key] = tangent[:VALUE].copy()
                self._mip_solves.append(relaxation.solves)
            tangent[:VALUE] = self._tangents[key]

        return self._for_each(tighten, points, offset, into)

    def feasibility_cut(self, error: StageInfeasibleError) -> tuple[Floats | None, str]:
        cut, cause = super().feasibility_cut(error)
        return self._lagrangian(error.noise).separating(error.state) if cut is None else cut, cause

    def fork(self) -> "Subproblem":
        twin = super().fork()
        assert isinstance(twin, MixedSubproblem)
        twin._optimal, twin._tangents, twin._mip_solves = dict(self._optimal), {}, []
        return twin

    def work(self) -> NDArray[np.int64]:
        return np.add(super().work(), [0, 0, 0, sum(self._mip_solves)], dtype=np.int64)

    def _clear_cache(self) -> None:
        self._version = self.pool.added, self.feasibility_cuts.added
        self._optimal: dict[bytes, Solution] = {}
        self._tangents: dict[bytes, Floats] = {}

    def _clear_cache_if_stale(self) -> None:
        if self._version != (self.pool.added, self.feasibility_cuts.added) or len(self._optimal) > _CACHE_SIZE:
            self._clear_cache()

    def _for_each(
        self, task: Callable[[Floats, Floats, Floats], None], points: Floats, offset: int, into: Floats
    ) -> list[Task]:
        """A task for each point and distinct outcome. Equal outcomes share one, so threads change no solve count."""
        self._clear_cache_if_stale()

        def each_of(point: int, outcomes: list[int]) -> None:
            for outcome in outcomes:
                task(points[point], self.noise[outcome], into[point, offset + outcome])

        same: dict[bytes, list[int]] = {}
        for outcome, noise in enumerate(self.noise):
            same.setdefault(noise.tobytes(), []).append(outcome)
        return [partial(each_of, point, outcomes) for point in range(len(points)) for outcomes in same.values()]

    def _optima(self, states: Floats, noise: Floats, team: Team) -> list[Solution]:
        self._clear_cache_if_stale()
        instances = {_key(*instance): instance for instance in zip(states, noise, strict=True)}

        def solve(state: Floats, outcome: Floats) -> None:
            self._optimum(state, outcome)

        team.run([partial(solve, *instance) for key, instance in instances.items() if key not in self._optimal])
        return [self._optimal[_key(*instance)] for instance in zip(states, noise, strict=True)]

    def _optimum(self, state: Floats, noise: Floats) -> Solution:
        if (key := _key(state, noise)) not in self._optimal:
            self._mip_solves.append(1)
            self._optimal[key] = self._stage.optimum(state, noise, self.pool.active)
        return self._optimal[key]

    def _lagrangian(self, noise: Floats) -> LagrangianStage:
        program, constant = self._stage.instance(np.zeros(self._states), noise)
        return LagrangianStage(program.with_cuts(self.pool.active), constant, self._stage.by_state(noise), self._domain)


def _key(state: Floats, noise: Floats) -> bytes:
    return (np.append(state, noise) + 0.0).tobytes()
