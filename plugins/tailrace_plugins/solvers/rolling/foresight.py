"""The best plan for each whole path."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tailrace import Floats, HindsightPolicy, Integers, Paths
from tailrace_plugins.solvers.lp.program import Solutions
from tailrace_plugins.solvers.rolling.planner import Planner
from tailrace_plugins.solvers.rolling.policy import planning_from, require_plans
from tailrace_plugins.solvers.rolling.window import Window, in_full

_MOST_STAGES_AT_ONCE = 60_000


@dataclass(frozen=True, eq=False)
class Hindsight(HindsightPolicy):
    planner: Callable[[], Planner]
    relax: bool

    def values(self, paths: Paths) -> Floats:
        """The optimal value of each."""
        values = np.empty(len(paths.inputs["node"]))
        for some, _, _, solutions in self._solved(paths.inputs["node"], paths.inputs["noise"]):
            values[some] = solutions.value
        return values * float(self.problem.process.going_on[-1])

    def plan(self, nodes: Integers, noise: Floats) -> tuple[Floats, Floats]:
        sizes = np.max([program.shape for program in self.problem.programs], axis=0)
        duals, columns = (np.zeros((*nodes.shape, size)) for size in sizes)
        for paths, states, window, solutions in self._solved(nodes, noise):
            row = column = 0
            for step, link in enumerate(window.links):
                own = (
                    solutions.columns[:, column:][:, : len(link.columns)],
                    solutions.duals[:, row:][:, : len(link.rows)],
                )
                stage_columns, stage_duals = in_full(link, *own, states, noise[paths, step])
                height, width = link.program.shape
                columns[paths, step, :width] = stage_columns
                duals[paths, step, :height] = stage_duals / window.weights[step]
                states = stage_columns[:, : states.shape[1]]
                row, column = row + len(link.rows), column + len(link.columns)
        return columns, duals

    def _solved(self, nodes: Integers, noise: Floats) -> Iterator[tuple[Integers, Floats, Window, Solutions]]:
        planner = self.planner()
        for route, alike in by_route(nodes):
            window = planner.window(route)
            for paths in np.array_split(alike, -(-len(alike) * len(route) // _MOST_STAGES_AT_ONCE)):
                states = np.tile(self.problem.initial_state, (len(paths), 1))
                batch = planner.batch(window, states, np.ascontiguousarray(noise[paths, : len(route)]))
                with planning_from(self.problem, route[0]):
                    solutions = planner.solve(window, batch, window.program.matrix.shape, exact=not self.relax)
                require_plans(self.problem, route[0], states, solutions.value)
                yield paths, states, window, solutions


def by_route(nodes: Integers) -> Iterator[tuple[list[int], Integers]]:
    """Each different row of nodes, as far as it goes, with the positions of those that have it."""
    positions: dict[tuple[int, ...], list[int]] = {}
    for position, row in enumerate(nodes.tolist()):
        positions.setdefault(tuple(row), []).append(position)
    for row, own in positions.items():
        yield [node for node in row if node >= 0], np.array(own)
