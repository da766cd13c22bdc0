"""Solves the whole scenario tree once, and collects the results."""

import math
from dataclasses import replace

import numpy as np

from tailrace import (
    Context,
    HistoryPolicy,
    MeanCvar,
    Metric,
    Results,
    RiskMeasure,
    Solution,
    StagedLp,
    StudyError,
    Table,
)
from tailrace_plugins.solvers.caps import listing, verdict
from tailrace_plugins.solvers.extensive.capped import BudgetPolicy, CappedTrees, explain_infeasible
from tailrace_plugins.solvers.extensive.policy import tree_policy
from tailrace_plugins.solvers.extensive.size import tree_size
from tailrace_plugins.solvers.extensive.tree import Blocks, Tree
from tailrace_plugins.solvers.lp.stage_bounds import describe_unbounded_stage


def solve_tree(problem: StagedLp, risk: RiskMeasure, context: Context) -> Solution:
    nodes = tree_size(problem)[0]
    results = Results({"tree_nodes": Metric(nodes, "", "Nodes of the scenario tree")}) | listing(
        problem, verdict(is_optimal=True)
    )
    policy: HistoryPolicy
    if problem.caps:
        trees = CappedTrees(problem, risk)
        plan = trees.plan(trees.rows.limits)
        value = _checked(plan.solved.value, problem, risk)
        planned = BudgetPolicy(
            problem, trees, plan, replans=False, otherwise=lambda: tree_policy(Blocks(problem, risk))
        )
        policy = replace(planned, replans=not risk.is_neutral)
        with context.untimed("following the plan"):
            usage = trees.rows.usage(planned.simulate(problem.process.tree_paths(context.rng, nodes), context.rng))
        # A cap on the number of stages with lost load counts binaries, so it has no dual once they are fixed.
        has_price = np.repeat(
            [bool(cap.quantity) for cap in problem.caps], [s.stop - s.start for s in trees.rows.spans]
        )
        results |= trees.rows.results(usage, np.where(has_price, plan.prices + 0.0, np.nan))
    else:
        blocks = Blocks(problem, risk)
        value, policy = _checked(Tree(blocks).solve().value, problem, risk), tree_policy(blocks)
    objective = Metric(problem.sign * value, problem.cost_unit, f"The {problem.aim}", reward=problem.sign < 0)
    return Solution(policy, objective, results | _first_stage(policy, context))


def _checked(value: float, problem: StagedLp, risk: RiskMeasure) -> float:
    if value == -math.inf:
        needs_no_planes = risk.is_neutral or (isinstance(risk, MeanCvar) and risk.is_plain)
        under = "" if needs_no_planes else " in expectation, where the cutting planes for the risk measure start"
        raise StudyError(
            f"the problem is unbounded{under}, so some decision needs a bound.{describe_unbounded_stage(problem)}"
        )
    if value == math.inf:
        raise explain_infeasible(problem)
    return value


def _first_stage(policy: HistoryPolicy, context: Context) -> Results:
    """The table of first-stage decisions, if the first stage is deterministic."""
    problem = policy.problem
    (first, *others) = problem.process.root
    noise = problem.process.nodes[first].noise.values
    if others or len(noise) > 1:
        return Results()
    with context.untimed("finding the first decision"):
        columns, _ = policy.follower(1)(np.arange(1), first, problem.initial_state[None], noise)
    names = list(problem.programs[first].column_names)
    return Results(tables={"first_stage": Table({"variable": names, "value": (columns[0] + 0.0).tolist()})})
