"""One solve of a cyclic MDP, for any average-cost method and any search for the CVaR threshold."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from tailrace import Context, CyclicMdp, Floats, MdpPolicy, MeanCvar, Metric, Results, Solution, Table
from tailrace_plugins.solvers.mdp.cap_rows import CapRows, forbidden_costs, is_ban
from tailrace_plugins.solvers.mdp.capped import CappedValueIteration, explain_infeasible
from tailrace_plugins.solvers.mdp.completion import complete, most_probable
from tailrace_plugins.solvers.mdp.occupation import OccupationProgram
from tailrace_plugins.solvers.mdp.optimum import Minimiser
from tailrace_plugins.solvers.mdp.step_costs import StepCosts
from tailrace_plugins.solvers.mdp.sweeps import ValueIteration
from tailrace_plugins.solvers.mdp.threshold_search import ThresholdSearch
from tailrace_plugins.solvers.mdp.thresholds import Thresholds

_WARNING_GAP = 1e-3


class Solving:
    def __init__(self, mdp: CyclicMdp, risk: MeanCvar, context: Context, *, by_lp: bool) -> None:
        self._mdp, self._risk, self._context = mdp, risk, context
        tables = mdp.tables
        self._bans = [cap for cap in mdp.caps if is_ban(tables, cap)]
        # Caps with few rows come first, since phase 1 satisfies the caps one at a time.
        self._rows = CapRows(
            tables, sorted((cap for cap in mdp.caps if cap not in self._bans), key=lambda cap: cap.parts)
        )
        self._value_iteration = ValueIteration(mdp, forbidden_costs(tables, self._bans))
        self._program = OccupationProgram(mdp, self._value_iteration.forbidden, self._rows) if by_lp else None
        iterative = (
            CappedValueIteration(self._value_iteration, self._rows) if len(self._rows) else self._value_iteration
        )
        self._minimise: Minimiser = self._program or iterative

    def solve(
        self, run_search: Callable[[ThresholdSearch], None], *, tie_break: float, deterministic: bool, is_local: bool
    ) -> Solution:
        table, violation = self._mdp.tables.objective_cost, np.zeros((1, 1, 1, 1))
        optimum = self._minimise(table)
        if optimum.policy is None:
            raise explain_infeasible(self._mdp, self._bans, self._rows.caps)
        lower, upper, results = optimum.lower, optimum.upper, Results()
        if not self._risk.is_neutral:
            search = ThresholdSearch(self._thresholds, optimum, self._context.progress)
            run_search(search)
            # Pure CVaR is indifferent to costs below the threshold, so without a tie-break the policy could waste fuel.
            tied = replace(self._risk, tail_weight=min(self._risk.tail_weight, 1 - tie_break))
            table = Thresholds(self._thresholds.costs, tied, self._minimise).table(search.threshold)
            optimum = self._minimise(table)
            assert optimum.policy is not None
            lower, upper, results = search.lower, self._value(optimum.policy), self._search_results(search)
            if not self._risk.tail_size:
                violation = self._thresholds.costs.above(search.threshold)[1]

        assert optimum.policy is not None
        solves = (self._program or self._value_iteration).solves
        prices = np.zeros(len(self._rows)) if optimum.prices is None else optimum.prices
        policy = complete(
            optimum.policy, self._value_iteration, self._rows.priced(table, prices), self._bans, violation
        )
        policy = replace(policy, prices=self._rows.by_cap(prices)) if len(self._rows) else policy
        if upper - lower > _WARNING_GAP * abs(upper) > 0 and not is_local:
            self._context.warn(f"the optimum is only known to lie between {lower:.6g} and {upper:.6g}")
        if self._value_iteration.start_matters and not len(self._rows):
            self._context.note(
                "the long-run average cost depends on the initial state (the MDP is multichain). "
                "The optimum is for the best initial state"
            )
        metrics = {
            "lower_bound": Metric(min(lower, upper), self._unit, "Lower bound on the optimal objective"),
            "upper_bound": Metric(upper, self._unit, "Upper bound on the optimal objective"),
            "solves": Metric(solves, "", "Average-cost subproblems solved"),
        }
        objective = Metric(upper, self._unit, "A local optimum" if is_local else "The optimum")
        if deterministic and policy.choice.ndim == 4:
            policy = most_probable(policy)
            objective = Metric(self._value(policy), self._unit, "The value of the deterministic policy")
            self._report_derandomisation(policy, objective.value - upper)
        return Solution(policy, objective, Results(metrics) | results)

    @cached_property
    def _thresholds(self) -> Thresholds:
        return Thresholds(StepCosts(self._mdp.tables), self._risk, self._minimise)

    @property
    def _unit(self) -> str:
        return f"{self._mdp.cost_unit}/{self._mdp.process.step or 'step'}" if self._mdp.cost_unit else "per step"

    def _value(self, policy: MdpPolicy) -> float:
        return (
            policy.mean(self._mdp.tables.objective_cost)
            if self._risk.is_neutral
            else self._thresholds.evaluate(policy)[0]
        )

    def _search_results(self, search: ThresholdSearch) -> Results:
        names = ("threshold", "value", "lower_bound", "upper_bound")
        log = Table(
            {name: [row[column] for row in search.log] for column, name in enumerate(names)},
            dict.fromkeys(names, self._unit),
        )
        threshold = Metric(
            float(search.threshold), self._mdp.cost_unit, "The CVaR threshold: the value at risk of one step's cost"
        )
        return Results({"threshold": threshold}, {"iterations": log})

    def _report_derandomisation(self, policy: MdpPolicy, change: float) -> None:
        self._context.note(
            f"always taking the most probable action changes the objective by {change:+.6g} {self._unit}"
        )
        for cap in self._rows.caps:
            used: Floats = cap.used(policy.by_period(self._mdp.tables.capped(cap)))
            if used.max() > cap.limit + 1e-9 * abs(cap.limit):
                self._context.warn(
                    f"the deterministic policy breaks {cap.name}: {used.max():.7g} against {cap.limit:.7g} {cap.unit}"
                )
