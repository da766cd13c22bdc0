"""A first lower bound on each node's cost-to-go, which cuts then raise."""

import numpy as np

from tailrace import Floats, Noise, StagedLp, StageProgram, StudyError
from tailrace_plugins.solvers.lp.stage_bounds import BoxedStage, incoming_boxes, runaways
from tailrace_plugins.solvers.lp.stages import slack_size


def cost_to_go_bounds(problem: StagedLp) -> Floats:
    """The discounted mean of the least that each later stage can cost, from any state. No risk measure is
    below a mean."""
    process, slack = problem.process, slack_size(problem)
    least = np.zeros(len(process.nodes))
    for node in np.flatnonzero(process.edges[:-1].any(axis=0)).tolist():
        least[node] = _by_bounds(problem.programs[node], process.nodes[node].noise, slack)
    for node, box in incoming_boxes(problem) if np.isinf(least).any() else ():
        if np.isinf(least[node]):
            stage = BoxedStage(problem, node, box)
            least[node] = stage.least_costs() @ stage.probability
        if np.isinf(least[node]):
            limit = "most that the future can earn" if problem.maximise else "least that the future can cost"
            raise StudyError(
                f"no bound on the value of {process.nodes[node].name} can be derived. Set future_bound to "
                f"the {limit}.{runaways(problem)}"
            )
    edges = problem.discount * process.edges[:-1]
    return np.asarray(np.linalg.solve(np.eye(len(edges)) - edges, edges @ least), np.float64)


def _by_bounds(program: StageProgram, noise: Noise, slack: float) -> float:
    """The mean least cost by the columns' bounds alone, which is quick and nearly always enough.

    It is minus infinity if it would rest on a `slack` bound, since training would be slow to climb from there.
    """
    in_cost, possible = program.shifts.row == program.shape[0], noise.probability > 0
    outcomes = noise.values[possible]
    costs = program.costs(outcomes) if len(program.random_cost.row) else program.cost[None]
    best = np.where(costs > 0, program.lower, np.where(costs < 0, program.upper, 0))
    if (program.shifts.symbol[in_cost] >= 0).any() or (np.abs(best) >= slack).any():
        return -np.inf
    inputs = np.column_stack([outcomes, np.ones(len(outcomes))])[:, program.shifts.noise[in_cost]]
    return float(((costs * best).sum(axis=1) + inputs @ program.shifts.value[in_cost]) @ noise.probability[possible])
