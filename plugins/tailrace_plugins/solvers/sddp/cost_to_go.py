"""A first lower bound on each node's future cost, which cuts then raise."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tailrace import Floats, StagedLp, StageProgram, StudyError
from tailrace_plugins.solvers.lp.highs import UnboundedError, solve_lp

_Box = tuple[Floats, Floats]
_OUTCOMES_TRIED = 10
_FAR = 1e9
_TOLERANCE = 1e-8


def future_bounds(problem: StagedLp) -> Floats:
    """The discounted mean of the least that each later stage can cost, from any state. No risk measure is
    below a mean."""
    process = problem.process
    reached = process.edges[:-1].any(axis=0)
    least = np.zeros(len(process.nodes))
    for index in np.flatnonzero(reached).tolist():
        noise = process.nodes[index].noise
        possible = noise.probability > 0
        least[index] = _by_bounds(problem.programs[index], noise.values[possible]) @ noise.probability[possible]
    if not np.isfinite(least).all():
        boxes = _incoming_boxes(problem)
        for index in np.flatnonzero(~np.isfinite(least)).tolist():
            noise = process.nodes[index].noise
            least[index] = sum(
                chance * _least(problem.programs[index], boxes[index], outcome, None)
                for outcome, chance in zip(noise.values, noise.probability, strict=True)
                if chance
            )
            if least[index] == -np.inf:
                limit = "most that the future can earn" if problem.maximise else "least that the future can cost"
                raise StudyError(
                    f"no bound on the value of {process.nodes[index].name} can be derived. Set future_bound to "
                    f"the {limit}.{runaways(problem)}"
                )
    edges = problem.discount * process.edges[:-1]
    return np.asarray(np.linalg.solve(np.eye(len(edges)) - edges, edges @ least), np.float64)


def runaways(problem: StagedLp) -> str:
    """A sentence, after a space, on the first stage that can gain without limit and how. It is empty if none can."""
    for node, program, box in zip(problem.process.nodes, problem.programs, _incoming_boxes(problem), strict=True):
        for outcome in node.noise.values[:_OUTCOMES_TRIED]:
            if _least(program, box, outcome, None) == -np.inf:
                # A variable is to blame if a bound on it alone ends the gain. If none is, all that might are named.
                costs, free = program.costs(outcome[None])[0], program.column_names
                gaining = np.flatnonzero(
                    np.isinf(np.where(costs < 0, program.upper, program.lower)) & (costs != 0)
                ).tolist()
                alone = [at for at in gaining if _least(_boxed(program, at), box, outcome, None) > -np.inf]
                names = ", ".join(repr(free[at]) for at in alone or gaining) or "its incoming state"
                return f" Taken alone, {node.name} is unbounded: it gains without limit from {names}."
    return ""


def _boxed(program: StageProgram, column: int) -> StageProgram:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[column], upper[column] = max(lower[column], -_FAR), min(upper[column], _FAR)
    return replace(program, lower=lower, upper=upper)


def _by_bounds(program: StageProgram, noise: Floats) -> Floats:
    """Each outcome's least cost by the columns' bounds alone, which is quick and nearly always enough."""
    in_cost = program.shifts.row == program.shape[0]
    if (program.shifts.symbol[in_cost] >= 0).any():
        return np.full(len(noise), -np.inf)
    costs = program.costs(noise) if len(program.random_cost.row) else program.cost[None]
    best = np.where(costs > 0, program.lower, np.where(costs < 0, program.upper, 0))
    constants = (
        np.column_stack([noise, np.ones(len(noise))])[:, program.shifts.noise[in_cost]] @ program.shifts.value[in_cost]
    )
    return np.asarray((costs * best).sum(axis=1) + constants)


def _incoming_boxes(problem: StagedLp) -> list[_Box]:
    """Bounds on the state that each node can be handed. With no cycle, missing ones are found stage by stage."""
    process, count = problem.process, len(problem.states)
    outgoing = [(program.lower[:count].copy(), program.upper[:count].copy()) for program in problem.programs]
    outgoing.append((problem.initial_state, problem.initial_state))

    def incoming(index: int) -> _Box:
        boxes = [outgoing[origin] for origin in np.flatnonzero(process.edges[:, index])] or outgoing[-1:]
        return np.min([box[0] for box in boxes], axis=0), np.max([box[1] for box in boxes], axis=0)

    for index in process.order or []:
        node, box = process.nodes[index], incoming(index)
        for side, sign in ((0, 1), (1, -1)) if node.successors else ():
            for state in np.flatnonzero(np.isinf(outgoing[index][side])):
                aim = sign * (np.arange(problem.programs[index].shape[1]) == state)
                extreme = min(_least(problem.programs[index], box, outcome, aim) for outcome in node.noise.values)
                outgoing[index][side][state] = sign * extreme
    return [incoming(index) for index in range(len(process.nodes))]


def _least(program: StageProgram, box: _Box, noise: Floats, aim: Floats | None) -> float:
    """The least cost, or the least of some other `aim`, with the incoming state free within a box."""
    count = len(box[0])
    shifts = program.shift(np.vstack([np.zeros(count), np.eye(count)]), np.tile(noise, (count + 1, 1)))
    constant, slopes = shifts[0], (shifts[1:] - shifts[0]).T
    cost = np.append(program.costs(noise[None])[0], slopes[-1]) if aim is None else np.append(aim, np.zeros(count))
    rows = program.row_lower - constant[:-1], program.row_upper - constant[:-1]
    columns = np.append(program.lower, box[0]), np.append(program.upper, box[1])
    try:
        solved = solve_lp(
            cost, sparse.hstack([program.matrix, sparse.csr_array(slopes[:-1])]), rows, columns, _TOLERANCE
        )
    except UnboundedError:
        return -np.inf
    # Any number bounds a stage that is never feasible. Training will say what is wrong with it.
    return 0.0 if solved is None else solved.value + float(constant[-1]) * (aim is None)
