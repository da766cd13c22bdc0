"""Trains policies with prices (Lagrange multipliers) on the caps, and measures their cost and use of the caps."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tailrace import (
    Context,
    Decider,
    Floats,
    Follower,
    HistoryPolicy,
    Integers,
    MeanCvar,
    Results,
    RiskMeasure,
    Solution,
    Stage,
    StagedInputs,
    StagedLp,
    StagedPolicy,
)
from tailrace_plugins.solvers.caps import CapRows, Usage
from tailrace_plugins.solvers.sddp.expansion import is_discrete
from tailrace_plugins.solvers.sddp.policy import CutPolicy
from tailrace_plugins.solvers.sddp.run import SddpRun
from tailrace_plugins.solvers.sddp.settings import SddpSettings

_PATHS, _PATHS_WITH_INTEGERS = 4000, 300


class Priced(NamedTuple):
    """A policy trained at `prices`, one for each row of the caps. It is one column of the master problem.

    `cost` is its expected discounted cost, without the charges at those prices. `bound` is a lower bound on any
    policy's cost plus charges. If `has_costs` is false, it was trained on the charges alone.
    """

    prices: Floats
    has_costs: bool
    policy: StagedPolicy
    solution: Solution
    warnings: Sequence[str]
    bound: float
    cost: float
    usage: Usage


class Pricer:
    """The pricing subproblem of column generation: it trains a policy at given prices, and keeps each in `tried`.

    `gives_bound` says whether its bounds are Lagrangian bounds on the capped problem. That needs an acyclic graph in
    which each node has the same cumulative discount factor by every route, so that a price on a mean can be charged
    stage by stage. `is_exact` says whether policies are measured on every path of the tree, or on a sample.
    """

    def __init__(self, settings: SddpSettings, problem: StagedLp, risk: RiskMeasure, context: Context) -> None:
        self._settings, self._problem, self._risk, self._context = settings, problem, risk, context
        self.rows, self.tried = CapRows(problem), list[Priced]()
        self._seed, (self._factors, self.gives_bound) = int(context.rng.integers(2**63)), _discount_factors(problem)
        self.is_convex = all(cap.quantity for cap in problem.caps) and not is_discrete(problem)
        count = settings.cap_paths or (_PATHS if self.is_convex else _PATHS_WITH_INTEGERS)
        self._paths = problem.process.tree_paths(np.random.default_rng(self._seed), count)
        self.is_exact = self._paths.probability is not None

    def train(self, prices: Floats, *, has_costs: bool = True) -> Priced:
        outer, number, problem = self._context, len(self.tried) + 1, self.priced(prices, has_costs=has_costs)
        context = Context(
            seed=self._seed,
            replication=number,
            on_progress=lambda text: outer.progress(f"price {number}, {text}"),
            threads=outer.threads,
        )
        settings = self._settings if has_costs else self._settings.model_copy(update={"future_bound": None})
        earlier = self._valid_cuts(prices) if has_costs else None
        solution = SddpRun(settings, problem, self._risk if has_costs else MeanCvar(), {}, context, earlier).run()
        assert isinstance(solution.policy, CutPolicy)
        # A fork keeps only one basis, which saves memory.
        policy = replace(solution.policy, subproblems=[each.fork() for each in solution.policy.subproblems])
        solution = replace(solution, policy=replace(policy, relaxed=None))
        followed = _Memoised(problem, policy, {}) if self.is_exact else policy
        outer.progress(f"price {number}, following the policy")
        warnings = [note.text for note in context.notes if note.warning]
        bound = problem.sign * solution.objective.value
        measured = self._measure(Blend(self._problem, [followed], np.ones(1)))
        self.tried.append(Priced(prices, has_costs, followed, solution, warnings, bound, *measured))
        return self.tried[-1]

    def _measure(self, policy: HistoryPolicy) -> tuple[float, Usage]:
        problem, nodes = self._problem, StagedInputs.of(self._paths).node
        simulated = policy.simulate(self._paths, np.random.default_rng(0))
        costs, usage = (
            sum((simulated.values[name] for name in problem.charges), simulated.values["cost"]),
            self.rows.usage(simulated),
        )
        factors = np.hstack([np.ones((len(nodes), 1)), problem.discounts[nodes[:, :-1]].cumprod(axis=1)])
        return float(usage.probability @ (costs * factors).sum(axis=1)), usage

    def priced(self, prices: Floats, *, has_costs: bool) -> StagedLp:
        """The Lagrangian relaxation at `prices`. Caps are not discounted, so each charge undoes the discounting."""
        problem, rows = self._problem, self.rows

        def state(stage: Stage) -> None:
            problem.stage(stage)
            rates = [prices[row] * rows.per_unit[row] * (row >= 0) for row in (cap[stage.index] for cap in rows.row_of)]
            charges = [rate * problem.capped(cap, stage) for rate, cap in zip(rates, problem.caps, strict=True) if rate]
            if not has_costs:
                stage.cost(-stage.quantities["cost"])
            for charge in charges:
                stage.cost(charge / self._factors[stage.node])

        quantities = {
            name: replace(quantity, charged=quantity.charged and has_costs)
            for name, quantity in problem.quantities.items()
        }
        return replace(problem, stage=state, quantities=quantities, caps=())

    def _valid_cuts(self, prices: Floats) -> dict[str, np.ndarray] | None:
        """The cuts of the best policy at lower prices. They stay valid if the capped quantities are non-negative."""
        if not all(map(self._problem.is_never_negative, self._problem.caps)):
            return None
        cheaper = [trial for trial in self.tried if trial.has_costs and (trial.prices <= prices).all()]
        return (
            dict(max(reversed(cheaper), key=lambda trial: trial.bound).solution.policy.results().arrays)
            if cheaper
            else None
        )


@dataclass(frozen=True, eq=False)
class Blend(HistoryPolicy):
    """A convex combination of policies: each follows its own states, and the decision is their weighted mean.

    With no integers that decision is feasible, and on each path its costs and quantities are the weighted means of the
    policies'. So it matches in expectation a policy drawn at random by `weights`, but is deterministic.
    """

    policies: Sequence[StagedPolicy]
    weights: Floats
    stored: Results = field(default_factory=Results)

    def follower(self, paths: int) -> Follower:
        deciders = [policy.decider() for policy in self.policies]
        policy_states = np.tile(self.problem.initial_state, (len(deciders), paths, 1))

        def follow(here: Integers, node: int, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
            program, count = self.problem.programs[node], states.shape[1]
            (height, width), columns, duals = program.shape, 0.0, 0.0
            for decide, weight, incoming in zip(deciders, self.weights, policy_states, strict=True):
                policy_columns, policy_duals = decide(node, incoming[here], noise)
                incoming[here] = np.clip(policy_columns[:, :count], program.lower[:count], program.upper[:count])
                columns, duals = columns + weight * policy_columns[:, :width], duals + weight * policy_duals[:, :height]
            return np.asarray(columns), np.asarray(duals)

        return follow

    def results(self) -> Results:
        return self.stored


@dataclass(frozen=True, eq=False)
class _Memoised(StagedPolicy):
    """A policy that repeats the `decisions` of its first simulation.

    Subproblems often have several optima at the optimal prices. Which one is found depends on the warm-start basis, and
    a different one could violate a cap.
    """

    policy: StagedPolicy
    decisions: dict[bytes, tuple[Floats, Floats]]

    def decider(self) -> Decider:
        decide, known = self.policy.decider(), dict(self.decisions) if self.decisions else self.decisions

        def memoised(node: int, states: Floats, noise: Floats) -> tuple[Floats, Floats]:
            keys = [row.tobytes() for row in np.column_stack([np.full(len(states), node), states, noise]) + 0.0]
            if new := list({key: at for at, key in enumerate(keys) if key not in known}.values()):
                answers = zip(*decide(node, states[new], noise[new]), strict=True)
                known.update(zip((keys[at] for at in new), answers, strict=True))
            return np.array([known[key][0] for key in keys]), np.array([known[key][1] for key in keys])

        return memoised


def _discount_factors(problem: StagedLp) -> tuple[dict[str, float], bool]:
    """Each node's cumulative discount factor, by name, and whether it is the same by every route to the node."""
    process, is_unique = problem.process, problem.process.order is not None
    factors, discounts = np.ones(len(process.nodes) + 1), np.append(problem.discounts, 1.0)
    for node in process.order or ():
        if origins := list(process.predecessors[node]):
            routes = factors[origins] * discounts[origins]
            factors[node], is_unique = routes.max(), is_unique and bool(np.ptp(routes) <= 1e-12 * routes.max())
    by_name = {node.name: float(factor) for node, factor in zip(process.nodes, factors, strict=False)}
    return by_name, is_unique and bool(np.allclose([by_name[node.name] for node in process.nodes], factors[:-1]))
