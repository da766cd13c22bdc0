"""The initial lower bound on each node's cost-to-go, which cuts then raise."""

from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tailrace import Floats, Noise, StagedLp, StageProgram, StudyError
from tailrace_plugins.solvers.lp.program import Matrix
from tailrace_plugins.solvers.lp.stage_bounds import BoxedStage, describe_unbounded_stage, incoming_boxes
from tailrace_plugins.solvers.lp.stages import no_limit_threshold


def cost_to_go_bounds(problem: StagedLp, at_end: Floats | float = 0.0) -> Floats:
    """A lower bound on each node's cost-to-go: the expected discounted sum of lower bounds on the later stages' costs.

    It holds under risk aversion too, since no risk measure is below the mean. `at_end` has the bound on the end value
    of each terminal node, and zero for the other nodes.
    """
    process, stage_bounds = problem.process, _stage_cost_bounds(problem)
    for node, box in incoming_boxes(problem) if np.isinf(stage_bounds).any() else ():
        if np.isinf(stage_bounds[node]):
            stage = BoxedStage(problem, node, box)
            stage_bounds[node] = stage.least_costs() @ stage.probability
        if np.isinf(stage_bounds[node]):
            bound = "an upper bound on the future reward" if problem.maximise else "a lower bound on the cost-to-go"
            raise StudyError(
                f"no bound on the value of {process.nodes[node].name} can be derived. Set future_bound to "
                f"{bound}.{describe_unbounded_stage(problem)}"
            )
    edges = discounted_transitions(problem)[:-1, :-1]
    return discounted_sums(edges, np.asarray(edges @ stage_bounds) + at_end)


def depends_on_initial_state(problem: StagedLp) -> bool:
    """Whether `cost_to_go_bounds` hold only for the states that are reachable from the initial state."""
    return bool(np.isinf(_stage_cost_bounds(problem)).any())


def discounted_transitions(problem: StagedLp) -> Matrix:
    """The transition probabilities times the discount factors, [from node, to node]. The root comes last."""
    process = problem.process
    origins = zip([*(node.successors for node in process.nodes), process.root], [*problem.discounts, 1.0], strict=True)
    entries = [
        (discount * probability, origin, successor)
        for origin, (successors, discount) in enumerate(origins)
        for successor, probability in successors.items()
        if probability
    ]
    factors, *ends = np.array(entries).T
    return cast(Matrix, sparse.csr_array((factors, np.array(ends, np.int32)), shape=(len(process.nodes) + 1,) * 2))


def discounted_sums(transitions: Matrix, amounts: Floats) -> Floats:
    """For each node, the expected discounted sum of `amounts` over that node and all later ones."""
    return np.asarray(spsolve(sparse.csc_array(sparse.eye_array(len(amounts)) - transitions), amounts), np.float64)


def _stage_cost_bounds(problem: StagedLp) -> Floats:
    process, slack = problem.process, no_limit_threshold(problem)
    stage_bounds = np.zeros(len(process.nodes))
    for node, origins in enumerate(process.predecessors):
        if any(origin < len(stage_bounds) for origin in origins):
            stage_bounds[node] = _stage_cost_bound(problem.programs[node], process.nodes[node].noise, slack)
    return stage_bounds


def _stage_cost_bound(program: StageProgram, noise: Noise, slack: float) -> float:
    """A lower bound on a stage's expected cost from its variable bounds alone, which is fast and nearly always finite.

    It is minus infinity if the cost depends on the incoming state. The same goes if it needs a variable bound of
    `slack` or more, which stands for "no limit", since training would be slow to climb from there.
    """
    in_cost, possible = program.shifts.row == program.shape[0], noise.probability > 0
    outcomes = noise.values[possible]
    costs = program.costs(outcomes) if len(program.random_cost.row) else program.cost[None]
    best = np.where(costs > 0, program.lower, np.where(costs < 0, program.upper, 0))
    if (program.shifts.symbol[in_cost] >= 0).any() or (np.abs(best) >= slack).any():
        return -np.inf
    inputs = np.column_stack([outcomes, np.ones(len(outcomes))])[:, program.shifts.noise[in_cost]]
    return float(((costs * best).sum(axis=1) + inputs @ program.shifts.value[in_cost]) @ noise.probability[possible])
