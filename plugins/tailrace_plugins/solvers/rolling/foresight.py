"""Perfect foresight: the optimal plan for each whole path."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from tailrace import Floats, HindsightPolicy, Integers, Paths, StagedInputs
from tailrace_plugins.solvers.lp.program import Solutions
from tailrace_plugins.solvers.rolling.planner import Planner
from tailrace_plugins.solvers.rolling.policy import MAX_BATCH_STAGES, planning_from, require_plans
from tailrace_plugins.solvers.rolling.window import Window


@dataclass(frozen=True, eq=False)
class Hindsight(HindsightPolicy):
    planner: Callable[[], Planner]
    relax: bool
    _deterministic_solution: dict[object, Solutions] = field(default_factory=dict)

    def values(self, paths: Paths) -> Floats:
        """The optimal value of each path, times the probability that the policy graph starts at all."""
        inputs = StagedInputs.of(paths)
        values = np.empty(len(inputs.node))
        for indices, _, _, solutions in self._solved(inputs.node, inputs.noise):
            values[indices] = solutions.value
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
        for route, on_route in by_route(nodes):
            window = planner.window(route)
            for paths in np.array_split(on_route, -(-len(on_route) * len(route) // MAX_BATCH_STAGES)):
                states = np.tile(self.problem.initial_state, (len(paths), 1))
                path_noise = np.ascontiguousarray(noise[paths, : len(route)])
                # Identical paths, as in a deterministic problem, are solved once, and the solution is cached.
                count = 1 if (path_noise == path_noise[:1]).all() else len(paths)
                key = (*route, path_noise[:count].tobytes()) if count == 1 else None
                if (solutions := self._deterministic_solution.get(key)) is None:
                    batch = planner.batch(window, states[:count], path_noise[:count])
                    with planning_from(self.problem, route[0]):
                        solutions = (
                            planner.solve_alone(window, batch, exact=not self.relax)
                            if count == 1 and len(on_route) == len(nodes)
                            else planner.solve(window, batch, window.program.matrix.shape, exact=not self.relax)
                        )
                    require_plans(self.problem, route[0], states, solutions.value)
                if key:
                    self._deterministic_solution.clear()
                    self._deterministic_solution[key] = solutions
                repeated = (np.broadcast_to(part, (len(paths), *part.shape[1:])) for part in solutions)
                yield paths, states, window, Solutions._make(repeated)


def by_route(nodes: Integers) -> Iterator[tuple[list[int], Integers]]:
    """Group the rows of `nodes` [path, stage]: yield each distinct route, up to its end, and the paths that take it."""
    positions: dict[tuple[int, ...], list[int]] = {}
    for position, row in enumerate(nodes.tolist()):
        positions.setdefault(tuple(row), []).append(position)
    for row, paths in positions.items():
        yield [node for node in row if node >= 0], np.array(paths)
