"""Bounds on a stage's cost and state variables that hold for every incoming state."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from tailrace import Floats, StagedLp
from tailrace_plugins.solvers.lp.diagnosis import IllConditionedError, quoted
from tailrace_plugins.solvers.lp.program import Batch, Program
from tailrace_plugins.solvers.lp.solver import BatchSolver, solve_once
from tailrace_plugins.solvers.lp.stages import no_limit_threshold

Box = tuple[Floats, Floats]

_OUTCOMES_TRIED = 10


class BoxedStage:
    """A stage's LP relaxation in which the incoming states are decision variables, bounded by a box.

    There is one instance for each noise outcome of non-zero probability. `probability` holds those probabilities.
    """

    def __init__(self, problem: StagedLp, node: int, box: Box) -> None:
        stage, noise, states = problem.programs[node], problem.process.nodes[node].noise, len(problem.states)
        self._name, (height, width) = problem.process.nodes[node].name, stage.shape
        outcomes, self.probability = noise.values[noise.probability > 0], noise.probability[noise.probability > 0]
        terms = stage.shifts
        amounts = terms.value * np.column_stack([outcomes, np.ones(len(outcomes))])[:, terms.noise]
        on_state, in_cost = terms.symbol >= 0, terms.row == height
        is_fixed, is_varying = on_state & ~in_cost & (terms.noise < 0), on_state & ~in_cost & (terms.noise >= 0)
        entries = terms.value[is_fixed], (terms.row[is_fixed], terms.symbol[is_fixed])
        places, place = np.unique(terms.row[is_varying] * states + terms.symbol[is_varying], return_inverse=True)
        self._program = Program(
            sparse.csr_array(sparse.hstack([stage.matrix, sparse.csr_array(entries, (height, states))])),
            stage.row_lower,
            stage.row_upper,
            np.zeros(width + states),
            np.append(stage.lower, box[0]),
            np.append(stage.upper, box[1]),
            lambda: (stage.row_names, [*stage.column_names, *(f"the incoming {name}" for name in problem.states)]),
            varying=np.vstack(
                [stage.random_places[0], np.column_stack([places // max(states, 1), width + places % max(states, 1)])]
            ),
        )

        def totals(chosen: np.ndarray, targets: np.ndarray, count: int, values: Floats = amounts) -> Floats:
            summed = np.zeros((len(outcomes), count))
            np.add.at(summed.T, targets, values[:, chosen].T)
            return summed

        shift = totals(~on_state, terms.row[~on_state], height + 1)
        self._batch = self._program.unchanged()._replace(
            shift=shift[:, :-1],
            gross=totals(~on_state, terms.row[~on_state], height + 1, np.abs(amounts))[:, :-1],
            cost=np.hstack(
                [stage.costs(outcomes), totals(on_state & in_cost, terms.symbol[on_state & in_cost], states)]
            ),
            coefficients=np.hstack([stage.random_entries(outcomes), totals(is_varying, place, len(places))]),
            constant=shift[:, -1],
        )
        self._solver = BatchSolver(self._program, self._batch, "kernel")

    def least_costs(self) -> Floats:
        """A lower bound on the stage cost in each outcome, over all incoming states in the box."""
        return self._minimise(self._batch)

    def least_of(self, column: int, sign: float) -> float:
        """The minimum of `sign` times a column, over all outcomes and all incoming states in the box."""
        objective = sign * (np.arange(len(self._program.cost)) == column)
        return float(self._minimise(self._batch._replace(cost=objective[None] * 1.0, constant=np.zeros(1))).min())

    def runaway(self) -> str:
        """The quoted names of the improving variables of an unbounded ray in one of the first outcomes, or ""."""
        for index in range(min(len(self.probability), _OUTCOMES_TRIED)):
            program = self._program.instance(self._batch, index)
            if (solution := solve_once(program)).value == -np.inf:
                return quoted(program.names()[1], np.flatnonzero(program.cost * solution.columns < 0))
        return ""

    def _minimise(self, batch: Batch) -> Floats:
        """Each instance's optimal value. If the first is unbounded all are taken to be, since each proof is slow."""
        try:
            values = self._solver.solve(batch.only(slice(1)), (0, 0)).value
            values = self._solver.solve(batch, (0, 0)).value if values[0] > -np.inf else values.repeat(len(batch.shift))
        except IllConditionedError as error:
            raise error.about(f"{self._name}, with any incoming state,") from None
        # Any number is a valid bound for an infeasible instance. The main solve will report the infeasibility.
        return np.where(values == np.inf, 0.0, values)


def incoming_boxes(problem: StagedLp) -> Iterator[tuple[int, Box]]:
    """Yield each node with lower and upper bounds on its incoming state.

    In an acyclic graph, bounds that are infinite or beyond `no_limit_threshold` are replaced by optimising each
    outgoing state, stage by stage.
    """
    process, count, slack = problem.process, len(problem.states), no_limit_threshold(problem)
    outgoing = [(stage.lower[:count].copy(), stage.upper[:count].copy()) for stage in problem.programs]
    outgoing.append((problem.initial_state, problem.initial_state))
    for node in process.order or range(len(process.nodes)):
        boxes = [outgoing[origin] for origin in process.predecessors[node]] or outgoing[-1:]
        box = np.min([each[0] for each in boxes], axis=0), np.max([each[1] for each in boxes], axis=0)
        yield node, box
        loose = np.argwhere(np.array([-outgoing[node][0], outgoing[node][1]]) >= slack)
        if process.order and process.nodes[node].successors and len(loose):
            stage = BoxedStage(problem, node, box)
            for side, state in loose.tolist():
                sign = 1.0 - 2 * side
                outgoing[node][side][state] = sign * stage.least_of(state, sign)


def describe_unbounded_stage(problem: StagedLp) -> str:
    """A sentence, with a leading space, that names the first unbounded stage and its variables, or "" if none is."""
    for node, box in incoming_boxes(problem):
        if names := BoxedStage(problem, node, box).runaway():
            return (
                f" Taken alone, {problem.process.nodes[node].name} is unbounded: it gains without limit from {names}."
            )
    return ""
