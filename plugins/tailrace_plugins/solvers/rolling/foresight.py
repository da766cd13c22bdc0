"""The best plan for each whole path."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from tailrace import Floats, HindsightPolicy, Integers, Paths, StagedInputs
from tailrace_plugins.solvers.lp.program import Solutions
from tailrace_plugins.solvers.rolling.planner import Planner
from tailrace_plugins.solvers.rolling.policy import planning_from, require_plans
from tailrace_plugins.solvers.rolling.window import Window

_MOST_STAGES_AT_ONCE = 60_000


@dataclass(frozen=True, eq=False)
class Hindsight(HindsightPolicy):
    planner: Callable[[], Planner]
    relax: bool
    _alike: dict[object, Solutions] = field(default_factory=dict)

    def values(self, paths: Paths) -> Floats:
        """The optimal value of each."""
        inputs = StagedInputs.of(paths)
        values = np.empty(len(inputs.node))
        for some, _, _, solutions in self._solved(inputs.node, inputs.noise):
            values[some] = solutions.value
        return values * float(self.problem.process.going_on[-1])

    def plan(self, nodes: Integers, noise: Floats) -> tuple[Floats, Floats]:
        sizes = np.max([program.shape for program in self.problem.programs], axis=0)
        duals, columns = (np.zeros((*nodes.shape, size)) for size in sizes)
        for paths, states, window, solutions in self._solved(nodes, noise):
            route = nodes[paths[0], : len(window.links)].tolist()
            for step, planned in enumerate(window.stages(solutions, route, states, noise[paths])):
                columns[paths, step, : planned.columns.shape[1]] = planned.columns
                duals[paths, step, : planned.duals.shape[1]] = planned.duals
        return columns, duals

    def _solved(self, nodes: Integers, noise: Floats) -> Iterator[tuple[Integers, Floats, Window, Solutions]]:
        planner = self.planner()
        for route, alike in by_route(nodes):
            window = planner.window(route)
            for paths in np.array_split(alike, -(-len(alike) * len(route) // _MOST_STAGES_AT_ONCE)):
                states = np.tile(self.problem.initial_state, (len(paths), 1))
                own = np.ascontiguousarray(noise[paths, : len(route)])
                # Paths that are all alike, as in a problem with no uncertainty, are solved once, and only once.
                count = 1 if (own == own[:1]).all() else len(paths)
                key = (*route, own[:count].tobytes()) if count == 1 else None
                if (solutions := self._alike.get(key)) is None:
                    batch = planner.batch(window, states[:count], own[:count])
                    with planning_from(self.problem, route[0]):
                        solutions = (
                            planner.solve_alone(window, batch, exact=not self.relax)
                            if count == 1 and len(alike) == len(nodes)
                            else planner.solve(window, batch, window.program.matrix.shape, exact=not self.relax)
                        )
                    require_plans(self.problem, route[0], states, solutions.value)
                if key:
                    self._alike.clear()
                    self._alike[key] = solutions
                every = (np.broadcast_to(part, (len(paths), *part.shape[1:])) for part in solutions)
                yield paths, states, window, Solutions._make(every)


def by_route(nodes: Integers) -> Iterator[tuple[list[int], Integers]]:
    """Each different row of nodes, as far as it goes, with the positions of those that have it."""
    positions: dict[tuple[int, ...], list[int]] = {}
    for position, row in enumerate(nodes.tolist()):
        positions.setdefault(tuple(row), []).append(position)
    for row, own in positions.items():
        yield [node for node in row if node >= 0], np.array(own)
